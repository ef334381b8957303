"""Fits to quotes, and completing a model from a chain and a history."""

import datetime

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import ncx2

import jaxhedge as jh
from jaxhedge.calibration.completion import complete
from jaxhedge.calibration.funds import complete_fund
from jaxhedge.calibration.vanillas import HAGAN, Options
from tests.calibration import generated

YEARS, RATE, DIVIDEND = 146 / 365, 0.04, 0.01
FORWARD, DISCOUNT = 100 * np.exp((RATE - DIVIDEND) * YEARS), np.exp(-RATE * YEARS)
STRIKES = np.linspace(70, 125, 56)
HESTON = {"v0": 0.03, "kappa": 2.5, "theta": 0.06, "xi": 0.7, "rho": -0.7}


def codes(result):
    return {notice.code for notice in result.warnings}


def sides():
    return [(ql.Option.Call if strike >= FORWARD else ql.Option.Put, strike) for strike in STRIKES]


def black(vol):
    return np.array([ql.blackFormula(*side, FORWARD, vol * YEARS**0.5, DISCOUNT) for side in sides()])


def heston(**values):
    today = ql.Settings.instance().evaluationDate
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (RATE, DIVIDEND)
    ]
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100.0)), *values.values())
    options = [
        ql.VanillaOption(ql.PlainVanillaPayoff(*side), ql.EuropeanExercise(today + 146)) for side in sides()
    ]
    for option in options:
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000))
    return np.array([option.NPV() for option in options])


def quoted(prices, **changes):
    terms = {"forward": FORWARD, "maturity": YEARS, "discount": DISCOUNT, "half_spread": 0.02 * prices}
    return generated.chain(STRIKES, prices, **terms | changes)


def test_heston_reprices_quantlibs_quotes_and_recovers_the_parameters():
    prices = heston(**HESTON)
    exact = jh.calibrate("heston", chain=quoted(prices), fixed={"kappa": 2.5, "theta": 0.06})
    assert exact.parameters == pytest.approx(
        HESTON | {"spot": 100, "rate": RATE, "dividend": DIVIDEND, "drift": 0.03}, abs=1e-5
    )
    assert exact.sources["xi"] == exact.sources["rate"] == "chain" and exact.pricing is None
    assert codes(exact) == {"fitted-to-quotes"} and exact.plot().lines

    noisy = prices * (1 + 0.005 * np.random.default_rng(0).standard_normal(len(prices)))
    fit = jh.calibrate("heston", chain=quoted(noisy), fixed={"kappa": 2.5, "theta": 0.06})
    for name in ("v0", "xi", "rho"):
        assert (
            abs(fit.parameters[name] - HESTON[name])
            < 3 * fit.standard_errors[name]
            < 0.05 * abs(HESTON[name])
        )
    np.testing.assert_allclose(
        fit.quotes["prices"], heston(**{name: fit.parameters[name] for name in HESTON}), atol=1e-6
    )
    assert fit.fits[0].quality["share_inside_spread"] == 1


def test_a_wide_quote_counts_for_little():
    prices, half = black(0.25), np.full(len(STRIKES), 0.004)
    prices[30] += 0.2
    half[30] = 0.4
    assert jh.calibrate("gbm", chain=quoted(prices, half_spread=half)).parameters["vol"] == pytest.approx(
        0.25, abs=1e-6
    )


def test_a_model_that_cannot_fit_says_so():
    assert "poor-fit" in codes(jh.calibrate("gbm", chain=quoted(heston(**HESTON))))


def test_cev_recovers_its_parameters_from_schroders_prices():
    vol, beta = 2.5, 0.5
    tilt = 2 * (1 - beta) * (RATE - DIVIDEND)
    scale = (1 - beta) ** 2 * vol**2 * np.expm1(tilt * YEARS) / tilt
    here, there, order = FORWARD ** (2 - 2 * beta) / scale, STRIKES ** (2 - 2 * beta) / scale, 1 / (1 - beta)
    calls = FORWARD * ncx2.sf(there, order + 2, here) - STRIKES * ncx2.cdf(here, order, there)
    fit = jh.calibrate("cev", chain=quoted(DISCOUNT * (calls - np.maximum(FORWARD - STRIKES, 0))))
    assert (fit.parameters["vol"], fit.parameters["beta"]) == pytest.approx((vol, beta), rel=2e-3)


def test_sabr_prices_are_hagans():
    model = jh.SABR(spot=FORWARD, alpha=1.0, beta=0.7, nu=0.9, rho=-0.5)
    vols = [ql.sabrVolatility(strike, FORWARD, YEARS, 1.0, 0.7, 0.9, -0.5) for strike in STRIKES]
    expected = [
        ql.blackFormula(*side, FORWARD, vol * YEARS**0.5) for side, vol in zip(sides(), vols, strict=True)
    ]
    np.testing.assert_allclose(
        HAGAN.means(model, Options(STRIKES, STRIKES >= FORWARD, FORWARD, YEARS, 0.2)), expected, rtol=1e-9
    )


def test_history_gives_p_and_the_chain_gives_q():
    history, chain = generated.gbm(0), quoted(black(0.25))
    fit = complete("gbm", history=history, chain=chain)
    assert fit.parameters["vol"] == pytest.approx(0.2, abs=0.01) and fit.pricing == pytest.approx(
        {"vol": 0.25}
    )
    assert fit.model.forward_price(YEARS) == pytest.approx(FORWARD) and fit.parameters["spot"] == 100
    assert fit.to_frame().loc["pricing.vol", "source"] == "chain"
    assert complete("gbm", history=history, chain=chain, fit_pricing=False).pricing is None
    assert complete("gbm", history=history, chain=chain, pricing={"vol": 0.3}).pricing == {"vol": 0.3}


@pytest.mark.parametrize(
    ("stated", "lacking", "expected"),
    [
        ({}, {}, (100, RATE, DIVIDEND)),
        ({"rate": 0.05}, {}, (100, 0.05, 0.02)),
        ({"rate": 0.07, "dividend": 0.0, "spot": 90}, {}, (90, 0.07, 0)),
        ({}, {"discount": None}, (100, 0.03, 0)),
        ({"dividend": 0.02}, {"discount": None}, (100, 0.05, 0.02)),
        ({}, {"spot": None}, (FORWARD * DISCOUNT, RATE, 0)),
    ],
)
def test_what_is_stated_wins_and_parity_gives_the_rest(stated, lacking, expected):
    fit = complete("gbm", stated | {"vol": 0.2}, chain=quoted(black(0.25), **lacking))
    assert [fit.parameters[name] for name in ("spot", "rate", "dividend")] == pytest.approx(
        expected, abs=1e-12
    )
    assert not fit.fitted and ("rate-assumed" in codes(fit)) == (not stated and "discount" in lacking)


def test_the_fit_stops_at_the_date_of_the_quotes():
    history = generated.dated(generated.gbm(0))
    fit = complete(
        "gbm", history=history, chain=quoted(black(0.25), as_of=history.dates[3000]), fit_pricing=False
    )
    assert fit.fits[0].observations == 3000 and "history-after-quotes" in codes(fit)


def test_a_stale_history_forgets_its_last_volatility_and_still_gives_the_funds_drag():
    closes = generated.gjr(0)
    chain = quoted(black(0.25), as_of=datetime.date(2030, 1, 2))
    fit = complete("historical", history=generated.dated(closes), chain=chain, fit_pricing=False)
    assert fit.parameters["vol"] == pytest.approx(fit.parameters["long_vol"]) and "stale-history" in codes(
        fit
    )
    fund = generated.dated(generated.fund(closes, 3, fee=0.02))
    claim, _, notices = complete_fund(jh.Call(1.0, on=jh.LETF(3)), fund, fit)
    assert claim.on.fee == pytest.approx(0.02 - 2 * RATE)
    assert {notice.code for notice in notices} == {"stale-fund", "stale-fee"}


def test_a_funds_history_gives_its_spot_and_fee_despite_a_payout():
    closes = generated.gbm(0)
    fund = generated.fund(closes, -2, fee=0.02)
    fund[-30:] *= 0.9
    fit = complete("gbm", {"rate": 0.01}, history=closes)
    claim, sources, notices = complete_fund(jh.Call(1.0, on=jh.LETF(-2)), fund, fit)
    assert claim.on.spot == fund[-1] and claim.on.fee == pytest.approx(0.02 + 3 * 0.01)
    assert set(sources) == {"claim.on.spot", "claim.on.fee", "claim.on.tracking"} and not notices
    assert complete_fund(jh.Call(1.0, on=jh.LETF(2)), fund, fit)[2][0].code == "leverage-mismatch"


def test_daily_closes_are_doubted_for_a_few_hours():
    assert codes(jh.calibrate("gbm", history=generated.gbm(0), maturity=4 / 8760)) == {"intraday-variance"}

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import lognorm

import jaxhedge as jh
from jaxhedge.hedging.hedge import prepare, solve
from tests import quantlib_prices
from tests.calendars import (
    DATES,
    DIVIDEND,
    DRIFT,
    RATE,
    STRIKES,
    VOL,
    gbm,
    held,
    holdings,
    unwound,
    written_out,
)
from tests.problems import OTHER_CALL, SEVEN, pair
from tests.solvers.programme.markets import black


def test_live_values_have_the_moments_and_prices_of_their_definition():
    hedge, (rows, prices) = held(), written_out()
    moments, system = rows.T @ rows, hedge.system()
    np.testing.assert_allclose(system.gram, moments[:-1, :-1], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(system.target, moments[:-1, -1], rtol=1e-9)
    np.testing.assert_allclose(system.prices, prices[:-1], rtol=1e-9, atol=1e-12)
    best = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=1e-10)[0]
    assert hedge.rmse == pytest.approx(np.linalg.norm(rows @ np.append(best, -1)), rel=1e-6)
    assert hedge.rmse == pytest.approx(np.linalg.norm(rows @ np.append(holdings(hedge), -1)), rel=1e-6)


def test_options_that_have_expired_earn_interest_until_the_horizon():
    """The first expiry's call at 110 against the second's put at 90."""
    hedge = held(at=0.75)
    first = lognorm(VOL * 0.5, scale=100 * np.exp((DRIFT - VOL**2 / 2) / 4))

    def product(s):
        return (s - 110) * black(s * np.exp(DRIFT / 4), 90.0, VOL * 0.5, False) * first.pdf(s)

    truth = quad(product, 110, 400, epsabs=0, epsrel=1e-12)[0] * np.exp(RATE * (0.5 + 0.25))
    assert hedge.system().gram[3 + 3, 3 + 5 + 1] == pytest.approx(truth, rel=1e-9)


@settings(max_examples=10)
@given(
    vol=st.floats(0.15, 0.5), rate=st.floats(0, 0.08), drift=st.floats(-0.1, 0.15), level=st.floats(87, 96)
)
def test_put_call_symmetry(vol, rate, drift, level):
    """With no carry, a down-and-in call is K/B puts at B²/K (Carr, Ellis and Gupta)."""
    claim = jh.Call(100.0, barrier=jh.Barrier("down-and-in", level))
    model = gbm(vol=vol, rate=rate, dividend=rate, drift=drift)
    hedge = unwound(model, claim=claim, strikes=(69.0, level**2 / 100, 95.0))
    np.testing.assert_allclose(holdings(hedge), [0, 0, 0, 100 / level, 0], atol=1e-6)
    assert hedge.rmse < 1e-6 * hedge.claim_std


@pytest.mark.parametrize(
    ("kind", "theirs", "level"),
    [("down-and-in", ql.Barrier.DownIn, 90.0), ("up-and-out", ql.Barrier.UpOut, 125.0)],
)
def test_an_unwound_claim_is_worth_quantlibs_price_when_there_is_no_risk_premium(kind, theirs, level):
    rates, dividends, spot = quantlib_prices.curves(RATE, DIVIDEND)
    today = quantlib_prices.TODAY
    vols = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), VOL, ql.Actual365Fixed())
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    option = ql.BarrierOption(theirs, level, 0.0, payoff, ql.EuropeanExercise(today + 365))
    option.setPricingEngine(
        ql.AnalyticBarrierEngine(ql.BlackScholesMertonProcess(spot, dividends, rates, vols))
    )
    hedge = unwound(gbm(drift=RATE - DIVIDEND), claim=jh.Call(100.0, barrier=jh.Barrier(kind, level)))
    assert hedge.claim_mean * hedge.discount == pytest.approx(option.NPV(), rel=1e-9)
    assert hedge.cost == pytest.approx(option.NPV(), rel=1e-8)


@settings(max_examples=15)
@given(
    vol=st.floats(0.1, 0.5), strike=st.floats(80, 125), at=st.floats(0.55, 0.9), first=st.floats(0.02, 0.45)
)
def test_more_expiries_never_raise_the_error(vol, strike, at, first):
    terms = {"claim": jh.Call(strike, quantity=10.0), "at": at}
    one, two = (
        held(gbm(vol=vol), jh.Ladder(STRIKES, maturity=dates), **terms)
        for dates in (DATES[1:], [first, DATES[1]])
    )
    assert two.rmse <= one.rmse * (1 + 1e-10)


def test_a_book_of_two_dates_is_replicated_by_the_options_of_each():
    book = [jh.Put(90.0, maturity=0.25, quantity=2.0), jh.Call(110.0, maturity=0.5, quantity=-3.0)]
    hedge = jh.hedge(gbm(), book, jh.Ladder(STRIKES, maturity=DATES))
    np.testing.assert_allclose(holdings(hedge), [0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, -3, 0], atol=1e-8)
    assert hedge.horizon == 0.5 and hedge.rmse < 1e-6


@pytest.mark.parametrize("limits", [jh.Limits(), jh.Limits(budget=0.05)])
def test_one_date_gives_the_numbers_of_the_one_date_solver(limits):
    terms = (pair(rate=0.02), OTHER_CALL, jh.Ladder(SEVEN))
    today = jh.hedge(*terms, maturity=0.5, limits=limits)
    dense = solve(prepare(*terms, maturity=0.5, limits=limits, dated=True))
    assert isinstance(dense, jh.DatedHedge) and not isinstance(today, jh.DatedHedge)
    for name in (
        "weights",
        "bond",
        "forward",
        "cost",
        "rmse",
        "claim_mean",
        "claim_std",
        "shadow_price",
        "prices",
    ):
        np.testing.assert_allclose(getattr(dense, name), getattr(today, name), rtol=1e-8, atol=1e-10)


def test_one_date_that_is_spelt_out_takes_the_one_date_solver():
    today = jh.hedge(pair(), OTHER_CALL, jh.Ladder(SEVEN), maturity=0.5)
    claim = jh.Call(1.0, on=jh.Asset(1), maturity=0.5)
    spelt = jh.hedge(pair(), claim, [jh.Ladder(SEVEN, maturity=[0.5])], horizon=jh.Horizon(at=0.5))
    assert type(spelt) is jh.Hedge and spelt.rmse == today.rmse and spelt.rmse_floor == today.rmse_floor
    np.testing.assert_array_equal(spelt.weights, today.weights)

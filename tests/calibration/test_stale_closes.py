"""Histories whose closes repeat for want of trades. All are generated."""

import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.calibration.funds import leverage_warnings, observed_fee
from jaxhedge.calibration.price_series import Prices, as_series
from tests.calibration import generated

ROWS = generated.ROWS


def held(closes, rows):
    """The closes as a vendor shows them if nothing traded on those rows."""
    traded = np.ones(len(closes), bool)
    traded[rows], traded[0] = False, True
    return closes[np.maximum.accumulate(np.where(traded, np.arange(len(closes)), 0))]


def thinly(closes, share=0.6):
    return held(closes, np.random.default_rng(7).random(len(closes)) < share)


def codes(result):
    return [notice.code for notice in result.warnings]


def test_an_occasional_unchanged_close_is_a_return_of_zero():
    closes = held(generated.gbm(0), np.r_[5:ROWS:29, 100:104, ROWS - 1])
    fit = jh.calibrate("gbm", history=closes)
    assert fit.model.vol == pytest.approx(np.sqrt(252 * np.diff(np.log(closes)).var()), rel=1e-9)
    assert not fit.warnings and fit.fits[0].observations == ROWS - 1


def test_gbm_has_the_closed_form_for_uneven_gaps():
    closes = held(generated.gbm(0), np.r_[1000:1600, ROWS - 900 : ROWS])
    rows = np.r_[:1000, 1600 : ROWS - 900]
    returns, years = np.diff(np.log(closes[rows])), np.diff(rows) / 252
    growth = returns.sum() / years.sum()
    variance = np.mean((returns - growth * years) ** 2 / years)
    fit = jh.calibrate("gbm", history=closes)
    assert (fit.model.vol, fit.model.drift) == pytest.approx((variance**0.5, growth + variance / 2), rel=1e-5)
    sandwich = np.linalg.norm(returns - growth * years) / years.sum()
    assert fit.standard_errors["drift"] == pytest.approx(sandwich, rel=0.01)
    assert codes(fit) == ["stale-closes"] and "1,500 repeat" in fit.warnings[0].message


def test_a_run_at_the_end_is_not_calm():
    closes = generated.gjr(2)
    before = jh.Historical(history=closes[:-60], spot=100.0)
    after = jh.Historical(history=held(closes, slice(-60, None)), spot=100.0)
    kept = before.persistence**60
    assert after.vol**2 == pytest.approx(kept * before.vol**2 + (1 - kept) * before.long_vol**2, rel=1e-6)
    options = {"maturity": 1 / 12, "engine": jh.MonteCarlo(paths=2**14)}
    price = jh.price(after, jh.Call(100.0), **options)
    assert codes(price) == ["stale-closes"]
    assert price.value == pytest.approx(100 * after.vol / np.sqrt(24 * np.pi), rel=0.1)


def test_a_catch_up_is_not_a_crash():
    closes = generated.gbm(1, vol=0.3)
    start = ROWS - 300 + np.abs(np.log(closes[-200:-3] / closes[-300:-103])).argmax()
    closes = closes[: start + 103]
    model = jh.Historical(history=held(closes, slice(start + 1, start + 100)))
    assert abs(np.log(closes[start + 100] / closes[start])) > 0.2
    assert (model.vol, model.long_vol) == pytest.approx((0.3, 0.3), rel=0.05)
    assert np.abs(model._residuals).max() < 4.5


@pytest.mark.parametrize("kind", ["gbm", "historical"])
def test_thin_trading_keeps_the_volatility_and_adds_no_tails(kind):
    fit = jh.calibrate(kind, history=thinly(generated.gbm(1, vol=0.3)))
    assert fit.model.vol == pytest.approx(0.3, rel=0.06) and "stale-closes" in codes(fit)
    assert fit.fits[0].quality["residual_kurtosis"] == pytest.approx(3, abs=0.4)


def test_a_coarse_tick_keeps_the_variance_that_the_closes_show():
    closes = np.round(generated.gbm(1, drift=0.0, vol=0.08) * 0.7) / 0.7
    assert np.mean(np.diff(closes) == 0) > 0.6
    vol = jh.calibrate("gbm", history=closes).model.vol
    assert vol == pytest.approx(np.sqrt(252 * np.diff(np.log(closes)).var()), rel=0.03)


def test_frequent_repeats_are_stale_only_if_the_price_catches_up():
    closes = generated.gbm(1, drift=0.0, vol=0.1)
    in_ticks, thin = np.exp(np.round(np.log(closes) / 0.002) * 0.002), thinly(closes, 0.13)
    assert np.mean(np.diff(in_ticks) == 0) > 0.11
    assert Prices.of(in_ticks).moves.skipped == 5  # One run, which is that long by chance
    assert Prices.of(thin).moves.skipped == np.sum(np.diff(thin) == 0)


def test_a_stale_second_asset_keeps_the_correlation():
    first, second = generated.gbm(3, drift=[0, 0], vol=[0.2, 0.5], correlation=[[1, 0.8], [0.8, 1]]).T
    pair = [first, thinly(second)]
    assert np.corrcoef(np.diff(np.log(pair)))[0, 1] < 0.4
    fit = jh.calibrate("correlated-gbm", history=pair)
    assert fit.model.rho == pytest.approx(0.8, abs=0.03)
    np.testing.assert_allclose(fit.model.vol, [0.2, 0.5], rtol=0.06)
    garch = {"long_vol": [0.2, 0.5], "persistence": 0.9, "reaction": 0.02, "asymmetry": 0.0}
    assert np.corrcoef(jh.Historical(history=pair, **garch)._residuals)[0, 1] == pytest.approx(0.8, abs=0.03)


def test_a_stale_second_asset_does_not_hide_the_last_days_of_the_first():
    first, second = generated.gjr(2), held(generated.gjr(3), slice(-60, None))
    first[-2:] *= 0.9
    garch = {"long_vol": 0.2, "persistence": 0.97, "reaction": 0.1, "asymmetry": 0.0}
    pair, alone = (jh.Historical(history=history, **garch) for history in ([first, second], first))
    assert pair.vol[0] == pytest.approx(alone.vol) and pair.spot[0] == first[-1]


def test_heston_is_recovered_from_thin_trading_that_ends_in_a_halt():
    truth = {"drift": 0.05, "kappa": 3.0, "theta": 0.05, "xi": 0.45, "rho": -0.6}
    fit = jh.calibrate(
        "heston", history=held(thinly(generated.heston(0, **truth)[0], 0.5), slice(-400, None))
    )
    for name, value in truth.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.standard_errors[name], name
    assert fit.model.v0 == pytest.approx(fit.model.theta, rel=0.05)


def test_a_stale_fund_keeps_its_fee_and_leverage():
    closes = generated.gbm(0)
    fund = as_series(held(thinly(generated.fund(closes, 3, fee=0.05), 0.3), slice(-40, None)))
    assert observed_fee(fund, Prices.of(closes), 3.0, 0.0) == pytest.approx(0.05)
    assert not leverage_warnings(fund, Prices.of(closes), 3.0)


def test_a_backtest_neither_fits_nor_scores_a_halt():
    closes, claim, ladder = generated.gbm(0), jh.Call(1.0, on=jh.LETF(3)), jh.Ladder([0.95, 1.0, 1.05])
    options = {"maturity": 1 / 12, "warmup": 3000, "every": 100, "lookback": 500}
    clean, halted = (
        jh.backtest("gbm", claim, ladder, history=history, **options)
        for history in (closes, held(closes, np.r_[3110:3390, 3950:ROWS]))
    )
    assert halted.starts.tolist() == [3000, *range(3400, ROWS, 100)] and "stale-closes" in codes(halted)
    assert halted.costs[0] == clean.costs[0]
    np.testing.assert_allclose(halted.costs[1:], clean.costs[4:], rtol=0.1)


def test_too_few_trades_are_refused():
    with pytest.raises(jh.InputError, match="Only 30 of the history's 4,000 rows have a new close"):
        jh.Historical(history=held(generated.gbm(0), slice(30, None)))

"""Histories that trade every day, and what a fund charges."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxhedge as jh
from jaxhedge.calibration.completion import complete
from jaxhedge.calibration.funds import complete_fund
from jaxhedge.calibration.price_series import as_histories, as_series
from jaxhedge.calibration.windows import Windows
from jaxhedge.errors import InputError
from tests.calibration import generated

CLOSES = generated.gjr(0)
COIN = pd.Series(CLOSES, pd.date_range("2010-01-02", periods=len(CLOSES)))
STRETCH = 365 / 252
CARRY = {"spot": 100.0, "rate": 0.04, "dividend": 0.015}


def test_a_year_of_a_coin_has_365_days():
    fit = jh.calibrate("gbm", history=COIN)
    assert fit.parameters["vol"] == pytest.approx(np.diff(np.log(CLOSES)).std() * np.sqrt(365))
    band = fit.plot().lines[1].get_ydata()
    assert band[0] == pytest.approx(200 * np.diff(np.log(CLOSES)).std())


@pytest.mark.parametrize("closed", [(), (4, 5)])
def test_a_market_beside_a_share_keeps_its_volatility(closed):
    share = pd.Series(generated.gbm(1), COIN.index)[COIN.index.day_of_week < 5]
    fit = jh.calibrate("correlated-gbm", history=[COIN[~COIN.index.day_of_week.isin(closed)], share])
    assert fit.parameters["vol"][0] == pytest.approx(np.diff(np.log(CLOSES)).std() * np.sqrt(365), rel=0.03)


def test_the_historical_model_of_a_coin_has_the_same_days_and_more_of_them():
    coin, share = jh.Historical(history=COIN), jh.Historical(history=CLOSES)
    assert (coin.sampler().steps(1.0), share.sampler().steps(1.0)) == (365, 252)
    assert coin.vol == pytest.approx(share.vol * np.sqrt(STRETCH), rel=1e-4)
    assert coin.coefficients() == pytest.approx(share.coefficients(), rel=1e-3)
    steady = jh.Historical(history=COIN, vol=0.6, long_vol=0.6, reaction=0.0, surge=0.0)
    swap = jh.price(steady, jh.Forward(0.0, on=jh.Variance()), maturity=0.2, engine=jh.MonteCarlo(paths=4096))
    assert np.ravel(swap.value)[0] == pytest.approx(0.36, rel=0.02)


def test_windows_last_as_long_on_any_calendar():
    claims, cut = [jh.Call(1.0, on=jh.LETF(2))], {"maturity": 1.0, "warmup": 0, "every": 21}
    fund = as_series(COIN[COIN.index.day_of_week < 5][500:])
    alone, beside = (Windows.cut(as_histories(COIN), claims, [own], **cut) for own in (None, fund))
    assert (alone.ends - alone.starts == np.timedelta64(365, "D")).all()
    assert (np.busday_count(beside.starts, beside.ends) == 252).all() and beside.skipped == 24


@pytest.mark.parametrize("case", ["coin", "weekday fund", "fund ends", "index ends"])
def test_a_fee_is_fitted_on_the_shared_dates(case):
    index = COIN if case == "coin" else COIN[COIN.index.day_of_week < 5]
    fee = 0.02 * 252 / 365 if case == "coin" else 0.02  # The generator charges a 252nd of it a row.
    fund = pd.Series(generated.fund(index.to_numpy(), 2, fee=fee), index.index)
    index, fund = {
        "weekday fund": (COIN, fund),
        "fund ends": (index, fund[:-400]),
        "index ends": (index[:-400], fund),
    }.get(case, (index, fund))
    fit = complete("gbm", {"vol": 0.2, "drift": 0.0}, history=index)
    claim, _, notices = complete_fund(jh.Call(1.0, on=jh.LETF(2)), fund, fit, fit_spot=False)
    assert claim.on.fee == pytest.approx(0.02)
    assert [notice.code for notice in notices] == ["stale-fee"] * (case == "fund ends")


def test_a_fund_earns_the_dividends_and_loses_its_expense_ratio():
    def forward(expense_ratio, dividend):
        model = jh.GBM(vol=0.2, **CARRY | {"dividend": dividend})
        claim = jh.Forward(0.0, on=jh.LETF(-2, spot=50.0, expense_ratio=expense_ratio))
        return jh.price(model, claim, maturity=2.0).value.sum()

    ratios = np.array([0.0, 0.009])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(forward, (0, 1)), (0, None)))(ratios, 0.015)
    np.testing.assert_allclose(values, 50 * np.exp(-2 * ratios), rtol=1e-10)
    np.testing.assert_allclose(slopes, [-2 * values, 0 * values], atol=1e-8)


def test_a_compounded_fund_earns_the_dividends_too():
    claims = [
        jh.Forward(0.0, on=jh.LETF(3, **charge)) for charge in ({"expense_ratio": 0.01}, {"fee": -0.05})
    ]
    windows = Windows.cut(as_histories(CLOSES), claims, [None] * 2, maturity=0.25, warmup=0, every=500)
    np.testing.assert_allclose(*windows.payoffs(claims, np.ones(1), 0.04, 0.02), rtol=1e-12)


def test_a_spec_with_an_expense_ratio_fits_no_fee(tmp_path):
    for name, closes in (("index", CLOSES), ("fund", generated.fund(CLOSES, 3, fee=0.2))):
        generated.dated(closes).to_frame().to_csv(tmp_path / f"{name}.csv")
    on = {"kind": "letf", "leverage": 3, "expense_ratio": 0.009, "history": str(tmp_path / "fund.csv")}
    model = {"kind": "gbm", "vol": 0.2, "drift": 0.0, "history": str(tmp_path / "index.csv"), **CARRY}
    spec = {"maturity": 1.0, "model": model, "claim": {"payoff": "forward", "strike": 0.0, "on": on}}
    run = jh.run_spec(spec, "price")
    resolved = run.spec["claim"]["on"]
    assert "fee" not in resolved and "claim.on.fee" not in run.sources
    assert np.ravel(run.result.value)[0] == pytest.approx(resolved["spot"] * np.exp(-0.009))
    with pytest.raises(InputError, match="claim.on.fee and expense_ratio are both given"):
        jh.run_spec(spec, "price", overrides={"claim.on.fee": 0})

"""A fund's tracking error, and the historical model's doubt about its own fit."""

import jax
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.calibration.completion import complete
from jaxhedge.calibration.funds import complete_fund, fund_parameters
from jaxhedge.calibration.price_series import Prices, as_series
from jaxhedge.models.sampling import Shocks
from jaxhedge.params import replace
from tests.calibration import generated

CLOSES = generated.gjr(2, reversal=0.7)
DAYS = np.arange(len(CLOSES))
STATED = {
    "spot": 1.0, "drift": 0.05, "vol": 0.2, "long_vol": 0.18, "persistence": 0.97, "reaction": 0.09,
    "asymmetry": 0.6, "reversal": 0.3,
}  # fmt: skip


def found(log_gap, closes=CLOSES):
    fund = as_series(generated.fund(CLOSES, 3, fee=0.01) * np.exp(log_gap))
    return fund_parameters(jh.LETF(3), fund, Prices.of(closes), 0.0, fit_fee=True)


def wandering(tracking, seed=0):
    return tracking * np.cumsum(np.random.default_rng(seed).standard_normal(len(CLOSES))) / np.sqrt(252)


def test_tracking_is_the_size_of_the_next_quarters_gap():
    fits = [found(wandering(0.02, seed), CLOSES[:-63]) for seed in range(200)]
    gaps = np.array([np.diff(wandering(0.02, seed)[[-64, -1]])[0] for seed in range(200)])
    misses = gaps + (np.array([fit["fee"] for fit in fits]) - 0.01) / 4
    stated = np.sqrt(np.mean([fit["tracking"] ** 2 for fit in fits]))
    assert stated == pytest.approx(0.02, rel=0.1)
    assert 1 < misses.std() / (stated / 2) < 1.3  # The fitted fee's own noise comes on top.


def test_gaps_that_reverse_and_dividends_are_not_tracking():
    noise = 0.002 * np.random.default_rng(0).standard_normal(len(CLOSES))
    assert np.diff(noise).std() * np.sqrt(252) > 0.04
    assert found(noise)["tracking"] == pytest.approx(0.002 * np.sqrt(2 * 4), rel=0.15)
    paid = found(0.01 * (DAYS // 63))
    assert paid["tracking"] < 1e-9 and paid["fee"] == pytest.approx(0.01 - 0.04)


def test_the_fee_follows_a_change_in_financing():
    fee = found(-0.08 / 252 * np.maximum(DAYS - DAYS[-90], 0))["fee"]
    assert fee == pytest.approx(0.09, abs=1e-9)


def test_no_later_row_of_the_fund_is_seen():
    gap = wandering(0.02)
    assert found(gap, CLOSES[:1000]) == found(np.where(DAYS < 1000, gap, 5 * gap), CLOSES[:1000])


def test_a_short_history_warns_and_a_stated_tracking_stays():
    fit, fund = complete("gbm", history=generated.dated(CLOSES)), generated.dated(generated.fund(CLOSES, 3))
    claim, _, notices = complete_fund(jh.Call(1.0, on=jh.LETF(3)), fund.to_frame().iloc[-30:, 0], fit)
    assert claim.on.tracking is None and "tracking-not-fitted" in {notice.code for notice in notices}
    assert complete_fund(jh.Call(1.0, on=jh.LETF(3, tracking=0.5)), fund, fit)[0].on.tracking == 0.5


@pytest.fixture(scope="module")
def hedged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("histories")
    for name, closes in (("index", CLOSES), ("fund", generated.fund(CLOSES, 3) * np.exp(wandering(0.02)))):
        generated.dated(closes).to_frame().to_csv(folder / f"{name}.csv")

    def run(model, **fund):
        on = {"kind": "letf", "leverage": 3, "spot": 1.0, "history": str(folder / "fund.csv"), **fund}
        spec = {
            "maturity": 0.1,
            "model": {"kind": "historical", "history": str(folder / "index.csv"), **model},
            "claim": {"payoff": "call", "strike": 1.0, "on": on},
            "instruments": {"strikes": [0.95, 1.0, 1.05]},
            "engine": {"kind": "monte-carlo", "paths": 2**13},
        }
        return jh.run_spec(spec, "hedge")

    return run


def test_a_resolved_spec_repeats_the_fitted_run(hedged):
    run = hedged({"spot": 1.0})
    for key in ("model.vol_error", "model.drift_error", "claim.on.tracking"):
        assert run.sources[key] == "history"
    again = jh.run_spec(run.spec, "hedge")
    assert "history" not in again.sources.values()
    assert again.result.rmse == pytest.approx(float(run.result.rmse), rel=1e-12)


def test_a_spec_that_states_all_else_keeps_its_released_numbers(hedged):
    run = hedged(STATED, fee=0.01)
    assert not {"vol_error", "drift_error", "tracking"} & {*run.spec["model"], *run.spec["claim"]["on"]}
    assert run.result.rmse == pytest.approx(0.006761856951019175, rel=1e-6)


def test_only_a_fitted_value_is_in_doubt():
    model = jh.Historical(history=CLOSES, drift=0.0)
    assert model.drift_error is None and "vol_error" in model.fitted
    # Normal shocks have Var(z²) = 2.
    assert model.vol_error == pytest.approx(np.sqrt(2 * 0.085) / 2, rel=0.15)
    assert model.risk_neutral().vol_error is None and jh.Historical(history=CLOSES, vol=0.2).vol_error is None
    fit = jh.calibrate("historical", history=CLOSES, drift_prior=(0.0, 0.01))
    assert fit.parameters["drift_error"] == pytest.approx(fit.standard_errors["drift"])


def walk(model, days, count=2**15):
    """The log returns and the factors of asset 0, with the axes (day, path)."""
    sampler, random = model.sampler(), np.random.default_rng(0)

    def advance(state, day):
        step = sampler.step(state, day[0] / 252, 1 / 252, Shocks(np.zeros((0, count)), day[1]))
        return step.state, (step.jumps[0, 0], sampler.factors(state, count)[0])

    start = sampler.start(random.normal(size=(sampler.start_draws, count)))
    return map(
        np.asarray, jax.lax.scan(advance, start, (np.arange(days), random.random((days, 2, count))))[1]
    )


def test_paths_spread_by_the_errors_and_keep_their_means():
    # No shock moves this variance, so each path shows its own.
    still = STATED | {"persistence": 0.999, "reaction": 0.0, "long_vol": 0.2, "reversal": 0.0, "surge": 0.0}
    model = jh.Historical(history=generated.gbm(0), **still, vol_error=0.3, drift_error=0.0)
    returns, _ = walk(model, 63)
    assert 252 * returns.var() == pytest.approx(0.2**2, rel=0.02)
    assert np.log(returns.std(axis=0)).std() == pytest.approx(np.hypot(0.3 * 0.96, 124**-0.5), rel=0.03)
    total = next(walk(replace(model, vol_error=np.zeros(()), drift_error=np.asarray(1.0)), 63)).sum(axis=0)
    assert total.var() == pytest.approx(0.2**2 / 4 + (1 - np.exp(-0.25)) ** 2, rel=0.03)
    assert np.exp(total).mean() == pytest.approx(np.exp(0.05 / 4), abs=0.004)


def test_a_noisy_reading_of_volatility_is_drawn_towards_the_historys():
    model = jh.Historical(history=CLOSES, **STATED | {"vol": 0.6}, vol_error=0.25)
    usual = np.std(CLOSES[1:] / CLOSES[:-1]) * np.sqrt(252)
    first_day = next(walk(model, 1))
    assert first_day.std() * np.sqrt(252) == pytest.approx(0.6**0.75 * usual**0.25, rel=0.02)


def test_a_paths_factors_show_only_what_its_returns_do():
    model = jh.Historical(history=CLOSES, **STATED | {"drift": 0.0, "reversal": 0.0}, vol_error=0.3)
    returns, factors = walk(model, 20, count=8)
    for path, shown in zip(returns.T, factors.T, strict=True):
        np.testing.assert_allclose(252 * np.exp(shown), model.variances_after(np.expm1(path[:-1])), rtol=1e-9)

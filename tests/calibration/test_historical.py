"""The historical model's paths."""

import jax
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.models.sampling import Shocks
from jaxhedge.params import replace
from tests.calibration import generated

ENGINE = jh.MonteCarlo(paths=2**14)
DAYS, CARRY = 21, {"spot": 1.0, "rate": 0.04, "dividend": 0.01}
YEARS = DAYS / 252


@pytest.fixture(scope="module")
def model():
    return jh.Historical(history=generated.gjr(2, reversal=0.7), drift=0.1, vol=0.4, **CARRY)


def paths(model, count=2**16):
    """Daily log returns with the axes (day, asset, path), straight from the sampler."""

    def advance(state, uniforms):
        step = model.sampler().step(state, 0.0, 1 / 252, Shocks(np.zeros((0, count)), uniforms))
        return step.state, step.jumps[0]

    # Each day's draws are a shuffled grid, so that the rare bursts come as often as they should.
    grid = np.broadcast_to((np.arange(count) + 0.5) / count, (DAYS, 2, count))
    uniforms = np.random.default_rng(0).permuted(grid, axis=2)
    start = model.sampler().start(np.random.default_rng(1).normal(size=(model.sampler().start_draws, count)))
    return np.asarray(jax.lax.scan(advance, start, uniforms)[1])


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 3 * samples.std() / np.sqrt(samples.size)


def test_each_day_is_exactly_a_martingale_under_q(model):
    count = generated.ROWS - 1
    sampler, every_row = model.risk_neutral().sampler(), np.tile((np.arange(count) + 0.5) / count, (2, 1))
    step = sampler.step(sampler.start(np.zeros((0, count))), 0.0, 0.005, Shocks(every_row[:0], every_row))
    assert np.exp(step.jumps).mean() == pytest.approx(np.exp(0.03 * 0.005), abs=1e-13)


def test_shocks_reverse_under_p_and_keep_the_drift(model):
    real, priced = paths(model)[:, 0], paths(model.risk_neutral())[:, 0]
    assert_mean(np.exp(real.sum(axis=0)), np.exp(0.1 * YEARS))
    assert priced.sum(axis=0).var() / priced.var(axis=1).sum() == pytest.approx(1, abs=0.05)
    assert real.sum(axis=0).var() / real.var(axis=1).sum() < 0.6


@pytest.mark.parametrize("surge", [0.0, 0.5])
def test_variance_follows_the_garch_forecast(model, surge):
    calm = replace(
        model, vol=np.asarray(0.1), asymmetry=np.asarray(0.0), surge=np.asarray(surge), reversal=None
    )
    calm = replace(calm, _levels=model._levels * [[1], [100], [1]])  # The cap would trim the bursts.
    kept = model.persistence ** np.arange(DAYS)
    forecast = (kept * 0.1**2 + (1 - kept) * model.long_vol**2).mean()
    assert 252 * paths(calm).var(axis=2).mean() == pytest.approx(forecast, rel=0.015)


def test_residuals_are_drawn_jointly():
    closes = generated.gbm(3, drift=[0, 0], vol=[0.2, 0.5], correlation=[[1, 0.8], [0.8, 1]])
    garch = {"long_vol": [0.2, 0.5], "persistence": 0.9, "reaction": 0.02, "asymmetry": 0.0}
    pair = jh.Historical(history=closes, **garch)
    assert pair.assets == 2 and np.array_equal(pair.spots, closes[-1])
    assert np.corrcoef(paths(pair)[0])[0, 1] == pytest.approx(
        np.corrcoef(np.diff(np.log(closes.T)))[0, 1], abs=0.01
    )


def test_prices_compound_a_fund_daily(model):
    claims = [jh.Call(1.0, on=jh.LETF(-3, fee=0.01)), jh.Forward(0.0, on=jh.Variance())]
    price = jh.price(model, claims, maturity=YEARS, engine=ENGINE)
    returns = paths(model.risk_neutral())[:, 0]
    fund = np.prod(1 - 3 * np.expm1(returns), axis=0) * np.exp((4 * 0.04 - 0.01) * YEARS)
    for value, paid in zip(
        price.value, (np.maximum(fund - 1, 0), (returns**2).sum(axis=0) / YEARS), strict=True
    ):
        assert_mean(paid * np.exp(-0.04 * YEARS), value)


def test_its_own_values_rebuild_it(model):
    values = {name: getattr(model, name) for name in (*model.fitted, "drift", "vol", *CARRY)}
    again = jh.Historical(history=generated.gjr(2, reversal=0.7), **values)
    assert again.fitted == ()
    for ours, theirs in zip(jax.tree.leaves(again), jax.tree.leaves(model), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_it_reads_a_file_and_takes_traced_values(tmp_path, model):
    history = generated.dated(generated.gjr(2, reversal=0.7))
    history.to_frame().to_csv(tmp_path / "prices.csv")
    built = jax.jit(lambda vol: jh.Historical(history=tmp_path / "prices.csv", vol=vol))(0.3)
    assert built.vol == 0.3 and built.persistence == pytest.approx(model.persistence, abs=1e-6)


def test_the_default_prior_shrinks_the_drift():
    closes = generated.gjr(2)
    mean, years = 252 * np.log1p(np.mean(closes[1:] / closes[:-1] - 1)), (len(closes) - 1) / 252
    assert jh.Historical(history=closes).drift == pytest.approx(mean * years / (years + 4))
    assert jh.calibrate("historical", history=closes, drift_prior=(0, 1e3)).model.drift == pytest.approx(mean)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"history": None}, "needs a history"),
        ({"history": generated.gbm(0, rows=40)}, "at least 61"),
        ({"persistence": 1.2}, "persistence is 1.2"),
        ({"vol": [0.1, 0.2]}, "one number"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(jh.InputError, match=words):
        jh.Historical(**{"history": generated.gbm(0)} | arguments)

"""Merton's and Bates's models, against QuantLib and across the two engines."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

import jaxhedge as jh
from tests.quantlib_prices import curves, values

JUMPS = {"spot": 100, "rate": 0.03, "dividend": 0.01, "jump_rate": 0.8, "jump_mean": -0.15, "jump_vol": 0.15}
MERTON = jh.Merton(vol=0.2, **JUMPS)
BATES = jh.Bates(v0=0.04, kappa=2, theta=0.05, xi=0.4, rho=-0.6, **JUMPS)
STRIKES = [70, 100, 120]
PATHS = jh.MonteCarlo(paths=2**15)


# QuantLib's Python wrapper has no Merton engine; Bates's model with a constant variance is Merton's.
@pytest.mark.parametrize(
    ("model", "variance"), [(MERTON, (0.04, 1, 0.04, 1e-5, 0)), (BATES, (0.04, 2, 0.05, 0.4, -0.6))]
)
def test_both_engines_match_quantlib(model, variance):
    process = ql.BatesProcess(*curves(0.03, 0.01), *variance, 0.8, -0.15, 0.15)
    expected = values(ql.BatesEngine(ql.BatesModel(process), 1e-12, 10**6), STRIKES, 365)
    np.testing.assert_allclose(
        jh.price(model, jh.Call(STRIKES), maturity=1).value, expected, atol=1e-7, rtol=0
    )
    simulated = jh.price(model, jh.Call(STRIKES), maturity=1, engine=PATHS)
    assert np.all(np.abs(simulated.value - np.array(expected)) < 4 * simulated.standard_error)


@pytest.mark.parametrize("leverage", [3, -3])
def test_a_fund_stops_at_zero(leverage):
    """Its mean gains the losses that it is spared, and it is dead if any jump was too large."""

    def spared(z):
        return max(-1 - leverage * np.expm1(-0.15 + 0.15 * z), 0) * norm.pdf(z)

    ruin = (np.log1p(-1 / leverage) + 0.15) / 0.15
    gain = quad(spared, -12, 12, points=[ruin], epsabs=1e-14)[0]
    mean = np.exp(0.03 - 0.01 * leverage + 0.8 * gain)
    dead = 1 - np.exp(-0.8 * norm.cdf(np.sign(leverage) * ruin))
    claims = [jh.Forward(0, on=jh.LETF(leverage)), jh.DigitalPut(1e-12, on=jh.LETF(leverage))]
    value = jh.price(MERTON, claims, maturity=1).value
    np.testing.assert_allclose(value * np.exp(0.03), [mean, dead], atol=1e-9)


def test_a_batch_of_fund_prices_does_not_hold_every_term_at_every_jump():
    def put(vol):
        return jh.price(jh.Merton(vol=vol, **JUMPS), jh.Put(100, on=jh.LETF(3)), maturity=1).value

    batch = jax.jit(jax.vmap(put)).lower(np.linspace(0.1, 0.3, 32)).compile()
    assert batch.memory_analysis().temp_size_in_bytes < 2**29


def test_the_engines_agree_on_the_hedge_of_a_fund_put():
    claim, ladder = jh.Put(1, on=jh.LETF(3)), jh.Ladder([70, 85, 100, 110])
    exact, simulated = (
        jh.hedge(BATES, claim, ladder, maturity=0.5, engine=engine) for engine in (None, PATHS)
    )
    errors = simulated.standard_errors
    assert exact.engine == "fourier"
    assert np.all(np.abs(simulated.weights - exact.weights) < 4.5 * errors.weights)
    assert abs(simulated.rmse - exact.rmse) < 4.5 * errors.rmse and errors.rmse < 0.05 * exact.rmse


def test_mertons_variance_goes_to_simulation():
    swap = jh.price(MERTON, jh.Forward(0, on=jh.Variance()), maturity=1)
    assert swap.engine == "monte-carlo"
    assert abs(swap.value - np.exp(-0.03) * (0.04 + 0.8 * 0.045)) < 4 * swap.standard_error

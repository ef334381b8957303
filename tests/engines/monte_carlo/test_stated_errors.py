"""A simulation's `error` counts what its standard error cannot: long steps, crowded jumps, unreached tails."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxhedge as jh
from jaxhedge.models.sampling import jump_count, jump_slots
from tests.engines.monte_carlo.formulas import black_put, merton_put


def codes(result):
    return [warning.code for warning in result.warnings]


def test_long_sabr_is_right_with_the_default_steps_and_says_so_with_few():
    # 11.607 ± 0.005 is from a simulation of the volatility alone, with Black's formula given its path.
    model = jh.SABR(spot=100, alpha=0.2, beta=1, nu=1.2, rho=-0.95)
    usual, coarse = (
        jh.price(model, jh.Put(100), maturity=15, engine=engine)
        for engine in (jh.MonteCarlo(paths=2**13), jh.MonteCarlo(paths=2**15, steps=16))
    )
    assert abs(usual.value - 11.607) < 3 * usual.standard_error < 0.3 and not usual.warnings
    miss = abs(coarse.value - 11.607)
    assert miss > 10 * coarse.standard_error and miss / 4 < coarse.error < 4 * miss
    assert codes(coarse) == ["step-bias"]


def test_a_hedge_counts_the_bias_of_its_steps():
    model, claim, ladder = jh.GBM(spot=1, vol=0.3), jh.Call(1.0, on=jh.Average()), jh.Ladder([1.0])
    exact = jh.hedge(model, claim, ladder, maturity=1, engine="gaussian")
    coarse = jh.hedge(model, claim, ladder, maturity=1, engine=jh.MonteCarlo(paths=2**16, steps=1))
    miss = abs(coarse.claim_std / exact.claim_std - 1)
    assert 0.01 < miss / 4 < coarse.error < 4 * miss and "step-bias" in codes(coarse)


@pytest.mark.parametrize("mean", [0.0, 0.3, 68.0, 900.0, 1e7])
def test_a_count_of_jumps_has_no_upper_limit(mean):
    uniforms = (np.arange(1000) + 0.5) / 1000
    count, weight = jax.jit(jump_count)(mean, 1e-9, uniforms)
    np.testing.assert_allclose(count, stats.poisson.ppf(uniforms, mean), atol=mean * 4e-6)
    np.testing.assert_allclose(weight, 1, rtol=1e-8)


def test_jump_slots_fill_in_order():
    filled, _ = jax.jit(jump_slots, static_argnums=3)(2.0, 0.5, jnp.array([0.3, 0.5, 0.999]), 2)
    assert filled.tolist() == [[False, True, True], [False, False, True]]


@pytest.mark.parametrize(("rate", "crowded"), [(0.2, False), (68.0, True), (1000.0, True)])
def test_no_jump_is_lost_in_a_long_step(rate, crowded):
    model = jh.Merton(spot=1, vol=0.2, jump_rate=rate, jump_mean=-0.01, jump_vol=0.02)
    claims = [jh.Put(1.0), jh.Forward(0, on=jh.Variance()), jh.Forward(0, on=jh.LETF(2))]
    price = jh.price(model, claims, maturity=1, engine=jh.MonteCarlo(paths=2**16, steps=2))
    truth = [merton_put(1.0, 0.2, rate, 1.0, -0.01, 0.02), 0.04 + rate * 0.0005, 1.0]
    np.testing.assert_array_less(np.abs(price.value - np.array(truth)), 4 * price.standard_error + 1e-6)
    assert np.all(price.standard_error < 0.01 * price.value)
    assert ("crowded-jumps" in codes(price)) == crowded


def test_what_no_path_reaches_is_not_called_exact():
    def price(vol):
        claims = [jh.Call(2.2), jh.DigitalCall(2.2), jh.Call(1.0, on=jh.LETF(3))]
        return jh.price(jh.GBM(spot=1, vol=vol), claims, maturity=1, engine=jh.MonteCarlo(paths=1024))

    calm, wild = price(0.2), price(2.0)
    truth = [black_put(2.2, 1, 0.04) - 1.2, stats.norm.cdf(-np.log(2.2) / 0.2 - 0.1)]
    assert np.all(calm.value[:2] == 0) and np.all(calm.error[:2] > np.array(truth))
    assert np.all(calm.error < 2e-3) and not calm.warnings
    miss = black_put(1, 1, 36.0) - wild.value[2]
    assert 0.5 < miss < 1.2 * wild.error[2] and codes(wild) == ["unreached-tail"]


def test_a_hedge_of_a_claim_that_no_path_pays_says_so():
    def hedge(strike):
        model, engine = jh.GBM(spot=1, vol=0.2), jh.MonteCarlo(paths=1024)
        return jh.hedge(model, jh.Call(strike), jh.Ladder([1.0]), maturity=1, engine=engine)

    far, near = hedge(2.2), hedge(1.2)
    assert far.cost == 0 and far.error >= 1 and "unreached-tail" in codes(far)
    assert near.error < 0.1 and "unreached-tail" not in codes(near)


def test_a_diffusion_takes_more_steps_the_faster_it_reverts():
    def steps(pace):
        model = jh.Diffusion(spot=1, drift=drift, volatility=volatility, factors=[0.2], args=pace)
        return jh.MonteCarlo().plan_means(model, (jh.Call(1.0),), np.ones(())).steps

    def drift(t, x, pace):
        return jnp.stack([0.0, pace * (0.3 - x[1])])

    def volatility(t, x, pace):
        return jnp.diag(jnp.stack([x[1], 0.1]))

    assert steps(1.0) == 64 and steps(500.0) > 2 * 500

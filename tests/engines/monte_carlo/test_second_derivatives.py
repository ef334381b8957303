"""Second derivatives of simulated values are right or NaN, and at the edges derivatives are their limits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr

import jaxhedge as jh
from jaxhedge.engines.base import Exposure

FEW = jh.MonteCarlo(paths=64, steps=1)


def simulated(point):
    spot, vol, maturity = point
    claims = [jh.Call(100.0), jh.DigitalCall(100.0), jh.Call(100.0, barrier=jh.Barrier("down-and-out", 88.0))]
    return jh.price(
        jh.GBM(spot=spot, vol=vol), claims, maturity=maturity, engine=jh.MonteCarlo(paths=2**17)
    ).value


def exact(point):
    spot, deviation = point[0], point[1] * jnp.sqrt(point[2])

    def above(start, half=-0.5):
        return ndtr(jnp.log(start / 100) / deviation + half * deviation)

    def call(start):
        return start * above(start, 0.5) - 100 * above(start)

    return jnp.stack([call(spot), above(spot), call(spot) - spot / 88 * call(88**2 / spot)])


@jax.jit
def derivatives(point):
    """The second ones and the first."""
    return jax.jacfwd(lambda point: (jax.jacrev(simulated)(point),) * 2, has_aux=True)(point)


def test_calls_digitals_and_barriers_have_the_hessians_of_their_closed_forms():
    point = np.array([103.0, 0.25, 1.0])
    units = np.outer(*2 * [[25.0, 0.25, 1.0]]) / np.array([10, 1, 10])[:, None, None]  # Each near 1
    truth = jax.jit(jax.hessian(exact))(point)
    np.testing.assert_allclose(derivatives(point)[0] * units, truth * units, rtol=0.02, atol=0.004)


@pytest.mark.parametrize("point", [(120, 0, 1), (120, 1e-7, 1), (120, 0.2, 1e-6)])
def test_in_the_money_with_no_volatility_or_no_time_only_delta_is_left(point):
    second, first = derivatives(np.array(point, float))
    np.testing.assert_allclose(first, [[1, 0, 0], [0, 0, 0], [1, 0, 0]], atol=1e-5)
    np.testing.assert_allclose(second, 0, atol=1e-3)


def test_at_the_money_with_no_volatility_delta_and_vega_are_their_limits():
    first = derivatives(np.array([100.0, 0.0, 1.0]))[1]
    np.testing.assert_allclose(first[0], [0.5, 100 / np.sqrt(2 * np.pi), 0], rtol=1e-3, atol=1e-6)


def test_reverse_over_reverse_through_steps_that_have_kinks():
    """With β = 0 the put's gamma is the density of a Brownian motion at the strike, less its reflection's."""

    def put(spot):
        model, claim = jh.CEV(spot=spot, vol=0.6, beta=0), jh.Put(1.0, on=jh.Average("arithmetic", 1))
        return jh.price(model, claim, maturity=1, engine=jh.MonteCarlo(paths=2**16, steps=8)).value

    truth = (1 - np.exp(-2 / 0.6**2)) / (0.6 * np.sqrt(2 * np.pi))
    assert jax.jit(jax.grad(jax.grad(put)))(1.0) == pytest.approx(truth, rel=0.06)


def test_what_is_not_worked_out_is_nan():
    def price(spot):
        return jh.price(jh.GBM(spot=spot, vol=0.2), jh.Call(1.0), maturity=1, engine=FEW).value

    def moment(vol):
        model = jh.GBM(spot=1, vol=vol)
        law = FEW.law(Exposure(model, model, (jh.Call(1.0),), (), np.ones(()), needs_pricing=False))
        return law.moments(jnp.ones(1)).claim_mean

    def closed_over(strike):
        claim = jh.Payoff(lambda s: jnp.maximum(s - strike, 0))
        return jh.price(jh.GBM(spot=1, vol=0.2), claim, maturity=1, engine=FEW).value

    def figures(x):
        twice = [jax.jvp(jax.jacfwd(function), (x,), (1.0,)) for function in (moment, closed_over)]
        return twice, jax.jacfwd(jax.jacfwd(jax.jacfwd(price)))(x)

    twice, third = jax.jit(figures)(1.0)
    assert np.isfinite(np.array(twice)).tolist() == [[True, False]] * 2 and np.isnan(third)

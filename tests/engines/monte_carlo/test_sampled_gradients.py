import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxhedge as jh
from tests.engines.monte_carlo.formulas import merton_put


def differences(function, point, step=1e-5):
    """Central differences, one column for each coordinate."""
    return np.stack(
        [(function(point + h) - function(point - h)) / (2 * step) for h in step * np.eye(len(point))], -1
    )


def test_a_heston_hedge_under_jit_vmap_jvp_and_grad():
    """The variance ends many of these steps at zero."""
    traces = []

    def figures(point):
        v0, xi, rho, strike, maturity = point
        model = jh.Heston(spot=1, drift=0.07, v0=v0, kappa=1, theta=0.04, xi=xi, rho=rho)
        engine, claim = jh.MonteCarlo(paths=4096, steps=8), jh.Call(strike, on=jh.LETF(2))
        hedge = jh.hedge(model, claim, jh.Ladder([0.95, 1.03]), maturity=maturity, engine=engine)
        return hedge.rmse + hedge.cost + 0.01 * hedge.weights[0]

    @jax.jit
    def slopes(points):
        traces.append(None)
        return jax.vmap(jax.value_and_grad(figures))(points)

    point, moves = np.array([0.04, 0.8, -0.7, 1.0, 0.25]), 1e-8 * np.eye(5)
    above, gradients = slopes(point + moves)
    below, _ = slopes(point - moves)
    np.testing.assert_allclose(gradients[0], (above - below) / 2e-8, rtol=1e-3, atol=1e-5)
    assert len(traces) == 1


def test_digitals_and_barriers_have_the_slopes_of_their_closed_forms():
    def simulated(point):
        spot, vol, level = point
        claims = [
            jh.DigitalCall(level),
            jh.Payoff(lambda s: jnp.where(s < 0.95, 2.0, 0.0), kinks=[0.95], growth=0),
            jh.Call(1.0, barrier=jh.Barrier("down-and-out", level)),
        ]
        engine = jh.MonteCarlo(paths=2**19, steps=2)
        return jh.price(jh.GBM(spot=spot, vol=vol), claims, maturity=1, engine=engine).value

    def exact(point):
        spot, vol, level = point

        def above(start, strike, half=-0.5):
            return stats.norm.cdf(np.log(start / strike) / vol + half * vol)

        def call(start):
            return start * above(start, 1, 0.5) - above(start, 1)

        knocked_out = call(spot) - spot / level * call(level**2 / spot)
        return np.array([above(spot, level), 2 - 2 * above(spot, 0.95), knocked_out])

    point = np.array([1.0, 0.25, 0.9])
    np.testing.assert_allclose(
        jax.jit(jax.jacfwd(simulated))(point), differences(exact, point), rtol=0.04, atol=2e-3
    )


def test_the_gradient_allows_for_absorption():
    """With β = 0 the price is a Brownian motion stopped at zero, and reflection gives the put."""

    def simulated(point):
        model, engine = jh.CEV(spot=point[0], vol=point[1], beta=0), jh.MonteCarlo(paths=2**16, steps=32)
        return jh.price(model, jh.Put(1.0), maturity=1, engine=engine).value

    def exact(point):
        spot, vol = point
        calls = [
            vol * (d * stats.norm.cdf(d) + stats.norm.pdf(d)) for d in ((spot - 1) / vol, (-spot - 1) / vol)
        ]
        return calls[0] - calls[1] - spot + 1

    point = np.array([1.0, 1.2])
    np.testing.assert_allclose(jax.jit(jax.jacfwd(simulated))(point), differences(exact, point), rtol=0.01)


def test_the_gradient_allows_for_absorption_and_warns_of_its_noise():
    def simulated(point):
        model, engine = jh.CEV(spot=point[0], vol=point[1], beta=0.5), jh.MonteCarlo(paths=2**17, steps=16)
        price = jh.price(model, jh.Put(1.0), maturity=1, engine=engine)
        return price.value, price

    def exact(point):
        spot, scale = point[0], 4 / point[1] ** 2
        call = spot * stats.ncx2.sf(scale, 4, scale * spot) - stats.ncx2.cdf(scale * spot, 2, scale)
        return call - spot + 1

    point = np.array([1.0, 1.0])  # 13.5% of the paths end at zero.
    slopes, price = jax.jit(jax.jacfwd(simulated, has_aux=True))(point)
    np.testing.assert_allclose(slopes, differences(exact, point), rtol=0.03)
    assert [warning.code for warning in price.warnings] == ["noisy-gradient"]


def test_the_gradient_of_short_steps_allows_for_absorption():
    """A fixing makes CEV go step by step. With β = 0, the chance of ruin is 2Φ(−spot/vol)."""

    @jax.jit
    @jax.jacfwd
    def slopes(point):
        model, last = jh.CEV(spot=point[0], vol=point[1], beta=0), jh.Average("arithmetic", 1)
        engine = jh.MonteCarlo(paths=2**16, steps=32)
        return jh.price(model, [jh.Put(1.0, on=last), jh.DigitalPut(1e-9)], maturity=1, engine=engine).value

    spot, vol, pdf = 1.0, 1.2, stats.norm.pdf
    put = [stats.norm.cdf(-2 / vol) - 0.5, pdf(0) - pdf(2 / vol)]
    ruin = 2 * pdf(spot / vol) * np.array([-1 / vol, spot / vol**2])
    np.testing.assert_allclose(slopes(np.array([spot, vol])), [put, ruin], rtol=0.05)


def test_the_gradient_in_the_jump_rate_and_the_maturity_is_that_of_mertons_series():
    @jax.jit
    @jax.grad
    def slopes(point):
        model = jh.Merton(spot=1, vol=0.2, jump_rate=point[0], jump_mean=-0.1, jump_vol=0.1)
        return jh.price(model, jh.Put(0.95), maturity=point[1], engine=jh.MonteCarlo(paths=2**18)).value

    for point in np.array([[0.0, 1.0], [0.5, 1.0], [40.0, 1.0], [0.5, 1e-7]]):
        moved = [merton_put(0.95, 0.2, *(point + step), -0.1, 0.1) for step in 1e-7 * np.eye(2)]
        truth = (np.array(moved) - merton_put(0.95, 0.2, *point, -0.1, 0.1)) / 1e-7
        np.testing.assert_allclose(slopes(point), truth, rtol=0.03, atol=1e-7)


@pytest.mark.parametrize(
    ("claim", "refused"),
    [
        (jh.Payoff(lambda s: jnp.where(s > 1, 1.0, 0.0)), True),
        (jh.Call(0, on=jh.PathFunction(lambda s: jnp.mean(s > 1), fixings=2)), True),
        (jh.Call(0, on=jh.PathFunction(lambda s: jnp.floor(10 * s[-1]), fixings=2)), True),
        (
            jh.Call(
                0, on=jh.PathFunction(lambda s: jnp.max(jax.lax.cummax(s) - s) + jnp.median(s), fixings=2)
            ),
            False,
        ),
        (jh.Payoff(lambda s: jax.nn.softplus(s) + jnp.clip(jnp.abs(s - 1), 0, 1)), False),
    ],
)
def test_a_function_that_may_jump_is_priced_but_not_differentiated(claim, refused):
    def price(vol):
        return jh.price(jh.GBM(spot=1, vol=vol), claim, maturity=1, engine=jh.MonteCarlo(paths=64)).value

    assert jax.eval_shape(price, 0.2).shape == ()
    if refused:
        with pytest.raises(jh.InputError, match="may jump"):
            jax.eval_shape(jax.grad(price), 0.2)
    else:
        assert jax.eval_shape(jax.grad(price), 0.2).shape == ()


def test_reverse_mode_memory_does_not_grow_with_the_paths():
    def memory(paths):
        def total(vol):
            model, claims = jh.GBM(spot=1, vol=vol), (jh.Call(1.0, on=jh.Average("arithmetic")),)
            return jh.MonteCarlo(paths=paths, steps=16).means(model, claims, 1.0).means.sum()

        return jax.jit(jax.grad(total)).lower(0.2).compile().memory_analysis().temp_size_in_bytes

    assert memory(2**24) < 1.2 * memory(2**18) < 2**24

"""hedge and price under jit, vmap, jvp and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhedge as jh
from tests.problems import NINE, OTHER_CALL, SEVEN, mild, pair

SMALL = jh.Fourier(terms=256, price_terms=64, variance_terms=64)


def gaussian(point):
    rho, vol, maturity, strike, budget = point
    ladder = jh.Ladder([0.01, *SEVEN])  # The first strike is not resolved.
    claim, limits = jh.Call(strike, on=jh.Asset(1)), jh.Limits(budget=budget)
    return jh.hedge(pair(rho, vol=[vol, 0.25]), claim, ladder, maturity=maturity, limits=limits)


def fourier(point):
    rho, xi, maturity, strike, budget = point
    claim, limits = jh.Call(strike, on=jh.LETF(3)), jh.Limits(budget=budget)
    return jh.hedge(
        mild(rho=rho, xi=xi), claim, jh.Ladder(NINE), maturity=maturity, limits=limits, engine=SMALL
    )


def differences(function, point, step):
    moves = step * np.eye(len(point))
    return np.stack(
        [(function(point + move) - function(point - move)) / (2 * step) for move in moves], axis=-1
    )


@pytest.mark.parametrize(("solve", "second"), [(gaussian, 0.2), (fourier, 0.1)])
def test_derivatives_match_finite_differences(solve, second):
    def score(point):
        h = solve(point)
        return h.rmse + h.cost + h.weights @ np.linspace(0, 0.1, len(h.weights))

    value_and_gradient = jax.jit(jax.value_and_grad(score))
    for rho, budget in ((0.0, 0.05), (-0.4, 1.0)):  # A binding budget, and a slack one
        point = np.array([rho, second, 0.25, 1.02, budget])
        expected = differences(lambda point: value_and_gradient(point)[0], point, 1e-5)
        np.testing.assert_allclose(value_and_gradient(point)[1], expected, atol=2e-7, rtol=1e-6)


@pytest.mark.parametrize(("solve", "second"), [(gaussian, 0.2), (fourier, 0.1)])
def test_second_derivatives_match_finite_differences(solve, second):
    point, direction = np.array([0.3, second, 0.25, 1.02, 0.05]), np.array([1, 0.3, -0.5, 0.2, 0.1])

    def slope(t):
        return jax.jvp(lambda t: solve(point + t * direction).rmse, (t,), (1.0,))[1]

    both = jax.jit(lambda t: jax.jvp(slope, (t,), (1.0,)))
    np.testing.assert_allclose(both(0.0)[1], (both(1e-5)[0] - both(-1e-5)[0]) / 2e-5, rtol=1e-5)


def test_a_digital_on_the_underlying_has_its_gradient_in_the_strike():
    cost = jax.jit(
        jax.value_and_grad(lambda k: jh.hedge(pair(), jh.DigitalCall(k), jh.Ladder(SEVEN), maturity=1).cost)
    )
    np.testing.assert_allclose(cost(1.04)[1], (cost(1.04001)[0] - cost(1.03999)[0]) / 2e-5, rtol=1e-6)


def test_the_gradient_of_a_model_is_a_model():
    vega = jax.grad(lambda model: jh.price(model, jh.Call(100), maturity=1).value)(jh.GBM(spot=100, vol=0.2))
    np.testing.assert_allclose(vega.vol, 100 * np.exp(-0.005) / np.sqrt(2 * np.pi), rtol=1e-12)
    assert isinstance(vega, jh.GBM) and vega.drift == 0


@pytest.mark.parametrize(
    ("model", "on", "ladder", "tolerance"),
    [
        (pair(), jh.Asset(1), jh.Ladder(SEVEN), 1e-9),
        (mild(), jh.LETF(3), jh.Ladder(NINE, forward=False), 1e-7),
    ],
)
def test_a_batch_equals_its_elements_and_a_failure_stays_in_its_own(model, on, ladder, tolerance):
    def one(strike):
        return jh.hedge(model, jh.Call(strike, on=on), ladder, maturity=0.25)

    batch = jax.vmap(one)(jnp.array([0.9, -1.0, 1.15]))
    assert (
        batch.status.tolist() == [0, 2, 0]
        and np.isnan(batch.weights[1]).all()
        and "strike" in batch[1].reason
    )
    for index, strike in ((0, 0.9), (2, 1.15)):
        for name in ("weights", "cost", "rmse", "rmse_floor", "worst_shortfall", "conditional"):
            np.testing.assert_allclose(
                getattr(batch[index], name), getattr(one(strike), name), atol=tolerance
            )
    np.testing.assert_allclose(batch.profile(1.05)[2], one(1.15).profile(1.05), atol=tolerance)
    assert len(list(batch)) == 3


def test_traced_strikes_may_be_unsorted_or_repeated():
    traced = jax.jit(lambda strikes: jh.hedge(pair(), OTHER_CALL, jh.Ladder(strikes), maturity=1))
    h, eager = traced(np.append(SEVEN[::-1], 0.9)), jh.hedge(pair(), OTHER_CALL, jh.Ladder(SEVEN), maturity=1)
    np.testing.assert_allclose(h.weights, np.insert(eager.weights, 3, 0), atol=1e-12)


def test_new_values_cause_no_new_trace():
    traces = []
    claim = jh.Payoff(lambda s: traces.append(s) or s**2, growth=2, kinks=[])
    jh.hedge(jh.GBM(spot=1, vol=0.2), claim, jh.Ladder(SEVEN), maturity=1, limits=jh.Limits(budget=1))
    first = len(traces)
    jh.hedge(
        jh.GBM(spot=2, vol=0.3, rate=0.1),
        claim,
        jh.Ladder(2 * SEVEN),
        maturity=0.5,
        limits=jh.Limits(budget=3),
    )
    assert len(traces) == first > 0


@pytest.mark.parametrize("solve", [gaussian, fourier])
def test_the_closed_form_has_no_host_callback(solve):
    assert "callback" not in str(jax.make_jaxpr(solve)(np.array([0.3, 0.2, 0.25, 1.0, 0.05])))


def test_lapack_is_never_given_a_batch_of_matrices():
    """Two such calls at once can hang JAX's thread pool."""

    def error(rho):
        ladder = jh.Ladder(SEVEN, bond=False, extra=jh.DigitalCall([0.95, 1.05]))
        return jh.hedge(pair(rho), OTHER_CALL, ladder, maturity=1).rmse

    text = jax.jit(jax.vmap(jax.grad(error))).lower(np.linspace(0, 0.9, 37)).as_text()
    calls = [line for line in text.splitlines() if "@lapack_" in line]
    assert calls and not any("<37x" in line for line in calls)

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhedge import Limits
from jaxhedge.params import replace
from jaxhedge.solvers.programme import optimum
from tests.solvers.programme.markets import Market

# A tilt of the claim, a tilt of the probabilities, the budget, the floor, and a rise in the asks.
POINT = np.array([0.0, 0.0, 70.0, -20.0, 0.0])


def changed(measured, point):
    moments, terms = measured
    tilt = np.linspace(-1, 1, moments.mass.shape[1])
    scale = 1 + 0.1 * point[1] * tilt
    target = moments.target * scale + point[0] * tilt**3 * moments.mass[:2]
    moments = replace(moments, mass=moments.mass * scale, target=target)
    return moments, replace(terms, asks=terms.asks * (1 + 0.01 * point[4]))


def numbers(solution, xp):
    scalars = [solution.mean_squared_error, solution.cost, solution.shadow_price, solution.spread_paid]
    return xp.concatenate([xp.stack([*scalars, solution.bond, solution.forward]), solution.weights])


def differences(function, point, step=1e-4):
    return np.column_stack(
        [(function(point + step * unit) - function(point - step * unit)) / (2 * step) for unit in np.eye(5)]
    )


def solver(market, xp, **limits):
    measured = market.measured()

    def solve(point):
        budget = {"budget_fraction": point[2] / 100} if market.extras else {"budget": point[2]}
        return numbers(
            optimum.solve(*changed(measured, point), Limits(floor=point[3], **budget, **limits)), xp
        )

    return solve


@pytest.mark.parametrize(
    ("kind", "limits"),
    [({}, {"max_position": 5.0}), ({}, {"max_legs": 3}), ({"extras": 1}, {"max_shortfall": 150.0})],
    ids=str,
)
def test_forward_mode_matches_finite_differences(kind, limits):
    market = Market.random(0, 14, **kind)
    found = jax.jit(jax.jacfwd(solver(market, jnp, **limits)))(POINT)
    np.testing.assert_allclose(found, differences(solver(market, np, **limits), POINT), rtol=1e-5, atol=1e-5)


def test_reverse_mode_in_a_batch_is_exact_on_each_side_of_a_bound():
    market = Market.random(0, 14)
    eager, traced = solver(market, np), solver(market, jnp)
    slack = eager(POINT + [0, 0, 1e3, 0, 0])[1]
    points = POINT + np.outer(np.array([slack - 0.01, slack + 0.01, -1e3]) - POINT[2], np.eye(5)[2])
    mix = np.random.default_rng(0).normal(size=20)

    def both(point):
        values, pull_back = jax.vjp(traced, point)
        return values, pull_back(mix)[0], pull_back(np.eye(20)[1])[0][2]

    values, mixed, cost_in_budget = jax.jit(jax.vmap(both))(points)
    np.testing.assert_array_equal(cost_in_budget[:2], [1.0, 0.0])
    for at in range(2):  # The third cannot be met, and must not spoil these.
        np.testing.assert_allclose(values[at], eager(points[at]), rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(mixed[at], mix @ differences(eager, points[at]), rtol=1e-5, atol=1e-5)


def test_whole_contracts_stay_fixed_while_the_bond_and_forward_move():
    market = Market.random(0, 14)
    found = jax.jit(jax.jacfwd(solver(market, jnp, whole_contracts=True)))(POINT)
    assert not found[6:].any() and found[4:6].any()
    expected = differences(solver(market, np, whole_contracts=True), POINT)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


def test_refit_is_the_new_optimum_while_the_active_set_holds():
    measured, limits = Market.random(0, 14).measured(), Limits(budget_fraction=0.6, floor=-20.0)
    solution = optimum.solve(*measured, limits)
    nudge = np.array([0.01, 0.01, 0, 0, 0])
    expected = numbers(optimum.solve(*changed(measured, nudge), limits), np)
    assert abs(expected - numbers(solution, np)).max() > 1e-3

    def refit(point, xp):
        return numbers(optimum.refit(*changed(measured, point), limits, solution), xp)

    np.testing.assert_allclose(refit(nudge, np), expected, rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(jax.jit(refit, static_argnums=1)(nudge, jnp), expected, rtol=1e-8, atol=1e-9)

"""Batches in which the model is an argument of the compiled function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.runtime.batching import fold, in_blocks, in_lanes, switch
from tests.problems import NINE, SEVEN, pair


@jax.jit
def waves(inputs):
    scale, point = inputs
    return {"both": jnp.sin(scale * point), "shared": scale**2}


def in_threes(inputs, varied):
    return 0, [(inputs, 3)]


def singly(inputs, varied):
    return 0, [(inputs, 1)]


@pytest.mark.parametrize("plan", [in_threes, singly])
@pytest.mark.parametrize("size", [0, 1, 3, 8])
def test_blocks_change_no_value_or_derivative_in_any_order_of_transforms(plan, size):
    def transformed(work):
        def total(scale, point):
            return sum(work((scale, point)).values())

        def batch(scale):
            return jax.vmap(total, (None, 0))(scale, points)

        points = np.linspace(1, 2, size)
        return (
            batch(0.7),
            jax.vmap(batch)(np.array([0.7, 0.8])),
            jax.grad(lambda scale: batch(scale).sum())(0.7),
            jax.vmap(jax.grad(total), (None, 0))(0.7, points),
            jax.vmap(jax.jit(total), (None, 0))(0.7, points),
        )

    for got, want in zip(
        transformed(lambda given: in_blocks(waves, given, plan)), transformed(waves), strict=True
    ):
        np.testing.assert_allclose(got, want, rtol=1e-13)


def test_nested_batches_become_lanes():
    def running(rows):
        return in_lanes(lambda given: jnp.cumsum(given[0] * given[1], axis=0), (rows, np.arange(4.0)), 4)

    rows = np.random.default_rng(0).normal(size=(3, 5, 4))
    np.testing.assert_allclose(jax.vmap(jax.vmap(running))(rows), np.cumsum(rows * np.arange(4), axis=-1))


def test_a_batch_takes_one_branch_and_one_count():
    chosen = jax.vmap(lambda index: switch(index, [lambda: 0.0, lambda: 1.0, lambda: 2.0]))(
        np.array([0, 1, 0])
    )
    assert chosen.tolist() == [1, 1, 1]
    power = jax.grad(lambda x, count: fold(lambda state, _: state * x, 1.0, count, 8))
    assert jax.vmap(power, (None, 0))(2.0, np.array([2, 3])).tolist() == [12, 12]


def correlated(model, strike):
    return jh.hedge(model, jh.Call(strike, on=jh.Asset(1)), jh.Ladder(SEVEN), maturity=1)


def test_one_program_is_right_however_sharp_the_kink():
    strikes = np.linspace(0.8, 1.2, 300)
    batch = jax.jit(jax.vmap(correlated, (None, 0)))
    for rho in (0.5, 0.98, 0.9999, 1.0):
        found = batch(pair(rho), strikes)
        assert not found.warnings
        for index in (0, 123, 299):
            alone = correlated(pair(rho), strikes[index])
            np.testing.assert_allclose(found.weights[index], alone.weights, atol=1e-9)
            np.testing.assert_allclose(found.rmse[index], alone.rmse, rtol=1e-8)
    assert alone.rmse == 0  # The claim is then a listed call.


def test_a_large_batch_shares_its_factors_and_its_memory_is_flat():
    def lowered(count):
        errors = jax.vmap(lambda model, strike: correlated(model, strike).rmse, (None, 0))
        return jax.jit(errors).lower(pair(), np.ones(count))

    large = lowered(2**20)
    solves = [line for line in large.as_text().splitlines() if "@lapack_" in line]
    assert any("x128xf64" in line for line in solves)  # The grid's functions, not the claims
    assert large.compile().memory_analysis().temp_size_in_bytes < 2**29


def test_the_gradient_of_a_batch_matches_finite_differences():
    def total(point):
        model = pair(point[0], vol=[0.2, point[1]])
        return jax.vmap(lambda strike: correlated(model, strike).rmse)(
            point[2] * np.linspace(0.8, 1.2, 5)
        ).sum()

    both = jax.jit(jax.value_and_grad(total))
    for rho in (0.9, 0.999):
        point = np.array([rho, 0.25, 1.0])
        # Only ρ is steep. A shorter step in the rest is lost to rounding.
        steps = np.diag([1e-7, 1e-5, 1e-5])
        expected = [(both(point + step)[0] - both(point - step)[0]) / (2 * step.sum()) for step in steps]
        np.testing.assert_allclose(both(point)[1], expected, rtol=1e-5)


# v0, κ, θ, ξ, ρ, maturity and leverage: a mild law, two far from the Feller condition, and one with no hedge.
FUNDS = np.array(
    [
        [0.04, 1.0, 0.04, 0.1, 0.0, 0.25, 3],
        [0.03, 2.3, 0.05, 1.14, -0.89, 0.43, 3],
        [0.01, 2.1, 0.02, 1.01, -0.43, 0.57, -2],
        [0.04, 1.0, 0.04, 0.5, -0.7, 1.5, -3],
    ]
)
LARGEST = jh.Fourier(terms=4096, price_terms=1024, variance_terms=1024)


def heston(row):
    return jh.Heston(
        spot=1.0, drift=0.06, **dict(zip(("v0", "kappa", "theta", "xi", "rho"), row[:5], strict=True))
    )


def test_each_heston_fund_in_a_batch_gets_the_terms_that_it_needs():
    def call(row, engine=None):
        return jh.hedge(
            heston(row), jh.Call(1.0, on=jh.LETF(row[6])), jh.Ladder(NINE), maturity=row[5], engine=engine
        )

    batch = jax.jit(jax.vmap(call))(FUNDS)
    assert batch.status.tolist() == [0, 0, 0, 3] and batch.error[0] < 1e-8 < batch.error[2]
    for index in range(3):
        alone = call(FUNDS[index], LARGEST)
        # `error` is a share of the claim's moments, of which the mean squared error is a small difference.
        error, square = max(1e-8, 10 * batch.error[index]), alone.claim_mean**2 + alone.claim_std**2
        np.testing.assert_allclose(batch.cost[index], alone.cost, rtol=error)
        np.testing.assert_allclose(batch.rmse[index] ** 2, alone.rmse**2, atol=error * square, rtol=0)
        assert batch.error[index] < 1e-8 + 30 * alone.error


def test_traced_prices_lengthen_their_series_and_keep_their_gradient():
    def prices(row, engine=None):
        return jh.price(heston(row), jh.Call([0.9, 1.0, 1.1]), maturity=row[5], engine=engine).value

    rows = np.array([FUNDS[0], [0.005, 0.5, 0.01, 1.5, -0.8, 0.5, 1]])
    values, slopes = jax.jit(
        lambda rows: (jax.vmap(prices)(rows), jax.grad(lambda rows: jax.vmap(prices)(rows).sum())(rows))
    )(rows)
    longest = jh.Fourier(terms=2**16)
    for row, value, slope in zip(rows, values, slopes, strict=True):
        np.testing.assert_allclose(value, prices(row, longest), atol=1e-10)
        step = 1e-5 * np.eye(7)[3]
        expected = (prices(row + step, longest) - prices(row - step, longest)).sum() / 2e-5
        np.testing.assert_allclose(slope[3], expected, rtol=1e-5)
    assert abs(prices(rows[1], jh.Fourier(terms=512)) - values[1]).max() > 1e-8

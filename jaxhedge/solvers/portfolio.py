"""The prices and error of a portfolio of bond, forward and options, in O(N)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.instruments.ladder import Terms
from jaxhedge.law import Moments
from jaxhedge.results.payoff import lines_by_gap
from jaxhedge.solvers.solution import Solution


def option_means(knots: Array, is_call: Array, sums: Float[Array, "2 gaps"]) -> Float[Array, " knots"]:
    """E[f·option] from the gap sums of f and f·u. Each is summed from its own tail, to keep its digits."""
    widths = jnp.diff(knots)
    below, above = jnp.cumsum(jnp.stack([sums[0, :-1], sums[0, :0:-1]]), axis=1)
    put_steps = jnp.pad(widths, (1, 0)) * below - sums[1, :-1]
    call_steps = jnp.pad(widths[::-1] * above[:-1], (1, 0)) + sums[1, :0:-1]
    puts, calls = jnp.cumsum(jnp.stack([put_steps, call_steps]), axis=1)
    return jnp.where(is_call, calls[::-1], puts)


def model_prices(moments: Moments, terms: Terms) -> Float[Array, " knots"]:
    # An engine's noise can put a worthless option just below 0.
    return terms.discount * jnp.maximum(option_means(moments.knots, terms.is_call, moments.pricing), 0.0)


def extra_prices(moments: Moments, terms: Terms) -> Float[Array, " extra"]:
    if moments.extra is None:
        return jnp.zeros(0)
    by_model = terms.discount * moments.extra.pricing_mean
    return jnp.where(jnp.isnan(terms.extra_prices), by_model, terms.extra_prices)


def mean_squared_error(moments: Moments, terms: Terms, solution: Solution) -> Float[Array, ""]:
    """E_P[(Φ + extras − Ξ)²] of the solution's weights, under any moments on the same knots."""
    level, slope = lines_by_gap(
        terms.strikes, terms.is_call, terms.forward_price, solution.bond, solution.forward, solution.weights
    )
    mass, target, square = moments.mass, moments.target, moments.claim_square
    if (extra := moments.extra) is not None:
        held = solution.extra_weights
        target = target - extra.by_gap @ held
        square = square + held @ (extra.gram @ held - 2 * extra.with_claim)
    own = level**2 * mass[0] + 2 * level * slope * mass[1] + slope**2 * mass[2]
    return square + (own - 2 * (level * target[0] + slope * target[1])).sum()

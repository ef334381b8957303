"""A strip's density, moved onto listed strikes."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.instruments.ladder import Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.params import replace
from jaxhedge.results.portfolio import extra_prices, lines_by_gap, mean_squared_error, model_prices
from jaxhedge.results.solution import Solution
from jaxhedge.solvers.closed_form import kkt


def listed_weights(profile: Callable[[Array], Array], strikes: Array) -> Array:
    """∫ π·hat for the hat that peaks at each strike, which is the change in the slope of Φ's chords there."""
    before, after = strikes[0] ** 2 / strikes[1], 2 * strikes[-1] - strikes[-2]
    # Below the first strike the gap repeats, unless that would pass 0.
    before = jnp.where(2 * strikes[0] > strikes[1], 2 * strikes[0] - strikes[1], before)
    nodes = jnp.hstack([before, strikes, after])
    return jnp.diff(jnp.diff(profile(nodes)) / jnp.diff(nodes))


def complete(
    moments: Moments, terms: Terms, weights: Array, extra_weights: Array, budget: Array | None
) -> Solution:
    """These options and extra instruments, with the best bond and forward. Only a bond can hold the budget."""
    zero = jnp.zeros(())
    level, slope = lines_by_gap(terms.strikes, terms.is_call, terms.forward_price, zero, zero, weights)
    left = moments.target - level * moments.mass[:2] - slope * moments.mass[1:]
    if moments.extra is not None:
        left = left - moments.extra.by_gap @ extra_weights
    paid = model_prices(moments, terms) @ weights + extra_prices(moments, terms) @ extra_weights
    rest = kkt.solve(
        replace(moments, target=left, extra=None, factors=None),
        replace(terms, listed=jnp.zeros_like(terms.listed)),
        Limits(budget=None if budget is None or not terms.bond else budget - paid),
    )
    whole = replace(rest, weights=weights, extra_weights=extra_weights, cost=rest.cost + paid)
    return replace(whole, mean_squared_error=mean_squared_error(moments, terms, whole))

"""The rest of a portfolio whose options were chosen by some rule."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.instruments.ladder import Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.params import replace
from jaxhedge.results.payoff import lines_by_gap
from jaxhedge.solvers.closed_form import kkt
from jaxhedge.solvers.portfolio import extra_prices, mean_squared_error, model_prices
from jaxhedge.solvers.solution import Solution


def with_bond_and_forward(
    moments: Moments, terms: Terms, weights: Array, extra_weights: Array, budget: Array | None = None
) -> Solution:
    """These options and extra instruments, with the best bond and forward. Only a bond can hold the budget."""
    zero = jnp.zeros(())
    level, slope = lines_by_gap(terms.strikes, terms.is_call, terms.forward_price, zero, zero, weights)
    left = moments.target - level * moments.mass[:2] - slope * moments.mass[1:]
    if moments.extra is not None:
        left = left - moments.extra.by_gap @ extra_weights
    prices = extra_prices(moments, terms)
    paid = model_prices(moments, terms) @ weights + prices @ extra_weights
    rest = kkt.solve(
        replace(moments, target=left, extra=None, factors=None),
        replace(terms, listed=jnp.zeros_like(terms.listed)),
        Limits(budget=None if budget is None or not terms.bond else budget - paid),
    )
    whole = replace(
        rest,
        weights=weights,
        extra_weights=extra_weights,
        extra_prices=prices,
        values=rest.values + level[1:],
        cost=rest.cost + paid,
    )
    return replace(whole, mean_squared_error=mean_squared_error(moments, terms, whole))

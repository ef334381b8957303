"""A strip's density, moved onto listed strikes."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.errors import InputError
from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.params import Number, replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.payoff import lines_by_gap
from jaxhedge.results.strip_hedge import Discretised, StripHedge
from jaxhedge.solvers.closed_form import kkt
from jaxhedge.solvers.closed_form.solver import ClosedForm
from jaxhedge.solvers.portfolio import extra_prices, mean_squared_error, model_prices
from jaxhedge.solvers.solution import Solution


def discretise(hedge: StripHedge, strikes: Number) -> Discretised:
    """See `StripHedge.discretise`."""
    strip = hedge.problem.instruments
    ladder = Ladder(strikes, bond=strip.bond, forward=strip.forward, extra=strip.extra)
    if np.ndim(ladder.strikes) != 1 or len(ladder.strikes) < 2:
        raise InputError("discretise needs a flat list of at least two different strikes.")
    # The same sum of money, where a fraction would be of the ladder's own cost.
    limits = replace(hedge.problem.limits, budget=hedge.budget, budget_fraction=None)
    problem = replace(hedge.problem, instruments=ladder, limits=limits)
    listed = _discretise(problem.simplified(), replace(hedge, problem=None))
    return replace(listed, optimal=replace(listed.optimal, problem=problem).raise_if_failed())


@jax.jit
def _discretise(problem: Problem[Ladder], hedge: StripHedge) -> Discretised:
    moments, terms = problem.measure()
    weights = listed_weights(hedge.profile, terms.strikes)
    held = complete(moments, terms, weights, hedge.extra_weights, problem.limits.budget)
    optimal = ClosedForm().result(problem, moments, terms, kkt.solve(moments, terms, problem.limits))
    rmse = safe_sqrt(held.mean_squared_error)
    return Discretised(
        terms.strikes, terms.is_call, weights, held.bond, held.forward, held.cost, rmse, optimal
    )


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

"""A strip's density, moved onto listed strikes."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.errors import InputError
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.params import Number, replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.strip_hedge import Discretised, StripHedge
from jaxhedge.runtime.programs import program
from jaxhedge.solvers.closed_form import kkt
from jaxhedge.solvers.closed_form.given_weights import with_bond_and_forward
from jaxhedge.solvers.closed_form.solver import ClosedForm


def discretise(hedge: StripHedge, strikes: Number) -> Discretised:
    """See `StripHedge.discretise`."""
    strip = hedge.problem.instruments
    ladder = Ladder(strikes, bond=strip.bond, forward=strip.forward, extra=strip.extra)
    if np.ndim(ladder.strikes) != 1 or len(ladder.strikes) < 2:
        raise InputError("discretise needs a flat list of at least two different strikes.")
    # The same sum of money, where a fraction would be of the ladder's own cost.
    limits = replace(hedge.problem.limits, budget=hedge.budget, budget_fraction=None)
    problem: Problem[Any] = replace(hedge.problem, instruments=ladder, limits=limits)
    listed = _discretise(problem.simplified(), replace(hedge, problem=None))
    return replace(listed, optimal=replace(listed.optimal, problem=problem).raise_if_failed())


@program
def _discretise(problem: Problem[Ladder], hedge: StripHedge) -> Discretised:
    moments, terms = problem.measure()
    weights = listed_weights(hedge.profile, terms.strikes)
    held = with_bond_and_forward(moments, terms, weights, hedge.extra_weights, problem.limits.budget)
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

"""A known hedge's derivatives: the engine's by JAX, and from there on by a complex step in NumPy.

The programme's own would take longer to compile than all the rest of a report.
"""

import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.params import replace
from jaxhedge.problem.checked import Problem
from jaxhedge.runtime.programs import program
from jaxhedge.solvers.base import Move, Slopes, along
from jaxhedge.solvers.jackknife import assess
from jaxhedge.solvers.listed import ListedSolver
from jaxhedge.solvers.solution import Solution
from jaxhedge.solvers.summary import squared_error

_TINY = 1e-40


def slopes_on_active_set(
    solver: ListedSolver, problem: Problem[Ladder], move: Move, directions: np.ndarray
) -> Slopes:
    # First, so that XLA has work at once if this runs beside other things.
    tangents, rows = jax.device_get(_pushed(solver, problem, directions, move=move)), []
    inputs = jax.tree.map(np.asarray, _inputs(solver, problem))
    solution, (leaves, structure) = solver.portfolio(*inputs), jax.tree.flatten(inputs)
    for at in range(len(directions)):
        steps = [None if tangent is None else tangent[at] for tangent in tangents]
        moved = list(map(_stepped, leaves, steps))
        with np.errstate(all="ignore"):
            figures = _figures(solver, solution, *jax.tree.unflatten(structure, moved))
        # A comparison with NaN would take some branch in silence.
        sound = all(
            np.array_equal(np.isnan(one), np.isnan(other)) for one, other in zip(leaves, moved, strict=True)
        )
        rows.append([np.where(sound & np.isfinite(each), np.imag(each) / _TINY, np.nan) for each in figures])
    return Slopes(*map(np.array, zip(*rows, strict=True)))


def _inputs(solver: ListedSolver, problem: Problem[Any]) -> tuple[Moments, Terms, Limits]:
    """Less what the programme does not read."""
    moments, terms = solver.measure(problem)
    unread = {"checks": (), "conditional_square": None}
    replicas = moments.replicas and replace(moments.replicas, **unread)
    return replace(moments, replicas=replicas, **unread), terms, problem.limits


@program
def _pushed(
    solver: ListedSolver, problem: Problem[Ladder], directions: ArrayLike, *, move: Move
) -> list[Array | None]:
    def real_leaves(steps: Array) -> list[Array | None]:
        leaves = jax.tree.leaves(_inputs(solver, move(problem, steps)))
        return [leaf if leaf.dtype == float else None for leaf in leaves]

    return along(real_leaves, directions)


def _stepped(leaf: np.ndarray, step: np.ndarray | None) -> np.ndarray:
    if step is None or not step.any():
        return leaf
    return leaf + 1j * _TINY * np.where(np.isfinite(leaf), step, 0.0)


def _figures(
    solver: ListedSolver, solution: Solution, moments: Moments, terms: Terms, limits: Limits
) -> Slopes:
    refit = functools.partial(solver.refit, terms=terms, limits=limits, solution=solution)
    held = assess(moments, terms, refit(moments), refit)[0]
    rmse, budget = np.sqrt(squared_error(moments, held)), 0.0 if held.budget is None else held.budget
    return Slopes(rmse, held.cost, held.bond, held.forward, held.weights, held.extra_weights, budget)

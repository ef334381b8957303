"""The derivatives of a known hedge in many inputs at once."""

import jax
import numpy as np

from jaxhedge.core.progress import doing
from jaxhedge.params import replace
from jaxhedge.results.base import HedgeResult
from jaxhedge.solvers.base import Move, Slopes
from jaxhedge.solvers.registry import choose_solver

_A_PASS = 16  # Inputs. The memory of forward mode grows with this.


def slopes(result: HedgeResult, move: Move, count: int, *, moves_strikes: bool = False) -> Slopes:
    """A row for each of the `count` steps that `move` takes."""
    problem = result.problem
    solver = choose_solver(problem)
    # In the form that like problems share, but with all that `move` may address in its place.
    shared = problem.shared(padded=solver.pads and not moves_strikes)
    claims = shared.claims if len(problem.claims) == 1 else problem.claims
    shared = replace(shared, claims=claims, in_order=shared.in_order and not moves_strikes)
    passes = max(1, -(-count // _A_PASS))
    width = max(1, -(-count // passes))
    with doing("Differentiating"):
        parts = [
            solver.slopes(shared, move, directions)
            for directions in np.eye(passes * width, count).reshape(passes, width, count)
        ]
    found: Slopes = jax.tree.map(lambda *rows: np.concatenate(rows)[:count], *parts)
    return found._replace(weights=found.weights[:, : len(result.strikes)])

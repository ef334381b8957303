"""The programme by Clarabel's interior-point method, and the active set to which that points."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from jaxhedge.solvers.programme.arrays import Entries
from jaxhedge.solvers.programme.statement import Programme
from jaxhedge.solvers.programme.support import FREE, HELD, LOWER, UPPER, Support

# A bound this far away upsets the method's scaling. The polish still enforces it.
_DISTANT = 1e7


class Tuning(NamedTuple):
    magnify: float  # The part of the objective that a hedge can change is often 1e-6 of the claim's variance.
    regularisation: float
    refine: bool
    equilibrate: bool


# The quickest comes first. Each of the others copes with some programmes that stall the one before.
TUNINGS = (Tuning(1e4, 1e-9, False, False), Tuning(1e3, 1e-8, True, False), Tuning(1.0, 1e-8, True, True))


class Interior(NamedTuple):
    """`bound` is the dual objective: no portfolio does better. `size` is the scale on which to judge it."""

    guess: Support
    bound: float
    size: float
    converged: bool
    infeasible: bool


def solve_interior(programme: Programme, tuning: Tuning, *, cheapest: bool = False) -> Interior:
    """With `cheapest` the objective is the cost."""
    layout, magnify = programme.layout, tuning.magnify
    lower, upper = programme.box(np)
    curvature, centre, pull = programme.objective(np)
    weights, spread = layout["weights"], layout["spread"][0]
    signs = np.where(upper[weights] <= 0, -1.0, 1.0)

    # An option that may go either way at a spread becomes two variables: the amounts bought and sold.
    fixed = lower == upper
    both = (programme.half_spreads > 0) & (lower[weights] < 0) & (upper[weights] > 0)
    two_way, moving = weights[both], np.flatnonzero(~fixed)
    origin = np.where(fixed, lower, centre)
    low, high = lower - origin, upper - origin
    low[two_way] = 0.0
    low = np.concatenate([low[moving], np.zeros(len(two_way))])
    high = np.concatenate([high[moving], -lower[two_way]])
    columns = np.concatenate([moving, two_way])
    direction = np.concatenate([np.ones(len(moving)), -np.ones(len(two_way))])

    equations = programme.equations(np, signs)
    spread_row = layout.equations - 2
    tied = _select(equations, layout.equations, layout.size, columns)
    tied.data *= np.where(tied.indices == spread_row, 1.0, np.repeat(direction, np.diff(tied.indptr)))
    hessian = _select(curvature, layout.size, layout.size, columns)[columns]
    if cheapest:
        hessian, gradient = 0 * hessian, 1.0 * (columns == layout["cost"][0])
        offset = 0.0
    else:
        # The ridge on both halves of a pair is the same as on their difference, if one of them is 0.
        hessian = hessian.tocoo()
        hessian.data[(columns[hessian.row] == columns[hessian.col]) & (hessian.row != hessian.col)] = 0.0
        # Without some charge on the spread, nothing stops buying and selling one option at once.
        charge = max(1e-12 - float(programme.aversion) ** 2, 0.0) * (columns == spread)
        hessian = 2 * magnify * (hessian + sparse.diags_array(charge))
        pushed = curvature.times(np, origin - centre, layout.size)
        gradient = 2 * magnify * direction * (pushed - pull)[columns]
        offset = (origin - centre) @ (pushed - 2 * pull)

    below, above = np.flatnonzero(low > -_DISTANT), np.flatnonzero(high < _DISTANT)
    limited = np.concatenate([below, above])
    sides = np.concatenate([-np.ones(len(below)), np.ones(len(above))])
    box = sparse.csc_array((sides, (np.arange(len(limited)), limited)), shape=(len(limited), len(columns)))
    found = clarabel.DefaultSolver(
        sparse.triu(hessian, format="csc"),
        gradient,
        sparse.vstack([tied, box], format="csc"),
        np.concatenate([-equations.times(np, origin, layout.equations), -low[below], high[above]]),
        [clarabel.ZeroConeT(layout.equations), clarabel.NonnegativeConeT(len(limited))],
        _settings(tuning),
    ).solve()

    x, duals = np.array(found.x), np.array(found.z) / (2 * magnify)
    point = origin + np.bincount(columns, direction * x, layout.size)
    size = max(abs(found.obj_val) / magnify, float(x @ (hessian @ x)) / (2 * magnify), 1e-9)
    # A bound binds if its multiplier outweighs its slack, each on its own scale.
    binds = duals[layout.equations :] > size * np.array(found.s[layout.equations :])
    at = np.full(len(columns), FREE)
    at[below[binds[: len(below)]]] = LOWER
    at[above[binds[len(below) :]]] = UPPER
    state = np.full(layout.size, LOWER)
    state[moving] = at[: len(moving)]
    signs[both] = np.where(point[two_way] < 0, -1.0, 1.0)
    side = np.where(signs[both] < 0, at[len(moving) :], state[two_way])
    at_cap = np.where(signs[both] < 0, LOWER, UPPER)
    state[two_way] = np.select([side == LOWER, side == UPPER], [HELD, at_cap], FREE)
    guess = Support(point, duals[: layout.equations], state, signs, np.zeros(layout.size))
    status = str(found.status)
    return Interior(
        guess,
        bound=offset + found.obj_val_dual / (1.0 if cheapest else magnify),
        size=size,
        converged=status in ("Solved", "AlmostSolved"),
        infeasible=status in ("PrimalInfeasible", "AlmostPrimalInfeasible"),
    )


def decide(programme: Programme, *, cheapest: bool = False) -> Interior:
    """The first attempt that converges or proves that the bounds cannot be met; failing that, the last."""
    for tuning in TUNINGS:
        found = solve_interior(programme, tuning, cheapest=cheapest)
        if found.converged or found.infeasible:
            break
    return found


def _select(entries: Entries, height: int, width: int, columns: np.ndarray) -> sparse.csc_array:
    kept = entries.values != 0
    places = (entries.rows[kept], entries.columns[kept])
    return sparse.csc_array((entries.values[kept], places), shape=(height, width))[:, columns]


def _settings(tuning: Tuning) -> "clarabel.DefaultSettings":
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = 1e-15 * tuning.magnify, 1e-10, 1e-10
    # "Almost solved" must still be far better than any answer that is returned needs.
    settings.reduced_tol_gap_abs, settings.reduced_tol_gap_rel, settings.reduced_tol_feas = (
        1e-11 * tuning.magnify,
        1e-7,
        1e-7,
    )
    settings.static_regularization_constant = tuning.regularisation
    settings.equilibrate_enable = tuning.equilibrate
    settings.iterative_refinement_enable = tuning.refine
    return settings

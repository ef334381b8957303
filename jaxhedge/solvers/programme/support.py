"""An active set, and the optimality conditions on it."""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxhedge.solvers.programme.arrays import Entries, Values
from jaxhedge.solvers.programme.statement import Programme

# A variable is free, at a bound, or held at a constant: 0 for an unused leg, or its whole contracts.
FREE, LOWER, UPPER, HELD = range(4)


class Support(NamedTuple):
    """A solution, with which bounds bind and which way each option is traded."""

    point: Values
    multipliers: Values  # Of the equations, for half the objective
    state: Values
    signs: Values
    held: Values

    @classmethod
    def blank(cls, programme: Programme) -> "Support":
        """Stands in where there is no solution."""
        layout = programme.layout
        zeros = np.zeros(layout.size)
        return cls(
            zeros, np.zeros(layout.equations), np.full(layout.size, HELD), np.ones(layout.knots), zeros
        )

    def pinned(self, xp: ModuleType, box: tuple[Values, Values], point: Values) -> Values:
        """The point, with each variable that is not free put in its place."""
        bounds = xp.where(self.state == LOWER, box[0], xp.where(self.state == UPPER, box[1], self.held))
        return xp.where(self.state == FREE, point, bounds)


class Conditions(NamedTuple):
    """The KKT system. On an active set it is linear: Hz + Aᵀλ = Hc + r for free variables, and Az = 0."""

    curvature: Entries
    centre: Values
    pull: Values
    equations: Entries

    @classmethod
    def of(cls, xp: ModuleType, programme: Programme, signs: Values) -> "Conditions":
        return cls(*programme.objective(xp), programme.equations(xp, signs))

    def errors(self, xp: ModuleType, point: Values, multipliers: Values) -> tuple[Values, Values]:
        """The Lagrangian's gradient in every variable, and what the equations miss by."""
        size = len(point)
        gradient = self.curvature.times(xp, point - self.centre, size) - self.pull
        gradient = gradient + self.equations.transposed().times(xp, multipliers, size)
        return gradient, self.equations.times(xp, point, len(multipliers))

    def objective(self, point: np.ndarray) -> float:
        """Less the fit's constant."""
        moved = point - self.centre
        return float(moved @ (self.curvature.times(np, moved, len(point)) - 2 * self.pull))


class Factored:
    """The KKT matrix on the free variables, in O(N).

    It is singular where limits overlap or the law has no mass. So a slightly regular copy is factored, and
    refinement against the true matrix leaves whatever is not determined where it started.
    """

    def __init__(self, conditions: Conditions, free: np.ndarray, equations: int, damping: float = 1e-18):
        self.kept = np.flatnonzero(np.append(free, np.ones(equations, bool)))
        size, count = len(free), len(self.kept)
        shifted = conditions.equations._replace(rows=conditions.equations.rows + size)
        whole = Entries.of(np, conditions.curvature, shifted, shifted.transposed())
        place = np.full(size + equations, -1)
        place[self.kept] = np.arange(count)
        rows, columns = place[whole.rows], place[whole.columns]
        inside = (rows >= 0) & (columns >= 0) & (whole.values != 0)
        self.matrix = Entries(rows[inside], columns[inside], whole.values[inside])
        diagonal = np.arange(count)
        regular = Entries.of(
            np, self.matrix, (diagonal, diagonal, np.where(self.kept < size, damping, -1e-13))
        )
        # Shrinking the few dense rows keeps them from being pivots until last, so that nothing fills in.
        self.scales = np.where(np.bincount(regular.rows) > 24, 2.0**-60, 1.0)
        # Sorted by column here, since SciPy's own conversion costs more than a small factorisation.
        order = np.argsort(regular.columns, kind="stable")
        rows, starts = regular.rows[order], np.searchsorted(regular.columns[order], np.arange(count + 1))
        entries = (regular.values.real[order] * self.scales[rows], rows, starts)
        self.factors = splu(sparse.csc_array(entries, shape=(count, count)))

    def solve(self, right: np.ndarray, refinements: int = 3) -> np.ndarray:
        """Over all variables and then all equations. Pinned variables get 0."""
        wanted = right[self.kept]
        found = self._roughly(wanted)
        for _ in range(refinements):
            found = found + self._roughly(wanted - self.matrix.times(np, found, len(found)))
        answer = np.zeros(len(right), found.dtype)
        answer[self.kept] = found
        return answer

    def _roughly(self, right: np.ndarray) -> np.ndarray:
        found = self.factors.solve(self.scales * right.real)
        return found + 1j * self.factors.solve(self.scales * right.imag) if right.dtype == complex else found


def settle(programme: Programme, support: Support, damping: float = 1e-18) -> Support:
    """The optimum on the support's active set, whether or not it keeps the other bounds."""
    conditions = Conditions.of(np, programme, support.signs)
    point, multipliers = support.pinned(np, programme.box(np), support.point), support.multipliers
    factored = Factored(conditions, support.state == FREE, len(multipliers), damping)
    for _ in range(2):
        step = factored.solve(np.concatenate(conditions.errors(np, point, multipliers)), refinements=1)
        point, multipliers = point - step[: len(point)], multipliers - step[len(point) :]
    return support._replace(point=point, multipliers=multipliers)

"""The solver for a ladder with no limit but a budget."""

from typing import ClassVar

from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.problem.checked import Problem
from jaxhedge.solvers.closed_form import kkt
from jaxhedge.solvers.listed import ListedSolver
from jaxhedge.solvers.solution import Solution


class ClosedForm(ListedSolver):
    """One tridiagonal solve, in O(N)."""

    serves: ClassVar[tuple[str, ...]] = ("ladder",)
    pads: ClassVar[bool] = True

    def objection(self, problem: Problem[Ladder]) -> str | None:
        return "The closed form can be limited only by a budget." if problem.needs_programme else None

    def portfolio(self, moments: Moments, terms: Terms, limits: Limits) -> Solution:
        return kkt.solve(moments, terms, limits)

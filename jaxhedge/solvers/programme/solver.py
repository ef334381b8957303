"""The solver for quotes, and for a ladder under any limits. Its machinery loads on first use."""

from typing import ClassVar

from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.params import concrete_tree, is_traced
from jaxhedge.problem.checked import Problem
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.runtime.programs import program
from jaxhedge.solvers.base import Measured
from jaxhedge.solvers.listed import ListedSolver
from jaxhedge.solvers.solution import Solution


class QuadraticProgramme(ListedSolver):
    """Clarabel on concrete numbers, and an interior-point method in plain JAX on traced ones."""

    serves: ClassVar[tuple[str, ...]] = ("ladder", "quotes")
    block: ClassVar[int] = 1024
    by_tier: ClassVar[bool] = False

    def portfolio(self, moments: Moments, terms: Terms, limits: Limits) -> Solution:
        from jaxhedge.solvers.programme import optimum

        return optimum.solve(moments, terms, limits)

    def refit(self, moments: Moments, terms: Terms, limits: Limits, solution: Solution) -> Solution:
        from jaxhedge.solvers.programme import optimum

        return optimum.refit(moments, terms, limits, solution)

    def finish(self, problem: Problem[Ladder], measured: Measured) -> Hedge:
        # Clarabel compiles nothing. Derivatives need only the set of limits that it finds to bind.
        known = concrete_tree((*measured, problem.limits))
        assert known is not None
        solution = self.portfolio(*known)
        if is_traced((problem, measured)):
            return _result_near(self, problem, *measured, solution)
        return _result(self, problem, *measured, solution)


_result = program(ListedSolver.result)


@program
def _result_near(
    solver: QuadraticProgramme, problem: Problem[Ladder], moments: Moments, terms: Terms, solution: Solution
) -> Hedge:
    """The same as `_result`, with the derivatives that the solution has on its active set."""
    return solver.result(problem, moments, terms, solver.refit(moments, terms, problem.limits, solution))

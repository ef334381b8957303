"""The solver for quotes, and for a ladder under any limits. Its machinery loads on first use."""

import functools
from typing import ClassVar

import jax
import numpy as np

from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.params import concrete, is_traced, replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.runtime.programs import program
from jaxhedge.solvers.base import Measured, Move, Slopes
from jaxhedge.solvers.jackknife import assess
from jaxhedge.solvers.listed import ListedSolver
from jaxhedge.solvers.solution import Solution
from jaxhedge.solvers.summary import summarise


class QuadraticProgramme(ListedSolver):
    """Clarabel on concrete numbers, and an interior-point method in plain JAX on traced ones."""

    serves: ClassVar[tuple[str, ...]] = ("ladder", "quotes")
    pads: ClassVar[bool] = True
    block: ClassVar[int] = 1024
    by_tier: ClassVar[bool] = False

    def portfolio(self, moments: Moments, terms: Terms, limits: Limits) -> Solution:
        from jaxhedge.solvers.programme import optimum

        return optimum.solve(moments, terms, limits)

    def refit(self, moments: Moments, terms: Terms, limits: Limits, solution: Solution) -> Solution:
        from jaxhedge.solvers.programme import optimum

        return optimum.refit(moments, terms, limits, solution)

    def slopes(self, problem: Problem[Ladder], move: Move, directions: np.ndarray) -> Slopes:
        if problem.reserve is not None:  # Only the program knows which engine it will use.
            return super().slopes(problem, move, directions)
        from jaxhedge.solvers.programme.slopes import slopes_on_active_set

        return slopes_on_active_set(self, problem, move, directions)

    def finish(self, problem: Problem[Ladder], measured: Measured) -> Hedge:
        # NumPy and Clarabel compile nothing.
        moments, terms, limits = jax.tree.map(concrete, (*measured, problem.limits))
        solution = self.portfolio(moments, terms, limits)
        if is_traced((problem, measured)):
            return _OnActiveSet(solution).finish(problem, measured)
        refit = functools.partial(self.refit, terms=terms, limits=limits, solution=solution)
        with np.errstate(all="ignore"):  # NaN from upstream passes through, and is reported there.
            solution, errors = assess(moments, terms, solution, refit)
        moments, solution = replace(moments, replicas=None), replace(solution, support=None)
        return _summary(problem, moments, terms, solution, errors)


class _OnActiveSet(QuadraticProgramme):
    """Derivatives need no search, only the set of limits that bind."""

    solution: Solution

    def portfolio(self, moments: Moments, terms: Terms, limits: Limits) -> Solution:
        return replace(self.refit(moments, terms, limits, self.solution), checks=self.solution.checks)

    def finish(self, problem: Problem[Ladder], measured: Measured) -> Hedge:
        return ListedSolver.finish(self, problem, measured)


_summary = program(summarise)

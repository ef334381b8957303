"""The solver for quotes, and for a ladder under any limits. Its machinery loads on first use."""

import functools
from collections.abc import Callable, Collection
from typing import ClassVar

import numpy as np

from jaxhedge.engines.registry import OUT_OF_DEPTH
from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.params import is_traced, replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.runtime.programs import program
from jaxhedge.solvers.base import Measured
from jaxhedge.solvers.listed import ListedSolver, measure_as_is, padded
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

    def attempt(self, problem: Problem[Ladder], codes: Collection[str]) -> Callable[[], Hedge] | None:
        measured = self.measure(problem)
        return None if _warns(measured[0], codes) else functools.partial(self.solve, problem, measured)

    def run(self, problem: Problem[Ladder], measured: Measured | None, *, whole: bool) -> Hedge:
        if is_traced((problem, measured)):
            return super().run(problem, measured, whole=whole)
        return self._by_clarabel(padded(problem), measured)

    def _by_clarabel(self, problem: Problem[Ladder], measured: Measured | None) -> Hedge:
        # Outside `jit`, so that only the engine and the summary are compiled.
        moments, terms = measured or measure_as_is(problem)
        if problem.reserve is not None and _warns(moments, OUT_OF_DEPTH[problem.engine.kind]):
            return replace(self._by_clarabel(problem.with_reserve(), None), stood_in=np.asarray(True))
        return _result(self, problem, moments, terms, self.portfolio(moments, terms, problem.limits))


def _warns(moments: Moments, codes: Collection[str]) -> bool:
    return any(check.raised for check in moments.checks if check.wording.code in codes)


_result = program(ListedSolver.result)

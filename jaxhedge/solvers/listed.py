"""What the solvers on listed strikes share: compiling, batches, the reserve engine and the result."""

import abc
import functools
from collections.abc import Callable, Collection
from typing import ClassVar, TypeAlias

import jax
import numpy as np

from jaxhedge.engines.registry import OUT_OF_DEPTH
from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.params import Number, is_traced, replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import or_instead
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.runtime.batching import Plans, batches_of, in_blocks, varies
from jaxhedge.runtime.programs import program, runs_now
from jaxhedge.solvers.base import Measured, Solver
from jaxhedge.solvers.jackknife import assess
from jaxhedge.solvers.kept_law import measure_once
from jaxhedge.solvers.solution import Solution
from jaxhedge.solvers.summary import summarise

_BLOCK_CELLS = 2**25  # Hedges × strikes
_MANY_STRIKES = 512  # Beyond this, one program runs much faster than two.


class ListedSolver(Solver[Ladder, Hedge]):
    """A solver that reads the law's sums between the strikes. Only `portfolio` need be written."""

    block: ClassVar[int] = _BLOCK_CELLS  # The most hedges of a batch to solve at once
    by_tier: ClassVar[bool] = True  # Whether it is small enough to compile once for each of an engine's plans

    @abc.abstractmethod
    def portfolio(self, moments: Moments, terms: Terms, limits: Limits) -> Solution:
        """The weights and their score. It runs under `jit`, so failures go in the solution's `checks`."""

    def refit(self, moments: Moments, terms: Terms, limits: Limits, solution: Solution) -> Solution:
        """The portfolio under moments near the solution's own, for the sampling error of a simulation."""
        return self.portfolio(moments, terms, limits)

    def solve(
        self, problem: Problem[Ladder], measured: Measured | None = None, *, whole: bool = False
    ) -> Hedge:
        if runs_now((problem, measured)):
            result = self._solve_now(problem.shared(padded=self.pads), measured)
        else:
            simplified = problem.simplified() if measured is None else problem.shared(padded=self.pads)
            if batches_of(simplified.claims) and not whole:  # An engine may have a faster way for a batch.
                simplified = simplified.planned(simplified.engine)
            inputs = (self, simplified, measured)
            result = _compiled(inputs) if whole else in_blocks(_compiled, inputs, _blocks)
        return replace(_trimmed(result, np.size(problem.instruments.strikes)), problem=problem)

    def measure(self, problem: Problem[Ladder]) -> Measured:
        return _measure_alone(problem.shared(padded=self.pads))

    def attempt(self, problem: Problem[Ladder], codes: Collection[str]) -> Callable[[], Hedge] | None:
        measured = self.measure(problem)
        return None if _warns(measured[0], codes) else functools.partial(self.solve, problem, measured)

    def finish(self, problem: Problem[Ladder], measured: Measured) -> Hedge:
        """The solver's half of a hedge whose numbers are known, without its `problem`."""
        return _compiled((self, problem, measured))

    def _solve_now(self, problem: Problem[Ladder], measured: Measured | None) -> Hedge:
        """In two programs, so that other limits reuse the engine's, and other sizes of engine the solver's."""
        if measured is None and self.by_tier and np.size(problem.instruments.strikes) > _MANY_STRIKES:
            return _compiled((self, problem, None))
        measured = measured or _measure_alone(problem)
        if problem.reserve is not None and _warns(measured[0], OUT_OF_DEPTH[problem.engine.kind]):
            return replace(self._solve_now(problem.with_reserve(), None), stood_in=np.asarray(True))
        return self.finish(replace(problem, engine=None, reserve=None), measured)

    def result(self, problem: Problem[Ladder], moments: Moments, terms: Terms, solution: Solution) -> Hedge:
        """The solution, as users read it."""
        refit = functools.partial(self.refit, terms=terms, limits=problem.limits, solution=solution)
        return summarise(problem, moments, terms, *assess(moments, terms, solution, refit))


_Inputs: TypeAlias = tuple[ListedSolver, Problem[Ladder], Measured | None]


def _measure_alone(problem: Problem[Ladder]) -> Measured:
    return measure_once(_measure, problem)


def _warns(moments: Moments, codes: Collection[str]) -> bool:
    return any(check.raised for check in moments.checks if check.wording.code in codes)


@program
def _measure(problem: Problem[Ladder]) -> Measured:
    def measured(sized: Problem[Ladder]) -> Measured:
        moments, terms = sized.measure()
        return replace(moments, factors=None), terms

    return problem.by_tier(measured)


def _blocks(inputs: _Inputs, flags: _Inputs) -> Plans[_Inputs]:
    """How to work through a batch of hedges."""
    (solver, problem, measured), varied = inputs, flags[1]
    observables = [claim.on for claim in varied.claims + varied.extra]
    one_law = not varies((varied.model, varied.pricing, varied.maturity, varied.engine, observables))
    most = min(solver.block, max(1, _BLOCK_CELLS // max(1, np.size(problem.instruments.strikes))))
    if one_law and not varies((varied.claims, varied.instruments)):
        return 0, [(inputs, most)]
    if problem.reserve is not None and not one_law:
        return 0, [(inputs, 1)]  # So that only those that need it are simulated.
    index, tiers = problem.tiers() if one_law and solver.by_tier else (0, [problem])
    return index, [
        ((solver, tier, measured), min(most, tier.engine.block(one_law=one_law))) for tier in tiers
    ]


@program
def _compiled(inputs: _Inputs) -> Hedge:
    solver, problem, measured = inputs
    result = _by_one_engine(solver, problem, measured)
    if problem.reserve is None:
        return result
    poor = result.diagnostics.has(OUT_OF_DEPTH[problem.engine.kind])
    return or_instead(result, poor, lambda: _by_one_engine(solver, problem.with_reserve(), None))


def _by_one_engine(solver: ListedSolver, problem: Problem[Ladder], measured: Measured | None) -> Hedge:
    def finish(moments: Moments, terms: Terms) -> Hedge:
        return solver.result(problem, moments, terms, solver.portfolio(moments, terms, problem.limits))

    if measured is None and solver.by_tier:
        return problem.by_tier(lambda sized: finish(*sized.measure()))
    return finish(*(measured or _measure(problem)))


def _trimmed(result: Hedge, count: int) -> Hedge:
    """Less the padding."""
    if len(result.strikes) <= count:
        return result

    def trim(column: Number) -> Number:
        if column is None or len(column) <= count:
            return column
        # NumPy slices without compiling.
        return column[:count] if is_traced(column) else jax.device_put(np.asarray(column)[:count])

    names = ("strikes", "is_call", "weights", "prices", "conditional", "errors_by_legs")
    errors = result.standard_errors
    return replace(
        result,
        before=result.before and result.before._replace(weights=trim(result.before.weights)),
        standard_errors=errors and replace(errors, weights=trim(errors.weights)),
        **{name: trim(getattr(result, name)) for name in names},
    )

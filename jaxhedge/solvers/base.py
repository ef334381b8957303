"""What every solver is asked, and what it answers."""

import abc
from collections.abc import Callable, Collection
from typing import ClassVar, Generic, TypeAlias, TypeVar

from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import Terms
from jaxhedge.law import Moments
from jaxhedge.params import Module
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult

InstrumentsT = TypeVar("InstrumentsT", bound=Instruments)
HedgeT = TypeVar("HedgeT", bound=HedgeResult, covariant=True)

# The engine's half of a hedge, which does not depend on the limits.
Measured: TypeAlias = tuple[Moments, Terms]


class Solver(Module, Generic[InstrumentsT, HedgeT]):
    """A way from a law to the best portfolio of some instruments. It knows nothing of models."""

    serves: ClassVar[tuple[str, ...]]  # The `form` of each kind of instruments that it takes
    pads: ClassVar[bool] = (
        False  # Whether the last strike may be repeated, so that like ladders share a program
    )

    def objection(self, problem: Problem[InstrumentsT]) -> str | None:
        """Why it cannot serve, and the fix, for the user; None if it can. It depends on no number's value."""
        return None

    @abc.abstractmethod
    def solve(
        self, problem: Problem[InstrumentsT], measured: Measured | None = None, *, whole: bool = False
    ) -> HedgeT:
        """The hedge of a prepared problem, which may be traced. A failure is left in the result's status.

        `measured`, from `measure`, saves the engine's work when only the limits have changed. Under `vmap`,
        `whole` takes the batch in one block, on one device, with the engine's plan as it is.
        """

    def measure(self, problem: Problem[InstrumentsT]) -> Measured | None:
        """The engine's half of `solve`, or None if the two halves cannot be run apart."""
        return None

    def near(self, problem: Problem[InstrumentsT]) -> "Solver[InstrumentsT, HedgeT]":
        """A solver for the derivatives at this problem, which is known and `shared`. It may skip a search."""
        return self

    def attempt(self, problem: Problem[InstrumentsT], codes: Collection[str]) -> Callable[[], HedgeT] | None:
        """Runs the engine: None if it warns with one of the codes, or else a function that finishes the hedge."""
        result = self.solve(problem)
        return None if result.diagnostics.has(codes) else lambda: result

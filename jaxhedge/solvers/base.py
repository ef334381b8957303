"""What every solver is asked, and what it answers."""

import abc
from collections.abc import Callable, Collection
from typing import ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxhedge.core.trees import TreeT
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import Terms
from jaxhedge.law import Moments
from jaxhedge.params import Module, Number
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult
from jaxhedge.runtime.programs import program

InstrumentsT = TypeVar("InstrumentsT", bound=Instruments)
HedgeT = TypeVar("HedgeT", bound=HedgeResult, covariant=True)

# The engine's half of a hedge, which does not depend on the limits.
Measured: TypeAlias = tuple[Moments, Terms]
# The problem after a vector of steps. It keys a compiled program, so it is a frozen dataclass.
Move: TypeAlias = Callable[[Problem, Array], Problem]


class Slopes(NamedTuple):
    """The derivatives of a hedge's figures, with a row for each direction."""

    rmse: Number
    cost: Number
    bond: Number
    forward: Number
    weights: Number
    extra_weights: Number
    budget: Number  # In money; 0 if there is none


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

    def slopes(self, problem: Problem[InstrumentsT], move: Move, directions: np.ndarray) -> Slopes:
        """The derivatives of the hedge of a known problem, as `move` takes its steps in each direction."""
        return _pushed(self, problem, directions, move=move)

    def attempt(self, problem: Problem[InstrumentsT], codes: Collection[str]) -> Callable[[], HedgeT] | None:
        """Runs the engine: None if it warns with one of the codes, or else a function that finishes the hedge."""
        result = self.solve(problem)
        return None if result.diagnostics.has(codes) else lambda: result


def along(function: Callable[[Array], TreeT], directions: ArrayLike) -> TreeT:
    """The derivatives at 0, with a row for each direction."""
    start = jnp.zeros(np.shape(directions)[1])
    return jax.vmap(lambda direction: jax.jvp(function, (start,), (direction,))[1])(directions)


@program
def _pushed(solver: Solver, problem: Problem, directions: ArrayLike, *, move: Move) -> Slopes:
    def figures(steps: Array) -> Slopes:
        result = solver.solve(move(problem, steps))
        found = Slopes(*(getattr(result, name) for name in Slopes._fields))
        return found._replace(budget=jnp.zeros(())) if found.budget is None else found

    return along(figures, directions)

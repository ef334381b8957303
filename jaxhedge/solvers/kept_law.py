"""The engine's half of a hedge, kept for as long as only the limits change."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxhedge.instruments.limits import NO_LIMITS
from jaxhedge.params import is_traced, replace
from jaxhedge.problem.checked import Problem
from jaxhedge.runtime.batching import is_staging

ProblemT = TypeVar("ProblemT", bound=Problem)
MeasuredT = TypeVar("MeasuredT")

# A problem's structure and leaves, and what was measured of it.
_last_law: ContextVar[list[Any] | None] = ContextVar("last_law", default=None)


def measure_once(measure: Callable[[ProblemT], MeasuredT], problem: ProblemT) -> MeasuredT:
    """By one compiled program, whatever the limits."""
    problem = replace(problem, limits=NO_LIMITS, reserve=None)
    if (kept := _last_law.get()) is None or is_traced(problem) or is_staging():
        return measure(problem)
    leaves, structure = jax.tree.flatten(problem)
    last = kept[:]  # Another thread may replace it.
    if not (last and last[0] == structure and all(map(_same, last[1], leaves))):
        last = kept[:] = [structure, leaves, measure(problem)]
    return last[2]


def _same(one: ArrayLike, other: ArrayLike) -> bool:
    return np.array_equal(one, other, equal_nan=True)


@contextlib.contextmanager
def keeping_the_law() -> Iterator[None]:
    """Inside, a hedge that is solved again under other limits, or differentiated, runs its engine only once."""
    token = _last_law.set([] if (kept := _last_law.get()) is None else kept)
    try:
        yield
    finally:
        _last_law.reset(token)

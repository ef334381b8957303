"""One plan for the engine that suits every point of a sweep, so that one compiled program serves them all."""

import dataclasses
import itertools
from collections.abc import Sequence

import jax
import numpy as np

from jaxhedge.engines.base import Engine
from jaxhedge.errors import JaxhedgeError
from jaxhedge.params import replace
from jaxhedge.problem.checked import Problem
from jaxhedge.studies.sweep.axes import Scalar, Setter, checked

_LEVELS = {1: 9, 2: 5, 3: 3}  # Values tried for each key, by the number of keys; beyond that, the two ends
_MOST_SAMPLES = 64
_MOST_TRIES = 256


def shared_engine(problem: Problem, setter: Setter, axes: Sequence[np.ndarray], *, batched: bool) -> Engine:
    """The largest of the sizes that the engine plans at the ends of each range and at points between.

    A point that needs still more says so in its own warnings.
    """
    by_strike = batched and any(
        k.table == "claims" and k.field in ("strike", "quantity") for k in setter.keys
    )
    if not by_strike and _has_nothing_to_plan(problem):
        return problem.engine
    moving = [place for place, key in enumerate(setter.keys) if key.table != "limits"]
    setter = dataclasses.replace(setter, keys=tuple(setter.keys[place] for place in moving))
    levels = [
        _levels(problem, dataclasses.replace(setter, keys=(key,)), axes[place], _LEVELS.get(len(moving), 2))
        for key, place in zip(setter.keys, moving, strict=True)
    ]
    corners = list(itertools.product(*levels))
    picks = np.random.default_rng(0).permutation(len(corners))[:_MOST_SAMPLES]
    samples = [_try(problem, setter, corners[pick]) for pick in sorted({0, len(corners) - 1, *picks})]
    planned = [sample for sample in samples if sample is not None] or [checked(problem)]
    engine = _largest([sample.engine for sample in planned])
    if by_strike:
        engine = _largest([_plan_for_strikes(replace(sample, engine=engine)) for sample in planned])
    return engine


def _has_nothing_to_plan(problem: Problem) -> bool:
    try:
        return bool(problem.engine.plan_law(problem.exposure()) == problem.engine)
    except JaxhedgeError:
        return False


def _try(problem: Problem, setter: Setter, values: Sequence[Scalar]) -> Problem | None:
    try:
        return checked(setter(problem, values))
    except JaxhedgeError:
        return None  # The point will report it.


def _levels(problem: Problem, setter: Setter, values: np.ndarray, count: int) -> list[Scalar]:
    """Values spread from the lowest that can be planned to the highest."""
    values = _spread(np.unique(values), _MOST_TRIES)
    usable = (place for place, value in enumerate(values) if _try(problem, setter, [value]) is not None)
    if (low := next(usable, None)) is not None:
        high = next(
            p for p in range(len(values) - 1, -1, -1) if _try(problem, setter, [values[p]]) is not None
        )
        values = values[low : high + 1]
    return list(_spread(values, count))


def _spread(values: np.ndarray, count: int) -> np.ndarray:
    return values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))]


def _plan_for_strikes(problem: Problem) -> Engine:
    """The plan under `vmap` over the strikes, for which an engine may have a faster way."""
    plans = []

    def plan(shift: jax.Array) -> None:
        claims = tuple(
            replace(c, strike=c.strike + shift) if hasattr(c, "strike") else c for c in problem.claims
        )
        plans.append(problem.engine.plan_law(replace(problem, claims=claims).exposure()))

    jax.eval_shape(jax.vmap(plan), np.zeros(2))
    return plans[0]


def _largest(engines: Sequence[Engine]) -> Engine:
    """Each size at its largest. One left unset at any point is a shortcut that does not hold there."""

    def largest(choices: Sequence[float]) -> float | None:
        if any(choice is None for choice in choices):
            return None
        return max(choices) if isinstance(choices[0], int | float | np.integer) else choices[0]

    # A private field is no size: it is such as the engine's own progress bar, which stays off.
    sizes = {
        field.name: field.default
        if field.name[0] == "_"
        else largest([getattr(e, field.name) for e in engines])
        for field in dataclasses.fields(engines[0])
    }
    return replace(engines[0], **sizes)

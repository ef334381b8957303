"""The keys that a sweep varies, their values, and the problem at one point."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeGuard

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxhedge.core.trees import Nested
from jaxhedge.errors import InputError
from jaxhedge.hedging.hedge import prepare
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import MAX_STRIKES
from jaxhedge.instruments.quotes import Quotes
from jaxhedge.models.base import Model
from jaxhedge.params import is_traced, parameters, replace, require_count, revalidate
from jaxhedge.problem.checked import Problem
from jaxhedge.studies.keys import Key, Path, find_key, get_at, set_at
from jaxhedge.studies.sweep.stated import Stated

if TYPE_CHECKING:
    from jaxhedge.market import Chain

Scalar: TypeAlias = float | np.number | Array  # One key's value at one point

MAX_POINTS = 2_000_000
MAX_KEYS = 16


def require_size(counts: Iterable[int]) -> None:
    """Refuse a grid with these many values for each key if it is too large to hold."""
    if (points := math.prod(counts)) > MAX_POINTS:
        raise InputError(
            f"The sweep has {points:,} points, and the limit is {MAX_POINTS:,}. "
            "Give fewer values, or split it into several sweeps."
        )


def read_axes(problem: Problem, vary: Mapping[str, Nested]) -> dict[Key, np.ndarray]:
    if not isinstance(vary, Mapping) or not 0 < len(vary) <= MAX_KEYS:
        raise InputError(
            f'vary must give values for 1 to {MAX_KEYS} keys, as in {{"model.rho": [0.5, 0.9]}}.'
        )
    keys = [find_key(problem, name) for name in vary]
    for first, second in itertools.combinations(keys, 2):
        if _clash(first, second):
            raise InputError(f"{first.name} and {second.name} set the same thing. Vary only one of them.")
    if is_traced((problem, list(vary.values()))):
        raise InputError("sweep cannot run under jit, vmap or grad. Use jax.vmap of hedge there.")
    require_size(_count(values) for values in vary.values())
    axes = {key: _read_values(key, values) for key, values in zip(keys, vary.values(), strict=True)}
    for key in keys:
        for path in key.paths if key.kind == "spacing" else ():
            _require_even(key.name.rpartition(".")[0], get_at(problem, path[:-1]))
    return axes


def _clash(first: Key, second: Key) -> bool:
    if {first.name, second.name} == {"limits.budget", "limits.budget_fraction"}:
        return True
    same_entry = sorted(first.index) == sorted(second.index) or not (first.index and second.index)
    return same_entry and bool(set(first.paths) & set(second.paths))


def _count(values: Nested) -> int:
    try:
        return len(values) if isinstance(values, Sized) else 1
    except TypeError:  # An array with no axis
        return 1
    except OverflowError:
        return 2**63


def _read_values(key: Key, given: Nested) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(given))
    except ValueError:
        values = np.zeros((0, 0))
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
        raise InputError(f"The values of {key.name} must be a flat list of numbers, such as [0.5, 0.9].")
    if not np.isfinite(values).all():
        raise InputError(
            f"The values of {key.name} include {values[~np.isfinite(values)][0]}. Give finite ones."
        )
    if key.kind == "whole" or key.name == "engine.seed" or (key.kind, key.field) == ("spacing", "count"):
        if (odd := (np.abs(values - np.round(values)) > 1e-9) | (np.abs(values) > 2**53)).any():
            raise InputError(f"{key.name} takes whole numbers, and {values[odd][0]:g} is not one. Change it.")
        return np.round(values).astype(np.int64)
    return values.astype(np.float64)


@dataclass(frozen=True)
class Setter:
    """Writes a value for each key into a problem."""

    keys: tuple[Key, ...]
    drift_follows_rate: bool

    def __call__(self, problem: Problem, values: Sequence[Scalar]) -> Problem:
        settings = list(zip(self.keys, values, strict=True))
        # A varied drift is set after one that follows the rate, and Q's overrides after P's parameters.
        carry = [(key, value) for key, value in settings if is_carry(key)]
        for key, value in carry:
            problem = key.write(problem, value)
        if carry and self.drift_follows_rate and has_drift(model := problem.model):
            problem = replace(problem, model=replace(problem.model, drift=model.rate - model.dividend))
        for key, value in sorted(settings, key=lambda setting: setting[0].table == "pricing"):
            if key.kind != "spacing" and not is_carry(key):
                problem = key.write(problem, value)
        spacings: dict[Path, dict[str, Scalar]] = {}
        for key, value in settings:
            for path in key.paths if key.kind == "spacing" else ():
                spacings.setdefault(path[:-1], {})[key.field] = value
        for path, spacing in spacings.items():
            problem = set_at(problem, path, _respaced(get_at(problem, path), spacing))
        return problem


def is_carry(key: Key) -> bool:
    return key.paths[0] in (("model", "rate"), ("model", "dividend"))


def moves_forward(key: Key) -> bool:
    """Whether the key can move the forward price, and with it which of a chain's options are out of the money."""
    return key.name == "maturity" or is_carry(key) or key.paths[0] == ("model", "spot")


class _HasDrift(Protocol):
    drift: np.ndarray
    rate: np.ndarray
    dividend: np.ndarray


def has_drift(model: Model) -> TypeGuard[_HasDrift]:
    """Whether its drift is a number: that of a `Diffusion` is a function."""
    return eqx.is_array(getattr(model, "drift", None))


def has_default_drift(model: Model) -> bool:
    return has_drift(model) and bool(np.all(model.drift == model.rate - model.dividend))


def are_quotes(instruments: Instruments) -> TypeGuard[Quotes]:
    return instruments.quoted


def _require_even(name: str, ladder: Instruments) -> None:
    strikes = np.atleast_1d(ladder.listed_strikes)
    if strikes.size < 2 or not np.allclose(np.diff(strikes), np.diff(strikes).mean(), rtol=1e-6, atol=0):
        raise InputError(
            f"{name} has a from, a to and a count only when the strikes are evenly spaced. "
            "Give them as { from = 0.5, to = 2.0, count = 31 }."
        )


def _respaced(ladder: Instruments, spacing: Mapping[str, Scalar]) -> Instruments:
    low, high = spacing.get("from", ladder.listed_strikes[0]), spacing.get("to", ladder.listed_strikes[-1])
    count = spacing.get("count", len(ladder.listed_strikes))
    require_count("instruments.strikes.count", int(count), at_least=1, at_most=MAX_STRIKES)
    if not low < high:
        raise InputError(f"The strikes run from {low:g} to {high:g}. Keep from below to.")
    return replace(ladder, strikes=np.linspace(low, high, int(count)))


def checked(problem: Problem, chain: "Chain | None" = None) -> Problem:
    """A changed problem, as `prepare` gives it. From a chain, the options are chosen again at its forward."""
    for name, value, allowed in parameters(
        (
            problem.model,
            problem.claims,
            problem.instruments,
            problem.limits,
            vars(problem).get("horizon"),
            problem.rebalance,
            problem.fees,
            problem.holdings,
        )
    ):
        allowed.require(name, value)
    revalidate(problem.model)
    if isinstance(problem, Stated):
        return problem.posed()
    fresh = prepare(
        problem.model,
        problem.claims,
        problem.instruments if chain is None else chain,
        maturity=problem.maturity,
        limits=problem.limits,
        engine=problem.engine,
        pricing=problem.pricing,
        fees=problem.fees,
    )
    fresh = replace(fresh, reserve=problem.reserve)
    if chain is None or not are_quotes(quotes := problem.instruments):
        return fresh
    return replace(fresh, instruments=replace(fresh.instruments, multiplier=quotes.multiplier))

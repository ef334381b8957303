"""The times at which paths are drawn through given dates. The dates may be traced; the count of steps is not."""

import dataclasses
from collections.abc import Sequence
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.engines.monte_carlo.time_grid import Grid
from jaxhedge.instruments.calendar import SAME_DATE
from jaxhedge.params import Number


def sorted_dates(xp: ModuleType, dates: Sequence[Number], end: Number) -> tuple[Array, Array]:
    """Today and the dates up to the end, in order, and whether each after today differs from the one before."""
    every = xp.concatenate([xp.ravel(date) for date in (0.0, end, *dates)])
    every = xp.sort(xp.where(every < end * (1 - SAME_DATE), every, end))
    return every, xp.diff(every) > SAME_DATE * every[1:]


def times_through(dates: Sequence[Number], end: Number, steps: int) -> Array:
    """In years. Each date ends a step, and the other steps are shared out by length."""
    every, distinct = sorted_dates(jnp, dates, end)
    # Even dates often lie half-way between two counts, where the last bit must not choose.
    spare = jnp.round(jnp.round(every / end * (steps - distinct.sum()) * 2**20) / 2**20).astype(int)
    places, index = jnp.pad(jnp.cumsum(distinct), (1, 0)) + spare, np.arange(steps + 1)
    after = jnp.searchsorted(places, index, method="compare_all" if steps < 2048 else "scan").clip(1)
    before, length = every[after - 1], jnp.maximum(places[after] - places[after - 1], 1)
    return before + (every[after] - before) * ((index - places[after - 1]) / length)


def place_of(times: Array, date: Number) -> Array:
    """The index of the nearest time after today; one past the last for a date beyond them."""
    nearest = jnp.searchsorted((times[1:] + times[:-1]) / 2, date * (1 + SAME_DATE), side="right")
    return jnp.where(date > times[-1] * (1 + SAME_DATE), len(times), jnp.maximum(nearest, date > 0))


@dataclasses.dataclass(frozen=True)
class ClaimGrid(Grid):
    """The times as shares of one claim's maturity, which they may pass or stop short of."""

    @classmethod
    def of_dates(cls, steps: int, dates: Array) -> "ClaimGrid":
        """Each date ends a step. The wait for the first has `steps` of its own, and so has all that follows.

        So as time passes each step keeps its draws, and a difference of two prices has little noise.
        """
        first = dates.min()
        rest = times_through([(dates - first) / (1 - first)], 1.0, steps + len(dates) - 2)
        times = jnp.append(first * np.arange(steps) / steps, 1 - (1 - first) * (1 - rest))
        return cls(times, jnp.zeros(len(times), bool).at[place_of(times, jnp.append(0.0, dates))].set(True))

    def places(self, fixings: int) -> Array:
        return place_of(jnp.asarray(self.times), np.arange(fixings + 1) / fixings)

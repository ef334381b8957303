"""The times at which paths are drawn, as shares of the maturity."""

import dataclasses
from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Coordinate
from jaxhedge.instruments.calendar import SAME_DATE
from jaxhedge.params import Number


@dataclasses.dataclass(frozen=True)
class Grid:
    times: np.ndarray | Array  # From 0 to exactly 1
    pinned: np.ndarray | Array  # Whether each is an end or a fixing
    taken: Array | None = None  # If set, the steps beyond this many are padding

    @classmethod
    def of(cls, steps: int, fixings: Iterable[int]) -> "Grid":
        """It holds k/n for each count n of fixings, and no step is longer than 1/steps."""
        dates = np.unique(np.concatenate([np.arange(count + 1) / count for count in {1, *fixings}]))
        cuts = np.ceil(np.diff(dates) * steps - 1e-9).clip(1).astype(int)
        places = np.concatenate([[0], np.cumsum(cuts)])
        index = np.arange(places[-1] + 1)
        return cls(np.interp(index, places, dates), np.isin(index, places))

    @classmethod
    def padded(cls, taken: Array, size: int) -> "Grid":
        """A traced number of even steps."""
        index = jnp.arange(size + 1)
        return cls(jnp.where(index < taken, index / taken, 1.0), (index == 0) | (index >= taken), taken)

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def places(self, fixings: int) -> Array:
        """The index of the time nearest to each of 0, 1/n, …, 1. Of two as near, it is the later."""
        counts = np.arange(fixings + 1)
        if self.taken is not None:
            return (self.taken * 2 * counts + fixings) // (2 * fixings)
        between = np.interp(counts / fixings, self.times, np.arange(len(self.times)))
        return jnp.asarray(np.floor(between + 0.5 + 1e-9).astype(int))

    def through(self, breaks: Array) -> Array:
        """The times, with the nearest one that is free to move put on each break. Breaks may be traced."""
        times, pinned = jnp.asarray(self.times), jnp.asarray(self.pinned)
        if breaks.size == 0:
            return times
        after = jnp.searchsorted(times, breaks).clip(1, self.steps)
        early = 2 * breaks < times[after - 1] + times[after]
        nearer, farther = after - early, after - ~early
        chosen = jnp.where(pinned[nearer], farther, nearer)
        met = pinned[nearer] & (jnp.abs(times[nearer] - breaks) < 1e-3 / self.steps)
        moves = ~pinned[chosen] & ~met & (breaks > 0) & (breaks < 1)
        return times.at[jnp.where(moves, chosen, len(times))].set(breaks, mode="drop")

    def nearest(self, shares: Number) -> Array:
        """The index of the time after today that is nearest to each; one past the last for a share beyond them."""
        times = jnp.asarray(self.times)
        places = jnp.searchsorted((times[1:] + times[:-1]) / 2, shares).clip(1)
        return jnp.where(shares > times[-1] * (1 + SAME_DATE), len(times), places)

    def averaging(self, coordinate: Coordinate, times: Array) -> Array:
        """Each time's weight in a mean over the coordinate's dates or, with none, over all of time."""
        if (fixings := coordinate.dates) is None:
            halves = jnp.diff(times) / 2
            return jnp.pad(halves, (0, 1)) + jnp.pad(halves, (1, 0))
        places = (
            self.places(fixings)[1:] if coordinate.first is None else self.nearest(coordinate.date_shares())
        )
        return jnp.zeros(len(self.times)).at[places].add(1.0) / fixings

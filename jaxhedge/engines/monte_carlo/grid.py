"""The times at which paths are drawn, as shares of the maturity."""

import dataclasses
from collections.abc import Iterable

import numpy as np


@dataclasses.dataclass(frozen=True)
class Grid:
    times: np.ndarray  # From 0 to exactly 1

    @classmethod
    def of(cls, steps: int, fixings: Iterable[int]) -> "Grid":
        """It holds k/n for each count n of fixings, and no step is longer than 1/steps."""
        dates = np.unique(np.concatenate([np.arange(count + 1) / count for count in {1, *fixings}]))
        cuts = np.ceil(np.diff(dates) * steps - 1e-9).clip(1).astype(int)
        places = np.concatenate([[0], np.cumsum(cuts)])
        return cls(np.interp(np.arange(places[-1] + 1), places, dates))

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def places(self, fixings: int) -> np.ndarray:
        """The index of the time nearest to each of 0, 1/n, …, 1."""
        wanted = np.arange(fixings + 1) / fixings
        return np.rint(np.interp(wanted, self.times, np.arange(len(self.times)))).astype(int)

    def averaging(self, fixings: int | None) -> np.ndarray:
        """Each time's weight in a mean over the fixings or, with none, over all of time."""
        if fixings is None:
            return np.convolve(np.diff(self.times), [0.5, 0.5])
        return np.bincount(self.places(fixings)[1:], minlength=len(self.times)) / fixings

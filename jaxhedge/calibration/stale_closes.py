"""Closes that repeat because nothing traded, and the returns between those that did."""

import dataclasses

import numpy as np

from jaxhedge.errors import Notice

HALT = 5  # This many repeats in a row are no coincidence. Liquid shares reach 3 in decades.
# Trading is thin wherever so many rows hold so many repeats. Prices in eighths of a dollar stay below these.
_THIN = ((60, 24), (250, 63))
_THIN_SHARE, _FEWEST_REPEATS = 0.1, 12  # The same for a whole history, if its moves also catch up
_CATCH_UP = (
    1.2  # A move that ends a stale day is √2 times the usual size, and one after a true 0 is no larger
)
_LONGEST_USUAL_GAP, _FEWEST_GAPS = 40, 30

STALE_CODE = "stale-closes"
STALE_MESSAGE = (
    "Of the history's {:,.0f} rows, {:,.0f} repeat a close as if nothing had traded, {:,.0f} of them at its "
    "end. They are taken as days with no price, not as calm days, and the next move is spread over them. "
    "State the spot and the volatility if you know them."
)


def _repeats(closes: np.ndarray) -> np.ndarray:
    return np.diff(closes, prepend=np.nan) == 0


def halted(closes: np.ndarray) -> np.ndarray:
    """Which closes of one asset are repeats in a long run. The close that they repeat is not one."""
    repeats = _repeats(closes)
    run = np.cumsum(~repeats)
    return repeats & (np.bincount(run)[run] > HALT)


def stale(closes: np.ndarray) -> np.ndarray:
    """Which closes of one asset are not prices of their day: those `halted`, and repeats in thin trading."""
    found = halted(closes)
    repeats = _repeats(closes)[~found]
    frequent = repeats.sum() >= max(_THIN_SHARE * len(repeats), _FEWEST_REPEATS)
    thin = np.full(len(repeats), frequent and _catches_up(closes[~found], repeats))
    for rows, many in _THIN:
        if len(repeats) >= rows and repeats.sum() >= many:
            crowded = np.convolve(repeats, np.ones(rows), "valid") >= many
            thin |= np.convolve(crowded, np.ones(rows)) > 0
    found[~found] = repeats & thin
    return found


def _catches_up(closes: np.ndarray, repeats: np.ndarray) -> bool:
    sizes, moved, waited = np.abs(np.diff(np.log(closes))), ~repeats[1:], repeats[:-1]
    late, prompt = sizes[moved & waited], sizes[moved & ~waited]
    return not (late.size and prompt.size) or bool(late.mean() > _CATCH_UP * prompt.mean())


@dataclasses.dataclass(frozen=True, eq=False)
class Moves:
    """The log returns between the `rows` on which every asset traded, with a column for each asset.

    Each return has the variance of `spans` days. The history goes on for `idle` rows after the last.
    """

    rows: np.ndarray
    returns: np.ndarray
    spans: np.ndarray
    idle: int

    @classmethod
    def of(cls, closes: np.ndarray) -> "Moves":
        if not len(closes):
            return cls(np.zeros(0, int), closes, np.zeros(0), 0)
        rows = np.flatnonzero(~np.any([stale(column) for column in closes.T], axis=0))
        returns = np.diff(np.log(closes[rows]), axis=0)
        return cls(rows, returns, _spans(np.diff(rows), returns), int(len(closes) - 1 - rows[-1]))

    @property
    def count(self) -> int:
        return len(self.returns)

    @property
    def skipped(self) -> int:
        return int(self.rows[-1]) - self.count + self.idle

    def daily(self) -> np.ndarray:
        """Each return as one day's: with the history's mean a day, and as many standard deviations from it."""
        if (self.spans == 1).all():
            return self.returns
        spans = self.spans[:, None]
        mean = self.returns.sum(axis=0) / spans.sum()
        errors = (self.returns - spans * mean) / np.sqrt(spans)
        return mean + errors - errors.mean(axis=0)

    def figures(self) -> tuple[int, int, int]:
        """The blanks of `STALE_MESSAGE`."""
        return self.count + 1 + self.skipped, self.skipped, self.idle

    def warnings(self) -> tuple[Notice, ...]:
        return (Notice(STALE_CODE, STALE_MESSAGE.format(*self.figures())),) if self.skipped else ()


def _spans(gaps: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """The gaps, drawn towards their mean as far as longer ones fail to end in larger moves.

    A price that repeats for its coarse tick moves by one tick however long it waited. To divide each such
    move by its own gap would overstate the variance.
    """
    spans, usual = gaps.astype(float), gaps <= _LONGEST_USUAL_GAP
    if (gaps[usual] > 1).sum() < _FEWEST_GAPS or not np.ptp(gaps[usual]):
        return spans
    mean, squares = spans[usual].mean(), returns[usual] ** 2
    sizes = (squares / squares.mean(axis=0).clip(min=1e-300)).mean(axis=1)
    excess = spans[usual] - mean
    # The slope of the sizes on the gaps, with an instrument that gives no long gap much weight.
    instrument = 1 / spans[usual] - np.mean(1 / spans[usual])
    spans[usual] = mean + np.clip(mean * (instrument @ sizes) / (instrument @ excess), 0, 1) * excess
    return spans

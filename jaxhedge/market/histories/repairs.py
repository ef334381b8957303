"""Mending closes: a split that the file states but has not applied, and a lone close in the wrong unit."""

import math
import re

import numpy as np

from jaxhedge.market.cells.messages import listed
from jaxhedge.market.cells.numerals import number
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.text_columns import tidy

_RATIO = re.compile(
    r"(?<![\d.,/:-])(\d+(?:[.,]\d+)?) ?(?::|/|-? ?for ?-?) ?(\d+(?:[.,]\d+)?)(?![\d/:])", re.I
)
_PENCE = 100.0
_GLITCH_TOLERANCE = 0.3  # In the log price: room for the true move of each day


def split_ratio(cell: str, mark: str = ".") -> float:
    """New shares for an old one, from 2, "2:1" or "3-for-2 Stock Split"; NaN where the cell states none."""
    if parts := _RATIO.search(tidy(cell)):
        new, old = (number(part, mark) for part in parts.groups())
    else:
        new, old = number(cell, mark), 1.0
    return new / old if 0 < new < math.inf and 0 < old < math.inf and new != old else math.nan


def log_moves(closes: np.ndarray) -> np.ndarray:
    """NaN beside a close that is not positive."""
    return np.diff(np.log(np.where(closes > 0, closes, np.nan)))


def neighbouring_moves(moves: np.ndarray, row: int) -> np.ndarray:
    """The sizes of the ten moves on either side of one."""
    around = np.abs(np.r_[moves[max(row - 10, 0) : row], moves[row + 1 : row + 11]])
    return around[~np.isnan(around)]


def without_glitches(dates: np.ndarray, closes: np.ndarray, name: str, reading: Reading) -> np.ndarray:
    """With each close mended that is 100 times, or a hundredth of, both of its neighbours."""
    closes, mended = closes.copy(), []
    for row in np.flatnonzero(np.abs(log_moves(closes))[:-1] > math.log(_PENCE) - _GLITCH_TOLERANCE) + 1:
        # Measured anew, since a good close between two bad ones looks lone until the first is mended.
        into, out = log_moves(closes[row - 1 : row + 2])
        size = math.copysign(math.log(_PENCE), into)
        if abs(into - size) < _GLITCH_TOLERANCE and abs(out + size) < _GLITCH_TOLERANCE:
            right = closes[row] / _PENCE if into > 0 else closes[row] * _PENCE
            mended.append(f"{dates[row]} ({closes[row]:.6g} to {right:.6g})")
            closes[row] = right
    if mended:
        reading.warn(
            "price-glitch",
            f"{name} has a lone close that is out by a factor of 100, as when pence are given for pounds. "
            f"Mended it on {listed(mended, limit=6)}.",
        )
    return closes


def split_adjusted(
    dates: np.ndarray, closes: np.ndarray, splits: dict[np.datetime64, float], name: str, reading: Reading
) -> np.ndarray:
    """In today's shares. Most vendors have applied the `splits` already, so each must show as a jump."""
    closes, moves, applied = closes.copy(), log_moves(closes), []
    for day, ratio in sorted(splits.items()):
        row, size = int(np.searchsorted(dates, day)), math.log(ratio)
        if not 0 < row < len(dates) or not abs(moves[row - 1] + size) < min(0.4 * abs(size), 0.5):
            continue
        # A stock dividend of a few percent must also stand out from an ordinary day.
        around = neighbouring_moves(moves, row - 1)
        if abs(size) < 0.35 and len(around) and abs(moves[row - 1]) < 4 * np.median(around):
            continue
        closes[:row] /= ratio
        moves[row - 1] += size
        applied.append(f"{dates[row]} ({f'{ratio:.4g}:1' if ratio > 1 else f'1:{1 / ratio:.4g}'})")
    if applied:
        reading.warn(
            "split",
            f"{name} states a split that its closes do not reflect, on {listed(applied, limit=6)}. "
            "The earlier closes were adjusted for it.",
        )
    return closes

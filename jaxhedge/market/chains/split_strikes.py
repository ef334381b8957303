"""Strikes from before a split, which some vendors go on listing with their last quotes."""

import math
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.messages import counted
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.chains.chain import Quotes
from jaxhedge.market.chains.parity import pairs_of

_RUN = 3  # Fewer quotes than this may be wrong together by chance.
_SMALLEST_SPLIT = math.log(1.2)


class _Groups(NamedTuple):
    """Which quotes are on the lower price and which on the higher, and roughly those prices."""

    members: tuple[np.ndarray, np.ndarray]
    levels: tuple[float, float]


def without_old_strikes(quotes: Quotes, spot: float | None, name: str, reading: Reading) -> Quotes:
    """The quotes on today's price, where others are clearly on another."""
    if (groups := _by_parity(quotes) or _by_slope(quotes)) is None:
        return quotes
    (lower, upper), (low, high) = groups
    cause = f"{name} has one set of quotes on a price near {low:.4g} and another on a price near {high:.4g}"
    if spot is not None:
        is_lower = spot * spot < low * high
    elif lower.sum() >= 2 * upper.sum() or upper.sum() >= 9 * lower.sum():
        # After a reverse split the old contracts get a new root, so old strikes are seldom the lower.
        is_lower = lower.sum() > upper.sum()
    else:
        raise InputError(
            f"{cause}. The likely cause is a split, or two underlyings in one file. Remove the strikes from "
            "before the split, or give the spot in a column, or name the underlyings' with --columns root=NAME."
        )
    old = upper if is_lower else lower
    reading.warn(
        "split",
        f"{cause}, as after a split. Left out {counted(int(old.sum()), 'option')} struck from "
        f"{quotes.strikes[old].min():g} to {quotes.strikes[old].max():g}.",
    )
    return quotes.only(~old)


def _by_parity(quotes: Quotes) -> _Groups | None:
    """Pairs of calls and puts that imply two forwards, far apart."""
    pairs = pairs_of(quotes)
    sound = pairs.strikes + pairs.gaps > 0
    strikes, implied = pairs.strikes[sound], np.log((pairs.strikes + pairs.gaps)[sound])
    if len(strikes) < 2 * _RUN:
        return None
    ordered = np.sort(implied)
    cut = _RUN + int(np.diff(ordered[_RUN - 1 : 1 - _RUN]).argmax())
    gap, parts = ordered[cut] - ordered[cut - 1], (ordered[:cut], ordered[cut:])
    low, high = strikes[implied < ordered[cut]], strikes[implied >= ordered[cut]]
    # In each set the forward must hardly move with the strike, as it does where the units are mixed.
    if gap < _SMALLEST_SPLIT or any(
        _scatter(part) > min(gap / 10, _scatter(np.log(own)) / 4)
        for part, own in zip(parts, (low, high), strict=True)
    ):
        return None
    levels = math.exp(np.median(parts[0])), math.exp(np.median(parts[1]))
    if low.max() > high.min():
        return _Groups((np.isin(quotes.strikes, low), np.isin(quotes.strikes, high)), levels)
    lower = quotes.strikes < math.sqrt(low.max() * high.min())
    return _Groups((lower, ~lower), levels)


def _scatter(values: np.ndarray) -> float:
    return float(np.median(np.abs(values - np.median(values))))


def _by_slope(quotes: Quotes) -> _Groups | None:
    """Calls that get far dearer, or puts far cheaper, at a gap in the strikes, and stay so."""
    for is_call in (True, False):
        rows = np.flatnonzero((quotes.is_call == is_call) & (quotes.asks > 0))
        strikes, bids, asks = quotes.strikes[rows], np.nan_to_num(quotes.bids[rows]), quotes.asks[rows]
        for at in np.flatnonzero(np.diff(np.log(strikes)) > _SMALLEST_SPLIT) + 1:
            before, after = slice(at - 2, at), slice(at, at + 2)
            dear, cheap = (after, before) if is_call else (before, after)
            if _RUN <= at <= len(rows) - _RUN and bids[dear].min() > max(
                1.5 * asks[cheap].max(), 0.01 * strikes[dear].max()
            ):
                lower = quotes.strikes < math.sqrt(strikes[at - 1] * strikes[at])
                return _Groups(
                    (lower, ~lower), (float(np.median(strikes[:at])), float(np.median(strikes[at:])))
                )
    return None

"""Narrowing a file's options to one day, underlying, expiry, root and exchange, with one quote for each."""

import math
import os
import re
from collections import Counter

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.dates import to_date
from jaxhedge.market.options import Options, count_distinct, first_known
from jaxhedge.market.reading import Reading
from jaxhedge.market.symbols import clean_root
from jaxhedge.market.wording import counted, listed, shown

# Weekly, afternoon-settled, quarterly and adjusted series add these to the standard root.
_SERIES = re.compile(r"W|P|PM|Q|\d{1,2}|")


def one_day(options: Options, as_of: float, name: str) -> Options:
    days = np.unique(options.date[~np.isnan(options.date)])
    if len(days) < 2:
        return options
    contract = options.kind, options.strike, first_known(options.expiry, options.days)
    if count_distinct(*contract, options.date) < 1.1 * count_distinct(*contract):
        return options  # The dates are those of each quote's last change.
    if as_of not in days:
        dates = [str(to_date(day)) for day in days]
        choices = listed(dates, limit=40) if len(dates) <= 40 else f"{dates[0]}, {dates[1]}, …, {dates[-1]}"
        lack = "" if math.isnan(as_of) else f", but not of {to_date(as_of)}"
        hint = " If these are expiries, give --columns expiry=NAME." if np.isnan(contract[2]).all() else ""
        raise InputError(
            f"{name} has quotes of {len(days)} days{lack}. Choose one with as_of (--as-of): {choices}.{hint}"
        )
    return options[options.date == as_of]


def one_underlying(options: Options, root: str | None, name: str, reading: Reading) -> Options:
    """The options of `root`, or of the one family of roots that the file holds."""
    roots, underlyings = _names(options.root), _names(options.underlying)
    if root is not None:
        wanted = clean_root(str(root))
        if wanted in roots:
            return options[(options.root == wanted) | (options.root == "") & (options.underlying == wanted)]
        if wanted in underlyings:
            return options[options.underlying == wanted]
        if family := [other for other in roots if _is_series(other, wanted)]:
            return options[np.isin(options.root, family)]
        if roots or underlyings:
            choices = listed(dict.fromkeys(roots + underlyings), limit=40)
            raise InputError(
                f"{name} has no root '{shown(str(root))}'. Choose root (--root) from: {choices}."
            )
        reading.assume(f"{name} names no root, so all its options were taken to be {shown(wanted)}.")
        return options
    names = underlyings or roots
    stem = os.path.commonprefix(names)
    if len(names) > 1 and not (stem and all(_is_series(other, stem) for other in names)):
        raise InputError(
            f"{name} has several underlyings. Choose one with root (--root): {listed(names, limit=40)}."
        )
    return options


def one_root(options: Options, reading: Reading) -> tuple[Options, str]:
    """The standard root among those of one expiry: the underlying's own, or the shortest."""
    for column in (options.root, options.underlying):
        counts = Counter(column.tolist())
        if roots := sorted(
            filter(None, counts),
            key=lambda root: (root != options.underlying[0], len(root), -counts[root], root),
        ):
            if len(roots) == 1:
                return options, roots[0]
            reading.warn(
                "several-roots",
                f"This expiry has several roots. Took {shown(roots[0])} and left out {listed(roots[1:])}; "
                "choose another with root (--root).",
            )
            return options[column == roots[0]], roots[0]
    return options, ""


def one_exchange(options: Options, reading: Reading) -> Options:
    """The consolidated quotes if there are any, and else those of the exchange that has the most."""
    counts = Counter(options.venue.tolist())
    if len(counts) == 1 or count_distinct(options.kind, options.strike) == len(options):
        return options
    combined = ("", "*", "SMART", "NBBO", "BEST", "COMPOSITE", "OPRA")
    venues = sorted(counts, key=lambda venue: (venue not in combined, -counts[venue], venue))
    taken = shown(venues[0]) or "the standard quotes"
    reading.warn(
        "several-exchanges",
        f"This expiry has several exchanges or series. Took {taken} and left out {listed(venues[1:])}.",
    )
    return options[options.venue == venues[0]]


def one_quote_each(options: Options, name: str, reading: Reading) -> Options:
    """Sorted by strike. Of repeated quotes, the latest is kept, and then the first that is sound."""
    bids, asks = np.nan_to_num(options.bid), np.nan_to_num(options.ask)
    unsound = (asks <= 0) | (asks < bids)
    time = np.nan_to_num(options.time)
    order = np.lexsort((unsound, -time, options.kind, options.strike))
    strike, kind, bids, asks, time = (
        column[order] for column in (options.strike, options.kind, bids, asks, time)
    )
    first = np.r_[True, (np.diff(strike) != 0) | (np.diff(kind) != 0)]
    kept = np.flatnonzero(first)[np.cumsum(first) - 1]
    differs = (asks > 0) & ((bids != bids[kept]) | (asks != asks[kept]))
    clashes = differs & (time == time[kept])
    apart = clashes & ((bids > 1.1 * asks[kept]) | (bids[kept] > 1.1 * asks))
    if len(np.unique(kept[apart])) > max(1, 0.2 * first.sum()):
        example = f"{strike[apart][0]:.10g} {'call' if kind[apart][0] else 'put'}"
        raise InputError(
            f"{name} has quotes far apart for the same option, such as the {example}, so it must mix "
            "expiries, types or days. Name the column that tells them apart, as in --columns expiry=NAME "
            "(or type, date or root)."
        )
    if (differs & ~clashes).any():
        reading.warn(
            "several-times", f"{name} has quotes from several times. Took the latest for each option."
        )
    if clashes.any():
        names = [f"{strike[row]:.10g} {'call' if kind[row] else 'put'}" for row in np.unique(kept[clashes])]
        reading.warn(
            "repeated-quotes",
            f"Took the first quote for {counted(len(names), 'option')} listed twice: {listed(names)}.",
        )
    return options[order[first]]


def _names(column: np.ndarray) -> list[str]:
    return sorted(set(column.tolist()) - {""})


def _is_series(root: str, standard: str) -> bool:
    return root.startswith(standard) and _SERIES.fullmatch(root[len(standard) :]) is not None

"""Narrowing a file's options to one day, underlying, expiry, root and exchange, with one quote for each."""

import math
import re
from collections import Counter

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import to_date
from jaxhedge.market.cells.messages import counted, listed, shown
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.symbols import clean_root
from jaxhedge.market.chains.identity import name_summaries
from jaxhedge.market.chains.options import Options, count_distinct, first_known, is_among, names_in
from jaxhedge.market.chains.parity import rough_forward
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.conventions.products import product_of, standard_root

# Two roots of one underlying imply forwards this close, and a weekly series' root ends so.
_SAME_PRICE = 0.02
_WEEKLY = ("W", "PM")


def has_many_days(options: Options, *, stated: bool) -> bool:
    """Or else any dates are those of each quote's last change. `stated` says that they are surely not."""
    if len(np.unique(options.date[~np.isnan(options.date)])) < 2:
        return False
    contract = options.kind, options.strike, first_known(options.expiry, options.days)
    repeats = count_distinct(*contract, options.date) >= 1.1 * count_distinct(*contract)
    listing = options.table, contract[2]
    return repeats or (stated and count_distinct(*listing, options.date) > count_distinct(*listing))


def one_day(options: Options, as_of: float, name: str, *, stated: bool) -> Options:
    if not has_many_days(options, stated=stated):
        return options
    days = np.unique(options.date[~np.isnan(options.date)])
    if as_of > 0 and as_of not in days and US.trading_day(to_date(as_of)).toordinal() in days:
        as_of = US.trading_day(to_date(as_of)).toordinal()
    if as_of not in days:
        dates = [str(to_date(day)) for day in days]
        choices = listed(dates, limit=40) if len(dates) <= 40 else f"{dates[0]}, {dates[1]}, …, {dates[-1]}"
        lack = "" if math.isnan(as_of) else f", but not of {to_date(as_of)}"
        undated = np.isnan(first_known(options.expiry, options.days)).all()
        hint = " If these are expiries, give --columns expiry=NAME." if undated else ""
        raise InputError(
            f"{name} has quotes of {len(days)} days{lack}. Choose one with as_of (--as-of): {choices}.{hint}"
        )
    return options[options.date == as_of]


def one_underlying(options: Options, root: str | None, name: str, reading: Reading) -> Options:
    """The options of `root`, or of the one underlying that the file holds."""
    roots, underlyings = names_in(options.root), names_in(options.underlying)
    named = (
        np.where(options.underlying == "", options.root, options.underlying) if underlyings else options.root
    )
    families = _underlyings_of(named, options)
    if root is None:
        if len(set(families.values())) > 1:
            choices = listed(sorted(families), limit=40)
            raise InputError(f"{name} has several underlyings. Choose one with root (--root): {choices}.")
        return options
    wanted = clean_root(str(root))
    if wanted in roots:
        # Until 2010 one series had many roots, and the underlying's own name was among them.
        others = [one for one in roots if one != wanted and one.startswith(wanted)]
        return options[
            (options.root == wanted) | (options.underlying == wanted) & ~is_among(options.root, others)
        ]
    if family := [wanted] if wanted in families else [one for one in families if families[one] == wanted]:
        return options[is_among(named, family)]
    if roots or underlyings:
        choices = listed(dict.fromkeys(roots + underlyings), limit=40)
        raise InputError(f"{name} has no root '{shown(str(root))}'. Choose root (--root) from: {choices}.")
    reading.assume(f"{name} names no root, so all its options were taken to be {shown(wanted)}.")
    return options


def _underlyings_of(named: np.ndarray, options: Options) -> dict[str, str]:
    """The underlying of each name."""
    families = {}
    for name, strike, occ in name_summaries(named, options):
        product = product_of(standard_root(name, strike, occ=occ) or name, strike, occ=occ)
        families[name] = product.underlying or standard_root(name, strike, occ=occ) or name
    for name in families:
        for standard in {name.removesuffix(ending) for ending in _WEEKLY} & set(families) - {name}:
            first, second = (rough_forward(options[named == one].quotes()) for one in (name, standard))
            if first and second and abs(math.log(first / second)) < _SAME_PRICE:
                families[name] = families[standard]
    return families


def one_root(options: Options, reading: Reading) -> tuple[Options, str]:
    """The standard root among those of one expiry: the underlying's own, or the shortest."""
    underlying = options.underlying[options.typical_row()]
    for column in (options.root, options.underlying):
        counts = Counter(column.tolist())
        roots = sorted(
            filter(None, counts), key=lambda root: (root != underlying, len(root), -counts[root], root)
        )
        if len(roots) == 1:
            return options, roots[0]
        if roots:
            taken = _one_series(options, roots) if underlying and column is options.root else roots[:1]
            if left := [root for root in roots if root not in taken]:
                reading.warn(
                    "several-roots",
                    f"This expiry has several roots. Took {listed(taken)} and left out {listed(left)}; "
                    "choose another with root (--root).",
                )
            is_joined = len(taken) > 1 and not underlying.isdigit()
            return options[is_among(column, taken)], underlying if is_joined else taken[0]
    return options, ""


def _one_series(options: Options, roots: list[str]) -> list[str]:
    """Until 2010 each range of strikes had a root of three letters. They join the first where none overlap."""
    taken, keys = roots[:1], options.strike * (2 * options.kind - 1)
    for root in roots[1:]:
        is_piece = re.fullmatch("[A-Z]{1,3}", root) and not root.startswith(roots[0])
        if is_piece and not np.isin(keys[options.root == root], keys[is_among(options.root, taken)]).any():
            taken.append(root)
    return taken


def one_settlement(options: Options, reading: Reading) -> Options:
    """The monthly series, which settles at the open, where one root has both."""
    if not ((options.at_open == 1).any() and (options.at_open == 0).any()):
        return options
    reading.warn(
        "several-exchanges",
        "This expiry has several series. Took the one that settles at the open and left out the PM-settled.",
    )
    return options[options.at_open == 1]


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

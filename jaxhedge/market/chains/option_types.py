"""Calls from puts where the file does not say: calls get cheaper as the strike rises."""

import math

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.messages import shown
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.symbols import CALL, PUT
from jaxhedge.market.cells.text_columns import distinct
from jaxhedge.market.chains.options import Options, first_known
from jaxhedge.market.sheets.table_finder import Table
from jaxhedge.market.sheets.titles import Titles, kinds_in, under_headings


def fill_pair_kinds(
    left: Options, right: Options, calls_first: bool | None, name: str, reading: Reading
) -> None:
    """Fill in the types of two options side by side."""
    own = [side.kind[~np.isnan(side.kind)] for side in (left, right)]
    if len(own[0]) and len(own[1]):
        for side, kinds in zip((left, right), own, strict=True):
            side.kind = np.nan_to_num(side.kind, nan=np.round(kinds.mean()))
        return
    stated = np.r_[own[0], 1 - own[1]]
    trends = _kind_by_slope(left, np.arange(len(left))), _kind_by_slope(right, np.arange(len(right)))
    if len(stated):
        kind = float(np.round(stated.mean()))
    elif trends[0] == trends[1]:
        raise InputError(
            f"{name} has two sets of bids and asks that are not calls and puts. "
            "Name those to use by their numbers, as in --columns bid=3,ask=4."
        )
    elif not all(map(math.isnan, trends)):
        kind = 1 - trends[1] if math.isnan(trends[0]) else trends[0]
        reading.assume(
            f"The calls are on the {'left' if kind else 'right'}, where prices fall with the strike."
        )
    elif calls_first is not None:
        kind = float(calls_first)
    else:
        kind = CALL
        reading.guess(
            "type-assumed",
            f"{name} does not say which side has the calls, so they were taken to be on the left. "
            "If not, name the columns, as in --columns put_bid,put_ask,strike,call_bid,call_ask.",
        )
    left.kind, right.kind = np.nan_to_num(left.kind, nan=kind), np.nan_to_num(right.kind, nan=1 - kind)


def mend_swapped_sides(left: Options, right: Options, name: str, reading: Reading) -> None:
    """A row that groups the columns is left behind when a spreadsheet reorders them."""
    if all(_kind_by_slope(side, np.arange(len(side))) == 1 - side.kind[0] for side in (left, right)):
        left.kind, right.kind = right.kind, left.kind
        reading.guess(
            "type-assumed",
            f"In {name} the prices under the heading for calls rise with the strike, and those for puts fall, "
            "so the two headings were taken to be swapped.",
        )


def kinds_stated(options: Options, table: Table, titles: Titles, reading: Reading) -> bool:
    """Fill in the types from the headings above the rows, or from the name of the sheet or the file."""
    kinds = under_headings(titles.kinds, table.rows)
    if not np.isnan(kinds).any():
        options.kind = kinds
        return True
    for label in table.grid.labels:
        named = kinds_in(label)
        if len(named) == 1 and _kind_by_slope(options, np.arange(len(options))) != 1 - named[0]:
            options.kind = np.full(len(options), named[0])
            reading.assume(
                f"The options in {table.grid.name} are {'calls' if named[0] else 'puts'}, by its name."
            )
            return True
    return False


def decode_kinds(options: Options, cells: np.ndarray, reading: Reading) -> None:
    """Fill in the types from a column of two codes, such as 1 and -1, if prices show which is which."""
    codes, places = distinct(cells)
    if len(codes) == 2:
        kinds = np.array([_kind_by_slope(options, np.flatnonzero(places == code)) for code in (0, 1)])
        if kinds.sum() == CALL + PUT:
            options.kind = kinds[places]
            reading.assume(
                f"The code '{shown(codes[kinds.argmax()])}' marks calls: their prices fall with the strike."
            )


def infer_kinds(options: Options, name: str, reading: Reading) -> None:
    """Fill in the types of a table that names none. Each expiry may have a run of calls and one of puts."""
    runs = []
    term = np.nan_to_num(first_known(options.expiry, options.days))
    order = np.argsort(term, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(term[order])) + 1):
        steps = np.diff(options.strike[rows])
        breaks = np.flatnonzero(steps * np.median(np.sign(steps)) < 0) + 1 if len(steps) else steps
        runs += np.split(rows, breaks) if len(breaks) == 1 else [rows]
    trends = np.array([_kind_by_slope(options, rows) for rows in runs])
    found = set(trends[~np.isnan(trends)].tolist())
    unsure = [rows for rows, trend in zip(runs, trends, strict=True) if math.isnan(trend)]
    if not found or unsure and (len(found) > 1 or max(map(len, unsure)) > 3):
        raise InputError(
            f"{name} does not give the option type (call or put), and its prices do not settle it. "
            "Name the column with --columns type=NAME, or say --columns type=call or type=put."
        )
    options.kind = options.kind.copy()
    for rows, trend in zip(runs, trends, strict=True):
        options.kind[rows] = min(found) if math.isnan(trend) else trend
    taken = {
        (CALL,): "Prices fall with the strike, so all were taken as calls",
        (PUT,): "Prices rise with the strike, so all were taken as puts",
    }.get(tuple(found), "Runs whose prices fall with the strike were taken as calls, and the others as puts")
    reading.guess(
        "type-assumed",
        f"{name} does not give the option type. {taken}. "
        "To state it, give --columns type=call, type=put or type=NAME.",
    )


def _kind_by_slope(options: Options, rows: np.ndarray) -> float:
    """CALL if nearly every step up in strike lowers the ask, PUT if it raises it, and else NaN."""
    rows = rows[(options.ask[rows] > 0) & np.isfinite(options.ask[rows] + options.strike[rows])]
    term = np.nan_to_num(
        first_known(options.expiry, options.days)[rows] + 1e6 * np.nan_to_num(options.date[rows])
    )
    order = np.lexsort((options.strike[rows], term))
    rows, term = rows[order], term[order]
    steps = np.diff(options.ask[rows])[(np.diff(term) == 0) & (np.diff(options.strike[rows]) > 0)]
    # Steps are weighed by size, or the flat wing's noise would outvote the rest; one wild quote is capped.
    cap = np.quantile(np.abs(steps), 0.9) if len(steps) else 0
    steps = np.clip(steps, -cap, cap) if cap else steps
    total = np.abs(steps).sum()
    if total == 0 or abs(steps.sum()) < 0.6 * total:
        return math.nan
    return CALL if steps.sum() < 0 else PUT

"""From files to a History."""

import re
from typing import NamedTuple

import numpy as np

from jaxhedge.core.progress import doing
from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import DateColumn, day_or_month, is_no_date
from jaxhedge.market.cells.messages import counted, listed, shown
from jaxhedge.market.cells.numerals import BAD, decimal_mark, numbers
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.text_columns import convert, tidy
from jaxhedge.market.histories.dividends import check_dividends
from jaxhedge.market.histories.history import History
from jaxhedge.market.histories.plausibility import check_history, require_prices
from jaxhedge.market.histories.price_table import companion_columns, find_history, is_note, price_columns
from jaxhedge.market.histories.repairs import split_adjusted, split_ratio, without_glitches
from jaxhedge.market.histories.tickers import one_ticker, require_one_security
from jaxhedge.market.histories.trading_days import are_null_dates, as_dates, trading_days
from jaxhedge.market.histories.vendor_prices import adjusts_by_default, with_candle_header
from jaxhedge.market.sheets.chain_vocabulary import squash
from jaxhedge.market.sheets.containers import Source, name_of, opened
from jaxhedge.market.sheets.grid import Grid
from jaxhedge.market.sheets.history_vocabulary import HISTORY_ROLES, history_meaning
from jaxhedge.market.sheets.named_columns import Columns, NamedColumns, named_columns
from jaxhedge.market.sheets.table_finder import Table, is_total
from jaxhedge.market.sheets.vendors import (
    from_billionths,
    header_text,
    history_vendor,
    in_billionths,
    vendor_of,
)

_EVENT = re.compile(r"dividend|split|capital gain", re.IGNORECASE)
_CENTURY = 36_525
_Series = dict[str, np.ndarray]


class _Part(NamedTuple):
    """What one file holds. `series` has a column for each role, with a row for each price."""

    series: _Series
    splits: dict[np.datetime64, float]
    named_adjusted: bool
    adjusted_by_default: bool


@doing("Reading the history")
def read_history(
    source: Source,
    *,
    column: str | None = None,
    columns: Columns = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> History:
    """Read daily prices from a file, a pandas frame, or a list of either that cover different dates.

    Days with no price are left out. A price that is not positive is kept, with a warning. A split that the
    file states and has not applied, and a lone close that is out by a factor of 100, are mended with a
    warning.

    Args:
        source: A path, a frame or a series, or several that cover different dates.
        column: The header of the price column, or one ticker or sheet of several. By default the close is
            used, and not the adjusted close, since options pay on the price.
        columns: Every column's role in order ("date,open,high,low,close"), or some roles' headers
            ("date=Day"). A list or a dict does the same.
        day_first: True if 01/02/2026 is 1 February, and False if it is 2 January.
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, such as "cp1252".

    Returns:
        One price a day, oldest first, in the file's currency.

    Raises:
        InputError: If a file cannot be read, or can be read in more than one way.
    """
    reading = Reading(day_first, decimal, encoding)
    with opened(source, reading) as files:
        return history_from(files, named_columns(columns, HISTORY_ROLES), reading, column)


def history_from(
    files: list[list[Grid]], named: NamedColumns, reading: Reading, column: str | None
) -> History:
    name = name_of(files)
    column = None if column is None else str(column)
    parts = [_part(*_table_of(grids, named, column, reading), named, reading) for grids in files]
    series = {role: np.concatenate([part.series[role] for part in parts]) for role in parts[0].series}
    reading.report_bad_rows(len(series["close"]))
    if not len(series["close"]):
        raise InputError(
            f"{name} has dates but no prices. Download it again, or choose another column (--column)."
        )
    require_one_security(series["ticker"], series["day"], series["close"], name, reading)
    series = _one_a_day(series, name, reading)
    require_prices(series["close"], name)
    dates, splits = (
        as_dates(series["day"]),
        {day: ratio for part in parts for day, ratio in part.splits.items()},
    )
    series["close"] = without_glitches(dates, series["close"], name, reading)
    closes = split_adjusted(dates, series["close"], splits, name, reading)
    if not any(part.named_adjusted for part in parts):
        check_dividends(series, name, reading, by_default=any(part.adjusted_by_default for part in parts))
    check_history(dates, closes, series, name, reading)
    return History(
        dates,
        closes,
        reading.understood["close"],
        name,
        reading.understood,
        tuple(reading.assumed),
        tuple(reading.warnings),
    )


def _table_of(
    grids: list[Grid], named: NamedColumns, column: str | None, reading: Reading
) -> tuple[Table, int, str | None]:
    found = [hit for grid in grids if (hit := find_history(grid, named))]
    name = name_of([grids])
    if not found:
        raise InputError(
            f"{name} has no rows with a date and a price. If its dates are bare numbers, name their column "
            "with --columns date=NAME, or with no header, give every role in order: --columns date,close."
        )
    longest = max(len(table.rows) for table, _ in found)
    found = [hit for hit in found if len(hit[0].rows) > longest / 20]
    for table, dates in found:
        if len(found) > 1 and column is not None and squash(column) == squash(table.grid.labels[0]):
            return table, dates, None
    if len(found) > 1 and found[0][0].header == found[1][0].header:
        sheets = listed(table.grid.labels[0] for table, _ in found)
        raise InputError(f"{name} has several histories. Choose a sheet with column (--column): {sheets}.")
    table, dates = max(found, key=lambda hit: len(hit[0].rows))
    if len(found) > 1:
        reading.guess(
            "several-tables", f"{name} has several tables with dates. Took the longest, {table.grid.name}."
        )
    return table, dates, column


def _part(table: Table, dates: int, column: str | None, named: NamedColumns, reading: Reading) -> _Part:
    table = table if named.roles else with_candle_header(table, dates)
    table, tickers, column = one_ticker(table, dates, column, named)
    grid, header = table.grid, table.header
    places = price_columns(table, dates, column, named, reading)
    places |= companion_columns(header, places["close"])
    dated = DateColumn(table.column(dates))
    stamps = _stamps(dated, table, reading)
    has_date = np.isfinite(stamps)
    mark = reading.decimal or decimal_mark(
        [table.column(places["close"])[has_date]],
        (table.column(place)[has_date] for place in range(grid.width) if place != dates),
        separator=grid.separator,
        name=grid.name,
    )
    if mark == ",":
        reading.assume("The comma is the decimal mark.")
    series = {
        role: numbers(table.column(places[role]), mark) if role in places else np.full(len(stamps), np.nan)
        for role in ("close", "high", "low", "adjusted", "dividend")
    }
    if in_billionths(history_vendor(header), series["close"]):
        series = {role: from_billionths(values, reading) for role, values in series.items()}
    rows = _priced_rows(table, places, has_date, series["close"], reading)
    for role, place in sorted(places.items(), key=lambda item: item[1]):
        if role in ("date", "close", "high", "low", "split"):
            reading.understood.setdefault(role, shown(header[place]) or f"column {place + 1}")
    series = {role: np.where(values == BAD, np.nan, values) for role, values in series.items()}
    series["day"] = np.full(len(stamps), np.nan)
    series["day"][has_date] = trading_days(
        stamps[has_date], dated.offsets[has_date], series["close"][has_date], reading
    )
    series["stamp"], series["ticker"] = stamps - dated.offsets, tickers
    time_column = next(
        (place for place, name in enumerate(header) if squash(name) == "time" and place != dates), None
    )
    if time_column is not None:
        series["stamp"][rows] += convert(table.column(time_column)[rows], _time_of_day)
    ratios = _stated_splits(table, places, has_date & ~rows, mark)
    stated = has_date & np.isfinite(ratios)
    meaning = history_meaning(header[places["close"]])
    return _Part(
        {role: values[rows] for role, values in series.items()},
        dict(zip(as_dates(series["day"][stated]), ratios[stated].tolist(), strict=True)),
        named_adjusted=meaning is not None and meaning.role == "adjusted",
        adjusted_by_default=adjusts_by_default(header),
    )


def _priced_rows(
    table: Table, places: dict[str, int], has_date: np.ndarray, closes: np.ndarray, reading: Reading
) -> np.ndarray:
    """Which rows have a date and a price. The others are reported, unless they are notes or events."""
    grid, rows, faults = table.grid, has_date.copy(), table.misshapen()
    for place in sorted({*np.flatnonzero(~rows | (closes == BAD)).tolist(), *faults}):
        row = grid.row(table.rows[place])
        date, close = (grid.full_row(table.rows[place])[places[role]] for role in ("date", "close"))
        if rows[place]:
            fault = faults.get(place) or f"price '{shown(close)}' is not a number"
        elif is_note(row) or is_total(row):
            fault = ""
        else:
            fault = "no date" if is_no_date(date) else f"'{shown(date)}' is not a date"
        if fault and not _EVENT.search(" ".join(row)):
            reading.reject(grid.place(table.rows[place]), fault)
        rows[place] = False
    if empty := int((rows & np.isnan(closes)).sum()):
        reading.assume(f"Left out {counted(empty, 'day')} with no price, such as holidays.")
    return rows & ~np.isnan(closes)


def _stated_splits(table: Table, places: dict[str, int], unpriced: np.ndarray, mark: str) -> np.ndarray:
    """Each row's ratio or NaN, from a column of them or from a row such as "2:1 Stock Split"."""
    ratios = np.full(len(table.rows), np.nan)
    if "split" in places:
        ratios = convert(table.column(places["split"]), lambda cell: split_ratio(cell, mark))
    for place in np.flatnonzero(unpriced):
        cells = table.grid.row(table.rows[place])
        text = " ".join(cell for at, cell in enumerate(cells) if at != places["date"])
        if "split" in text.lower():
            ratios[place] = split_ratio(text, mark)
    return ratios


def _time_of_day(cell: str) -> float:
    match = re.match(r"(\d\d?):?(\d\d)", tidy(cell))
    return (int(match[1]) + int(match[2]) / 60) / 24 if match else 0.0


def _stamps(dated: DateColumn, table: Table, reading: Reading) -> np.ndarray:
    day_first = reading.day_first
    if day_first is None and dated.mixed:
        raise InputError(
            f"{table.grid.name} has some dates with the day first and some with the month first, as when a "
            "spreadsheet converts half of them. Download it again, and save it without editing."
        )
    if day_first is None and dated.doubtful:
        day_first = vendor_of(header_text(table.header)).day_first
        if day_first is None:
            raise day_or_month(table.grid.name, dated.doubtful)
    stamps = dated.days(day_first)
    return _in_right_century(np.where(are_null_dates(stamps), np.nan, stamps))


def _in_right_century(stamps: np.ndarray) -> np.ndarray:
    """Two-digit years before 1950 were read as 2000 to 2049, and then meet 1950 in a jump of a century."""
    rows = np.flatnonzero(np.isfinite(stamps))
    steps = np.diff(stamps[rows])
    if len(jumps := np.flatnonzero(np.abs(np.abs(steps) - _CENTURY) < 40)) == 1:
        stamps[rows[: jumps[0] + 1] if steps[jumps[0]] < 0 else rows[jumps[0] + 1 :]] -= _CENTURY
    return stamps


def _one_a_day(series: _Series, name: str, reading: Reading) -> _Series:
    order = np.lexsort((series["stamp"], series["day"]))
    day, stamp, close = (series[role][order] for role in ("day", "stamp", "close"))
    same_day = np.diff(day) == 0
    clash = same_day & (np.diff(stamp) == 0) & ~np.isclose(close[1:], close[:-1], rtol=1e-6, atol=0)
    if clash.any():
        dates = np.unique(as_dates(day[1:][clash]))
        message = f"{name} has different prices for the same day: {listed(dates, limit=5)}."
        if len(dates) > max(1, 0.01 * len(day)):
            raise InputError(f"{message} Keep one series, with one row a day.")
        reading.warn("repeated-dates", f"{message} Took the last in the file.")
    if (same_day & (np.diff(stamp) > 0)).any():
        reading.warn("intraday", f"{name} has several prices a day. Took the last of each day.")
    return {role: values[order[np.r_[~same_day, True]]] for role, values in series.items()}

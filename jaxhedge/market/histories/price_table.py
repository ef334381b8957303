"""Where a price history is in a grid, and which of its columns to use."""

import math
import re
from dataclasses import replace
from itertools import islice

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import UNIX_DAY, early_unix_days, read_cell
from jaxhedge.market.cells.messages import listed, shown
from jaxhedge.market.cells.numerals import is_number
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.text_columns import is_missing, sample, tidy
from jaxhedge.market.sheets.chain_vocabulary import squash
from jaxhedge.market.sheets.column_roles import place_of
from jaxhedge.market.sheets.grid import Grid
from jaxhedge.market.sheets.history_vocabulary import history_meaning
from jaxhedge.market.sheets.named_columns import NamedColumns
from jaxhedge.market.sheets.table_finder import SEARCHED_ROWS, Table, with_row_names

_HEADER_ROWS = 6
_TITLE = re.compile(r"[a-z]{3}:|export|download|generated", re.IGNORECASE)


def find_history(grid: Grid, named: NamedColumns) -> tuple[Table, int] | None:
    """The table that starts at the first row with a date and a number, and its column of dates."""
    grid = _with_early_unix_times(_with_whole_dates(grid))
    above: list[list[str]] = []
    start = 0
    for row in range(min(len(grid), SEARCHED_ROWS)):
        cells = grid.row(row)
        header = _header(above, len(cells))
        place = _date_place(cells, header, named, grid.name)
        if place is not None and _starts_data(grid, row, place, header):
            rows = np.arange(start if header else row, len(grid))
            if not header:
                return Table(grid, [""] * max(len(cells), len(named.in_order)), rows), place
            header = with_row_names(grid, header, rows)
            return Table(grid, header + [""] * (place + 1 - len(header)), rows), place
        if any(cell.strip() for cell in cells) and not any(map(is_number, cells)):
            above = [*above[1 - _HEADER_ROWS :], [tidy(cell) for cell in cells]]
            start = row + 1
    return None


def _with_whole_dates(grid: Grid) -> Grid:
    """Columns of year, month and day become one of dates, in the place of the year."""
    for row in range(min(len(grid), 20)):
        names = [squash(cell) for cell in grid.row(row)]
        if {"year", "month", "day"} <= set(names) and "date" not in names:
            cells = grid.editable()
            year, month, day = (cells[:, names.index(part)] for part in ("year", "month", "day"))
            year[row + 1 :] = (year + "-" + month + "-" + day)[row + 1 :]
            year[row], month[row:], day[row:] = "Date", "", ""
            return replace(grid, cells=cells)
    return grid


def _with_early_unix_times(grid: Grid) -> Grid:
    """Those around 1970 are written out, since no single cell shows that it is one."""
    for row in range(min(len(grid) - 1, 20)):
        for place, name in enumerate(grid.row(row)):
            is_time = not is_number(name) and (meaning := history_meaning(name)) and meaning.role == "date"
            if is_time and (days := early_unix_days(grid.column(place, slice(row + 1, None)))) is not None:
                cells, known = grid.editable(), np.flatnonzero(np.isfinite(days))
                seconds = np.round((days[known] - UNIX_DAY) * 86_400).astype(np.int64)
                cells[row + 1 + known, place] = seconds.astype("datetime64[s]").astype(str).tolist()
                return replace(grid, cells=cells)
    return grid


def _is_date(cell: str) -> bool:
    return len(cell) > 4 and not all(map(math.isnan, read_cell(cell)[:3]))


def _date_place(cells: list[str], header: list[str], named: NamedColumns, name: str) -> int | None:
    if "date" in named.in_order:
        places = [named.in_order.index("date")]
    elif given := dict(named.by_header).get("date"):
        places = [
            i
            for i, cell in enumerate(header or cells)
            if squash(cell) == squash(given) or str(i + 1) == given
        ]
    else:
        meanings = sorted(
            (m.rank, i) for i, cell in enumerate(header) if (m := history_meaning(cell)) and m.role == "date"
        )
        places = [place for _, place in meanings]
        # A bare number passes for a date only under a name that says so, or in the first column.
        places += [place for place, cell in enumerate(cells) if not is_number(cell) and len(cell) < 70]
        if cells and re.fullmatch(r"\d{8}|\d{10}|\d{13}", cells[0].strip()):
            places.append(0)
    return next((place for place in places if place < len(cells) and _is_date(cells[place])), None)


def _starts_data(grid: Grid, row: int, place: int, header: list[str]) -> bool:
    """Whether this row starts the data, and is not a title that happens to hold a date."""
    cell = grid.full_row(row)[place]
    if len(re.findall(r"[^\W\d_]{2,}", cell)) > 6 or _TITLE.search(cell):
        return False
    following = list(islice(filter(any, map(grid.row, range(row + 1, min(row + 8, len(grid))))), 3))
    if any(_names_prices(cells) for cells in following) and not (header and _names_prices(header)):
        return False
    near = [grid.row(row), *following]
    dated = [cells for cells in near if place < len(cells) and _is_date(cells[place])]
    has_price = any(is_number(cell) for cells in dated for i, cell in enumerate(cells) if i != place)
    return (has_price or len(dated) == 4) and (len(dated) > 1 or bool(header))


def _names_prices(cells: list[str]) -> bool:
    known = sum(history_meaning(cell) is not None for cell in cells)
    return known >= min(2, len(cells) - 1) > 0 and not any(map(_is_date, cells))


def _header(above: list[list[str]], width: int) -> list[str]:
    """The fullest of the text rows above the data. yfinance's row of tickers is joined to it."""
    wide = [row for row in above if sum(map(bool, row)) > 1 or len(row) == width > 1 and not row[0]]
    wide = [row for row in wide if not any(map(_is_date, row)) and len(row) >= min(width - 1, 3)]
    if not wide:
        return []
    header = max(reversed(wide), key=lambda row: sum(history_meaning(cell) is not None for cell in row))
    for row in above[above.index(header) + 1 :]:
        if [squash(cell) for cell in row if cell] in (["date"], ["datetime"]) and len(row) == len(header):
            header[:] = [low or up for up, low in zip(header, row, strict=True)]
    tickers = next(
        (row for row in wide if row is not header and squash(row[0]) in ("ticker", "symbols")), None
    )
    if tickers and len(set(filter(None, tickers[1:]))) > 1:
        return [
            header[0],
            *(f"{name} {ticker}" for name, ticker in zip(header[1:], tickers[1:], strict=False)),
        ]
    return header


def price_columns(
    table: Table, dates: int, column: str | None, named: NamedColumns, reading: Reading
) -> dict[str, int]:
    """The place of 'close', and of the other roles that the table has."""
    name, header = table.grid.name, table.header
    if len(named.in_order) > table.grid.width:
        raise InputError(f"columns (--columns) names {len(named.in_order)} columns, but {name} has fewer.")
    places = [p for p in range(min(len(header), table.grid.width)) if p != dates]
    found: dict[str, list[tuple[int, int]]] = {}
    for place in places[len(places) * bool(named.in_order) :]:
        if meaning := history_meaning(header[place]):
            found.setdefault(meaning.role, []).append((meaning.rank, place))
    chosen = {role: min(choices)[1] for role, choices in found.items()}
    chosen |= {role: place for place, role in enumerate(named.in_order) if role}
    chosen |= {role: place_of(given, header, name) for role, given in named.by_header if role}
    chosen["date"] = dates
    closes = [place for rank, place in found.get("close", ()) if rank == min(found["close"])[0]]
    if column is not None:
        of_ticker = [p for p in closes if squash(header[p]).replace("close", "", 1) == squash(column)]
        if len(closes) > 1 and len(of_ticker) == 1:
            return {"date": dates, "close": of_ticker[0]}
        meaning = history_meaning(column)
        exact = (
            squash(column) in map(squash, header)
            or not meaning
            or meaning.role not in chosen
            or len(closes) > 1
        )
        chosen["close"] = place_of(column, header, name) if exact or not meaning else chosen[meaning.role]
        return chosen
    if "close" in named.roles or len(closes) == 1:
        return chosen
    if not closes and "adjusted" in chosen and len(found.get("adjusted", ())) < 2:
        reading.guess(
            "adjusted-close",
            f"{name} has only the adjusted close, which counts dividends in; options pay on the price.",
        )
        return chosen | {"close": chosen["adjusted"]}
    numeric = closes or [
        p
        for p in places
        if (cells := sample(table.column(p))) and sum(map(is_number, cells)) > len(cells) / 2
    ]
    numeric = [p for p in numeric if header[p] or not any(header)] or numeric
    if len(numeric) == 1 and not re.fullmatch(r"vol(ume)?|open|high|low", squash(header[numeric[0]])):
        reading.assume(
            f"The prices are the only column of numbers, {shown(header[numeric[0]]) or numeric[0] + 1}."
        )
        return chosen | {"close": numeric[0]}
    if not any(header):
        raise InputError(
            f"{name} has no header that says what its columns are. Give their roles in order, as in "
            "--columns date,open,high,low,close, with _ for one to skip."
        )
    if not numeric:
        raise InputError(f"{name} has dates but no prices. Its header has: {listed(filter(None, header))}.")
    problem = "several series" if closes else "no column of closes"
    raise InputError(
        f"{name} has {problem}. "
        f"Choose one with column (--column): {listed((header[p] for p in numeric), limit=40)}."
    )


def companion_columns(header: list[str], close: int) -> dict[str, int]:
    """The adjusted close, splits and dividends that go with a close named for its ticker, as 'Close SPY'."""
    before, word, after = squash(header[close]).partition("close")
    if not word or bool(before) == bool(after):
        return {}
    names = {place: squash(name) for place, name in enumerate(header)}
    meanings = {
        place: history_meaning(name.removeprefix(before).removesuffix(after))
        for place, name in names.items()
        if name.startswith(before) and name.endswith(after)
    }
    return {
        m.role: place for place, m in meanings.items() if m and m.role in ("adjusted", "split", "dividend")
    }


def is_note(cells: list[str]) -> bool:
    """Whether a row with no date is a footer or a repeated header, and not a bad row."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return not any(map(is_number, filled)) or filled[0].startswith("#") or filled[0].strip().endswith(":")

"""One security's rows, from a table that may hold several."""

import re

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import DateColumn
from jaxhedge.market.cells.messages import listed
from jaxhedge.market.cells.numerals import is_number
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.text_columns import convert, is_missing, sample, tidy
from jaxhedge.market.histories.repairs import log_moves
from jaxhedge.market.sheets.chain_vocabulary import squash
from jaxhedge.market.sheets.column_roles import place_of
from jaxhedge.market.sheets.history_vocabulary import history_meaning
from jaxhedge.market.sheets.named_columns import NamedColumns
from jaxhedge.market.sheets.table_finder import Table

# NSE lists a company's bonds and block deals under its symbol too. These series are its shares.
_SHARE_SERIES = ("EQ", "BE", "BZ", "SM", "ST")
_LARGEST_MOVE = 0.1  # Of the log price, on the day of a new name


def one_ticker(
    table: Table, dates: int, column: str | None, named: NamedColumns
) -> tuple[Table, np.ndarray, str | None]:
    """The rows, their tickers unless those are known to be one security's, and `column` unless it served to choose.

    `column` may list the tickers of a security that was renamed, as in "FB,META".
    """
    tickers, rows = np.full(len(table.rows), "", object), np.ones(len(table.rows), bool)
    places = _ticker_columns(table, dates, named)
    if not places:
        return table, tickers, column
    days = DateColumn(table.column(dates)).days(None)
    columns = [np.where(np.isfinite(days), convert(table.column(p), _ticker, object), "") for _, p in places]
    for names in columns if column is not None else ():
        if chosen := _chosen(set(names.tolist()) - {""}, str(column)):
            rows, column = np.isin(names, chosen), None
            break
    else:
        if _overlap(columns[0], np.floor(days)):
            raise _several(table.grid.name, columns[0])
        if places[0][0] == 0 and not _share_an_identity(table, columns[0] != ""):
            tickers = columns[0]
    rows = _share_rows(table, rows, days)
    return Table(table.grid, table.header, table.rows[rows]), tickers[rows], column


def require_one_security(
    tickers: np.ndarray, days: np.ndarray, closes: np.ndarray, name: str, reading: Reading
) -> None:
    """Several tickers are one security's only if each takes over from the last, at much the same price."""
    rows = np.flatnonzero(tickers != "")
    if len(names := set(tickers[rows].tolist())) < 2:
        return
    rows = rows[np.argsort(days[rows], kind="stable")]
    changes = tickers[rows][1:] != tickers[rows][:-1]
    moves = np.abs(log_moves(closes[rows]))
    is_smooth = (moves[changes] <= min(np.nan_to_num(moves[~changes]).max(initial=0), _LARGEST_MOVE)).all()
    if _overlap(tickers, days) or changes.sum() >= len(names) or not is_smooth:
        raise _several(name, tickers)
    in_order = listed(dict.fromkeys(tickers[rows].tolist()), separator=" then ")
    reading.guess(
        "renamed",
        f"{name} has {in_order}, and the price carries on, so they were taken as one security that was renamed. "
        "If they are not, choose one with column (--column).",
    )


def _several(name: str, tickers: np.ndarray) -> InputError:
    choices = listed(sorted(set(tickers.tolist()) - {""}), limit=40)
    return InputError(
        f"{name} has several series. Choose one with column (--column): {choices}. "
        "For a security that was renamed, list its tickers there, as in OLD,NEW."
    )


def _ticker(cell: str) -> str:
    is_word = cell.isalpha() and cell.isupper()  # NA and NAT are tickers.
    return "" if is_missing(cell) and not is_word else tidy(cell).upper()


def _ticker_columns(table: Table, dates: int, named: NamedColumns) -> list[tuple[int, int]]:
    """The rank and place of each, the most telling first."""
    if "ticker" in named.in_order:
        return [(0, named.in_order.index("ticker"))] if len(named.in_order) <= table.grid.width else []
    if given := dict(named.by_header).get("ticker"):
        return [(0, place_of(given, table.header, table.grid.name))]
    header, found = table.header[: table.grid.width * (not named.in_order)], []
    has_close = any((meaning := history_meaning(name)) and meaning.role == "close" for name in header)
    for place, name in enumerate(header):
        meaning = history_meaning("ticker" if name == "T" and "t" in header else name)  # As Polygon has it
        if place == dates or meaning is None or meaning.role != "ticker":
            continue
        # A column named Stock or SYM may as well hold prices.
        figures = [cell for cell in sample(table.column(place)) if is_number(cell)]
        signs = has_close + all(map(str.isdigit, figures)) + (meaning.rank == 0)
        if not figures or signs >= 2:
            found.append((meaning.rank, place))
    return sorted(found)


def _chosen(tickers: set[str], column: str) -> list[str]:
    def find(word: str) -> list[str]:
        alike = sorted(ticker for ticker in tickers if squash(ticker) == squash(word))
        return [_ticker(word)] if _ticker(word) in tickers else alike[:1]

    return find(column) or [ticker for word in column.split(",") for ticker in find(word)]


def _overlap(names: np.ndarray, days: np.ndarray) -> bool:
    """Whether some day has two of the names."""
    names, days = names[names != ""], days[names != ""]
    order = np.argsort(days, kind="stable")
    return bool(((names[order][1:] != names[order][:-1]) & (np.diff(days[order]) == 0)).any())


def _share_an_identity(table: Table, rows: np.ndarray) -> bool:
    identities = (
        set(table.column(place)[rows].tolist())
        for place, name in enumerate(table.header[: table.grid.width])
        if re.fullmatch("isin|permno", squash(name))
    )
    return any(len(found) == 1 and not is_missing(*found) for found in identities)


def _share_rows(table: Table, rows: np.ndarray, days: np.ndarray) -> np.ndarray:
    for place, name in enumerate(table.header[: table.grid.width]):
        if squash(name) in ("series", "sctysrs"):
            shares = np.isin(convert(table.column(place), tidy, object), _SHARE_SERIES)
            if (rows & shares).any():
                rows = rows & (shares | ~np.isfinite(days))
    return rows

"""Where a chain's tables are in a grid, among titles, footers and repeated headers."""

import math
import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from jaxhedge.market.cells.numerals import are_numbers, is_number, numbers
from jaxhedge.market.cells.symbols import parse_symbol
from jaxhedge.market.cells.text_columns import is_missing, tidy
from jaxhedge.market.sheets.chain_vocabulary import chain_meaning, squash
from jaxhedge.market.sheets.grid import Grid
from jaxhedge.market.sheets.named_columns import NamedColumns
from jaxhedge.market.sheets.titles import kinds_in

SEARCHED_ROWS = 500
_TOTAL = re.compile(r"(grand ?|sub ?)?(tot(als?)?|sum(me)?|gesamt|average|合计)\b", re.IGNORECASE)
_QUOTE_ROLES = {"bid", "ask", "bid_ask"}


@dataclass(eq=False)
class Table:
    """The data rows of a grid that share a header."""

    grid: Grid
    header: list[str]
    rows: np.ndarray
    # The header has two rows, whose upper one groups the columns.
    is_grouped: bool = False

    def column(self, index: int) -> np.ndarray:
        return self.grid.column(index, self.rows)

    def misshapen(self) -> dict[int, str]:
        """Places of rows whose cells have slipped, as when a number has an unquoted comma."""
        if not self.grid.separator or not len(self.rows):
            return {}
        lengths, width = self.grid.lengths[self.rows], len(self.header)
        faults = {}
        for place in np.flatnonzero(lengths > width):
            if any(cell.strip() for cell in self.grid.row(self.rows[place])[width:]):
                faults[int(place)] = f"{lengths[place]} cells under a header of {width}"
        short = np.flatnonzero(
            lengths < max((i + 1 for i, name in enumerate(self.header) if name.strip()), default=0)
        )
        # Many short rows are an exporter's way of leaving out empty cells. Spaces leave no trace of which.
        if len(short) <= max(1, len(lengths) // 10) < len(lengths) or not self.grid.separator.strip(" "):
            faults |= {int(place): f"{lengths[place]} cells under a header of {width}" for place in short}
        return faults


def is_total(row: list[str]) -> bool:
    return any(_TOTAL.match(cell.strip()) for cell in row[:2] + row[-1:] if len(cell) < 30)


def with_row_names(grid: Grid, header: list[str], rows: np.ndarray) -> list[str]:
    """R leaves the header of its row numbers out."""
    if len(rows) > 1 and (grid.lengths[rows] == len(header) + 1).all():
        first = numbers(grid.column(0, rows), ".")
        if np.array_equal(first, np.arange(1, len(rows) + 1)):
            return ["", *header]
    return header


def find_tables(grid: Grid, named: NamedColumns) -> tuple[list[Table], list[int]]:
    """The tables, and the other rows that hold text."""
    found = (
        (row, *hit) for row in range(min(len(grid), SEARCHED_ROWS)) if (hit := _header_at(grid, row, named))
    )
    top, header, start = next(found, (0, None, 0))
    if header is None:
        if not named.in_order:
            return [], []
        used = [place for row in range(len(grid))[-50:] for place, cell in enumerate(grid.row(row)) if cell]
        header = [""] * max(len(named.in_order), max(used, default=0) + 1)
    notes = [*range(top), *range(top + 1, start - 1)]
    is_data = np.arange(len(grid)) >= start
    blocks = [(start, header)]
    key = _key_columns(header, named)
    for row in _doubtful_rows(grid, start, key).tolist():
        if row < blocks[-1][0]:
            continue
        if hit := _header_at(grid, row, named):
            is_data[row : hit[1]] = False
            notes += range(row + 1, hit[1] - 1)
            blocks.append((hit[1], hit[0]))
            key = _key_columns(hit[0], named)
        elif not _is_data(grid.row(row), key):
            is_data[row] = False
            notes.append(row)
    by_header: dict[tuple[str, ...], list[np.ndarray]] = {}
    for (begin, names), (end, _) in zip(blocks, [*blocks[1:], (len(grid), [])], strict=True):
        rows = begin + np.flatnonzero(is_data[begin:end])
        # TOT and SUM are also tickers.
        while len(rows) and is_total(grid.row(rows[-1])) and not is_total(grid.row(rows[0])):
            rows = rows[:-1]
        by_header.setdefault(tuple(names), []).append(rows)
    joined = {names: np.concatenate(parts) for names, parts in by_header.items()}
    tables = [
        Table(grid, with_row_names(grid, list(names), rows), rows, start > top + 1)
        for names, rows in joined.items()
    ]
    return tables, [row for row in notes if any(grid.row(row))]


def _roles(header: list[str], named: NamedColumns) -> list[str]:
    if named.in_order:
        return [re.sub("^(call|put)_", "", role) for role in named.in_order]
    given = {squash(name): re.sub("^(call|put)_", "", role) for role, name in named.by_header}
    return [
        given.get(squash(name)) or given.get(str(place)) or (m.role if (m := chain_meaning(name)) else "")
        for place, name in enumerate(header, 1)
    ]


def _key_columns(header: list[str], named: NamedColumns) -> list[int]:
    """The columns that hold a number in a data row, the surest first."""
    roles = _roles(header, named)
    return [
        place for wanted in ("strike", "ask", "bid") for place, role in enumerate(roles) if role == wanted
    ]


def _doubtful_rows(grid: Grid, start: int, key: list[int]) -> np.ndarray:
    key = [place for place in key if place < grid.width]
    if not key:
        return np.arange(start, len(grid))
    odd = ~are_numbers(grid.column(key[0], slice(start, None)))
    if len(key) > 1:
        empty = np.flatnonzero(grid.column(key[1], slice(start, None)) == "")
        odd[empty] |= grid.column(key[-1], start + empty) == ""
    return start + np.flatnonzero(odd)


def _is_data(row: list[str], key: list[int]) -> bool:
    filled = [cell for cell in row if not is_missing(cell)]
    if not filled or is_total(row) or filled[0].startswith("#"):
        return False
    in_key = sum(is_number(row[place]) for place in key if place < len(row))
    if len(filled) > 2 and (in_key or sum(map(is_number, filled)) > 2):
        return True
    if in_key and len(row) > max(key) and not re.search(r"exp|date|spot|last|:", filled[0], re.IGNORECASE):
        return True
    return any(
        parse_symbol(cell).strike > 0 and parse_symbol(cell).root for cell in filled[:4] if len(row) > 1
    )


def _header_at(grid: Grid, row: int, named: NamedColumns) -> tuple[list[str], int] | None:
    """The header that begins at this row, and the row after it. It may take two rows."""
    names = grid.row(row)
    if not _is_wordy(names, strict=grid.unit != "record"):
        return None
    # An empty row or a heading may stand between the two.
    second = next(
        (at for at in range(row + 1, min(row + 4, len(grid))) if sum(map(bool, grid.row(at))) > 1), row
    )
    below, after = grid.row(second) if second > row else [], second + 1
    choices = [(names, row + 1)]
    if not named.in_order and _is_wordy(below) and not _names_chain(grid, below, after, named):
        upper, lower = grid.full_row(row), grid.full_row(second)
        # A merged cell's text is at its left end, unless the columns have been reversed.
        stacked = min(
            _stacked(upper, lower),
            _stacked(upper[::-1], lower[::-1])[::-1],
            key=lambda one: _ungrouped_count(one, lower),
        )
        filled = [low if low.strip() else up for up, low in zip(upper, lower, strict=True)]
        is_grouped = {"price", "size", "qty"} & set(map(squash, below)) or len(kinds_in(" ".join(upper))) == 2
        # The user may name a column as the lower row does.
        is_named = {squash(name) for _, name in named.by_header} & set(map(squash, lower)) - set(
            map(squash, stacked)
        )
        choices = (
            [(stacked, after)] * bool(is_grouped and not is_named)
            + choices
            + [(filled, after), (stacked, after)]
        )
    for header, after in choices:
        if _names_chain(grid, header, after, named):
            return [tidy(name) for name in header], after
    return None


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Each name of the lower row after that of its group, which runs to the right."""
    names, group = [], ""
    for up, low in zip(upper, lower, strict=True):
        group = up if up.strip() else group
        if not low.strip() and (own := chain_meaning(up)) and own.side is None:
            group = ""  # A column of its own, such as the strike
        names.append(f"{group} {low}".strip() if low.strip() else up)
    return names


def _ungrouped_count(stacked: list[str], lower: list[str]) -> int:
    """How many names that need a group have none."""
    return sum(
        name == low.strip() and lower.count(low) > 1 for name, low in zip(stacked, lower, strict=True) if name
    )


def _is_wordy(row: list[str], *, strict: bool = True) -> bool:
    filled = [cell for cell in row if cell.strip()]
    return len(filled) >= 2 and not (strict and any(map(is_number, filled)))


def _names_chain(grid: Grid, header: list[str], after: int, named: NamedColumns) -> bool:
    if named.in_order:
        under = grid.row(after) if after < len(grid) else []
        return (
            len(header) >= max(len(named.in_order), len(under) - 1)
            and sum(map(bool, header)) > len(header) / 2
        )
    roles = set(_roles(header, named))
    if not roles & _QUOTE_ROLES and not ("price" in roles and any("price" in role for role in named.roles)):
        return False
    if "strike" in roles:
        return True
    # The underlying's own bid and ask may stand just above the real header.
    rows = map(grid.row, range(after, min(after + 4, len(grid))))
    return any(map(has_symbol, takewhile(lambda row: any(map(is_number, row)) or not _is_header(row), rows)))


def _is_header(row: list[str]) -> bool:
    return bool(_QUOTE_ROLES & set(_roles(row, NamedColumns())))


def has_symbol(row: list[str]) -> bool:
    return any(not math.isnan(parse_symbol(cell).strike) for cell in row if len(cell) > 3)

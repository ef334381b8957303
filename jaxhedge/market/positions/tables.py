"""Which rows of a sheet list positions. A statement has many tables, and some repeat the positions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from jaxhedge.market.cells.dates import read_cell
from jaxhedge.market.cells.numerals import is_number
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.text_columns import tidy
from jaxhedge.market.positions import headers
from jaxhedge.market.sheets.grid import Grid
from jaxhedge.market.sheets.named_columns import NamedColumns

# Interactive Brokers names the table on every row, and frames a Flex query's sections.
_OPEN_POSITIONS = re.compile(r"((long |short )?open )?positions|post")
_FRAMES = frozenset(("BOF", "BOA", "BOS", "EOS", "EOA", "EOF", "MSG"))


@dataclass
class Listed:
    """One table. Each row is its place in the file, and its cells."""

    grid: Grid
    header: list[str]
    roles: dict[str, list[int]]
    rows: list[tuple[str, list[str]]] = field(default_factory=list)

    def cells(self, row: list[str], role: str) -> list[str]:
        return [row[at] for at in self.roles.get(role, ()) if at < len(row)]

    def cell(self, row: list[str], role: str) -> str:
        return next(iter(self.cells(row, role)), "")


def filled_rows(grid: Grid, most: int | None = None) -> Iterator[tuple[str, list[str]]]:
    for index in range(len(grid))[:most]:
        row = [tidy(cell) for cell in grid.row(index)]
        while row and not row[-1]:
            row.pop()
        if row and row[0] not in _FRAMES and not (row[0].startswith("#") and not row[0][1:2].isalpha()):
            yield grid.place(index), row


def tables_in(grid: Grid, named: NamedColumns, most: int | None = None) -> list[Listed]:
    """Those whose header has a quantity and what it is of, among the `most` first rows."""
    found: list[Listed] = []
    current: dict[str, Listed | None] = {}
    if named.in_order:
        roles = {role: [at] for at, role in enumerate(named.in_order) if role}
        found.append(Listed(grid, list(named.in_order), roles))
        current[""] = found[0]
    for place, row in filled_rows(grid, most):
        name, tag = _tagged(row)
        if tag not in ("", "data", "header"):
            continue
        roles = _roles(row, named) if tag != "data" and not any(map(is_number, row)) else {}
        if named.in_order:
            if not roles:
                found[0].rows.append((place, row))
        elif tag == "header" or headers.lists_positions(roles) or len(roles) > 1:
            # In another language the table has another name, but the same first column.
            wanted = (
                not tag or _OPEN_POSITIONS.fullmatch(name) or "datadiscriminator" in map(headers.plain, row)
            )
            table = Listed(grid, row, roles) if wanted and headers.lists_positions(roles) else None
            current[name] = table
            found += [table] if table else []
        elif (table := current.get(name)) is not None:
            table.rows.append((place, row))
    return found


def _tagged(row: list[str]) -> tuple[str, str]:
    """The table's name and the row's part in it, where the row says."""
    first, second = (cell.lower() for cell in [*row, ""][:2])
    if first in ("header", "data") and len(row) > 2:
        return second, first
    is_tag = second in ("header", "data", "total", "subtotal", "notes") and len(first) > 5 and len(row) > 2
    return (first, second) if is_tag else ("", "")


def _roles(row: list[str], named: NamedColumns) -> dict[str, list[int]]:
    words = [cell.lower() for cell in row]
    given = {role: [words.index(name.lower())] for role, name in named.by_header if name.lower() in words}
    others = {
        role: left
        for role, places in headers.roles_of(row).items()
        if (left := [at for at in places if [at] not in given.values()])
    }
    return others | given


def of_positions(tables: list[Listed], reading: Reading) -> list[Listed]:
    """Less the tables of trades, and the rows that repeat others."""
    kept = [table for table in tables if not headers.is_of_activity(table.header)]
    kept = [table for table in kept if not headers.may_be_of_trades(table.header)] or kept
    kept = [table for table in kept if not re.search(r", sheet .*\blots?\b", table.grid.name, re.I)] or kept
    if skipped := [table for table in tables if table.rows and not any(table is one for one in kept)]:
        starts = "; ".join(table.rows[0][0] for table in skipped[:5])
        reading.assume(f"Tables of trades, orders or lots were passed over. They start at {starts}.")
    rows = [(table, row) for table in kept for _, row in table.rows]
    summaries = {_identity(table, row) for table, row in rows if not _is_lot(table, row)}
    latest = max((day for table, row in rows if (day := _day(table, row)) > 0), default=0)
    for table in kept:
        current = [(place, row) for place, row in table.rows if not _day(table, row) < latest]
        if len(current) < len(table.rows):
            reading.assume("The file has the positions of several days, and the last day's were taken.")
        table.rows = [
            (place, row)
            for place, row in current
            if not (_is_lot(table, row) and _identity(table, row) in summaries)
        ]
        if len(table.rows) < len(current):
            reading.assume("Lots that repeat a summary were counted once.")
    return kept


def _is_lot(table: Listed, row: list[str]) -> bool:
    if "detail" in table.roles:
        return table.cell(row, "detail").lower() in ("lot", "lots", "detail")
    return bool(table.cell(row, "opened"))


def _identity(table: Listed, row: list[str]) -> tuple[str, ...]:
    """A statement's lots may leave the symbol to the summary above them."""
    return (table.cell(row, "account"), *([] if "detail" in table.roles else table.cells(row, "symbol")))


def _day(table: Listed, row: list[str]) -> float:
    return read_cell(table.cell(row, "date"))[0] // 1

"""From files to Positions."""

import re

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.messages import counted, listed, shown
from jaxhedge.market.cells.numerals import decimal_mark, is_number
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.positions import headers
from jaxhedge.market.positions.position import Position, Positions
from jaxhedge.market.positions.rows import positions_in
from jaxhedge.market.positions.tables import Listed, filled_rows, of_positions, tables_in
from jaxhedge.market.sheets.containers import Source, name_of, opened
from jaxhedge.market.sheets.grid import Grid
from jaxhedge.market.sheets.named_columns import Columns, NamedColumns, named_columns
from jaxhedge.market.sheets.size_limits import check_size

MAX_ROWS = 200_000
_SEARCHED_ROWS = 100
_PLAIN = {"symbol", "quantity"}


def read_positions(
    source: Source,
    *,
    columns: Columns = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Positions:
    """Read a list of symbols and quantities, a broker's export, or the positions that a hedge wrote.

    Args:
        source: A path or a pandas frame, or a list of those.
        columns: Every column's role in order ("symbol,_,quantity"), or some roles' headers ("quantity=Held").
        day_first: True if 01/02/2026 is 1 February, and False if it is 2 January.
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, such as "cp1252".

    Returns:
        Every position, on any underlying. One that cannot be read has a `fault`, and a warning gives its line.
        `holdings_of` picks those that count in a hedge.

    Raises:
        InputError: If a file cannot be read, or lists no positions under a header that is understood.
    """
    reading = Reading(day_first, decimal, encoding)
    named = named_columns(columns, headers.ROLES)
    with opened(source, reading) as files:
        return positions_from(files, named, reading)


def has_positions(grids: list[Grid]) -> bool:
    """Whether a header near the top is that of positions, and not of quotes or prices."""
    tables = [table for grid in grids for table in tables_in(grid, NamedColumns(), _SEARCHED_ROWS)]
    is_statement = any(grid.row(0)[1:2] == ["Header"] or grid.row(0)[:1] == ["BOF"] for grid in grids)
    if is_statement or tables:
        return is_statement or any(not headers.is_of_quotes(table.header) for table in tables)
    # With no header, only whole numbers tell a quantity from a price.
    bare = _bare_list(grids[0]) if len(grids) == 1 and len(grids[0]) <= _SEARCHED_ROWS else None
    rows = list(positions_in(bare, ".", Reading())) if bare else []
    return any(row.is_option for row in rows) and all((row.quantity or 0) % 1 == 0 for row in rows)


def positions_from(files: list[list[Grid]], named: NamedColumns, reading: Reading) -> Positions:
    """`read_positions` on files that are already open."""
    rows: list[Position] = []
    is_plain = len(files) == 1 and len(files[0]) == 1 and files[0][0].unit == "line"
    for grids in files:
        for table in _tables(grids, named, reading):
            rows += positions_in(table, _mark(table, reading), reading)
            reading.understood |= {role: table.header[places[0]] for role, places in table.roles.items()}
            is_own = {"quotes", "paid"} <= table.roles.keys()
            is_plain &= len(table.header) <= (len(table.roles) if is_own else len(_PLAIN))
    if faulty := [f"{row.place}: {row.fault}" for row in rows if row.fault]:
        is_plain = False
        lines = listed(faulty, limit=50, separator="; ")
        reading.warn("bad-rows", f"Cannot read {counted(len(faulty), 'row')}. {lines}.")
    if not rows and not is_plain:
        reading.warn("positions-empty", f"{name_of(files)} lists no position. Check that the book is empty.")
    facts = reading.understood, tuple(reading.assumed), tuple(reading.warnings)
    return Positions(tuple(rows), name_of(files), is_plain, *facts)


def _tables(grids: list[Grid], named: NamedColumns, reading: Reading) -> list[Listed]:
    """Those of one file."""
    name = name_of([grids])
    check_size(name, sum(map(len, grids)), MAX_ROWS, "rows")
    found = [table for grid in grids for table in tables_in(grid, named)]
    if tables := of_positions(found, reading):
        for table in tables:
            if not table.grid.separator.strip(" ") and table.grid.unit == "line" and len(table.header) == 2:
                table.rows = [
                    (place, _split(row, table.roles["quantity"] == [0])) for place, row in table.rows
                ]
        return tables
    if found:
        raise InputError(f"{name} lists trades or orders, not positions. Export the positions.")
    if len(grids) == 1 and (bare := _bare_list(grids[0])):
        reading.assume(f"{name} has no header, so each row was read as a symbol and a quantity.")
        return [bare]
    rows = [row for grid in grids for _, row in filled_rows(grid, _SEARCHED_ROWS)]
    if any(row[1:2] == ["Header"] for row in rows):
        raise InputError(f"{name} has no table of Open Positions. Export the statement with that section.")
    header = max(rows, key=lambda row: len(headers.roles_of(row)), default=[])
    raise InputError(
        f"{name} has no header with a symbol and a quantity; the nearest is '{shown(', '.join(header))}'. Head "
        "them Symbol and Quantity, or name them with columns (--columns), as in quantity=Held."
    )


def _split(row: list[str], quantity_first: bool) -> list[str]:
    """Where spaces part the columns, they part a symbol too."""
    words = " ".join(row).split()
    if quantity_first:
        return [words[0], " ".join(words[1:])]
    return [" ".join(words[:-1]), words[-1]] if len(words) > 1 and is_number(words[-1]) else [" ".join(words)]


def _bare_list(grid: Grid) -> Listed | None:
    rows = list(filled_rows(grid))
    quantity_first = 2 * sum(is_number(row[0].partition(" ")[0]) for _, row in rows) > len(rows)
    if grid.unit == "line" and not grid.separator.strip(" "):
        rows = [(place, _split(row, quantity_first)) for place, row in rows]
    header = ["quantity", "symbol"] if quantity_first else ["symbol", "quantity"]
    pairs = [row[:: -1 if quantity_first else 1] for _, row in rows if len(row) == 2]
    good = sum(bool(re.match(r"\W*[A-Za-z]", symbol)) and is_number(count) for symbol, count in pairs)
    return Listed(grid, header, headers.roles_of(header), rows) if 2 * good >= len(rows) > 0 else None


def _mark(table: Listed, reading: Reading) -> str:
    if reading.decimal:
        return reading.decimal
    columns = [
        np.array([row[at] for _, row in table.rows if at < len(row)], object)
        for at in range(len(table.header))
    ]
    own = [columns[at] for role in ("quantity", "strike") for at in table.roles.get(role, ())]
    try:
        return decimal_mark(own, columns, separator=table.grid.separator, name=table.grid.name)
    except InputError:
        if table.grid.separator == ";":
            raise
    return "."  # 1,200 contracts is no fraction.

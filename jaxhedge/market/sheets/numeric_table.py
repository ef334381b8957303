"""A table of numbers with named columns, such as the user's own scenarios."""

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.messages import shown
from jaxhedge.market.cells.numerals import decimal_mark, is_number, numbers
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.text_columns import is_missing, sample, tidy
from jaxhedge.market.sheets.containers import OneSource, name_of, opened
from jaxhedge.market.sheets.grid import UNSAVED, Grid
from jaxhedge.market.sheets.table_finder import SEARCHED_ROWS, Table, is_total, with_row_names


def read_table(
    source: OneSource, *, decimal: str | None = None, encoding: str | None = None
) -> dict[str, np.ndarray]:
    """Each column of numbers, under its header in lower case. Columns of text are left out.

    No row is dropped, since that would bias a sample: a missing or bad number is an InputError.
    """
    reading = Reading(None, decimal, encoding)
    with opened(source, reading) as files:
        return _columns(files[0], reading)


def _columns(grids: list[Grid], reading: Reading) -> dict[str, np.ndarray]:
    name = name_of([grids])
    tables = [table for grid in grids if (table := _find(grid))]
    if not tables:
        raise InputError(
            f"{name} has no header with rows of numbers under it. Name the columns in its first row."
        )
    table = max(tables, key=lambda table: len(table.rows))
    columns = {}
    for place, header in enumerate(table.header):
        cells = sample(table.column(place))
        if header and sum(is_number(cell) or cell == UNSAVED for cell in cells) >= len(cells) / 2 > 0:
            if header.lower() in columns:
                raise InputError(f"{name} has two columns named '{shown(header)}'. Rename one.")
            columns[header.lower()] = table.column(place)
    mark = reading.decimal or decimal_mark(
        list(columns.values()), (), separator=table.grid.separator, name=name
    )
    values = {header: numbers(cells, mark) for header, cells in columns.items()}
    faults = list(table.misshapen().items()) + [
        (
            row,
            f"no {shown(header)}" if is_missing(cell) else f"{shown(header)} '{shown(cell)}' is not a number",
        )
        for header, cells in columns.items()
        for row in np.flatnonzero(~np.isfinite(values[header])).tolist()
        for cell in [cells[row]]
    ]
    for row, fault in sorted(faults):
        reading.reject(table.grid.place(table.rows[row]), fault)
    reading.report_bad_rows(0, hint="")
    return values


def _find(grid: Grid) -> Table | None:
    """The fullest row of words above the rows of numbers."""
    top = [[tidy(cell) for cell in grid.row(row)] for row in range(min(len(grid), SEARCHED_ROWS))]
    counts = [sum(map(is_number, cells)) for cells in top]
    usual = np.median([count for count in counts if count] or [1])
    start = next((row for row, count in enumerate(counts) if count > usual / 2), 0)
    wordy = [row for row in range(start) if any(top[row]) and not counts[row]]
    if not wordy:
        return None
    at = max(wordy, key=lambda row: (len(set(filter(None, top[row]))), row))
    rows = np.arange(next(row for row in range(at, start + 1) if counts[row]), len(grid))
    lead = next(place for place, cell in enumerate(top[start]) if is_number(cell))
    keep = np.ones(len(rows), bool)
    for place in np.flatnonzero(~np.isfinite(numbers(grid.column(lead, rows), "."))):
        cells = grid.row(rows[place])
        keep[place] = (
            any(map(is_number, cells))
            or sum(bool(cell.strip()) for cell in cells) > 1
            and cells != grid.row(at)
        )
    rows = rows[keep]
    rows = rows[:-1] if is_total(grid.row(rows[-1])) else rows
    return Table(grid, with_row_names(grid, top[at], rows), rows) if len(rows) else None

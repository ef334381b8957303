"""A table's columns, each converted once, and the faults found in its rows."""

from functools import cache

import numpy as np

from jaxhedge.market.cells.dates import DateColumn
from jaxhedge.market.cells.messages import shown
from jaxhedge.market.cells.numerals import decimal_mark, numbers, own_mark
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.text_columns import is_missing
from jaxhedge.market.chains.options import Options
from jaxhedge.market.sheets.column_roles import Side
from jaxhedge.market.sheets.table_finder import Table


class TableCells:
    def __init__(self, table: Table, sides: list[Side], reading: Reading) -> None:
        self.table, self.reading = table, reading
        self.faults: list[tuple[int, str]] = list(table.misshapen().items())
        self.column = cache(table.column)
        self._numbers: dict[int, np.ndarray] = {}
        self._dates: dict[int, DateColumn] = {}
        prices = [
            side.columns[role] for role in ("strike", "bid", "ask") for side in sides if role in side.columns
        ]
        self.mark = reading.decimal or decimal_mark(
            [self.column(place) for place in prices],
            map(table.column, range(table.grid.width)),
            separator=table.grid.separator,
            name=table.grid.name,
        )
        if self.mark == ",":
            reading.assume("The comma is the decimal mark.")

    def numbers(self, place: int) -> np.ndarray:
        if place not in self._numbers:
            cells = self.column(place)
            self._numbers[place] = numbers(cells, self.reading.decimal or own_mark(cells) or self.mark)
        return self._numbers[place]

    def date_column(self, place: int) -> DateColumn:
        if place not in self._dates:
            self._dates[place] = DateColumn(self.column(place))
        return self._dates[place]

    def check(self, options: Options, role: str, bad: np.ndarray, side: Side, fault: str) -> None:
        """Report rows with a bad value. A row with no quote at all loses nothing by lacking one."""
        place = side.columns.get(role, side.columns.get("symbol"))
        for row in np.flatnonzero(bad).tolist():
            cell = "" if place is None else self.column(place)[row]
            if not is_missing(cell):
                said = (
                    f"{role} '{shown(cell)}' {fault}"
                    if role in side.columns
                    else f"no {role} in '{shown(cell)}'"
                )
                self.faults.append((row, said))
            elif options.ask[row] > 0 or options.bid[row] > 0:
                self.faults.append((row, f"no {role}"))

"""A sheet of text cells: the one form that every container is brought to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import chain, islice

import numpy as np

from jaxhedge.market.sheets.packed import PackedCells
from jaxhedge.market.sheets.size_limits import MAX_CELLS, MAX_ROWS, check_size

# What a workbook's cell holds, if its formula has never been calculated.
UNSAVED = "(formula never calculated)"


@dataclass(eq=False)
class Grid:
    """Columns are padded with empty text, and `lengths` holds each row's length before that."""

    name: str
    cells: np.ndarray | PackedCells
    lengths: np.ndarray
    lines: np.ndarray
    unit: str = "line"
    separator: str = ""
    # Names of the sheet and the file, which may hold a type or a date.
    labels: tuple[str, ...] = ()
    # Named values from outside the table, as JSON has them.
    facts: list[tuple[str, str]] = field(default_factory=list)
    # The reply says that another page follows.
    has_next_page: bool = False

    def __len__(self) -> int:
        return self.cells.shape[0]

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def row(self, index: int) -> list[str]:
        if isinstance(self.cells, PackedCells):
            return self.cells.row(index)
        return self.cells[index, : self.lengths[index]].tolist()

    def full_row(self, index: int) -> list[str]:
        """Padded to the grid's width."""
        return self.row(index) + [""] * (self.width - self.lengths[index])

    def column(self, place: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return (
            self.cells.column(place, rows) if isinstance(self.cells, PackedCells) else self.cells[rows, place]
        )

    def editable(self) -> np.ndarray:
        """A copy of the cells."""
        return np.column_stack([self.column(place).astype(object) for place in range(self.width)])

    def place(self, index: int) -> str:
        return f"{self.name}, {self.unit} {self.lines[index]}"


def grid_of(name: str, rows: Iterable[Sequence[str]], *, unit: str = "line", first: int = 1) -> Grid:
    flat, lengths, width, remaining = [np.empty(0, object)], list[int](), 1, iter(rows)
    while some := list(islice(remaining, 256)):
        flat.append(np.fromiter(chain.from_iterable(some), object))
        lengths += map(len, some)
        width = max(width, *map(len, some))
        check_size(name, len(lengths), MAX_ROWS, "rows")
        check_size(name, len(lengths) * width, MAX_CELLS, "cells")
    cells, counts = np.full((len(lengths), width), "", "O"), np.array(lengths, np.intp)
    cells[np.arange(width) < counts[:, None]] = np.concatenate(flat)
    return Grid(name, cells, counts, np.arange(len(counts)) + first, unit)


def as_text(value: object) -> str:
    """A typed value as a cell."""
    if value is None:
        return ""
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from being taken for a thousand and more.
        text = repr(float(value))
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return value.isoformat() if isinstance(value, date) else str(value)

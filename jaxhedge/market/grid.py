"""A sheet of text cells: the one form that every container is brought to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from jaxhedge.market.limits import MAX_CELLS, MAX_ROWS, check_size


@dataclass(eq=False)
class Grid:
    """`cells` is padded with empty text, and `lengths` holds each row's length before that."""

    name: str
    cells: np.ndarray
    lengths: np.ndarray
    lines: np.ndarray
    unit: str = "line"
    separator: str = ""
    # Names of the sheet and the file, which may hold a type or a date.
    labels: tuple[str, ...] = ()
    # Named values from outside the table, as JSON has them.
    facts: list[tuple[str, str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.cells)

    def row(self, index: int) -> list[str]:
        return self.cells[index, : self.lengths[index]].tolist()

    def place(self, index: int) -> str:
        return f"{self.name}, {self.unit} {self.lines[index]}"


def grid_of(name: str, rows: Iterable[Sequence[str]], *, unit: str = "line", first: int = 1) -> Grid:
    flat: list[str] = []
    counts: list[int] = []
    for row in rows:
        flat += row
        counts.append(len(row))
        if len(flat) > MAX_CELLS or len(counts) > MAX_ROWS:
            break
    lengths = np.array(counts, np.intp)
    width = int(lengths.max(initial=1))
    check_size(name, len(lengths), MAX_ROWS, "rows")
    check_size(name, len(lengths) * max(width, 1), MAX_CELLS, "cells")
    values = np.fromiter(flat, object, len(flat))
    del flat
    if len(values) == len(lengths) * width:
        cells = values.reshape(len(lengths), width)
    else:
        cells = np.full((len(lengths), width), "", object)
        cells[np.arange(width) < lengths[:, None]] = values
    return Grid(name, cells, lengths, np.arange(len(lengths)) + first, unit)


def as_text(value: object) -> str:
    """A typed value as a cell."""
    if value is None:
        return ""
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from being taken for a thousand and more.
        text = repr(float(value))
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return value.isoformat() if isinstance(value, date) else str(value)

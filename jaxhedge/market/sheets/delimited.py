"""Delimited text, with whichever separator it has."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.sheets.chain_vocabulary import chain_meaning
from jaxhedge.market.sheets.grid import Grid, grid_of
from jaxhedge.market.sheets.history_vocabulary import history_meaning
from jaxhedge.market.sheets.packed import PackedCells
from jaxhedge.market.sheets.size_limits import MAX_CELLS, MAX_ROWS, check_size

# The comma comes after those that never occur inside a number.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")


def read_delimited(text: str, name: str) -> Grid:
    check_size(name, _line_count(text) if len(text) > MAX_ROWS else 0, MAX_ROWS, "rows")
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    separator = declared[1] if declared and declared[1] in ",;\t|: ~^" else _separator(text)
    if separator.strip(" "):
        check_size(name, text.count(separator) if len(text) > MAX_CELLS else 0, MAX_CELLS, "cells")
        if (packed := PackedCells.of(text, separator)) is not None:
            check_size(name, packed.shape[0] * packed.shape[1], MAX_CELLS, "cells")
            return Grid(name, packed, packed.lengths, np.arange(packed.shape[0]) + 1, separator=separator)
    try:
        grid = grid_of(name, _rows(io.StringIO(text), separator))
    except csv.Error:
        grid = None
    if grid is None or len(grid) != _line_count(text) and not _number_lines(grid, separator):
        # A quotation mark was left open. Read each line alone, so that it spoils only its own row.
        try:
            grid = grid_of(name, (next(iter(_rows([line], separator)), []) for line in text.split("\n")))
        except csv.Error as error:
            raise InputError(f"{name} is not a table: {error}. Save it as CSV, xlsx or JSON.") from None
    grid.separator = separator
    return grid


def _line_count(text: str) -> int:
    return text.count("\n") + (not text.endswith("\n"))


def _rows(lines: Iterable[str], separator: str) -> Iterable[list[str]]:
    if separator == "  ":
        return (re.split(r"\s{2,}", line.strip()) for line in lines)
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _number_lines(grid: Grid, separator: str) -> bool:
    """Count the line breaks inside cells. False if a cell seems to have swallowed rows."""
    breaks = np.zeros(len(grid), int)
    for index, row in enumerate(map(grid.row, range(len(grid)))):
        if "\n" in "".join(row):
            broken = [cell for cell in row if "\n" in cell]
            if any(cell.partition("\n")[2].count(separator) >= 2 for cell in broken):
                return False
            breaks[index] = sum(cell.count("\n") for cell in broken)
    grid.lines = grid.lines + np.cumsum(breaks) - breaks
    return True


def _separator(text: str) -> str:
    """The one that shows the best header, or with no header, the first that splits most lines alike."""
    lines = [line[:5000] for line in text[:60_000].split("\n") if line.strip()][:60]
    headers, shares = {}, {}
    for separator in _SEPARATORS:
        mark = separator[0]
        rows = [next(iter(_rows([line], separator)), []) for line in lines if mark in line]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        shares[separator] = max(widths.values(), default=0)
        fitting = [row for row in rows if sum(widths[len(row) + more] for more in (-1, 0, 1)) > 1]
        fitting = [row for row in fitting if sum(cell[-1:].isdigit() for cell in row) < len(row) / 2]
        headers[separator] = max(map(_roles_in, fitting), default=0)
    marked = max(_SEPARATORS[:4], key=headers.__getitem__)
    if headers[marked] >= 2:
        return marked
    most = max(shares[separator] for separator in _SEPARATORS[:4])
    if most >= max(len(lines) / 3, 1) and (most >= len(lines) / 2 or max(headers.values()) < 2):
        return next(separator for separator in _SEPARATORS if shares[separator] >= 0.6 * most)
    return "  " if shares["  "] >= max(shares[" "], 1) and headers["  "] >= headers[" "] else " "


def _roles_in(row: list[str]) -> int:
    words = [cell for cell in row[:200] if 1 < len(cell) < 40 and not re.search(r"^[-\d$.]|[,;|\t]", cell)]
    return len({meaning.role for cell in words if (meaning := chain_meaning(cell) or history_meaning(cell))})

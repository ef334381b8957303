"""Excel workbooks, new and old, to a grid for each sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence

from jaxhedge.errors import InputError
from jaxhedge.market.cells.messages import shown
from jaxhedge.market.sheets.grid import UNSAVED, Grid, as_text, grid_of
from jaxhedge.market.sheets.size_limits import MAX_CELLS, check_size

_Sheets = Iterator[tuple[str, Iterable[Sequence[str]]]]
# A formula, and the value saved with it.
_FORMULA = re.compile(rb"(?:</f>|<f\b[^<>]*/>)\s*(?:<v>([^<]*))?")


def read_xlsx(data: bytes, name: str) -> list[Grid]:
    return _grids(_xlsx_sheets(data), name, "xlsx workbook")


def read_xls(data: bytes, name: str) -> list[Grid]:
    return _grids(_xls_sheets(data), name, "xls workbook, or it has a password")


def _grids(sheets: _Sheets, name: str, what: str) -> list[Grid]:
    grids, cells = [], 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            for title, rows in sheets:
                grid = grid_of(f"{name}, sheet {shown(title)}", rows, unit="row")
                grid.labels = (title,)
                grids.append(grid)
                check_size(name, cells := cells + len(grid) * grid.width, MAX_CELLS, "cells")
    except InputError:
        raise
    except Exception as error:  # The libraries pass on whatever their parsers raise.
        raise InputError(
            f"{name} is not a readable {what} ({shown(str(error))}). Save it again, as xlsx or CSV."
        ) from None
    return grids


def _xlsx_sheets(data: bytes) -> _Sheets:
    import openpyxl

    def sheets(*, values: bool) -> Iterator[tuple[str, Iterator[tuple[object, ...]]]]:
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values).worksheets:
            sheet.reset_dimensions()  # Some exporters state them wrongly.
            yield sheet.title, sheet.iter_rows(values_only=True)

    if not _was_never_calculated(zipfile.ZipFile(io.BytesIO(data))):
        for title, rows in sheets(values=True):
            yield title, ([as_text(value) for value in row] for row in rows)
        return
    for title, rows in sheets(values=False):
        yield title, ([UNSAVED if _is_formula(value) else as_text(value) for value in row] for row in rows)


def _is_formula(value: object) -> bool:
    return value.startswith("=") if isinstance(value, str) else type(value).__name__.endswith("Formula")


def _was_never_calculated(archive: zipfile.ZipFile) -> bool:
    """Programs write a formula with no value, or with 0 and a request to calculate it on opening."""
    parts = [part for part in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part)]
    saved = {value for part in parts for value in _FORMULA.findall(archive.read(part))}
    if b"0" in saved and saved <= {b"", b"0"}:
        return b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    return saved == {b""}


def _xls_sheets(data: bytes) -> _Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def text(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return str(moment.time()) if cell.value < 1 else as_text(moment)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return as_text(int(cell.value) if cell.value.is_integer() else cell.value)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return as_text(bool(cell.value))
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield sheet.name, ([text(cell) for cell in row] for row in sheet.get_rows())

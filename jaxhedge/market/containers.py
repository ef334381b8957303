"""Files and frames to grids. A file's kind is told from its content, not from its name."""

import io
import os
import re
import sys
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

from jaxhedge.errors import InputError
from jaxhedge.market.delimited import read_delimited
from jaxhedge.market.grid import Grid, as_text, grid_of
from jaxhedge.market.limits import MAX_BYTES, MAX_CELLS, MAX_ROWS, check_size
from jaxhedge.market.records import looks_like_json, read_records
from jaxhedge.market.text import decode_text
from jaxhedge.market.wording import listed, shown

if TYPE_CHECKING:
    import pandas as pd

OneSource = Union[str, os.PathLike[str], "pd.DataFrame"]
Source = OneSource | Sequence[OneSource]

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (xls), or one with a password. Save it as xlsx or CSV",
    b"PAR1": "a Parquet file. Load it with pandas, and pass the frame or save it as CSV",
    b"%PDF": "a PDF. Download the quotes as CSV",
}


def load(source: Source, encoding: str | None) -> list[list[Grid]]:
    """For each file or frame, its grids."""
    items = list(source) if isinstance(source, list | tuple) else [source]
    # yfinance returns (calls, puts, underlying), and the last is a dict.
    items = [item for item in items if not (hasattr(source, "_fields") and isinstance(item, dict))]
    if not items:
        raise InputError("No file was given. Name at least one.")
    return [_load_one(item, encoding) for item in items]


def name_of(files: list[list[Grid]]) -> str:
    return listed(dict.fromkeys(grids[0].name.partition(", sheet ")[0] for grids in files), limit=3)


def _load_one(item: Any, encoding: str | None) -> list[Grid]:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(item, pandas.DataFrame | pandas.Series):
        return [_from_frame(item.to_frame(item.name or "close") if item.ndim == 1 else item)]
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"Expected a path, a list of paths or a pandas frame, not {type(item).__name__}.")
    path = Path(item)
    name = shown(path.name or str(path), limit=120)
    grids = [grid for grid in _from_bytes(_read(path), name, encoding) if any(grid.cells.flat)]
    if not grids:
        raise InputError(f"{name} is empty: it holds no table. Download or export it again.")
    for grid in grids:
        grid.labels += (path.stem,)
    return grids


def _read(path: Path) -> bytes:
    try:
        path = path.expanduser()
        if "\\" in str(path) and not path.exists():
            path = Path(str(path).replace("\\", "/"))
        size = path.stat().st_size
        check_size(path.name, size, MAX_BYTES, "bytes")
        with path.open("rb") as stream:
            return _bounded(stream, path.name)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {shown(str(path), limit=300)}: {cause}. Check the path.") from None


def _bounded(stream: Any, name: str) -> bytes:
    """A pipe or an archive does not tell its size truly, so count while reading."""
    pieces, size = [], 0
    while piece := stream.read(1 << 20):
        size += len(piece)
        check_size(name, size, MAX_BYTES, "bytes")
        pieces.append(piece)
    return b"".join(pieces)


def _from_bytes(data: bytes, name: str, encoding: str | None, *, packed: bool = False) -> list[Grid]:
    for magic, what in _UNREAD.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {what}.")
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        return _from_archive(data, name, encoding, packed)
    text = decode_text(data, encoding=encoding, name=name)
    if text.lstrip().startswith("```"):
        text = re.sub(r"(?m)^```.*$", "", text)
    if re.match(r"\s*<(!doctype|html|\?xml|table|head|body)", text[:1000], re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML, not a table. Download the data again, as CSV.")
    return read_records(text, name) if looks_like_json(text) else [read_delimited(text, name)]


def _from_archive(data: bytes, name: str, encoding: str | None, packed: bool) -> list[Grid]:
    import gzip
    import zipfile

    try:
        if data.startswith(b"\x1f\x8b"):
            members = [(name, _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)), name))]
        else:
            archive = zipfile.ZipFile(io.BytesIO(data))
            check_size(
                name, sum(entry.file_size for entry in archive.infolist()), MAX_BYTES, "bytes, unpacked"
            )
            if "[Content_Types].xml" in archive.namelist():
                return _from_workbook(data, name)
            wanted = re.compile(r"(?!__MACOSX).*\.(csv|tsv|txt|dat|json|xlsx)", re.IGNORECASE)
            members = [
                (shown(entry), archive.read(entry)) for entry in filter(wanted.fullmatch, archive.namelist())
            ]
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{name} is damaged or locked ({error}). Download or save it again.") from None
    if packed or not members:
        raise InputError(f"{name} is an archive with no table at its top. Save the table as CSV or xlsx.")
    grids = []
    for member, content in members:
        for grid in _from_bytes(content, member, encoding, packed=True):
            grid.labels += (Path(member).stem,)
            grids.append(grid)
    return grids


def _from_workbook(data: bytes, name: str) -> list[Grid]:
    import openpyxl

    grids, cells = [], 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some exporters state them wrongly.
                rows = ([as_text(value) for value in row] for row in sheet.iter_rows(values_only=True))
                grid = grid_of(f"{name}, sheet {shown(sheet.title)}", rows, unit="row")
                grid.labels = (sheet.title,)
                grids.append(grid)
                check_size(name, cells := cells + grid.cells.size, MAX_CELLS, "cells")
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML parser and zipfile raise.
        raise InputError(
            f"{name} is not a readable xlsx workbook ({shown(str(error))}). Save it again."
        ) from None
    return grids


def _from_frame(frame: "pd.DataFrame") -> Grid:
    name = "The frame"
    check_size(name, len(frame), MAX_ROWS, "rows")
    check_size(name, frame.size, MAX_CELLS, "cells")

    def columns() -> Iterator[tuple[object, Any]]:
        for level, label in enumerate(frame.index.names):
            values = frame.index.get_level_values(level)
            if label is not None or values.dtype.kind not in "iu":
                yield label or "index", values
        yield from frame.items()

    header, body = [], []
    for label, values in columns():
        header.append(" ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label))
        if values.dtype == "float32":
            values = values.astype(str).astype(float)
        body.append(
            ["" if absent else as_text(value) for value, absent in zip(values, values.isna(), strict=True)]
        )
    unnamed = all(label.isdigit() for label in header)
    rows = [*([] if unnamed else [header]), *zip(*body, strict=True)]
    return grid_of(name, rows, unit="row", first=0 if unnamed else -1)

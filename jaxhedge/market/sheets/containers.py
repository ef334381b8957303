"""Files and frames to grids. A file's kind is told from its content, not from its name."""

import io
import os
import re
import sys
import zlib
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Union

from jaxhedge.errors import InputError
from jaxhedge.market.cells.messages import listed, shown
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.sheets.decoding import decode_text
from jaxhedge.market.sheets.delimited import read_delimited
from jaxhedge.market.sheets.grid import UNSAVED, Grid, as_text, grid_of
from jaxhedge.market.sheets.records import looks_like_json, read_records
from jaxhedge.market.sheets.size_limits import MAX_BYTES, MAX_CELLS, MAX_ROWS, check_size
from jaxhedge.market.sheets.workbooks import read_xls, read_xlsx

if TYPE_CHECKING:
    import pandas as pd

OneSource = Union[str, os.PathLike[str], "pd.DataFrame", "pd.Series[float]"]
Source = OneSource | Sequence[OneSource]

_LEAST_DATE = 1e7  # An index of smaller whole numbers only counts the rows.
_UNREAD = {
    b"%PDF": "a PDF. Download the quotes as CSV",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it first, with zstd -d",
} | {b"DBN%c" % version: "in Databento's binary form. Download it as CSV" for version in (1, 2, 3)}


@contextmanager
def opened(source: Source, reading: Reading) -> Iterator[list[list[Grid]]]:
    """Each file's grids. What is wrong with the files as a whole goes into a warning, or into any error."""
    files = _load(source, reading.encoding)
    if all(grids[0].has_next_page for grids in files):
        reading.warn(
            "one-page",
            f"{name_of(files)} says that another page follows, so it holds only part of the reply. "
            "Download every page, and give them all as a list of files.",
        )
    try:
        yield files
    except InputError as error:
        unsaved = [grids for grids in files if any(map(_has_unsaved, grids))]
        if not unsaved:
            raise
        raise InputError(
            f"{name_of(unsaved)} has formulas with no saved values. Open it in a spreadsheet program and save "
            f"it again, or export it as CSV. As it is: {error}"
        ) from None


def _has_unsaved(grid: Grid) -> bool:
    return grid.unit == "row" and any(UNSAVED in grid.column(place) for place in range(grid.width))


def _is_empty(grid: Grid) -> bool:
    return not any(any(grid.row(row)) for row in range(len(grid)))


def _load(source: Source, encoding: str | None) -> list[list[Grid]]:
    """For each file or frame, its grids."""
    items = list(source) if isinstance(source, list | tuple) else [source]
    # yfinance returns (calls, puts, underlying), and the last is a dict.
    items = [item for item in items if not (hasattr(source, "_fields") and isinstance(item, dict))]
    if not items:
        raise InputError("No file was given. Name at least one.")
    return [_load_one(item, encoding) for item in items]


def name_of(files: list[list[Grid]]) -> str:
    return listed(dict.fromkeys(grids[0].name.partition(", sheet ")[0] for grids in files), limit=3)


def _load_one(item: OneSource, encoding: str | None) -> list[Grid]:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(item, pandas.DataFrame | pandas.Series):
        return [_from_frame(item.to_frame(item.name or "close") if item.ndim == 1 else item)]
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"Expected a path, a list of paths or a pandas frame, not {type(item).__name__}.")
    path = Path(item)
    name = shown(path.name or str(path), limit=120)
    grids = [grid for grid in _from_bytes(_read(path), name, encoding) if not _is_empty(grid)]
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


def _bounded(stream: IO[bytes] | io.BufferedIOBase, name: str) -> bytes:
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
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return read_xls(data, name)
    if data.startswith(b"PAR1"):
        return [_from_parquet(data, name)]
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
                return read_xlsx(data, name)
            wanted = re.compile(r"(?!__MACOSX).*\.(csv|tsv|txt|dat|json|xlsx?|parquet)", re.IGNORECASE)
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


def _from_parquet(data: bytes, name: str) -> Grid:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        rows, groups = file.metadata.num_rows, map(file.metadata.row_group, range(file.num_row_groups))
        check_size(name, rows, MAX_ROWS, "rows")
        check_size(name, rows * file.metadata.num_columns, MAX_CELLS, "cells")
        check_size(name, sum(group.total_byte_size for group in groups), MAX_BYTES, "bytes, unpacked")
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{name} is not a readable Parquet file ({shown(str(error))}). Download or save it again."
        ) from None
    return _from_frame(frame, name)


def _from_frame(frame: "pd.DataFrame", name: str = "The frame") -> Grid:
    check_size(name, len(frame), MAX_ROWS, "rows")
    check_size(name, frame.size, MAX_CELLS, "cells")

    def columns() -> Iterator[tuple[Hashable, "pd.Index | pd.Series[float]"]]:
        for level, label in enumerate(frame.index.names):
            values = frame.index.get_level_values(level)
            if label is not None or values.dtype.kind not in "iu" or abs(values).max() >= _LEAST_DATE:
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

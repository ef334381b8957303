"""Helpers for columns of text cells."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

_MISSING = re.compile(
    r"[-–—_.*?/\\$ ]*|n[/.]?[ad]\.?|nan|nat|null|none|nil|<(empty|na)>|empty|missing|unch|closed|holiday"
    r"|no (bid|ask|offer|quote|data)|k\.a\.|#(n/a.*|nv|value!|div/0!|ref!|num!|name\?|null!)",
    re.IGNORECASE,
)
BATCH = 16_384  # Cells whose working arrays stay in the cache
_FEW, _PRIME = 500, np.uint32(2_654_435_761)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def tidy(cell: str) -> str:
    """The cell with ordinary letters, digits and spaces, and without a spreadsheet's ="..." guard."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
        cell = re.sub("[\u200b-\u200f\u202a-\u202e]", "", cell)
    if "\x1b" in cell:
        cell = _COLOUR.sub("", cell)
    return cell.strip().removeprefix('="').strip("\"' ")


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(tidy(cell)) is not None


def code_points(cells: np.ndarray) -> np.ndarray:
    """The code points of fixed-width text, with a row for each cell and 0 after its end."""
    return np.ascontiguousarray(cells).view(np.uint32).reshape(len(cells), cells.itemsize // 4)


def distinct(cells: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The different cells in order of appearance, and each cell's place among them."""
    if cells.dtype.kind == "U" and len(cells) > _FEW:
        return _by_hash(cells)
    texts = cells.tolist()
    if texts and texts[0] == texts[-1] and texts.count(texts[0]) == len(texts):
        return texts[:1], np.zeros(len(texts), np.intp)
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    return list(places), np.fromiter(map(places.__getitem__, texts), np.intp, len(texts))


def _by_hash(cells: np.ndarray) -> tuple[list[str], np.ndarray]:
    """`distinct` without making a string of every cell."""
    codes, rows = code_points(cells), np.arange(len(cells))
    keys = np.einsum("ij,j->i", codes, np.cumprod(np.full(codes.shape[1], _PRIME), dtype=np.uint32))
    slots, table = ((keys * _PRIME) >> 16).astype(np.intp), np.full(1 << 16, len(cells))
    np.minimum.at(table, slots, rows)
    firsts, seen = table.take(slots), dict[str, int]()
    for start in range(0, len(cells), BATCH):
        some = slice(start, start + BATCH)
        # The few that share a slot with another text are told apart one by one.
        if (differs := codes.take(firsts[some], axis=0) != codes[some]).any():
            others = start + np.flatnonzero(differs.any(axis=1))
            firsts[others] = list(map(seen.setdefault, cells[others].tolist(), others.tolist()))
    is_first = firsts == rows
    return cells[is_first].tolist(), (np.cumsum(is_first) - 1).take(firsts)


def convert(cells: np.ndarray, function: Callable[[str], float | str], dtype: type = float) -> np.ndarray:
    """`function` of every cell, worked out once for each different one."""
    texts, places = distinct(cells)
    return np.array([function(text) for text in texts], dtype)[places]


def sample(cells: np.ndarray, count: int = 40) -> list[str]:
    """Some filled cells, from all parts of a column."""
    some = [cell for cell in cells[:: len(cells) // count + 1 | 1].tolist() if not is_missing(cell)]
    return some or [cell for cell in dict.fromkeys(cells.tolist()) if not is_missing(cell)][:count]

"""Delimited text with the bounds of its cells, so that a column is cut out at once and no other is touched."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# A column with a longer cell is held as Python's strings, which are not padded to the longest.
_WIDEST = 48
_MOST_SPACES = 64
_QUOTE, _NEWLINE, _SPACE = map(ord, '"\n ')


@dataclass(frozen=True, eq=False)
class PackedCells:
    """Cell i is `text[starts[i]:ends[i]]`, and row r has the `lengths[r]` cells from `firsts[r]` on."""

    text: str
    codes: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    firsts: np.ndarray
    lengths: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, text: str, separator: str) -> Self | None:
        """As `csv` reads it, or None where a cell holds a quotation mark or a line break."""
        size = len(text) + (not text.endswith("\n"))
        padded = text + "\n" * (1 + _WIDEST)
        codes = (
            np.frombuffer(padded.encode(), np.uint8)
            if text.isascii()
            else np.frombuffer(padded.encode("utf-32-le", "replace"), np.uint32)
        )
        ends = np.flatnonzero((codes[:size] == ord(separator)) | (codes[:size] == _NEWLINE)).astype(np.int32)
        quotes = np.flatnonzero(codes == _QUOTE) if '"' in text else ends[:0]
        if len(quotes):
            inside = np.searchsorted(quotes, ends) % 2 == 1
            if (codes[ends[inside]] == _NEWLINE).any():
                return None
            ends = ends[~inside]
        lasts = np.flatnonzero(codes.take(ends) == _NEWLINE)
        starts = np.insert(ends[:-1] + 1, 0, 0)
        spaced = np.flatnonzero(codes.take(starts) == _SPACE) if " " in text else lasts[:0]
        for _ in range(_MOST_SPACES):
            starts[spaced] += 1
            if not len(spaced := spaced[codes[starts[spaced]] == _SPACE]):
                break
        if len(quotes):
            quoted = (codes[starts] == _QUOTE) & (codes[ends - 1] == _QUOTE) & (ends - starts > 1)
            if 2 * quoted.sum() != len(quotes):
                return None
            starts, ends = starts + quoted, ends - quoted
        lengths = np.diff(lasts, prepend=-1)
        shape = len(lengths), int(lengths.max())
        return None if len(spaced) else cls(text, codes, starts, ends, lasts + 1 - lengths, lengths, shape)

    def row(self, index: int) -> list[str]:
        cells = slice(self.firsts[index], self.firsts[index] + self.lengths[index])
        return self._texts(self.starts[cells], self.ends[cells])

    def column(self, place: int, rows: np.ndarray | slice) -> np.ndarray:
        """With empty text for rows that end before it."""
        cells = self.firsts[rows] + place
        starts = self.starts.take(cells, mode="clip")
        sizes = np.where(self.lengths[rows] > place, self.ends.take(cells, mode="clip") - starts, 0)
        if (width := int(sizes.max(initial=1))) > _WIDEST:
            return np.array(self._texts(starts, starts + sizes), object)
        # As one item, each window is copied at a stroke.
        windows = sliding_window_view(self.codes, width).view(f"V{width * self.codes.itemsize}")[:, 0]
        code_points = windows[starts].view(self.codes.dtype).reshape(-1, width)
        if (sizes < width).any():
            code_points *= np.tri(width + 1, width, -1, np.uint8).take(sizes, axis=0)
        return code_points.astype(np.uint32, copy=False).view(f"U{width}")[:, 0]

    def _texts(self, starts: np.ndarray, ends: np.ndarray) -> list[str]:
        return [self.text[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]

"""The warnings of many windows, gathered by kind."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from jaxhedge.errors import Notice


@dataclasses.dataclass
class Tally:
    starts: np.ndarray
    by_code: dict[str, dict[int, str]] = dataclasses.field(default_factory=dict)  # Messages, by window

    def add(self, window: int, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self.by_code.setdefault(notice.code, {}).setdefault(window, notice.message)

    def first(self, code: str) -> str:
        """The start of the first window with this warning, and its message."""
        window, message = min(self.by_code[code].items())
        return f"from {self.starts[window]}: {message}"

    def notices(self) -> list[Notice]:
        return [
            Notice(code, f"In {len(seen)} of {len(self.starts)} windows, first in that {self.first(code)}")
            for code, seen in self.by_code.items()
        ]

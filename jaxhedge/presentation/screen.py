"""Writing for people. Whatever comes from a user's file stays text: never markup, never an escape."""

import math
import os
import re
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from shutil import get_terminal_size
from typing import Any

# Control characters other than the line break, and those that reorder text.
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_WIDEST = 110


def harmless(text: object) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def number(value: Any, digits: int = 6) -> str:
    """`digits` significant digits, with thousands marked. A list gives several; nothing gives a dash."""
    if isinstance(value, list):
        inner = ", ".join(number(item, digits) for item in value[:8])
        return f"[{inner}{', ...' if len(value) > 8 else ''}]"
    if value is None or isinstance(value, str):
        return "-" if value is None else value
    if 10**digits - 0.5 <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def column(values: Iterable[Any], digits: int = 6) -> list[str]:
    """Numbers with one count of decimals, so that they line up: `digits` digits for the largest."""
    listed = list(values)
    largest = max((abs(value) for value in listed if value is not None), default=0.0)
    if not 1e-5 <= largest < 1e13:
        return [number(value, digits) for value in listed]
    most = max(0, digits - 1 - math.floor(math.log10(largest)))
    known = [round(value, most) for value in listed if value is not None]
    decimals = next((count for count in range(most) if all(round(v, count) == v for v in known)), most)
    return [_fixed(value, decimals) for value in listed]


def _fixed(value: float | None, decimals: int) -> str:
    if value is None:
        return "-"
    return f"{value:.1e}" if value and not round(value, decimals) else f"{value + 0.0:,.{decimals}f}"


def complain(label: str, message: object) -> None:
    """An error or a warning, on standard error. Lines are left whole, so that they can be searched."""
    print(f"{label}: {harmless(message)}", file=sys.stderr)


class Screen:
    """Paragraphs and tables on standard output, a blank line apart."""

    def __init__(self) -> None:
        self._width = min(max(get_terminal_size().columns, 40), _WIDEST)
        self._bold = sys.stdout.isatty() and _ansi_wanted()
        self._gap = ""

    def say(self, text: str, *, bold: bool = False, attached: bool = False) -> None:
        lines = textwrap.wrap(harmless(text), self._width, break_long_words=False, break_on_hyphens=False)
        print(("" if attached else self._gap) + self._style("\n".join(lines), bold))
        self._gap = "\n"

    def facts(self, rows: Sequence[tuple[str, str, str]], *, title: str = "") -> None:
        """Rows of a name, a value and a remark."""
        self.table(
            dict(zip("nvr", zip(*rows, strict=True), strict=True)), left="nr", title=title, header=False
        )

    def table(
        self,
        columns: Mapping[str, Sequence[str]],
        *,
        left: Iterable[str] = (),
        title: str = "",
        header: bool = True,
    ) -> None:
        """Columns of text, set right unless named in `left`. A last column that is set left wraps."""
        cells = [
            [harmless(cell).replace("\n", " ") for cell in ([name] if header else []) + list(rows)]
            for name, rows in columns.items()
        ]
        widths = [max(map(len, rows)) for rows in cells]
        flush_left = [name in left for name in columns]
        indent = sum(widths[:-1]) + 2 * len(widths)
        if title:
            self.say(title, bold=True)
        lines = []
        for row in zip(*cells, strict=True):
            padded = [
                c.ljust(w) if f else c.rjust(w) for c, w, f in zip(row, widths, flush_left, strict=True)
            ]
            if flush_left[-1]:
                padded[-1] = ("\n" + " " * indent).join(textwrap.wrap(row[-1], max(self._width - indent, 20)))
            lines.append(("  " + "  ".join(padded)).rstrip())
        if header:
            lines[0] = self._style(lines[0], True)
        print(("" if title else self._gap) + "\n".join(lines))
        self._gap = "\n"

    def _style(self, text: str, bold: bool) -> str:
        return f"\x1b[1m{text}\x1b[0m" if bold and self._bold else text


def _ansi_wanted() -> bool:
    return not os.environ.get("NO_COLOR") and os.environ.get("TERM", "dumb") != "dumb"

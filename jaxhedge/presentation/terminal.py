"""A description as text, for a command and for `repr`."""

import io
import os
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from shutil import get_terminal_size

from jaxhedge.presentation.description import Body, Column, Description
from jaxhedge.presentation.formats import FULL
from jaxhedge.presentation.safe_text import harmless

_ROWS, _WIDEST, _GAP, _NARROWEST_PROSE = 40, 110, 2, 20


def as_text(description: Description, *, last: Iterable[str] = (), styled: bool = False) -> str:
    """Blocks a blank line apart, with the lines `last` at the end. `styled` titles are bold on a terminal."""
    width = min(max(get_terminal_size().columns, 40), _WIDEST)
    ansi = not os.environ.get("NO_COLOR") and os.environ.get("TERM", "dumb") != "dumb"
    on, off = ("\x1b[1m", "\x1b[0m") if styled and ansi and sys.stdout.isatty() else ("", "")

    def say(*paragraphs: str) -> list[str]:
        wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
        return [line for text in paragraphs for line in wrapper.wrap(harmless(text))]

    def bold(lines: list[str]) -> list[str]:
        return [on + line + off for line in lines]

    blocks = [
        bold(say(description.title())) + say(", ".join(description.facts())),
        say(description.summary()),
    ]
    for title, body in tables(description):
        table, heads = _table(body.columns, width), int(any(column.title for column in body.columns))
        blocks.append(bold(say(title) + table[:heads]) + table[heads:] + say(*body.notes))
    blocks.append([harmless(line) for line in last])
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def tables(description: Description) -> Iterator[tuple[str, Body]]:
    """The sections under their titles, and the figures as one more."""
    sections, figures = list(description.sections_for("text")), description.shown_figures()
    yield from ((section.title, section.build(_ROWS)) for section in sections if section.leads)
    columns = [
        Column("", [figure.label for figure in figures], "text"),
        Column("", [figure.value for figure in figures], "figure"),
        Column("", [figure.note for figure in figures], "prose"),
    ]
    yield "", Body(columns=columns)
    yield from ((section.title, section.build(_ROWS)) for section in sections if not section.leads)


def written(columns: Sequence[Column]) -> list[Column]:
    """The columns with cells of text alone, and any totals as a last row."""
    end = None if any(column.total != "" for column in columns) else -1
    return [
        column._replace(
            title=column.title[:1].lower() + column.title[1:],
            cells=[harmless(cell).replace("\n", " ") for cell in FULL.cells(column)[:end]],
        )
        for column in columns
    ]


def _table(columns: Sequence[Column], width: int) -> list[str]:
    """Minor columns give way, the widest first. A table that is still too wide runs over: no number is cut."""
    if not columns or not len(columns[0].cells):
        return []
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def full(column: Column) -> int:
        return _GAP + max(cell_len(str(cell)) for cell in (column.title, *column.cells))

    def least(column: Column) -> int:
        return min(full(column), _GAP + _NARROWEST_PROSE) if column.style == "prose" else full(column)

    kept = written(columns)
    while sum(map(least, kept)) > width and (minor := [column for column in kept if column.minor]):
        kept.remove(max(minor, key=least))
    table = Table(box=None, padding=(0, 0, 0, _GAP), show_header=any(column.title for column in kept))
    for column in kept:
        table.add_column(
            Text(column.title),
            justify="right" if column.is_numeric else "left",
            no_wrap=column.style != "prose",
            overflow="fold",
        )
    stream, room = io.StringIO(), max(width, sum(map(least, kept)))
    cells = [[str(cell) for cell in column.cells] for column in kept]
    if sum(map(full, kept)) <= room:  # Nothing wraps, and rich lays out one tall row eight times as fast.
        cells = [["\n".join(column)] for column in cells]
    for row in zip(*cells, strict=True):
        table.add_row(*map(Text, row))
    console = Console(
        file=stream, width=room, height=_ROWS, color_system=None, force_jupyter=False, legacy_windows=False
    )
    console.print(table)
    return [line.rstrip() for line in stream.getvalue().splitlines()]

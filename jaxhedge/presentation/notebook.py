"""A description as a fragment of HTML, with the tables that a terminal shows."""

from collections.abc import Iterable, Sequence
from html import escape

from jaxhedge.presentation.description import Column, Description
from jaxhedge.presentation.safe_text import harmless
from jaxhedge.presentation.terminal import tables, written


def as_html(description: Description, *, last: Iterable[str] = ()) -> str:
    parts = [_say(description.title(), tag="h4"), _say(", ".join(description.facts()), description.summary())]
    for title, body in tables(description):
        parts += [_say(title, tag="h5"), _table(body.columns), _say(*body.notes)]
    return "".join([*parts, _say(*last)])


def _say(*paragraphs: str, tag: str = "p") -> str:
    return "".join(f"<{tag}>{escape(harmless(text))}</{tag}>" for text in paragraphs if text)


def _table(columns: Sequence[Column]) -> str:
    if not columns or not len(columns[0].cells):
        return ""
    columns = written(columns)
    sides = ["right" if column.is_numeric else "left" for column in columns]

    def row(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(sides, map(escape, cells), strict=True)
        inner = "".join(f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in pairs)
        return f"<tr>{inner}</tr>"

    titles = [column.title for column in columns]
    rows = [row("td", map(str, cells)) for cells in zip(*(column.cells for column in columns), strict=True)]
    return f"<table>{row('th', titles) if any(titles) else ''}{''.join(rows)}</table>"

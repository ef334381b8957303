"""How a result prints, in a terminal and in a notebook."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from jaxhedge.errors import Notice

if TYPE_CHECKING:
    import pandas as pd

_ROWS = 30


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value + 0.0:,.6g}"


def remarks(reason: str | None, warnings: Iterable[Notice]) -> list[str]:
    return [f"Failed: {reason}"] if reason else [f"Warning: {notice.message}" for notice in warnings]


def as_text(title: str, figures: Mapping[str, float], table: "pd.DataFrame", notes: Sequence[str]) -> str:
    width = max(map(len, figures), default=0)
    lines = [title, *(f"  {name:<{width}}  {number(value):>14}" for name, value in figures.items())]
    if len(table):
        lines.append(table.to_string(index=False, max_rows=_ROWS, float_format=number))
    return "\n".join([*lines, *notes])


def as_html(title: str, figures: Mapping[str, float], table: "pd.DataFrame", notes: Sequence[str]) -> str:
    rows = "".join(
        f"<tr><th>{html.escape(name)}</th><td>{number(v)}</td></tr>" for name, v in figures.items()
    )
    listing = table.to_html(index=False, max_rows=_ROWS, float_format=number, border=0) if len(table) else ""
    paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    return (
        f"<p><strong>{html.escape(title)}</strong></p>"
        f'<div style="display:flex;flex-wrap:wrap;gap:2em;align-items:flex-start"><table>{rows}</table>{listing}</div>'
        f"{paragraphs}"
    )

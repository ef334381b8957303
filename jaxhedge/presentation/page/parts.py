"""What a page is made of. All text here is plain: the template escapes it."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes

from jaxhedge.errors import JaxhedgeError, Notice
from jaxhedge.presentation.plots.figures import render
from jaxhedge.presentation.plots.style import GREY, INK

MISSING = "–"
_CHART_STYLE = {
    "svg.fonttype": "none",
    "font.size": 10.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "xtick.color": "#55616e",
    "ytick.color": "#55616e",
}


class Figure(NamedTuple):
    """One of the large numbers under a page's opening sentence."""

    label: str
    value: str
    note: str = ""


class Column(NamedTuple):
    title: str
    cells: Sequence[str]
    style: str = "number"  # Or "text", "side", or "prose", which wraps
    total: str = ""
    minor: bool = False  # Left out on a narrow screen


@dataclass(frozen=True)
class Section:
    note: str = ""
    draw: Callable[[Axes], object] | None = None
    columns: Sequence[Column] = ()
    wide: bool = False
    name: str = ""
    title: str = ""
    chart: Markup | None = None
    failure: str = ""


@dataclass(frozen=True)
class Page:
    kind: str
    summary: str
    facts: Sequence[str]
    figures: Sequence[Figure]
    sections: Sequence[Section]
    warnings: Sequence[Notice] = field(default=())


def section(title: str, build: Callable[[], Section]) -> Section:
    """The section with its chart drawn, or with the reason why it could not be made."""
    name = re.sub(r"[^a-z]+", "-", title.lower())
    try:
        built = build()
        return replace(built, name=name, title=title, chart=built.draw and _inline_svg(built.draw, name))
    except JaxhedgeError as error:
        return Section(name=name, title=title, failure=str(error))
    except Exception as error:  # The result is sound, and one picture is not worth losing it for.
        return Section(name=name, title=title, failure=f"{type(error).__name__}: {error}"[:500])


def _inline_svg(draw: Callable[[Axes], object], name: str) -> Markup:
    with matplotlib.style.context(["default", _CHART_STYLE]):
        svg = render(draw, "svg", inches=(4.9, 3.4)).decode()

    def own_ids(tag: re.Match[str]) -> str:  # All the charts share one document.
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", tag[0])

    # matplotlib has escaped the text in it.
    return Markup(re.sub(r"<[^>]+>", own_ids, svg[svg.index("<svg") :]))


def number(value: Any, digits: int = 4) -> str:
    """At least `digits` significant digits, and a power of ten only for the very large or small."""
    if value is None or not math.isfinite(value := float(value)):
        return MISSING
    if value == 0 or not 1e-5 <= abs(value) < 1e15:
        return f"{value + 0.0:.3g}".replace("-", "−")
    return _fixed(value, digits - 1 - math.floor(math.log10(abs(value))))


def exact(value: Any) -> str:
    """An input, such as a strike, as it was given."""
    return MISSING if value is None or math.isnan(value) else f"{float(value):,.10g}".replace("-", "−")


def aligned(values: Iterable[Any], digits: int = 5) -> list[str]:
    """A column with one count of decimals: enough for its largest number, and none that are all zeros."""
    column = np.array([math.nan if value is None else float(value) for value in values])
    known = column[np.isfinite(column)]
    largest = np.abs(known).max(initial=0)
    if not 1e-5 <= largest < 1e15:
        return [number(value) for value in column]
    decimals = max(digits - 1 - math.floor(math.log10(largest)), 0)
    while decimals and np.allclose(known.round(decimals - 1), known, rtol=1e-11, atol=0):
        decimals -= 1
    return [_fixed(value, decimals) if math.isfinite(value) else MISSING for value in column]


def _fixed(value: float, decimals: int) -> str:
    decimals = max(decimals, 0)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def percent(share: float) -> str:
    """It never rounds up to all."""
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0.99 < share < 1 or 0 < share < 0.01 else f"{share:,.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(phrases: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))

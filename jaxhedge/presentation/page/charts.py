"""A plot as SVG inside a page."""

import re

import matplotlib.style
from markupsafe import Markup

from jaxhedge.presentation.description import Draw
from jaxhedge.presentation.plots.figures import render
from jaxhedge.presentation.plots.style import GREY, INK

_STYLE = {
    "svg.fonttype": "none",
    "font.size": 10.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "xtick.color": "#55616e",
    "ytick.color": "#55616e",
}


def inline_svg(draw: Draw, name: str) -> Markup:
    with matplotlib.style.context(["default", _STYLE]):
        svg = render(draw, "svg", inches=(4.9, 3.4)).decode()

    def own_ids(tag: re.Match[str]) -> str:  # All the charts share one document.
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", tag[0])

    # matplotlib has escaped the text in it.
    return Markup(re.sub(r"<[^>]+>", own_ids, svg[svg.index("<svg") :]))

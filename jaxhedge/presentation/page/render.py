"""A description as one HTML file that needs no network and runs no script."""

import contextlib
import functools
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypedDict, Unpack

import jinja2
from markupsafe import Markup

from jaxhedge.core.plain import Document
from jaxhedge.core.progress import doing
from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError, Notice
from jaxhedge.presentation.description import Body, Column, Description, Section
from jaxhedge.presentation.descriptions.hedges import describe_hedge
from jaxhedge.presentation.formats import BRIEF, MISSING, failure
from jaxhedge.presentation.page.input_lists import input_groups
from jaxhedge.presentation.registry import DESCRIPTIONS, describe
from jaxhedge.results.base import HedgeResult, require_one_hedge
from jaxhedge.results.shown import Shown
from jaxhedge.runtime.background import in_background
from jaxhedge.solvers.kept_law import keeping_the_law
from jaxhedge.studies.outcomes import covariance_for

if TYPE_CHECKING:
    from jaxhedge.calibration.result import Calibration
    from jaxhedge.studies.backtest import Backtest
    from jaxhedge.studies.risk import Risk
    from jaxhedge.studies.sensitivities import Sensitivities
    from jaxhedge.studies.sweep import Sweep

_ROWS = 2_500
Reported: TypeAlias = "HedgeResult | Sweep | Backtest"


class Options(TypedDict, total=False):
    title: str | None
    inputs: Document | None
    sources: Mapping[str, str] | None
    warnings: Iterable[Notice]
    sensitivities: "Sensitivities | None"
    risk: "Risk | None"
    fit: "Calibration | None"


def render_report(
    result: Reported,
    *,
    title: str | None = None,
    inputs: Document | None = None,
    sources: Mapping[str, str] | None = None,
    warnings: Iterable[Notice] = (),
    sensitivities: "Sensitivities | None" = None,
    risk: "Risk | None" = None,
    fit: "Calibration | None" = None,
) -> str:
    """The page of a hedge, a sweep or a backtest.

    Args:
        result: What `hedge`, `sweep` or `backtest` returned. It may not be a batch.
        title: Shown above the opening sentence.
        inputs: A spec as nested dicts, shown in place of the result's own inputs.
        sources: Where a key such as "model.spot" came from.
        warnings: More to show, after the result's.
        sensitivities: A hedge's, which are computed unless they are given.
        risk: A hedge's. Without it the page has no Greeks, and a quicker stress table.
        fit: The calibration that gave a hedge its model. The errors then count its uncertainty.

    Returns:
        One HTML document with its charts inline. A section that cannot be computed says why.
    """
    if not (isinstance(result, Shown) and DESCRIPTIONS[result.shown_as].page_name):
        raise InputError(f"A report is of a hedge, a sweep or a backtest, not a {type(result).__name__}.")
    studies: dict[str, Shown] = {}
    if isinstance(result, HedgeResult):
        require_one_hedge("A report", result)
        covariance_for(result, fit)  # Another model's fit is bad input, and not a section that failed.
        given = {"sensitivities": sensitivities, "risk": risk}
        studies = {name: study for name, study in given.items() if study is not None}
        warnings = [*warnings, *(notice for study in studies.values() for notice in study.warnings)]
    with keeping_the_law():
        return as_page(
            describe_hedge(result, studies, fit) if isinstance(result, HedgeResult) else describe(result),
            title=title,
            inputs=inputs,
            sources=sources or {},
            warnings=[*result.warnings, *warnings],
        )


def write_report(result: Reported, path: str | os.PathLike[str], **options: Unpack[Options]) -> None:
    """Write a result's page to a file, whole or not at all.

    Args:
        result: What `hedge`, `sweep` or `backtest` returned.
        path: The HTML file. One that exists is replaced.
        **options: Those of `render_report`.
    """
    write_whole(path, render_report(result, **options))


def as_page(
    description: Description,
    *,
    title: str | None,
    inputs: Document | None,
    sources: Mapping[str, str],
    warnings: Iterable[Notice],
) -> str:
    with doing("Making the report"), keeping_the_law(), contextlib.ExitStack() as stack:
        sections = list(description.sections_for("page"))
        bodies: list[Callable[[], Body]] = [functools.partial(each.build, _ROWS) for each in sections]
        for place, section in enumerate(sections):
            if section.slow:
                bodies[place] = stack.enter_context(in_background(bodies[place]))
        # The slow ones last, so that they are not waited for while there is other work.
        order = sorted(range(len(sections)), key=lambda place: sections[place].slow)
        made = {place: _panel(sections[place], bodies[place]) for place in order}
        panels = [made[place] for place in range(len(sections))]
        figures = description.shown_figures(page=True)
    return _template().render(
        page=description,
        figures=figures,
        early=[panel for section, panel in zip(sections, panels, strict=True) if section.early],
        later=[panel for section, panel in zip(sections, panels, strict=True) if not section.early],
        title=title,
        warnings=list(dict.fromkeys([*warnings, *(one for panel in panels for one in panel.body.warnings)])),
        inputs=input_groups(description.inputs() if inputs is None else inputs, sources),
    )


class _Panel(NamedTuple):
    name: str
    title: str
    body: Body = Body()
    chart: Markup | None = None
    failure: str = ""


def _panel(section: Section, build: Callable[[], Body]) -> _Panel:
    """The section with its chart drawn, or with the reason why it could not be made."""
    from jaxhedge.presentation.page.charts import (
        inline_svg,  # matplotlib loads while a slow section is built.
    )

    name = re.sub(r"[^a-z]+", "-", section.title.lower())
    try:
        body = build()
        body = body._replace(columns=[written(column) for column in body.columns])
        return _Panel(name, section.title, body, inline_svg(body.draw, name) if body.draw else None)
    except Exception as error:  # The result is sound, and one picture is not worth losing it for.
        return _Panel(name, section.title, failure=failure(error))


def written(column: Column) -> Column:
    *cells, total = map(_typeset if column.is_numeric else str, BRIEF.cells(column))
    return column._replace(cells=cells, total=total)


def _typeset(text: str) -> str:
    """With a printer's signs for the plain ones."""
    return "–" if text == MISSING else re.sub(r"(?<!\w)-(?=\d)", "−", text.replace("+/-", "±"))


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxhedge.presentation.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"typeset": _typeset, "figure": BRIEF.figure}
    return environment.get_template("page.html")


def _visible(value: str | int) -> str | int:
    """Control codes could reorder the text around them, and a file's name may not even be Unicode."""
    if isinstance(value, Markup) or not isinstance(value, str) or value.isprintable():
        return value
    return "".join(
        c if c.isprintable() else " " if c.isspace() else "\N{REPLACEMENT CHARACTER}" for c in value
    )

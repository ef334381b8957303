"""From a result to one HTML file that needs no network and runs no script."""

import functools
import os
from collections.abc import Iterable, Mapping
from typing import Any

import jinja2
from markupsafe import Markup

from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError, Notice
from jaxhedge.presentation.page.hedge_page import hedge_page
from jaxhedge.presentation.page.inputs import describe, input_groups
from jaxhedge.presentation.page.study_pages import backtest_page, sweep_page
from jaxhedge.results.base import HedgeResult
from jaxhedge.studies.sweep import Sweep
from jaxhedge.studies.tables import require_one_hedge


def render_report(
    result: Any,
    *,
    title: str | None = None,
    inputs: Mapping[str, Any] | None = None,
    sources: Mapping[str, str] | None = None,
    warnings: Iterable[Notice] = (),
    sensitivities: Any = None,
) -> str:
    """The page of a hedge, a sweep or a backtest.

    `inputs` is a spec as nested dicts, shown in place of the result's own inputs, and `sources` says where a
    key such as "model.spot" came from. `warnings` are added to the result's. A hedge's `sensitivities` are
    computed unless they are given.
    """
    if isinstance(result, HedgeResult):
        require_one_hedge("A report", result)
        page = hedge_page(result, sensitivities)
    elif isinstance(result, Sweep):
        page = sweep_page(result)
    else:
        from jaxhedge.studies.backtest import Backtest

        if not isinstance(result, Backtest):
            raise InputError(f"A report is of a hedge, a sweep or a backtest, not a {type(result).__name__}.")
        page = backtest_page(result)
    if inputs is None and hasattr(result, "problem"):
        inputs = describe(result.problem)
    return _template().render(
        page=page,
        title=title,
        warnings=list(dict.fromkeys([*result.warnings, *warnings, *page.warnings])),
        inputs=input_groups(inputs or {}, sources or {}),
    )


def write_report(result: Any, path: str | os.PathLike[str], **options: Any) -> None:
    """Write `render_report(result, **options)` to a file, whole or not at all."""
    write_whole(path, render_report(result, **options))


@functools.cache
def _template() -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("jaxhedge.presentation.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template("page.html")


def _visible(value: Any) -> Any:
    """Control codes could reorder the text around them, and a file's name may not even be Unicode."""
    if isinstance(value, Markup) or not isinstance(value, str) or value.isprintable():
        return value
    return "".join(
        c if c.isprintable() else " " if c.isspace() else "\N{REPLACEMENT CHARACTER}" for c in value
    )

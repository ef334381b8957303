"""The work behind a result's own `repr`, `_repr_html_` and `to_dict`."""

from jaxhedge.core.plain import Document
from jaxhedge.errors import with_code
from jaxhedge.presentation.documents import as_document
from jaxhedge.presentation.notebook import as_html
from jaxhedge.presentation.registry import describe
from jaxhedge.presentation.terminal import as_text
from jaxhedge.results.shown import Shown


def text(result: Shown) -> str:
    return as_text(describe(result), last=_warnings(result))


def html(result: Shown) -> str:
    return as_html(describe(result), last=_warnings(result))


def document(result: Shown) -> Document:
    return as_document(describe(result))


def _warnings(result: Shown) -> list[str]:
    return [f"Warning: {with_code(notice)}" for notice in result.warnings]

"""What the commands that take a spec do, once their options are parsed."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from jaxhedge.app import documents, runtime
from jaxhedge.app.documents import Document
from jaxhedge.app.screen import Screen, complain
from jaxhedge.app.spec import source
from jaxhedge.app.views import hedge as hedge_views
from jaxhedge.errors import Notice

if TYPE_CHECKING:
    from jaxhedge.app.spec.running import Spec

View = Callable[[Screen, Document], None]


@dataclass(frozen=True)
class Request:
    path: Path
    settings: list[str]
    as_json: bool


def hedge(request: Request) -> None:
    spec = _open(request)
    result = spec.hedge()
    _finish(request, spec, "hedge", documents.of_hedge(result), result.warnings, hedge_views.show_hedge)


def price(request: Request) -> None:
    spec = _open(request)
    result = spec.price()
    body = documents.of_price(result, spec._filled.claims, spec._stated.require_maturity())
    _finish(request, spec, "price", body, result.warnings, hedge_views.show_price)


def _open(request: Request) -> "Spec":
    overrides = dict(map(source.parse_setting, request.settings))
    runtime.start_jax()
    from jaxhedge.app.spec.running import read_spec

    return read_spec(request.path, overrides=overrides)


def _finish(
    request: Request, spec: "Spec", command: str, body: Document, warnings: Iterable[Notice], view: View
) -> None:
    present(documents.envelope(command, body, [*spec.warnings, *warnings]), view, as_json=request.as_json)


def present(document: Document, view: View, *, as_json: bool) -> None:
    if as_json:
        print(json.dumps(document, allow_nan=False))
        return
    view(Screen(), document)
    for warning in document["warnings"]:
        complain("Warning", warning["message"])

"""Carrying out a command on a spec: check the outputs, compute, write the files, print."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxhedge.app import outputs, process, saving
from jaxhedge.app.spec.toml_text import parse_setting
from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError, NoSolutionError
from jaxhedge.presentation.documents import Document
from jaxhedge.presentation.screen import Screen, complain
from jaxhedge.presentation.views import hedge_views as hedge_views
from jaxhedge.presentation.views import study_views as study_views
from jaxhedge.runtime import startup

if TYPE_CHECKING:
    from jaxhedge.app.running import Run

View = Callable[[Screen, Document], None]

_VIEWS: dict[str, View] = {
    "hedge": hedge_views.show_hedge,
    "price": hedge_views.show_price,
    "calibrate": study_views.show_calibration,
    "backtest": study_views.show_backtest,
}
# `--output` stands for another option when its file's suffix says so.
_BY_SUFFIX = {".csv": ("csv", "orders"), ".html": ("report",), ".toml": ("write",)} | dict.fromkeys(
    (".png", ".svg", ".pdf"), ("plot",)
)


@dataclass(frozen=True)
class Request:
    """`files` maps each output option of the command to its path, or to None."""

    command: str
    spec: Path
    settings: list[str] | None
    as_json: bool
    files: dict[str, Path | None]
    cluster: startup.Cluster | None = None
    options: dict[str, Any] = field(default_factory=dict)


def carry_out(request: Request) -> None:
    overrides = [parse_setting(setting) for setting in request.settings or ()]
    targets = _targets(request)
    with startup.jax_for_command():
        _compute_and_show(request, overrides, targets)


def _compute_and_show(request: Request, overrides: list[tuple[str, Any]], targets: dict[str, Path]) -> None:
    from jaxhedge.app.running import COMMANDS
    from jaxhedge.app.spec.whole_spec import read_spec

    stated = read_spec(request.spec, overrides)
    if "orders" in targets and stated.source == "strip":
        raise InputError("A strip has no order list. Give instruments.strikes or a chain, or drop --orders.")
    leads = request.cluster is None or request.cluster.process == 0
    if leads:
        outputs.check_targets(targets, stated.files)
    with startup.joined(request.cluster):
        run = COMMANDS[request.command](stated, **request.options)
        if run.command == "sweep" and not run.result.ok.any():
            failure = InputError if run.result.status.flat[0] == InputError.exit_status else NoSolutionError
            raise failure(f"Every point of the sweep failed. The first: {run.result.reason(0)}")
        with_body = request.as_json or "output" in targets or run.command != "sweep"
        document = run.to_dict() if with_body else run._envelope({})
        # A report may simulate, so every host takes part in making it.
        contents = {
            path: _render(option, run, document, path, request.spec) for option, path in targets.items()
        }
    if not leads:
        return
    with process.WRITING:
        for path, content in contents.items():
            write_whole(path, content)

    def view(screen: Screen, document: Document) -> None:
        if run.command == "sweep":
            study_views.show_sweep(screen, run.result)
        else:
            _VIEWS[run.command](screen, document)
        if run.command != "calibrate":
            hedge_views.show_filled(screen, document)
        if contents:
            screen.say(f"Wrote {', '.join(map(str, contents))}.")

    present(document, view, as_json=request.as_json)


def _targets(request: Request) -> dict[str, Path]:
    targets = {option: path for option, path in request.files.items() if path is not None}
    if "output" in targets and (meant := _BY_SUFFIX.get(targets["output"].suffix.lower())):
        spare = [option for option in meant if option in request.files and option not in targets]
        if not spare:
            raise InputError(f"--output saves JSON. Name a .json file, not {targets['output']}.")
        targets[spare[0]] = targets.pop("output")
    if "plot" in targets:
        from jaxhedge.presentation.plots.figures import plot_format

        plot_format(targets["plot"])
    return targets


def _render(option: str, run: "Run", document: Document, path: Path, spec: Path) -> str | bytes:
    if option == "output":
        return saving.result_text(document, run.spec, path)
    if option == "write":
        # The fit is done, and a maturity from the chain should follow a later change of expiry.
        spec_with_fit = {
            key: value for key, value in run.spec.items() if key not in ("calibrate", *run.sources)
        }
        return saving.spec_text(
            spec_with_fit, path, source=spec, heading="Written by jaxhedge calibrate, with the fitted values."
        )
    if option == "csv":
        options = {"orders": run.result.problem.quoted} if run.command == "sweep" else {}
        return run.result.to_frame(**options).to_csv(index=False, lineterminator="\n")
    if option == "orders":
        from jaxhedge.results.orders import orders_csv

        return orders_csv(run.result)
    if option == "plot":
        from jaxhedge.presentation.plots.figures import plot_format, render

        return render(run.result.plot, plot_format(path), inches=(7.5, 4.6))
    from jaxhedge.presentation.page import render_report

    return render_report(
        run.result,
        title=spec.name,
        inputs=saving.portable(run.spec, spec.parent),
        sources={key: f"the {source}" for key, source in run.sources.items()},
        warnings=run.warnings,
        sensitivities=run.sensitivities,
    )


def present(document: Document, view: View, *, as_json: bool) -> None:
    """The JSON alone, or tables with the warnings after them on standard error."""
    try:
        if as_json:
            print(json.dumps(document, allow_nan=False))
        else:
            view(Screen(), document)
        sys.stdout.flush()
    except BrokenPipeError:
        raise SystemExit(process.PIPE_CLOSED) from None
    finally:
        for warning in () if as_json else document["warnings"]:
            complain("Warning", warning["message"])

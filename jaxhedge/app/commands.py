"""Carrying out a command on a spec: check the outputs, compute, write the files, print."""

import json
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from jaxhedge.app import outputs, process, saving
from jaxhedge.app.spec.toml_text import Value, parse_setting
from jaxhedge.core.plain import Document
from jaxhedge.core.progress import doing
from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError, Notice, suggest, with_code
from jaxhedge.presentation.description import Description
from jaxhedge.presentation.documents import envelope
from jaxhedge.presentation.safe_text import complain
from jaxhedge.presentation.terminal import as_text
from jaxhedge.runtime import startup

if TYPE_CHECKING:
    from jaxhedge.app.running import Option, Run
    from jaxhedge.app.spec.whole_spec import Stated
    from jaxhedge.hedging.positions import Counted
    from jaxhedge.results.listed_hedge import Hedge

_ORDERS_FORMATS = ("default", "ib")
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
    options: "dict[str, Option]" = field(default_factory=dict)
    orders_format: str | None = None


def carry_out(request: Request) -> None:
    overrides = [parse_setting(setting) for setting in request.settings or ()]
    targets = _targets(request)
    # The line that says what is being done must be gone before anything is printed.
    with ExitStack() as stack:
        with doing("Starting"):
            notices = stack.enter_context(startup.jax_for_command())
        for notice in notices:
            complain("Warning", with_code(notice))
        with doing(f"Running {request.command}"):
            outcome = _compute_and_write(request, overrides, targets)
    if outcome is not None:
        present(*outcome)


def _compute_and_write(
    request: Request, overrides: list[tuple[str, Value]], targets: dict[str, Path]
) -> tuple[Document | Description, Iterable[Notice], list[str]] | None:
    """The arguments of `present`; None on a host that does not lead."""
    from jaxhedge.app.running import COMMANDS, description_of
    from jaxhedge.app.spec.whole_spec import read_spec
    from jaxhedge.solvers.kept_law import keeping_the_law

    stated = read_spec(request.spec, overrides)
    as_basket = request.orders_format == "ib"
    _prepare_to_trade(stated, targets, as_basket=as_basket)
    options = request.options | ({"positions": True} if "positions" in targets else {})
    leads = request.cluster is None or request.cluster.process == 0
    if leads:
        outputs.check_targets(targets, stated.files, stated.holdings.replaceable)
    with startup.joined(request.cluster), keeping_the_law():
        run = COMMANDS[request.command](stated, **options)
        contents: dict[Path, str | bytes] = {}
        if as_basket:
            from jaxhedge.results.basket import basket

            contents[targets["orders"]], notices = basket(cast("Hedge", run.result))
            run = replace(run, warnings=(*run.warnings, *notices))
        description = description_of(run)
        # Made once and only on demand: a large sweep's JSON takes longer than the sweep.
        wanted = request.as_json or "output" in targets
        document = envelope(run.command, description, run.warnings) if wanted else {}
        # A report may simulate, so every host takes part in making it.
        contents |= {
            path: _render(option, run, description, document, path, request.spec)
            for option, path in targets.items()
            if path not in contents
        }
    if not leads:
        return None
    if "positions" in targets:
        contents = outputs.with_positions_last(contents, targets["positions"], stated.holdings.replaceable)
    with process.WRITING:
        for path, content in contents.items():
            write_whole(path, content)
    shown = document if request.as_json else description
    return shown, run.warnings, [f"Wrote {', '.join(map(str, contents))}."] * bool(contents)


def _prepare_to_trade(stated: "Stated", targets: dict[str, Path], *, as_basket: bool) -> None:
    """Refuses before the work what the files cannot hold. A basket implies whole contracts."""
    asked = [option for option in ("orders", "positions") if option in targets]
    if asked and any(offer.source == "strip" for offer in stated.offers):
        raise InputError(
            f"A strip has no order list. Give instruments.strikes or a chain, or drop --{asked[0]}."
        )
    if "positions" in targets and stated.extras:
        raise InputError(
            "A file of positions cannot hold extra instruments. Remove them, or drop --positions."
        )
    if as_basket:
        from jaxhedge.results.basket import require_listed

        require_listed(chain.origin for chain in stated.chains)
        stated.prefer_whole_contracts()


def _targets(request: Request) -> dict[str, Path]:
    targets = {option: path for option, path in request.files.items() if path is not None}
    if "output" in targets and (meant := _BY_SUFFIX.get(targets["output"].suffix.lower())):
        spare = [option for option in meant if option in request.files and option not in targets]
        if not spare:
            raise InputError(f"--output saves JSON. Name a .json file, not {targets['output']}.")
        targets[spare[0]] = targets.pop("output")
    if (layout := request.orders_format) is not None:
        if layout not in _ORDERS_FORMATS:
            raise InputError(f"--orders-format {layout!r} is unknown. {suggest(layout, _ORDERS_FORMATS)}")
        if "orders" not in targets:
            raise InputError("--orders-format says how to write the order list. Add --orders FILE.csv.")
    if "plot" in targets:
        from jaxhedge.presentation.plots.figures import plot_format

        plot_format(targets["plot"])
    return targets


def _render(
    option: str, run: "Run", description: Description, document: Document, path: Path, spec: Path
) -> str | bytes:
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
    if option in ("csv", "orders"):
        return description.csv()
    if option == "positions":
        from jaxhedge.hedging.positions_after import positions_csv

        return positions_csv(cast("Hedge", run.result), cast("Counted", run.counted))
    if option == "plot":
        from jaxhedge.presentation.plots.figures import plot_file

        return plot_file(run.result.plot, path)
    from jaxhedge.presentation.page.render import as_page

    return as_page(
        description,
        title=spec.name,
        inputs=saving.portable(run.spec, spec.parent),
        sources={key: f"the {source}" for key, source in run.sources.items()},
        warnings=run.warnings,
    )


def present(shown: Document | Description, warnings: Iterable[Notice] = (), last: Iterable[str] = ()) -> None:
    """A document as JSON alone, or a description as text with the warnings after it on standard error."""
    try:
        if isinstance(shown, dict):
            warnings = ()
            print(json.dumps(shown, allow_nan=False))
        else:
            print(as_text(shown, last=last, styled=True))
        sys.stdout.flush()
    except BrokenPipeError:
        raise SystemExit(process.PIPE_CLOSED) from None
    finally:
        for warning in warnings:
            complain("Warning", with_code(warning))

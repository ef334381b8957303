"""Running a spec: one function for each command, and `run_spec` for Python."""

import copy
import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax

import jaxhedge
from jaxhedge.app import outputs, saving
from jaxhedge.app.spec import filling
from jaxhedge.app.spec.toml_text import look_up
from jaxhedge.app.spec.whole_spec import Stated, read_spec
from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError, Notice, suggest
from jaxhedge.presentation import documents
from jaxhedge.presentation.documents import Document

if TYPE_CHECKING:
    from jaxhedge.calibration.result import Calibration
    from jaxhedge.calibration.through_hedge import ThroughHedge
    from jaxhedge.studies.sensitivities import Sensitivities


@dataclasses.dataclass(frozen=True, repr=False)
class Run:
    """A command's result, with all that led to it.

    `result` is what the function of the command's name returns. `spec` is the spec with every gap filled in,
    and `sources` says whence: chain, history, hedge or default. `fit` is the calibration behind it, if any.
    `warnings` holds those of the files and the fit as well as the result's.
    """

    command: str
    result: Any
    spec: dict[str, Any]
    sources: dict[str, str]
    warnings: tuple[Notice, ...]
    fit: "Calibration | None"
    sensitivities: "Sensitivities | None"
    _describe: Callable[[], Document]
    _inputs: tuple[Path, ...]

    def to_dict(self) -> Document:
        """What the command prints with `--json`."""
        return self._envelope(self._describe())

    def _envelope(self, body: Document) -> Document:
        filled = {key: {"value": look_up(self.spec, key), "source": how} for key, how in self.sources.items()}
        return documents.envelope(self.command, body | {"filled": filled}, self.warnings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file of `--output`, which `jaxhedge.load` reads."""
        outputs.check_targets({"output": Path(path)}, self._inputs)
        write_whole(path, saving.result_text(self.to_dict(), self.spec, Path(path)))

    def __repr__(self) -> str:
        return f"Run({self.command}, {len(self.warnings)} warnings)\n{self.result!r}"


def _run(
    command: str,
    stated: Stated,
    filled: filling.Filled | None,
    result: Any,
    describe: Callable[[], Document],
    *,
    warnings: Sequence[Notice] = (),
    sensitivities: "Sensitivities | None" = None,
) -> Run:
    notices = [*stated.warnings, *(filled.warnings if filled else ()), *result.warnings, *warnings]
    if stated.calibrate["through"] and command != "calibrate":
        message = "Only calibrate fits through the hedge. Run it with --write FILE.toml, and use that spec."
        notices.append(Notice("through-unused", message))
    return Run(
        command,
        result,
        filling.resolved(stated, filled) if filled else copy.deepcopy(stated.root.values),
        filled.sources if filled else {},
        tuple(dict.fromkeys(notices)),
        filled.fit if filled else None,
        sensitivities,
        describe,
        stated.files,
    )


def _hedge_arguments(stated: Stated) -> tuple[filling.Filled, dict[str, Any]]:
    stated.require_claims()
    stated.require_instruments()
    maturity = stated.require_maturity()
    quoted = stated.chain is not None and all("price" in item.table for item in stated.extras)
    filled = filling.fill(stated, needs_pricing=not quoted)
    return filled, {
        "model": filled.model,
        "claim": filled.claims,
        "instruments": filling.instruments_of(stated, filled),
        "maturity": maturity,
        "limits": stated.limits,
        "engine": stated.engine,
        "pricing": filled.pricing,
    }


def hedge(stated: Stated, *, sensitivities: bool = False, bands: bool = False) -> Run:
    filled, arguments = _hedge_arguments(stated)
    if bands and filled.fit is None:
        raise InputError(
            "Bands come from the uncertainty of a fit, and this spec fits nothing. "
            "Give model.history and leave out the keys to fit, or do without --bands."
        )
    result = jaxhedge.hedge(**arguments)
    table = jaxhedge.sensitivities(result) if sensitivities else None
    studies: dict[str, Any] = {} if table is None else {"sensitivities": table}
    if bands and filled.fit:
        studies["bands"] = filled.fit.bands(result)

    def describe() -> Document:
        return documents.of_hedge(jax.device_get(result)) | {
            name: study.to_dict() for name, study in studies.items()
        }

    warnings = [notice for study in studies.values() for notice in study.warnings]
    return _run("hedge", stated, filled, result, describe, warnings=warnings, sensitivities=table)


def price(stated: Stated) -> Run:
    stated.require_claims()
    maturity = stated.require_maturity()
    filled = filling.fill(stated, needs_pricing=True)
    result = jaxhedge.price(
        filled.model, filled.claims, maturity=maturity, engine=stated.engine, pricing=filled.pricing
    )
    return _run(
        "price",
        stated,
        filled,
        result,
        lambda: documents.of_price(jax.device_get(result), filled.claims, maturity),
    )


def sweep(
    stated: Stated, *, vary: Mapping[str, Sequence[float]], weights: bool = False, progress: bool = False
) -> Run:
    """What the spec leaves out is filled in once, at the spec's own values."""
    filled, arguments = _hedge_arguments(stated)
    follows = filled.sources.get("model.drift") == "default"
    kept = weights or isinstance(arguments["instruments"], jaxhedge.Quotes)  # The orders need them.
    result = jaxhedge.sweep(
        vary=vary, drift_follows_rate=follows, weights=kept, progress=progress, **arguments
    )
    return _run("sweep", stated, filled, result, lambda: documents.of_sweep(result, weights=weights))


def calibrate(stated: Stated) -> Run:
    result = jaxhedge.calibrate(
        stated.model_class.kind,
        history=stated.histories or None,
        chain=stated.chain,
        maturity=stated.maturity,
        fixed=stated.fixed,
        pricing=stated.pricing,
        free=stated.calibrate.get("free"),
        drift_prior=stated.calibrate.get("drift_prior"),
        through=_through(stated) if stated.calibrate["through"] else None,
        # A fit through the hedge sees the strikes itself.
        relative_strikes=stated.relative_strikes
        if stated.calibrate["through"]
        else filling.has_relative_strikes(stated),
    )
    return _run("calibrate", stated, filling.from_calibration(stated, result), result, result.to_dict)


def _through(stated: Stated) -> "ThroughHedge":
    from jaxhedge.calibration.through_hedge import ThroughHedge

    _, arguments = _hedge_arguments(stated)
    return ThroughHedge(
        arguments["claim"],
        arguments["instruments"],
        claim_history=stated.claim_histories,
        **{key: arguments[key] for key in ("maturity", "limits", "engine")},
        **{
            key: stated.calibrate[key] for key in ("weights", "scenarios", "every") if key in stated.calibrate
        },
    )


def backtest(stated: Stated) -> Run:
    stated.require_claims()
    stated.require_instruments()
    if not stated.histories:
        raise stated.root.table("model").missing("history", "A backtest needs the underlying's prices.")
    if stated.unquoted is None:
        raise InputError(
            "A backtest cannot use instruments.chain, which holds one day's quotes. "
            "Give instruments.strikes as multiples of the spot, such as [0.9, 1.0, 1.1]."
        )
    result = jaxhedge.backtest(
        stated.model_class.kind,
        [item.claim for item in stated.claims],
        stated.unquoted,
        history=stated.histories,
        maturity=stated.require_maturity(),
        claim_history=stated.claim_histories,
        fixed=stated.fixed,
        free=stated.calibrate.get("free"),
        limits=stated.limits,
        engine=stated.engine,
        pricing=stated.pricing,
        drift_prior=stated.calibrate.get("drift_prior"),
        fit_fee=not any("fee" in item.on for item in stated.claims),
        relative_strikes=stated.relative_strikes,
        **stated.backtest,
    )
    fix = "In a backtest every spot is 1, so give the strike as a multiple of the spot."
    warnings = [notice for item in stated.claims for notice in filling.unit_spot_warnings(stated, item, fix)]
    return _run("backtest", stated, None, result, result.to_dict, warnings=warnings)


COMMANDS: dict[str, Callable[..., Run]] = {f.__name__: f for f in (hedge, price, sweep, calibrate, backtest)}  # type: ignore[misc]


def run_spec(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    command: str = "hedge",
    *,
    overrides: Mapping[str, Any] | None = None,
    **options: Any,
) -> Run:
    """Do what `jaxhedge COMMAND SPEC` does. `spec` is a TOML file, or a dict of the same shape.

    `overrides` maps keys such as "model.rho" to new values, as `--set` does; None removes a key.
    `hedge` takes the options `sensitivities` and `bands`. `sweep` takes `vary`, `weights` and `progress`.
    """
    if command not in COMMANDS:
        raise InputError(f"The command {command!r} is unknown. {suggest(str(command), COMMANDS)}")
    return COMMANDS[command](read_spec(spec, (overrides or {}).items()), **options)

"""Running a spec: one function for each command, and `run_spec` for Python."""

import copy
import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Generic, Literal, NamedTuple, TypeAlias, overload

import numpy as np
from typing_extensions import TypeVar

import jaxhedge
from jaxhedge.app import outputs, saving
from jaxhedge.app.spec import filling
from jaxhedge.app.spec.backtests import backtest_of
from jaxhedge.app.spec.toml_text import Value, look_up
from jaxhedge.app.spec.whole_spec import Stated, read_spec
from jaxhedge.core.plain import Document
from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError, NoSolutionError, Notice, suggest
from jaxhedge.presentation.description import Description
from jaxhedge.presentation.descriptions.files import OfCounted, OfFilled
from jaxhedge.presentation.documents import envelope
from jaxhedge.presentation.registry import describe
from jaxhedge.results.shown import Shown

if TYPE_CHECKING:
    from jaxhedge import Backtest, Calibration, HedgeResult, Price, Sensitivities, Sweep, ThroughHedge
    from jaxhedge.hedging.positions import Counted
    from jaxhedge.instruments.base import Instruments
    from jaxhedge.studies.risk import Risk

AnyResult: TypeAlias = "HedgeResult | Price | Sweep | Calibration | Backtest"
ResultT = TypeVar("ResultT", bound=AnyResult, default=AnyResult, covariant=True)
MadeT = TypeVar("MadeT", bound=AnyResult)
Vary: TypeAlias = Mapping[str, Sequence[float] | np.ndarray]
Option: TypeAlias = bool | Vary
Spec: TypeAlias = str | os.PathLike[str] | Document


@dataclasses.dataclass(frozen=True, repr=False)
class Run(Generic[ResultT]):
    """A command's result, with all that led to it.

    Attributes:
        command: Such as "hedge".
        result: What the function of that name returns.
        spec: The spec with every gap filled in.
        sources: For each key that was filled in, whence: chain, history, hedge or default.
        warnings: Those of the files and the fit, as well as the result's.
        fit: The calibration behind it, if any.
        sensitivities: A hedge's, if they were asked for.
        risk: A hedge's Greeks and stress table, if they were asked for.
        counted: The holdings, and the positions that were ignored. `write_positions` takes it.
    """

    command: str
    result: ResultT
    spec: Document
    sources: dict[str, str]
    warnings: tuple[Notice, ...]
    fit: "Calibration | None"
    sensitivities: "Sensitivities | None"
    _describe: Callable[[], Description]
    _inputs: tuple[Path, ...]
    risk: "Risk | None" = None
    counted: "Counted | None" = None

    def to_dict(self) -> Document:
        """What the command prints with `--json`."""
        return envelope(self.command, description_of(self), self.warnings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file of `--output`, which `jaxhedge.load` reads."""
        outputs.check_targets({"output": Path(path)}, self._inputs)
        write_whole(path, saving.result_text(self.to_dict(), self.spec, Path(path)))

    def __repr__(self) -> str:
        return f"Run({self.command}, {len(self.warnings)} warnings)\n{self.result!r}"


def description_of(run: Run) -> Description:
    """That of its result, with any studies of it and what the spec left out."""
    filled = {key: {"value": look_up(run.spec, key), "source": how} for key, how in run.sources.items()}
    description = run._describe()
    if run.counted and (run.counted.holdings or run.counted.ignored):
        description.attached = {**description.attached, "positions": OfCounted(run.counted.facts())}
    # A calibration's own table says where each value came from.
    description.attached = {**description.attached, "filled": OfFilled(filled, run.command != "calibrate")}
    return description


def _run(
    command: str,
    stated: Stated,
    filled: filling.Filled | None,
    result: MadeT,
    described: Callable[[], Description] | None = None,
    *,
    warnings: Sequence[Notice] = (),
    counted: "Counted | None" = None,
) -> Run[MadeT]:
    notices = [*stated.warnings, *(notice for one in (counted, filled) if one for notice in one.warnings)]
    notices += [*result.warnings, *warnings]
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
        None,
        described or (lambda: describe(result)),
        stated.files,
        counted=counted,
    )


class _Posed(NamedTuple):
    filled: filling.Filled
    instruments: "Instruments | list[Instruments]"
    maturity: float | None  # Left out, it follows the claims' own, also in a sweep
    counted: "Counted | None"  # None if nothing is held, and no positions are to be written


def _posed(stated: Stated, *, needs_pricing: bool = False, positions: bool = False) -> _Posed:
    stated.require_claims()
    stated.require_instruments()
    maturity = stated.require_maturity()
    needs_pricing = needs_pricing or filling.values_under_q(stated)
    filled = filling.fill(stated, needs_pricing=needs_pricing)
    counted = filling.counted(stated, filled) if positions or stated.holdings else None
    if counted and not needs_pricing and filling.holds_under_q(stated, counted.holdings):
        return _posed(stated, needs_pricing=True, positions=positions)
    return _Posed(
        filled,
        filling.instruments_of(stated, filled),
        stated.maturity if stated.claims_are_dated else maturity,
        counted,
    )


def hedge(
    stated: Stated,
    *,
    sensitivities: bool = False,
    bands: bool = False,
    risk: bool = False,
    positions: bool = False,
) -> "Run[HedgeResult]":
    from jaxhedge.presentation.descriptions.hedges import describe_hedge
    from jaxhedge.results.orders import rounding_warnings

    filled, instruments, maturity, counted = _posed(stated, needs_pricing=risk, positions=positions)
    if bands and filled.fit is None:
        raise InputError(
            "Bands come from the uncertainty of a fit, and this spec fits nothing. "
            "Give model.history and leave out the keys to fit, or do without --bands."
        )
    result = jaxhedge.hedge(
        model=filled.model,
        claim=filled.claims,
        instruments=instruments,
        maturity=maturity,
        limits=stated.limits,
        engine=stated.engine,
        pricing=filled.pricing,
        horizon=stated.horizon,
        rebalance=stated.rebalance,
        holding=counted and counted.holdings,
        fees=stated.fees,
    )
    table = jaxhedge.sensitivities(result) if sensitivities else None
    studies: dict[str, Shown] = {} if table is None else {"sensitivities": table}
    if bands and filled.fit:
        studies["bands"] = filled.fit.bands(result)
    exposure = None
    if risk:
        from jaxhedge.studies.risk import risk as risk_of

        studies["risk"] = exposure = risk_of(result)
    warnings = [*rounding_warnings(result), *(notice for one in studies.values() for notice in one.warnings)]
    run = _run(
        "hedge",
        stated,
        filled,
        result,
        lambda: describe_hedge(result, studies, filled.fit),
        warnings=warnings,
        counted=counted,
    )
    return dataclasses.replace(run, sensitivities=table, risk=exposure)


def price(stated: Stated) -> "Run[Price]":
    from jaxhedge.presentation.descriptions.prices import OfPrice

    stated.require_claims()
    maturity = stated.require_maturity()
    filled = filling.fill(stated, needs_pricing=True)
    result = jaxhedge.price(
        filled.model, filled.claims, maturity=maturity, engine=stated.engine, pricing=filled.pricing
    )
    return _run("price", stated, filled, result, lambda: OfPrice(result, filled.claims, maturity))


def sweep(
    stated: Stated,
    *,
    vary: Vary,
    weights: bool = False,
    progress: bool = False,
    must_solve: bool = False,
) -> "Run[Sweep]":
    """What the spec leaves out is filled in once, at the spec's own values.

    With `must_solve`, it is an error that every point fails.
    """
    from jaxhedge.presentation.descriptions.sweeps import OfSweep

    filled, instruments, maturity, counted = _posed(stated)
    result = jaxhedge.sweep(
        filled.model,
        filled.claims,
        instruments,
        vary,
        maturity=maturity,
        limits=stated.limits,
        engine=stated.engine,
        pricing=filled.pricing,
        drift_follows_rate=filled.sources.get("model.drift") == "default",
        weights=weights or bool(stated.chains),  # The orders need them.
        progress=progress,
        horizon=stated.horizon,
        rebalance=stated.rebalance,
        holding=counted and counted.holdings,
        fees=stated.fees,
    )
    if must_solve and not result.ok.any():
        failure = InputError if result.status.flat[0] == InputError.exit_status else NoSolutionError
        raise failure(f"Every point of the sweep failed. The first: {result.reason(0)}")
    return _run("sweep", stated, filled, result, lambda: OfSweep(result, weights), counted=counted)


def calibrate(stated: Stated) -> "Run[Calibration]":
    chain, maturity = stated.fitted_to
    result = jaxhedge.calibrate(
        stated.model_class.kind,
        history=stated.histories or None,
        chain=chain,
        maturity=maturity,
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
    return _run("calibrate", stated, filling.from_calibration(stated, result), result)


def _through(stated: Stated) -> "ThroughHedge":
    filled, instruments, maturity, _ = _posed(stated)
    if stated.horizon is not None or stated.rebalance is not None or isinstance(instruments, list):
        raise InputError(
            "A fit through the hedge needs the claims and the options on one date. Give one table of "
            "instruments with one expiry, and no [horizon] or [rebalance]."
        )
    if stated.holdings or stated.fees is not None or stated.ons:
        raise InputError(
            "A fit through the hedge starts from an empty book, pays no fees and buys options on the underlying "
            "alone. Remove [holding], [fees] and the instruments' on while you calibrate."
        )
    return jaxhedge.ThroughHedge(
        filled.claims,
        instruments,
        claim_history=stated.claim_histories,
        maturity=maturity,
        limits=stated.limits,
        engine=stated.engine,
        weights=stated.calibrate.get("weights"),
        scenarios=stated.calibrate.get("scenarios"),
        every=stated.calibrate.get("every", jaxhedge.ThroughHedge.every),
    )


def backtest(stated: Stated) -> "Run[Backtest]":
    result = backtest_of(stated)
    fix = "In a backtest every spot is 1, so give the strike as a multiple of the spot."
    warnings = [notice for item in stated.claims for notice in filling.unit_spot_warnings(stated, item, fix)]
    return _run("backtest", stated, None, result, warnings=warnings)


COMMANDS: dict[str, Callable[..., Run]] = {
    "hedge": hedge,
    "price": price,
    "sweep": sweep,
    "calibrate": calibrate,
    "backtest": backtest,
}
_Overrides: TypeAlias = Mapping[str, Value] | None


@overload
def run_spec(
    spec: Spec,
    command: Literal["hedge"] = "hedge",
    *,
    overrides: _Overrides = None,
    sensitivities: bool = False,
    bands: bool = False,
    risk: bool = False,
    positions: bool = False,
) -> "Run[HedgeResult]": ...
@overload
def run_spec(spec: Spec, command: Literal["price"], *, overrides: _Overrides = None) -> "Run[Price]": ...
@overload
def run_spec(
    spec: Spec,
    command: Literal["sweep"],
    *,
    vary: Vary,
    overrides: _Overrides = None,
    weights: bool = False,
    progress: bool = False,
) -> "Run[Sweep]": ...
@overload
def run_spec(
    spec: Spec, command: Literal["calibrate"], *, overrides: _Overrides = None
) -> "Run[Calibration]": ...
@overload
def run_spec(
    spec: Spec, command: Literal["backtest"], *, overrides: _Overrides = None
) -> "Run[Backtest]": ...
@overload
def run_spec(spec: Spec, command: str, *, overrides: _Overrides = None, **options: Option) -> Run: ...
def run_spec(spec: Spec, command: str = "hedge", *, overrides: _Overrides = None, **options: Option) -> Run:
    """Do what `jaxhedge COMMAND SPEC` does, but print and write nothing.

    Args:
        spec: A TOML file, or a dict of the same shape.
        command: "hedge", "price", "sweep", "calibrate" or "backtest".
        overrides: New values for keys such as "model.rho", as `--set` gives. None removes a key.
        **options: `hedge` takes `sensitivities`, `bands`, `risk`, and `positions` if those will be written.
            `sweep` takes `vary`, `weights` and `progress`.

    Returns:
        The command's result, with the spec as it was filled in.
    """
    if command not in COMMANDS:
        raise InputError(f"The command {command!r} is unknown. {suggest(str(command), COMMANDS)}")
    return COMMANDS[command](read_spec(spec, (overrides or {}).items()), **options)

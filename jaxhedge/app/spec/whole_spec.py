"""A whole spec, checked: every table read into objects, and every file opened. Nothing is fitted yet."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from jaxhedge.app.spec import contracts, market_files, toml_text
from jaxhedge.app.spec.spec_table import POSITIVE, Table
from jaxhedge.app.spec.toml_text import Value
from jaxhedge.core.plain import Document
from jaxhedge.engines.base import Engine
from jaxhedge.engines.registry import ENGINES
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.limits import Limits
from jaxhedge.models.registry import MODELS
from jaxhedge.params import Range, require_count, require_x64

if TYPE_CHECKING:
    from jaxhedge.market import Chain, History

TABLES = ("model", "pricing", "claim", "instruments", "limits", "engine", "calibrate", "backtest")
_TOP_KEYS = ("maturity", "relative_strikes")
THROUGH = ("windows", "scenarios", "weights")
_MAX_ROWS = 10_000_000


class _Backtest(TypedDict, total=False):
    warmup: int
    every: int
    lookback: int


class _Calibrate(TypedDict, total=False):
    free: list[str]
    drift_prior: tuple[np.ndarray, np.ndarray]
    through: str | None
    weights: np.ndarray
    scenarios: tuple[np.ndarray, np.ndarray]
    every: int


def read_spec(
    spec: str | os.PathLike[str] | Mapping[str, Value], overrides: Iterable[tuple[str, Value]]
) -> "Stated":
    require_x64()
    if isinstance(spec, Mapping):
        document, path = toml_text.normalise(spec), None
    elif isinstance(spec, str | os.PathLike):
        document, path = toml_text.read_document(spec), Path(spec)
    else:
        raise InputError(f"spec must be the path of a TOML file, or a dict, not {spec!r}.")
    for key, value in overrides:
        toml_text.override(document, key, value)
    return Stated(document, path)


class Stated:
    """What a spec says. Keys are checked before files are read, and tables that a command ignores are too."""

    def __init__(self, document: Document, path: Path | None) -> None:
        folder = path.parent if path else Path()
        self.root = root = Table(document)
        _require_top_keys_first(root)
        self.maturity = float(root.numbers("maturity", POSITIVE)) if "maturity" in root else None
        self.relative_strikes = root.get("relative_strikes", bool)

        if "model" not in root:
            raise root.missing("model", f"Add a [model] table with a kind: {', '.join(MODELS)}.")
        model = root.table("model")
        self.model_class = model.kind("kind", MODELS, also=["history"])
        self.fixed = model.arguments(self.model_class, also=["kind", "history"])
        self.pricing = root.table("pricing").arguments(self.model_class) or None

        self.claims = contracts.read_contracts(root, "claim")
        instruments = root.table("instruments")
        self.source = contracts.instruments_source(instruments)
        self.extras = contracts.read_contracts(instruments, "extra", also=("price",))
        self.flags = {key: instruments.get(key, bool) is not False for key in ("bond", "forward")}
        extra = contracts.read_extras(self.extras)
        self.unquoted = None if self.source == "chain" else contracts.read_unquoted(instruments, extra)
        self.limits = root.table("limits").build(Limits)
        self.engine = _read_engine(root.table("engine"))
        self.backtest = _read_backtest(root.table("backtest"))
        self.calibrate = _read_calibrate(root.table("calibrate"), folder)

        self.chain: Chain | None = None
        if self.source == "chain":
            self.chain = market_files.read_chain(instruments, folder)
        self.histories = market_files.read_histories(model, folder)
        self.fund_histories = [_own_history(item.on, folder) for item in (*self.claims, *self.extras)]
        self.claim_histories = self.fund_histories[: len(self.claims)]
        self.files = (*([path.absolute()] if path else []), *toml_text.files_of(document))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What the readers said of the files."""
        files = [self.chain, *self.histories, *self.fund_histories]
        return tuple(notice for file in files if file is not None for notice in file.warnings)

    def require_claims(self) -> None:
        if not self.claims:
            raise self.root.missing("claim", 'Add a [claim] table, such as payoff = "call" and strike = 100.')

    def require_instruments(self) -> None:
        if self.source is None and not self.extras:
            raise InputError(
                'The spec has nothing to hedge with. Under [instruments], give chain = "file", strikes = […] '
                "or strip = [0.0, inf]. With strikes = [] the hedge is the bond and the forward alone."
            )

    def require_maturity(self) -> float:
        if self.maturity is not None:
            return self.maturity
        if self.chain is None:
            raise self.root.missing("maturity", "Give it in years, above the first table: maturity = 0.25.")
        if (maturity := self.chain.require_unexpired()) is None:
            lacking = "the expiry" if self.chain.expiry is None else "the date of its quotes"
            key = "expiry and instruments.as_of" if self.chain.expiry is None else "as_of"
            raise self.root.missing(
                "maturity", f"The chain does not give {lacking}. Set instruments.{key}, or maturity in years."
            )
        return maturity


def _require_top_keys_first(root: Table) -> None:
    """TOML puts a key in the last table opened, so a `maturity` written low in the file lands in one."""
    for name in TABLES:
        values = root.values.get(name)
        last = values[-1] if isinstance(values, list) and values else values
        if isinstance(last, dict) and (key := next((key for key in _TOP_KEYS if key in last), None)):
            raise InputError(f"The key {name}.{key} is unknown. Move {key} above the first table.")
    root.allow([*_TOP_KEYS, *TABLES])


def _read_engine(table: Table) -> Engine | None:
    if "kind" in table and table.choice("kind", ["auto", *ENGINES]) != "auto":
        return table.build(ENGINES[table.values["kind"]], also=["kind"])
    settings = [key for key in table.values if key != "kind"]
    if not settings:
        return None
    # Settings with no kind choose the engine that has them.
    owners = table.owners(settings, ENGINES, also=["kind"])
    if len(owners) != 1:
        raise table.missing(
            "kind", f"Say which engine {' and '.join(settings)} is for: {', '.join(ENGINES)}."
        )
    return table.build(ENGINES[owners[0]], also=["kind"])


def _read_backtest(table: Table) -> _Backtest:
    table.allow(["warmup", "every", "lookback"])
    options = _Backtest()
    if "warmup" in table:
        options["warmup"] = _rows(table, "warmup", at_least=0)
    if "every" in table:
        options["every"] = _rows(table, "every")
    if "lookback" in table:
        options["lookback"] = _rows(table, "lookback")
    return options


def _rows(table: Table, key: str, *, at_least: int = 1) -> int:
    count = table.plain(key, int)
    require_count(table.name(key), count, at_least=at_least, at_most=_MAX_ROWS)
    return count


def _read_calibrate(table: Table, folder: Path) -> _Calibrate:
    table.allow(["free", "drift_prior", "through", "weights", "scenarios", "every"])
    options = _Calibrate()
    if "free" in table:
        free = table.values["free"]
        options["free"] = [free] if isinstance(free, str) else free
        if not isinstance(options["free"], list) or not all(isinstance(key, str) for key in options["free"]):
            raise table.refuse("free", 'a list of the model\'s keys, such as ["drift", "vol"]')
    if "drift_prior" in table:
        prior = table.table("drift_prior")
        prior.allow(["mean", "sd"])
        if absent := [key for key in ("mean", "sd") if key not in prior]:
            raise prior.missing(absent[0], "Write drift_prior = { mean = 0.06, sd = 0.03 }.")
        options["drift_prior"] = (
            prior.numbers("mean", Range(axes=1)),
            prior.numbers("sd", Range(0, excludes_low=True, axes=1)),
        )
    if "weights" in table:
        options["weights"] = table.numbers("weights", Range(axes=1))
    if table.get("scenarios", str) is not None:
        options["scenarios"] = market_files.read_scenarios(table, folder)
    if "every" in table:
        options["every"] = _rows(table, "every")
    targets = [key for key in ("scenarios", "weights") if key in table]
    through = table.choice("through", THROUGH) if "through" in table else next(iter(targets), None)
    if stray := [key for key in targets if key != through]:
        raise InputError(
            f"{table.name(stray[0])} is set, but the fit is through {through}. Remove one of them."
        )
    if through in ("scenarios", "weights") and through not in table:
        raise table.missing(through, f"A fit through {through} needs them.")
    return options | {"through": through}


def _own_history(on: Table, folder: Path) -> "History | None":
    if isinstance(on.values.get("history"), list):
        raise on.refuse("history", "one file")
    return next(iter(market_files.read_histories(on, folder)), None)

"""A whole spec, checked: every table read into objects, and every file opened. Nothing is fitted yet."""

import functools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from jaxhedge.app.spec import contracts, funds, market_files, toml_text
from jaxhedge.app.spec.holdings import read_holdings
from jaxhedge.app.spec.offers import read_offers
from jaxhedge.app.spec.spec_table import POSITIVE, Table
from jaxhedge.app.spec.toml_text import Value
from jaxhedge.claims.base import maturity_of
from jaxhedge.core.plain import Document
from jaxhedge.engines.base import Engine
from jaxhedge.engines.registry import ENGINES
from jaxhedge.errors import InputError, Notice
from jaxhedge.hedging.chains import nearest_expiry
from jaxhedge.instruments.fees import Fees
from jaxhedge.instruments.horizon import Horizon
from jaxhedge.instruments.limits import Limits
from jaxhedge.instruments.rebalance import Rebalance
from jaxhedge.models.registry import MODELS
from jaxhedge.params import Range, require_count, require_x64

if TYPE_CHECKING:
    from jaxhedge.market import Chain, History

TABLES = (
    "model",
    "pricing",
    "claim",
    "instruments",
    "horizon",
    "rebalance",
    "holding",
    "fees",
    "limits",
    "engine",
    "calibrate",
    "backtest",
)
_TOP_KEYS = ("maturity", "relative_strikes")
THROUGH = ("windows", "scenarios", "weights")
_MAX_ROWS = 10_000_000


class _Backtest(TypedDict, total=False):
    warmup: int
    every: int
    lookback: int
    days: int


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

        claims = _read_claims(root, folder)
        offers = read_offers(root, claims)
        self.horizon = root.table("horizon").build(Horizon) if root.table("horizon").values else None
        self.rebalance = root.table("rebalance").build(Rebalance) if "rebalance" in root else None
        self.fees = root.table("fees").build(Fees) if "fees" in root else None
        self.limits = root.table("limits").build(Limits)
        self.engine = _read_engine(root.table("engine"))
        self.backtest = _read_backtest(root.table("backtest"))
        self.calibrate = _read_calibrate(root.table("calibrate"), folder)

        # With backtest.days, a table that chooses no quote date stands for all of them.
        quoted = [one for one in offers if one.source == "chain"]
        of_many = [one for one in quoted if "days" in self.backtest and "as_of" not in one.table]
        self.chains_by_date = [market_files.read_chains(one.table, folder) for one in of_many]
        chains = [
            market_files.read_chain(one.table, folder) if one.source == "chain" and not of_many else None
            for one in offers
        ]
        self.chains = [chain for chain in chains if chain is not None]
        on_offer = list(zip(offers, chains, strict=True))
        # Only these can fill in the model.
        self.underlying_chains = [chain for one, chain in on_offer if chain is not None and one.on is None]
        market_files.require_one_market(self.chains, self.underlying_chains)
        self.holdings = read_holdings(root, claims, folder)
        self.histories = market_files.read_histories(model, folder)
        extras = [item for offer in offers for item in offer.extras]
        items = [*claims, *extras, *(offer.on for offer in offers if offer.on)]
        self.fund_histories = [_own_history(item.on, folder) for item in items]
        fund_chains = [chain for one, chain in on_offer if one.on]
        self.fund_sources = funds.share_funds(items, self.fund_histories, fund_chains)
        self.claim_histories = self.fund_histories[: len(claims)]

        dated = functools.partial(contracts.with_maturity, today=self.today(), chains=self.chains)
        self.claims = contracts.with_maturities(items[: len(claims)], self.today(), self.chains)
        self.ons = items[len(claims) + len(extras) :]
        shared, ons = iter(items[len(claims) :]), iter(self.ons)
        self.offers = [
            offer.completed(chain, [dated(next(shared)) for _ in offer.extras], offer.on and next(ons))
            for offer, chain in on_offer
        ]
        self.extras = [item for offer in self.offers for item in offer.extras]
        self.unquoted = [offer.unquoted for offer in self.offers if offer.unquoted is not None]
        self.files = (*([path.absolute()] if path else []), *toml_text.files_of(document))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What the readers said of the files."""
        files = [*self.chains, *self.histories, *self.fund_histories]
        books = [item.table for item in self.claims if isinstance(item.table, contracts.BookTable)]
        return tuple(notice for file in (*files, *books) if file is not None for notice in file.warnings)

    @property
    def claims_are_dated(self) -> bool:
        """Whether each has a maturity of its own."""
        return bool(self.claims) and all(maturity_of(item.claim) is not None for item in self.claims)

    def prefer_whole_contracts(self) -> None:
        """Unless the spec says otherwise. It is written into the spec, which a saved result runs again."""
        self.root.values.setdefault("limits", {}).setdefault("whole_contracts", True)
        self.limits = self.root.table("limits").build(Limits)

    def require_claims(self) -> None:
        if not self.claims:
            raise self.root.missing("claim", 'Add a [claim] table, such as payoff = "call" and strike = 100.')

    def require_instruments(self) -> None:
        if all(offer.is_empty for offer in self.offers):
            raise InputError(
                'The spec has nothing to hedge with. Under [instruments], give chain = "file", strikes = […] '
                "or strip = [0.0, inf]. With strikes = [] the hedge is the bond and the forward alone."
            )

    def require_maturity(self) -> float:
        """That of a claim with none of its own. If every claim has one, it is by default the latest."""
        self._require_one_day()
        if (maturity := self._default_maturity()) is not None:
            return maturity
        with market_files.chain_keys():
            for chain in self.chains:
                if not chain.by_expiry:
                    chain.require_quotes()
        if len(self.offers) == 1 and (one := self.offers[0].chain) and one.quotes is not None:
            lacking = "the expiry" if one.expiry is None else "the date of its quotes"
            key = "expiry and instruments.as_of" if one.expiry is None else "as_of"
            raise self.root.missing(
                "maturity", f"The chain does not give {lacking}. Set instruments.{key}, or maturity in years."
            )
        raise self.root.missing(
            "maturity",
            "Give it in years, above the first table: maturity = 0.25. Or give each claim its own maturity, "
            "or its expiry as a date.",
        )

    def maturities(self) -> list[float]:
        """Of each claim, in years."""
        default = self.require_maturity()
        return [float(maturity_of(item.claim, default)) for item in self.claims] or [default]

    @functools.cached_property
    def fitted_to(self) -> "tuple[Chain | None, float | None]":
        """The one expiry that fills in the model, and the years that it runs."""
        self._require_one_day()
        if not self.underlying_chains:
            return None, max(self.maturities()) if self._default_maturity() else None
        first, *others = self.underlying_chains
        if not others and first.quotes is not None and self._default_maturity() is None:
            return first, None  # An undated chain still gives the spot.
        maturity = max(self.maturities())
        with market_files.chain_keys():
            return nearest_expiry(self.underlying_chains, maturity)

    def _require_one_day(self) -> None:
        """All but a backtest on quotes ask for one maturity, and so come here."""
        if self.chains_by_date:
            raise InputError(
                "With backtest.days the chain stands for all of its quote dates, which only backtest can use. "
                "Choose one with instruments.as_of, or remove backtest.days."
            )

    def _default_maturity(self) -> float | None:
        if self.maturity is not None or self.claims_are_dated:
            return self.maturity or float(max(maturity_of(item.claim) for item in self.claims))
        listed = [chain.require_unexpired() for chain in self.chains]
        listed += [getattr(table, "maturity", None) for table in self.unquoted]
        dates = {None if date is None or np.size(date) > 1 else float(np.ravel(date)[0]) for date in listed}
        return dates.pop() if len(dates) == 1 else None

    def today(self) -> contracts.Today | None:
        for chain in self.chains:
            if chain.as_of is not None:
                return contracts.Today(chain.as_of, "the chain's quote date")
        for history in (*self.histories, *self.fund_histories):
            if history is not None and len(history) and history.dates.dtype.kind == "M":
                return contracts.Today(history.dates[-1].item(), "the history's last date")
        return None


def _require_top_keys_first(root: Table) -> None:
    """TOML puts a key in the last table opened, so a `maturity` written low in the file lands in one.

    Claims, instruments and holdings have a maturity of their own.
    """
    for name in TABLES:
        values = root.values.get(name)
        last = values[-1] if isinstance(values, list) and values else values
        strays = [
            key for key in _TOP_KEYS if key != "maturity" or name not in ("claim", "instruments", "holding")
        ]
        if isinstance(last, dict) and (key := next((key for key in strays if key in last), None)):
            hint = " The horizon's own time is at." * (name == "horizon" and key == "maturity")
            raise InputError(f"The key {name}.{key} is unknown. Move {key} above the first table.{hint}")
    root.allow([*_TOP_KEYS, *TABLES])


def _read_claims(root: Table, folder: Path) -> list[contracts.Contract]:
    claims = []
    for table in contracts.tables_of(root, "claim"):
        if "file" in table:
            from jaxhedge.app.spec.books import read_book

            claims += read_book(table, folder)
        else:
            claims.append(contracts.Contract(contracts.read_claim(table), table))
    return claims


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
    table.allow(["warmup", "every", "lookback", "days"])
    options = _Backtest()
    if "warmup" in table:
        options["warmup"] = _rows(table, "warmup", at_least=0)
    if "every" in table:
        options["every"] = _rows(table, "every")
    if "lookback" in table:
        options["lookback"] = _rows(table, "lookback")
    if "days" in table:
        options["days"] = _rows(table, "days")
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

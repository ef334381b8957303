"""Filling in what a spec leaves out, and writing it back so that the spec becomes a full record."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxhedge.app.spec import seasoning
from jaxhedge.app.spec.contracts import BookTable, Contract, as_book, read_extras
from jaxhedge.app.spec.funds import offered_on, require_quoted_spot
from jaxhedge.app.spec.market_files import chain_keys
from jaxhedge.app.spec.spec_table import Table, required
from jaxhedge.app.spec.whole_spec import Stated
from jaxhedge.calibration import relative_strikes
from jaxhedge.claims.base import Claim, Observable, maturity_of
from jaxhedge.core.plain import Document
from jaxhedge.core.trees import Nested
from jaxhedge.errors import InputError, Notice
from jaxhedge.hedging.chains import expiries_for, quotes_of
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.holding import Holding
from jaxhedge.instruments.horizon import Horizon
from jaxhedge.instruments.quotes import on_one_day
from jaxhedge.models.base import Model
from jaxhedge.params import ranges, replace

if TYPE_CHECKING:
    from jaxhedge.calibration.result import Calibration
    from jaxhedge.hedging.positions import Counted

_FROM_CHAIN = ("spot", "rate", "dividend")


@dataclass(frozen=True)
class Filled:
    """The objects to compute with. `sources` says where each key that the spec left out came from."""

    model: Model
    pricing: Mapping[str, Nested] | None
    claims: Sequence[Claim]  # A `Book` if some are from a file
    extras: list[Contract]
    sources: dict[str, str]
    warnings: tuple[Notice, ...]
    fit: "Calibration | None"
    ons: list[Observable]  # Of the tables of instruments that are not on S


def fill(stated: Stated, *, needs_pricing: bool) -> Filled:
    """`needs_pricing` is False when every price is quoted, which saves fitting Q."""
    cls, table = stated.model_class, stated.root.table("model")
    wanted = [
        *required(cls),
        *(key for key in _FROM_CHAIN if stated.underlying_chains and key in ranges(cls)),
    ]
    relative = has_relative_strikes(stated)
    values = (relative_strikes.unit_spot(cls) if relative else {}) | stated.fixed
    absent = [table.name(key) for key in wanted if key not in values]
    has_history = stated.histories or any(history is not None for history in stated.fund_histories)
    if has_history or (absent and stated.underlying_chains):
        from jaxhedge.calibration.completion import complete

        chain, maturity = stated.fitted_to
        calibration = complete(
            cls.kind,
            stated.fixed,
            history=stated.histories or None,
            chain=chain,
            maturity=maturity,
            pricing=stated.pricing,
            drift_prior=stated.calibrate.get("drift_prior"),
            fit_pricing=needs_pricing,
            unit_spots=relative,
        )
        return from_calibration(stated, calibration)
    if absent:
        raise InputError(
            f"The spec lacks {', '.join(absent)}. State {'it' if len(absent) == 1 else 'them'}, "
            'or give history = "prices.csv" under [model] to fit to.'
        )
    model = table.construct(cls, values)
    defaults = [key for key in ranges(cls) if key not in stated.fixed and getattr(model, key) is not None]
    return _with_claims(stated, model, stated.pricing, {table.name(key): "default" for key in defaults}, None)


def has_relative_strikes(stated: Stated) -> bool:
    return relative_strikes.are_relative(
        stated.relative_strikes,
        instruments=stated.unquoted,
        has_chain=bool(stated.chains),
        claims=[item.claim for item in stated.claims],
        spot=stated.fixed.get("spot"),
        last_close=stated.histories[0].closes[-1] if stated.histories else None,
    )


def from_calibration(stated: Stated, calibration: "Calibration") -> Filled:
    sources = {f"model.{key}": source for key, source in calibration.sources.items() if source != "stated"}
    quoted = [key for key in calibration.pricing or () if key not in (stated.pricing or ())]
    sources |= {f"pricing.{key}": "chain" for key in quoted}
    return _with_claims(stated, calibration.model, calibration.pricing, sources, calibration)


def _with_claims(
    stated: Stated,
    model: Model,
    pricing: Mapping[str, Nested] | None,
    sources: dict[str, str],
    calibration: "Calibration | None",
) -> Filled:
    if (
        stated.maturity is None
        and not stated.claims_are_dated
        and any(chain.maturity for chain in stated.chains)
    ):
        sources = {"maturity": "chain"} | sources
    warnings, contracts = list(calibration.warnings if calibration else ()), []
    if calibration is not None and (chain := stated.fitted_to[0]) is not None:
        # Its own, which the whole file's lack. Only a hedge takes the next expiry.
        warnings[:0] = [notice for notice in chain.warnings if notice.code != "next-expiry"]
    relative = has_relative_strikes(stated)
    if relative and stated.relative_strikes is None:
        warnings.append(relative_strikes.GUESSED)
    for item, history in zip(
        [*stated.claims, *stated.extras, *stated.ons], stated.fund_histories, strict=True
    ):
        claim = item.claim
        used = (key for key in ranges(type(claim.on)) if getattr(claim.on, key) is not None)
        origins = {key: "default" for key in used if key not in item.on}
        if seasoning.has_begun(item):
            claim, origins, said = seasoning.seasoned(
                item,
                history or next(iter(stated.histories), None),
                stated.today(),
                maturity=float(maturity_of(claim, stated.require_maturity())),
                spot=None if relative else float(np.ravel(model.spots)[0]),
            )
            warnings += said
        elif history is not None and calibration is not None:
            from jaxhedge.calibration.funds import complete_fund

            claim, found, notices = complete_fund(
                claim,
                history,
                calibration,
                fit_spot="spot" in origins and not relative,
                fit_fee="fee" in origins,
                # A spec that states all else is a full record, and one with no tracking has none.
                fit_tracking="fee" in origins or calibration.fitted,
            )
            origins |= {key.rpartition(".")[2]: source for key, source in found.items()}
            warnings += notices
        if origins.get("spot") == "default":
            warnings += unit_spot_warnings(stated, item, f"Set {item.on.name('spot')} to its price.")
        sources |= {item.on.name(key): source for key, source in origins.items()}
        contracts.append(Contract(claim, item.table))
    first, last = len(stated.claims), len(stated.claims) + len(stated.extras)
    claims, ons = [item.claim for item in contracts[:first]], [item.claim.on for item in contracts[last:]]
    fit = calibration if calibration and calibration.fitted else None
    books = tuple(f"{item.table.path}." for item in stated.claims if isinstance(item.table, BookTable))
    return Filled(
        model,
        pricing,
        as_book(stated.claims, claims) if books else claims,
        contracts[first:last],
        # The rows of a file are no part of the spec.
        {key: how for key, how in (sources | stated.fund_sources).items() if not key.startswith(books)},
        tuple(warnings),
        fit,
        ons,
    )


def unit_spot_warnings(stated: Stated, item: Contract, fix: str) -> list[Notice]:
    """For a claim whose observable starts at 1."""
    name = item.table.name("strike")
    return relative_strikes.far_strike_warnings(stated.relative_strikes, item.claim, name, fix)


def instruments_of(stated: Stated, filled: Filled) -> Instruments | list[Instruments]:
    """A list only if there are several tables or expiries."""
    stated.require_instruments()
    tables: list[Instruments] = []
    extras, ons = iter(read_extras(filled.extras)), iter(filled.ons)
    for offer in stated.offers:
        extra = tuple(itertools.islice(extras, len(offer.extras)))
        on = next(ons) if offer.on else None
        if offer.unquoted is not None:
            tables.append(replace(offer.unquoted, extra=extra, **{"on": on} if on else {}))
        elif offer.chain is not None:
            if on is not None and 0 < (asset := on.asset) < len(spots := np.asarray(filled.model.spots)):
                require_quoted_spot(offer.chain, float(spots[asset]), f"model.spot[{asset}]")
            tables += quotes_of(
                offer.chain,
                filled.model,
                stated.maturities(),
                kinds=offer.kinds,
                bond=offer.bond,
                forward=offer.forward,
                extra=extra,
                on=on,
            )
    return tables[0] if len(tables) == 1 else tables


def counted(stated: Stated, filled: Filled) -> "Counted":
    """The file's positions that count, and with them the holdings that the spec states."""
    from jaxhedge.hedging.positions import holdings_of

    held, today = stated.holdings, stated.today()
    chains = (offer.chain for offer in stated.offers if offer.on)
    return holdings_of(
        held.positions,
        stated.underlying_chains,
        filled.model,
        funds=list(zip(filled.ons, chains, strict=True)),
        others=[
            holding if on is None else replace(holding, on=offered_on(on, stated.ons, filled.ons))
            for holding, on in held.stakes
        ],
        underlying=held.underlying,
        as_of=held.as_of or (today and today.day),
    )


def holds_under_q(stated: Stated, holdings: Sequence[Holding]) -> bool:
    """Whether a held option has no quote, or may be alive when the hedge is closed."""
    with chain_keys():
        used = {part.expiry for chain in stated.chains for part in expiries_for(chain, stated.maturities())}
    return any(one.kind and (one.ask is None or one.expiry not in (None, *used)) for one in holdings)


def values_under_q(stated: Stated) -> bool:
    """Whether a hedge needs Q: for a price that is not quoted, or for what is still alive when it is closed."""
    horizon, dates = stated.horizon or Horizon(), stated.maturities()
    if stated.unquoted or horizon.unwind or not all("price" in item.table for item in stated.extras):
        return True
    end = max(dates) if horizon.at is None else float(horizon.at)
    with chain_keys():
        expiries = [part.maturity or 0.0 for chain in stated.chains for part in expiries_for(chain, dates)]
    dates += [float(maturity_of(item.claim, stated.require_maturity())) for item in stated.extras]
    return max(dates) > end or any(date > end and not on_one_day(end, date) for date in expiries)


def resolved(stated: Stated, filled: Filled) -> Document:
    """A copy of the spec with every value that was filled in. It gives the same answer with no fit."""
    root = Table(copy.deepcopy(stated.root.values))
    for key in ranges(type(filled.model)):
        if (value := getattr(filled.model, key)) is not None:
            root.values["model"][key] = np.asarray(value).tolist()
    if filled.pricing:
        root.values["pricing"] = {key: np.asarray(value).tolist() for key, value in filled.pricing.items()}
    extras = [extra for table in root.tables("instruments") for extra in table.tables("extra")]
    offers = [
        table for table, offer in zip(root.tables("instruments"), stated.offers, strict=True) if offer.on
    ]
    tables, pairs = root.tables("claim"), zip(filled.claims, stated.claims, strict=True)
    ons = [claim.on for claim, item in pairs if not isinstance(item.table, BookTable)]
    ons += [*(item.claim.on for item in filled.extras), *filled.ons]
    for table, observable in zip(
        [*(one for one in tables if "file" not in one), *extras, *offers], ons, strict=True
    ):
        on = table.table("on")
        seasoning.record(on, observable)
        for key in ranges(type(observable)):
            if on.name(key) in filled.sources:
                on.values[key] = np.asarray(getattr(observable, key)).tolist()
    return ({"maturity": stated.require_maturity()} if "maturity" in filled.sources else {}) | root.values

"""Filling in what a spec leaves out, and writing it back so that the spec becomes a full record."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxhedge.app.spec.contracts import Contract, read_extras
from jaxhedge.app.spec.spec_table import Table, required
from jaxhedge.app.spec.whole_spec import Stated
from jaxhedge.calibration import relative_strikes
from jaxhedge.claims.base import Claim
from jaxhedge.core.plain import Document
from jaxhedge.core.trees import Nested
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.quotes import Quotes
from jaxhedge.models.base import Model
from jaxhedge.params import ranges, replace

if TYPE_CHECKING:
    from jaxhedge.calibration.result import Calibration

_FROM_CHAIN = ("spot", "rate", "dividend")


@dataclass(frozen=True)
class Filled:
    """The objects to compute with. `sources` says where each key that the spec left out came from."""

    model: Model
    pricing: Mapping[str, Nested] | None
    claims: list[Claim]
    extras: list[Contract]
    sources: dict[str, str]
    warnings: tuple[Notice, ...]
    fit: "Calibration | None"


def fill(stated: Stated, *, needs_pricing: bool) -> Filled:
    """`needs_pricing` is False when every price is quoted, which saves fitting Q."""
    cls, table = stated.model_class, stated.root.table("model")
    wanted = [*required(cls), *(key for key in _FROM_CHAIN if stated.chain and key in ranges(cls))]
    relative = has_relative_strikes(stated)
    values = (relative_strikes.unit_spot(cls) if relative else {}) | stated.fixed
    absent = [table.name(key) for key in wanted if key not in values]
    has_history = stated.histories or any(history is not None for history in stated.fund_histories)
    if has_history or (absent and stated.chain):
        from jaxhedge.calibration.completion import complete

        calibration = complete(
            cls.kind,
            stated.fixed,
            history=stated.histories or None,
            chain=stated.chain,
            maturity=stated.maturity,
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
        has_chain=stated.chain is not None,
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
    if stated.maturity is None and stated.chain and stated.chain.maturity:
        sources = {"maturity": "chain"} | sources
    warnings, contracts = list(calibration.warnings if calibration else ()), []
    relative = has_relative_strikes(stated)
    if relative and stated.relative_strikes is None:
        warnings.append(relative_strikes.GUESSED)
    for item, history in zip([*stated.claims, *stated.extras], stated.fund_histories, strict=True):
        claim = item.claim
        used = (key for key in ranges(type(claim.on)) if getattr(claim.on, key) is not None)
        origins = {key: "default" for key in used if key not in item.on}
        if history is not None and calibration is not None:
            from jaxhedge.calibration.funds import complete_fund

            claim, found, notices = complete_fund(
                claim,
                history,
                calibration,
                fit_spot="spot" in origins and not relative,
                fit_fee="fee" in origins,
            )
            origins |= {key.rpartition(".")[2]: source for key, source in found.items()}
            warnings += notices
        if origins.get("spot") == "default":
            warnings += unit_spot_warnings(stated, item, f"Set {item.on.name('spot')} to its price.")
        sources |= {item.on.name(key): source for key, source in origins.items()}
        contracts.append(Contract(claim, item.table))
    claims, extras = [item.claim for item in contracts[: len(stated.claims)]], contracts[len(stated.claims) :]
    fit = calibration if calibration and calibration.fitted else None
    return Filled(model, pricing, claims, extras, sources, tuple(warnings), fit)


def unit_spot_warnings(stated: Stated, item: Contract, fix: str) -> list[Notice]:
    """For a claim whose observable starts at 1."""
    name = item.table.name("strike")
    return relative_strikes.far_strike_warnings(stated.relative_strikes, item.claim, name, fix)


def instruments_of(stated: Stated, filled: Filled) -> Instruments:
    stated.require_instruments()
    extra = read_extras(filled.extras)
    if stated.unquoted is not None:
        return replace(stated.unquoted, extra=extra)
    assert stated.chain is not None
    maturity, model = np.asarray(stated.require_maturity()), filled.model
    return Quotes.from_chain(
        stated.chain,
        float(model.forward_price(maturity)),
        float(model.discount(maturity)),
        bond=stated.flags["bond"],
        forward_contract=stated.flags["forward"],
        extra=extra,
    )


def resolved(stated: Stated, filled: Filled) -> Document:
    """A copy of the spec with every value that was filled in. It gives the same answer with no fit."""
    root = Table(copy.deepcopy(stated.root.values))
    for key in ranges(type(filled.model)):
        if (value := getattr(filled.model, key)) is not None:
            root.values["model"][key] = np.asarray(value).tolist()
    if filled.pricing:
        root.values["pricing"] = {key: np.asarray(value).tolist() for key, value in filled.pricing.items()}
    tables = [*root.tables("claim"), *root.table("instruments").tables("extra")]
    for table, claim in zip(tables, [*filled.claims, *(item.claim for item in filled.extras)], strict=True):
        on = table.table("on")
        for key in ranges(type(claim.on)):
            if on.name(key) in filled.sources:
                on.values[key] = np.asarray(getattr(claim.on, key)).tolist()
    return ({"maturity": stated.require_maturity()} if "maturity" in filled.sources else {}) | root.values

"""Filling in what a spec leaves out, and writing it back so that the spec becomes a full record."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge.app.spec.contracts import Contract, read_extras
from jaxhedge.app.spec.reading import Stated
from jaxhedge.app.spec.tables import Table, required
from jaxhedge.claims.base import Claim
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.quotes import Quotes
from jaxhedge.models.base import Model
from jaxhedge.params import ranges, replace

if TYPE_CHECKING:
    from jaxhedge.studies.calibration import Calibration

_FROM_CHAIN = ("spot", "rate", "dividend")


@dataclass(frozen=True)
class Filled:
    """The objects to compute with. `sources` says where each key that the spec left out came from."""

    model: Model
    pricing: dict[str, Any] | None
    claims: list[Claim]
    extras: list[Contract]
    sources: dict[str, str]
    warnings: tuple[Notice, ...]
    fit: "Calibration | None"


def fill(stated: Stated, *, needs_pricing: bool) -> Filled:
    """`needs_pricing` is False when every price is quoted, which saves fitting Q."""
    cls, chain = stated.model_class, stated.chain
    wanted = [*required(cls), *(key for key in _FROM_CHAIN if chain is not None and key in ranges(cls))]
    has_files = stated.histories or any(history is not None for history in stated.fund_histories)
    if not has_files and (chain is None or all(key in stated.fixed for key in wanted)):
        table = stated.root.table("model")
        if absent := [table.name(key) for key in wanted if key not in stated.fixed]:
            raise InputError(
                f"The spec lacks {', '.join(absent)}. State {'it' if len(absent) == 1 else 'them'}, "
                'or give history = "prices.csv" under [model] to fit to.'
            )
        model = table.construct(cls, stated.fixed)
        defaults = [key for key in ranges(cls) if key not in stated.fixed and getattr(model, key) is not None]
        sources = _maturity_source(stated) | {table.name(key): "default" for key in defaults}
        claims = [item.claim for item in stated.claims]
        return Filled(model, stated.pricing, claims, stated.extras, sources, (), None)

    from jaxhedge.studies.calibration import complete

    calibration = complete(
        cls.kind,
        stated.fixed,
        history=stated.histories or None,
        chain=chain,
        maturity=stated.maturity,
        pricing=stated.pricing,
        drift_prior=stated.calibrate.get("drift_prior"),
        fit_pricing=needs_pricing,
    )
    return from_calibration(stated, calibration)


def from_calibration(stated: Stated, calibration: "Calibration") -> Filled:
    from jaxhedge.studies.calibration import complete_funds

    sources = _maturity_source(stated)
    sources |= {f"model.{key}": source for key, source in calibration.sources.items() if source != "stated"}
    sources |= {
        f"pricing.{key}": "chain" for key in calibration.pricing or () if key not in (stated.pricing or ())
    }
    warnings = list(calibration.warnings)
    contracts = [*stated.claims, *stated.extras]
    for index, (item, history) in enumerate(zip(contracts, stated.fund_histories, strict=True)):
        if history is None:
            continue
        absent = [key for key in ("spot", "fee") if key in ranges(type(item.claim.on)) and key not in item.on]
        (claim,), _, notices = complete_funds(
            [item.claim], [history], calibration, fit_spot="spot" in absent, fit_fee="fee" in absent
        )
        contracts[index] = Contract(claim, item.table)
        sources |= {item.on.name(key): "history" for key in absent}
        warnings += notices
    claims, extras = contracts[: len(stated.claims)], contracts[len(stated.claims) :]
    return Filled(
        calibration.model,
        calibration.pricing,
        [item.claim for item in claims],
        extras,
        sources,
        tuple(warnings),
        calibration if calibration.fitted else None,
    )


def instruments_of(stated: Stated, filled: Filled) -> Instruments:
    stated.require_instruments()
    extra = read_extras(filled.extras)
    if stated.unquoted is not None:
        return replace(stated.unquoted, extra=extra)
    maturity, model = np.asarray(stated.require_maturity()), filled.model
    return Quotes.from_chain(
        stated.chain,
        float(model.forward_price(maturity)),
        float(model.discount(maturity)),
        bond=stated.flags["bond"],
        forward_contract=stated.flags["forward"],
        extra=extra,
    )


def resolved(stated: Stated, filled: Filled) -> dict[str, Any]:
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


def _maturity_source(stated: Stated) -> dict[str, str]:
    dated = stated.maturity is None and stated.chain is not None and stated.chain.maturity
    return {"maturity": "chain"} if dated else {}

"""Results as plain values. The JSON, the saved files and the terminal's tables are made from these."""

import datetime
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxhedge.errors import Notice

FORMAT = 1
Document = dict[str, Any]

_HEDGE_NUMBERS = (
    "maturity",
    "forward_price",
    "bond",
    "forward",
    "cost",
    "rmse",
    "rmse_floor",
    "claim_mean",
    "claim_std",
    "shadow_price",
    "budget",
    "spread_paid",
    "objective",
    "worst_shortfall",
    "worst_shortfall_at",
    "errors_by_legs",
)


def envelope(command: str, body: Document, warnings: Iterable[Notice]) -> Document:
    notices = [{"code": notice.code, "message": notice.message} for notice in dict.fromkeys(warnings)]
    return {"format": FORMAT, "command": command, **plain(body), "warnings": notices}


def plain(value: Any) -> Any:
    """The value in JSON's types, with null for NaN and infinity."""
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, datetime.date):
        return value.isoformat()
    return plain(np.asarray(value).tolist()) if hasattr(value, "dtype") else value


def _rows(**columns: Any) -> list[Document]:
    """One dict for each entry of the columns that are not None."""
    lists = {name: np.asarray(column).tolist() for name, column in columns.items() if column is not None}
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def of_hedge(result: Any) -> Document:
    """A `Hedge` or a `StripHedge`."""
    numbers = {name: getattr(result, name, None) for name in _HEDGE_NUMBERS}
    body = {"engine": result.engine} | {name: value for name, value in numbers.items() if value is not None}
    body["engine_error"] = result.error
    body["claims"] = [name for claim in result.problem.claims for name in claim_names(claim)]
    if expiry := getattr(getattr(result.problem.instruments, "listing", None), "expiry", None):
        body["expiry"] = expiry
    if hasattr(result, "density"):
        body |= {"density": {"strikes": result.strikes, "values": result.density}, "points": result.points()}
    else:
        in_contracts = result.bids is not None or result.problem.limits.whole_contracts
        held = _ordered(result) if result.bids is not None else 1.0
        body["options"] = _rows(
            kind=result.kinds,
            strike=result.strikes,
            weight=held * np.asarray(result.weights),
            price=result.prices,
            bid=result.bids,
            ask=result.asks,
            contracts=held * np.asarray(result.contracts) if in_contracts else None,
        )
    names = [name for item in result.problem.instruments.extra for name in claim_names(item.claim)]
    body["extra"] = _rows(name=names, weight=result.extra_weights, price=result.extra_prices)
    if (errors := getattr(result, "standard_errors", None)) is not None:
        body["standard_errors"] = dict(vars(errors))
    return body


def _ordered(result: Any) -> np.ndarray:
    """Which options are on the order list. The others' weights are 0 but for rounding error."""
    from jaxhedge.results.orders import orders

    return np.isin(result.strikes, [leg.strike or 0 for leg in orders(result) if leg.type in ("put", "call")])


def of_price(result: Any, claims: Iterable[Any], maturity: float) -> Document:
    return {
        "engine": result.engine,
        "maturity": maturity,
        "claims": [name for claim in claims for name in claim_names(claim)],
        "prices": np.atleast_1d(result.value),
        "standard_errors": np.atleast_1d(result.standard_error),
        "engine_errors": np.atleast_1d(result.error),
    }


def of_sweep(result: Any, *, weights: bool) -> Document:
    return {
        "engine": result.engine,
        "keys": result.keys,
        "shape": result.shape,
        "rows": result.rows(weights=weights),
    }


def claim_names(claim: Any) -> list[str]:
    """A few words for each strike of a claim."""
    barrier = f", {claim.barrier.kind} at {claim.barrier.level:g}" if claim.barrier is not None else ""
    strikes, quantities = (np.broadcast_to(value, claim.size) for value in (claim.strike, claim.quantity))
    return [
        f"{'' if quantity == 1 else f'{quantity:,.10g} x '}{claim.kind} at {strike:.10g} on {claim.on}{barrier}"
        for strike, quantity in zip(strikes, quantities, strict=True)
    ]

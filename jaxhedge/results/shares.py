"""A hedge's forwards as what can be bought: shares, or futures on what has none."""

import math
from collections.abc import Hashable, Iterable
from datetime import date
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxhedge.claims.base import Observable
from jaxhedge.claims.observables import LETF
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.instruments.underlyings import spot_of, underlying_key
from jaxhedge.models.base import Model

if TYPE_CHECKING:
    from jaxhedge.market.conventions.futures import Future

_NO_SHARES = ("index", "volatility", "future")


class Exposure(NamedTuple):
    """The money to put into one underlying today. A forward is as much as its discounted price buys."""

    table: Ladder  # That of its last forward
    maturity: float
    value: float


class Lot(NamedTuple):
    """Shares, or futures of one month. `units` are of the underlying, and below 0 for a sale."""

    symbol: str
    units: float
    price: float  # Of one unit
    value: float  # The part of the exposure that it meets
    is_future: bool = False
    future: "Future | None" = None  # None also for a future that is not known here
    expiry: date | None = None


def share_name(on: Observable | None) -> str:
    """For what no chain names."""
    if isinstance(on, LETF):
        return f"fund {float(on.leverage):g}x"
    return "underlying" if on is None else str(on)


def ticker_of(table: Ladder) -> str:
    origin = table.listing.origin
    return (origin and origin.underlying) or share_name(table.on)


def netted(exposures: Iterable[Exposure]) -> list[Exposure]:
    """One for each underlying. Today, forwards of all dates move with the same shares."""
    found: dict[Hashable, Exposure] = {}
    for one in exposures:
        other = found.get(key := underlying_key(one.table.on), one._replace(value=0.0))
        last = max(one, other, key=lambda each: (each.table.listing.origin is not None, each.maturity))
        found[key] = last._replace(value=one.value + other.value)
    return list(found.values())


def shares_in_a_future(model: Model, years: float) -> float:
    """Those that move as one unit of it does. It is settled each day, so nothing is discounted."""
    return float(model.forward_price(np.asarray(years))) / float(spot_of(None, model))


def lots_for(exposure: Exposure, model: Model, *, whole: bool, negligible: float) -> list[Lot]:
    """With `whole`, listed shares and futures are rounded.

    A smaller future takes what a larger leaves, unless half of the larger is worth no more than is `negligible`.
    """
    table, spot = exposure.table, float(spot_of(exposure.table.on, model))
    origin, shares = table.listing.origin, exposure.value / spot
    if origin is None or origin.product.on not in _NO_SHARES or table.on is not None:
        if whole and origin is not None and origin.product.on != "coin":
            shares = float(round(shares))
        return [Lot(ticker_of(table), shares, spot, shares * spot)]
    from jaxhedge.market.conventions.futures import FUTURES, delivery_of

    expiry = table.listing.expiry if isinstance(table.listing.expiry, date) else None
    futures = FUTURES.get(origin.underlying, ())
    if not futures or expiry is None or origin.as_of is None:
        years = (
            exposure.maturity
            if expiry is None or origin.as_of is None
            else (expiry - origin.as_of).days / 365
        )
        each = shares_in_a_future(model, years)
        return [Lot(ticker_of(table), shares / each, each * spot, exposure.value, True, None, expiry)]
    expiry = futures[0].expiry_from(expiry)
    each = shares_in_a_future(model, (expiry - origin.as_of).days / 365)
    # The options' own prices say more of the future's than a stated rate and dividend do.
    modelled = spot * shares_in_a_future(model, exposure.maturity)
    price = each * spot * (table.listing.parity_forward or modelled) / modelled
    step = futures[0].tick / futures[0].scale
    price = round(round(price / step) * step, 8)
    left, lots = shares / each, []
    if futures[0].units * spot / 2 <= negligible or not whole:
        futures = futures[:1]
    if whole:
        left = round(left / futures[-1].units) * futures[-1].units
    for future in futures:
        units = math.trunc(left / future.units) * future.units if whole else left
        lots.append(
            Lot(future.root + delivery_of(expiry), units, price, units * each * spot, True, future, expiry)
        )
        left -= units
    return lots

"""A hedge as a list of orders, and as a CSV file that is safe to open in a spreadsheet."""

import csv
import io
import math
import os
from collections.abc import Sequence
from datetime import date
from typing import Literal, NamedTuple, SupportsFloat, TypeAlias

import numpy as np

from jaxhedge.claims.base import Claim
from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.listed_hedge import Hedge

# A spreadsheet reads a cell that starts with one of these, or with its full-width form, as a formula.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
# Rounding error: this share of the largest leg; so few contracts; or so little by both measures.
DUST, _FEWEST, _SLIVER = 1e-9, 1e-12, 1e-6
Kind: TypeAlias = Literal["put", "call", "extra", "forward", "cash"]


class Order(NamedTuple):
    """One leg. `contracts` and `units` are never below 0, and `cost` is below 0 for money received.

    `limit_price` is for one unit. The forward costs nothing, and its limit price is the forward price. The
    cash leg lends (buy) or borrows (sell) `units` due at maturity, and its limit price is the discount factor.
    """

    symbol: str
    side: Literal["buy", "sell"]
    contracts: float | None
    type: Kind
    strike: float | None
    expiry: str
    limit_price: float
    units: float
    cost: float


class Position(NamedTuple):
    """The fields of a `Hedge` that its orders need."""

    strikes: np.ndarray
    is_call: np.ndarray
    weights: np.ndarray
    prices: np.ndarray
    extra_weights: np.ndarray
    extra_prices: np.ndarray
    forward: np.ndarray
    bond: np.ndarray
    forward_price: np.ndarray


def orders(hedge: Hedge) -> list[Order]:
    """The options that are traded, by rising strike, then any extra instruments, the forward and cash."""
    if not isinstance(hedge, Hedge):
        raise InputError(
            "Orders need a hedge on listed strikes. Give strikes or a chain in place of a strip."
        )
    if np.ndim(hedge.status):
        raise InputError("Orders need one hedge, and this is a batch. Pick one, as in result[0].")
    hedge.raise_if_failed()
    held = Position(*(np.asarray(getattr(hedge, name)) for name in Position._fields))
    return orders_for(hedge.problem, hedge.problem.instruments, held)


def orders_for(problem: Problem, ladder: Ladder, held: Position) -> list[Order]:
    listing, multiplier = ladder.listing, float(ladder.multiplier)
    listed = [
        leg(
            "call" if held.is_call[at] else "put",
            held.weights[at],
            held.prices[at],
            float(held.strikes[at]),
            listing.symbols[at] if listing.symbols else "",
            multiplier,
        )
        for at in np.flatnonzero(held.weights)
    ]
    names = [f"{claim.kind} on {claim.on}" for claim in problem.extra for _ in range(claim.size)]
    listed = without_dust([*listed, *other_legs(problem, held, names, multiplier)], float(held.forward_price))
    expiry = listing.expiry.isoformat() if isinstance(listing.expiry, date) else ""
    return [order._replace(expiry=expiry) for order in listed] if expiry else listed


def leg(
    kind: Kind,
    weight: SupportsFloat,
    price: SupportsFloat = math.nan,
    strike: float | None = None,
    symbol: str = "",
    multiplier: float | None = None,
) -> Order:
    """The order for a signed weight. With no multiplier it counts no contracts."""
    units, each = float(weight), float(price)
    contracts = None if multiplier is None else abs(units) / multiplier
    cost = 0.0 if kind == "forward" else units * each
    return Order(symbol, "buy" if units > 0 else "sell", contracts, kind, strike, "", each, abs(units), cost)


def other_legs(
    problem: Problem, held: Position | HedgeResult, names: Sequence[str], multiplier: float | None
) -> list[Order]:
    """The extra instruments under these names, the forward and cash. A leg may be for no units."""
    strikes = [None if np.isnan(at) else float(at) for claim in problem.extra for at in strikes_of(claim)]
    extras = zip(held.extra_weights, held.extra_prices, strikes, names, strict=True)
    return [
        *(leg("extra", *terms) for terms in extras),
        leg("forward", held.forward, held.forward_price, multiplier=multiplier),
        leg("cash", held.bond, problem.model.discount(np.asarray(problem.maturity))),
    ]


def strikes_of(claim: Claim) -> np.ndarray:
    """One for each claim that it stands for, and NaN if it has none."""
    return np.broadcast_to(getattr(claim, "strike", np.nan), claim.size)


def without_dust(listed: list[Order], forward_price: float, scale: float = 0.0) -> list[Order]:
    """Less the legs that are rounding error beside the largest, or beside `scale` in money."""
    sizes = [one.units * (forward_price if one.type in ("put", "call", "forward") else 1.0) for one in listed]
    largest = max([scale, *sizes])

    def is_dust(size: float, contracts: float) -> bool:
        return size <= DUST * largest or contracts < _FEWEST or max(contracts, size / largest) < _SLIVER

    return [one for one, size in zip(listed, sizes, strict=True) if not is_dust(size, one.contracts or 1.0)]


def multiplier_doubt(problem: Problem) -> str:
    """Why the counts of contracts may be wrong, if they may."""
    notices = problem.instruments.notices
    return next((notice.message for notice in notices if notice.code == "multiplier"), "")


def orders_csv(hedge: Hedge) -> str:
    """The orders under a header row. Text that a spreadsheet would run gets a leading apostrophe.

    Where the multiplier is in doubt, a last column says so on each row that counts contracts.
    """
    listed, doubt = orders(hedge), multiplier_doubt(hedge.problem)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*Order._fields, "warning"] if doubt else Order._fields)
    for order in listed:
        remark = [None if order.contracts is None else doubt] if doubt else []
        writer.writerow(map(_cell, [*order, *remark]))
    return text.getvalue()


def orders_line(listed: list[Order]) -> str:
    """The orders as one cell of a table, such as "buy 2.5 put 700 (SYMBOL) at 31.2 | sell 40 cash at 0.98"."""

    def words(order: Order) -> str:
        amount = order.units if order.contracts is None else order.contracts
        symbol = f"({_cell(order.symbol).replace('|', ' ')})" if order.symbol else ""
        what = filter(None, (order.type, _cell(order.strike), symbol))
        return " ".join([order.side, _cell(amount), *what, "at", _cell(order.limit_price)])

    return " | ".join(map(words, listed))


def write_orders(hedge: Hedge, path: str | os.PathLike[str]) -> None:
    """Writes `orders_csv` to the file, whole or not at all."""
    write_whole(path, orders_csv(hedge))


def _cell(value: str | float | None) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return np.format_float_positional(value, precision=12, fractional=False, trim="-")
    # A line break, tab or semicolon could start a new cell in a program that splits on it.
    plain = "".join(letter if letter.isprintable() and letter != ";" else " " for letter in value).strip()
    return f"'{plain}" if plain.lstrip('" ').startswith(_FORMULA_STARTS) else plain

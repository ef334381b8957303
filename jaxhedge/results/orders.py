"""A hedge as a list of orders, and as a CSV file that is safe to open in a spreadsheet."""

import csv
import io
import os
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.problem.checked import Problem
from jaxhedge.results.listed_hedge import Hedge

# A spreadsheet reads a cell that starts with one of these, or with its full-width form, as a formula.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
# Rounding error: this share of the largest leg; so few contracts; or so little by both measures.
DUST, _FEWEST, _SLIVER = 1e-9, 1e-12, 1e-6


class Order(NamedTuple):
    """One leg. `contracts` and `units` are never below 0, and `cost` is below 0 for money received.

    `limit_price` is for one unit. The forward costs nothing, and its limit price is the forward price. The
    cash leg lends (buy) or borrows (sell) `units` due at maturity, and its limit price is the discount factor.
    """

    symbol: str
    side: Literal["buy", "sell"]
    contracts: float | None
    type: Literal["put", "call", "extra", "forward", "cash"]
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
    return orders_for(
        hedge.problem, Position(*(np.asarray(getattr(hedge, name)) for name in Position._fields))
    )


def orders_for(problem: Problem[Ladder], held: Position) -> list[Order]:
    instruments = problem.instruments
    listing = instruments.listing
    multiplier = float(instruments.multiplier)
    expiry = listing.expiry.isoformat() if isinstance(listing.expiry, date) else ""
    listed: list[Order] = []

    def add(kind: str, weight: float, price: float, strike: float | None = None, symbol: str = "") -> None:
        weight, price = float(weight), float(price)
        if weight != 0:
            side: Literal["buy", "sell"] = "buy" if weight > 0 else "sell"
            contracts = None if kind in ("extra", "cash") else abs(weight) / multiplier
            cost = 0.0 if kind == "forward" else weight * price
            listed.append(Order(symbol, side, contracts, kind, strike, expiry, price, abs(weight), cost))  # type: ignore[arg-type]

    for at in np.flatnonzero(held.weights):
        kind, symbol = "call" if held.is_call[at] else "put", listing.symbols[at] if listing.symbols else ""
        add(kind, held.weights[at], held.prices[at], float(held.strikes[at]), symbol)
    for weight, price, (name, strike) in zip(
        held.extra_weights, held.extra_prices, _extras(problem), strict=True
    ):
        add("extra", weight, price, strike, name)
    add("forward", float(held.forward), float(held.forward_price))
    add("cash", float(held.bond), float(problem.model.discount(np.asarray(problem.maturity))))
    return without_dust(listed, float(held.forward_price))


def without_dust(listed: list[Order], forward_price: float, scale: float = 0.0) -> list[Order]:
    """Less the legs that are rounding error beside the largest, or beside `scale` in money."""
    sizes = [leg.units * (forward_price if leg.type in ("put", "call", "forward") else 1.0) for leg in listed]
    largest = max([scale, *sizes])

    def is_dust(size: float, contracts: float) -> bool:
        return size <= DUST * largest or contracts < _FEWEST or max(contracts, size / largest) < _SLIVER

    return [leg for leg, size in zip(listed, sizes, strict=True) if not is_dust(size, leg.contracts or 1.0)]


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


def _extras(problem: Problem) -> list[tuple[str, float | None]]:
    """A name and a strike for each extra instrument."""
    named: list[tuple[str, float | None]] = []
    for claim in problem.extra:
        strikes = np.broadcast_to(getattr(claim, "strike", np.nan), claim.size)
        named += [(f"{claim.kind} on {claim.on}", None if np.isnan(at) else float(at)) for at in strikes]
    return named


def _cell(value: str | float | None) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return np.format_float_positional(value, precision=12, fractional=False, trim="-")
    # A line break, tab or semicolon could start a new cell in a program that splits on it.
    plain = "".join(letter if letter.isprintable() and letter != ";" else " " for letter in value).strip()
    return f"'{plain}" if plain.lstrip('" ').startswith(_FORMULA_STARTS) else plain

"""A hedge as a list of orders, and as a CSV file that is safe to open in a spreadsheet."""

import csv
import io
import math
import os
from collections.abc import Iterator, Sequence
from datetime import date
from typing import TYPE_CHECKING, Literal, NamedTuple, SupportsFloat, TypeAlias, cast

import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.listed_hedge import Hedge

if TYPE_CHECKING:
    from jaxhedge.problem.dated import DatedProblem
    from jaxhedge.results.dated_hedge import DatedHedge
    from jaxhedge.results.rebalanced_hedge import RebalancedHedge

# A spreadsheet reads a cell that starts with one of these, or with its full-width form, as a formula.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
# Rounding error: this share of the largest leg; so few contracts; or so little by both measures.
DUST, _FEWEST, _SLIVER = 1e-9, 1e-12, 1e-6
Kind: TypeAlias = Literal["put", "call", "extra", "forward", "shares", "cash"]


class Order(NamedTuple):
    """One leg. `contracts` and `units` are never below 0, and `cost` is below 0 for money received.

    `limit_price` is for one unit. The forward costs nothing, and its limit price is the forward price. The
    cash leg lends (buy) or borrows (sell) `units` due at maturity, and its limit price is the discount factor.
    Shares are bought with a loan, so they cost nothing either, and their symbol says what they are of.
    `maturity` is when the leg pays, in years, and is None in a hedge of one date.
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
    maturity: float | None = None

    def columns(self) -> dict[str, str | float | None]:
        """The fields that a file holds."""
        return {name: getattr(self, name) for name in _titles(dated=self.maturity is not None)}


class Position(NamedTuple):
    """The fields of a `Hedge` of one date that its orders need."""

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
    """The options that are traded, in the hedge's order, then any extra instruments, the forwards and cash."""
    if not isinstance(hedge, Hedge):
        raise InputError(
            "Orders need a hedge on listed strikes. Give strikes or a chain in place of a strip."
        )
    if np.ndim(hedge.status):
        raise InputError("Orders need one hedge, and this is a batch. Pick one, as in result[0].")
    hedge.raise_if_failed()
    return orders_for(hedge.problem, hedge)


def orders_for(problem: Problem[Ladder], held: Position | Hedge) -> list[Order]:
    names = [f"{claim.kind} on {claim.on}" for claim in problem.extra for _ in range(claim.size)]
    listed = [*_option_legs(problem, held), *other_legs(problem, held, names)]
    return without_dust(listed, float(held.forward_price))


def option_tables(problem: Problem) -> list[tuple[Ladder, float | None]]:
    """The table of each run of options that expire together, with their maturity if the hedge has several dates."""
    if not _is_dated(problem):
        return [(cast(Ladder, problem.instruments), None)]
    dated = cast("DatedProblem", problem)
    return [(table, float(maturity)) for table, maturity in dated.instruments.series(dated.last_maturity)]


def expiry_of(table: Instruments) -> str:
    """The date of its options, if that is known."""
    expiry = table.listing.expiry
    return expiry.isoformat() if isinstance(expiry, date) else ""


def _option_legs(problem: Problem[Ladder], held: Position | Hedge) -> Iterator[Order]:
    strikes, calls, weights, prices = map(np.asarray, (held.strikes, held.is_call, held.weights, held.prices))
    start = 0
    for table, maturity in option_tables(problem):
        symbols, multiplier, expiry = table.listing.symbols, float(table.multiplier), expiry_of(table)
        end = start + np.size(table.strikes)
        for at in start + np.flatnonzero(weights[start:end]):
            terms = (weights[at], prices[at], float(strikes[at]), symbols[at - start] if symbols else "")
            yield leg("call" if calls[at] else "put", *terms, multiplier, expiry=expiry, maturity=maturity)
        start = end


def leg(
    kind: Kind,
    weight: SupportsFloat,
    price: SupportsFloat = math.nan,
    strike: float | None = None,
    symbol: str = "",
    multiplier: float | None = None,
    *,
    expiry: str = "",
    maturity: float | None = None,
) -> Order:
    """The order for a signed weight. With no multiplier it counts no contracts."""
    units, each = float(weight), float(price)
    contracts = None if multiplier is None else abs(units) / multiplier
    cost = 0.0 if kind in ("forward", "shares") else units * each
    side: Literal["buy", "sell"] = "buy" if units > 0 else "sell"
    return Order(symbol, side, contracts, kind, strike, expiry, each, abs(units), cost, maturity)


def other_legs(problem: Problem, held: Position | HedgeResult, names: Sequence[str]) -> list[Order]:
    """The extra instruments under these names, the forwards and cash. A leg may be for no units."""
    strikes = [None if np.isnan(at) else float(at) for claim in problem.extra for at in strikes_of(claim)]
    terms = zip(np.asarray(held.extra_weights), np.asarray(held.extra_prices), strikes, names, strict=True)
    extras, table = [leg("extra", *each) for each in terms], problem.instruments
    if _is_dated(problem):
        return _dated_legs(cast("DatedHedge", held), extras)
    multiplier = float(table.multiplier) if isinstance(table, Ladder) else None
    forward = leg("forward", held.forward, held.forward_price, multiplier=multiplier)
    cash = leg("cash", held.bond, problem.model.discount(np.asarray(problem.maturity)))
    return [order._replace(expiry=expiry_of(table)) for order in (*extras, forward, cash)]


def _dated_legs(hedge: "DatedHedge", extras: list[Order]) -> list[Order]:
    """The extras with their maturities, a forward for each maturity, any shares, and cash at the horizon."""
    problem = hedge.problem
    series = problem.instruments.series(problem.last_maturity)

    def due(order: Order, maturity: SupportsFloat) -> Order:
        years = float(maturity)
        that_day = (expiry_of(table) for table, own in series if 365 * abs(float(own) - years) < 0.5)
        return order._replace(expiry=next(filter(None, that_day), ""), maturity=years)

    dates = [maturity_of(claim, problem.maturity) for claim in problem.extra for _ in range(claim.size)]
    listed = [due(order, maturity) for order, maturity in zip(extras, dates, strict=True)]
    weights, prices = np.asarray(hedge.forwards), np.asarray(hedge.forward_prices)
    for place, weight, price in zip(problem.instruments.with_forward, weights, prices, strict=True):
        table, maturity = series[place]
        listed.append(due(leg("forward", weight, price, multiplier=float(table.multiplier)), maturity))
    if problem.rebalance is not None:
        trading = cast("RebalancedHedge", hedge).rebalancing
        listed.append(
            due(leg("shares", trading.shares, trading.price, symbol=problem.rebalance.trade), hedge.horizon)
        )
    return [*listed, due(leg("cash", hedge.bond, hedge.discount), hedge.horizon)]


def strikes_of(claim: Claim) -> np.ndarray:
    """One for each claim that it stands for, and NaN if it has none."""
    return np.broadcast_to(getattr(claim, "strike", np.nan), claim.size)


def without_dust(listed: list[Order], forward_price: float, scale: float = 0.0) -> list[Order]:
    """Less the legs that are rounding error beside the largest, or beside `scale` in money."""
    prices = dict.fromkeys(("put", "call", "forward"), forward_price)
    sizes = [
        one.units * (one.limit_price if one.type == "shares" else prices.get(one.type, 1.0)) for one in listed
    ]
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
    writer.writerow([*_titles(dated=_is_dated(hedge.problem)), *["warning"] * bool(doubt)])
    for order in listed:
        remark = [None if order.contracts is None else doubt] if doubt else []
        writer.writerow(map(_cell, [*order.columns().values(), *remark]))
    return text.getvalue()


def orders_line(listed: list[Order]) -> str:
    """The orders as one cell of a table, such as "buy 2.5 put 700 (SYMBOL) at 31.2 | sell 40 cash at 0.98"."""

    def words(order: Order) -> str:
        amount = order.units if order.contracts is None else order.contracts
        symbol = f"({_cell(order.symbol).replace('|', ' ')})" if order.symbol else ""
        due = "" if order.maturity is None else f"due {order.expiry or _cell(order.maturity)}"
        what = filter(None, (order.type, _cell(order.strike), symbol, due))
        return " ".join([order.side, _cell(amount), *what, "at", _cell(order.limit_price)])

    return " | ".join(map(words, listed))


def write_orders(hedge: Hedge, path: str | os.PathLike[str]) -> None:
    """Writes `orders_csv` to the file, whole or not at all."""
    write_whole(path, orders_csv(hedge))


def _is_dated(problem: Problem) -> bool:
    return problem.instruments.form == "calendar"


def _titles(*, dated: bool) -> tuple[str, ...]:
    return Order._fields if dated else Order._fields[:-1]


def _cell(value: str | float | None) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return np.format_float_positional(value, precision=12, fractional=False, trim="-")
    # A line break, tab or semicolon could start a new cell in a program that splits on it.
    plain = "".join(letter if letter.isprintable() and letter != ";" else " " for letter in value).strip()
    return f"'{plain}" if plain.lstrip('" ').startswith(_FORMULA_STARTS) else plain

"""A hedge as a list of orders, and as a CSV file that is safe to open in a spreadsheet."""

import csv
import io
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from typing import TYPE_CHECKING, Literal, NamedTuple, SupportsFloat, TypeAlias, cast

import jax
import numpy as np

from jaxhedge.claims.base import Claim, Observable, maturity_of
from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.instruments.underlyings import underlying_key
from jaxhedge.params import Number
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.listed_hedge import Before, Hedge
from jaxhedge.results.shares import Exposure, Lot, lots_for, netted, ticker_of

if TYPE_CHECKING:
    from jaxhedge.problem.dated import DatedProblem
    from jaxhedge.results.dated_hedge import DatedHedge
    from jaxhedge.results.rebalanced_hedge import RebalancedHedge

# A spreadsheet reads a cell that starts with one of these, or with its full-width form, as a formula.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
# Rounding error: this share of the largest leg; so few contracts; or so little by both measures.
DUST, _FEWEST, _SLIVER = 1e-9, 1e-12, 1e-6
_DIGITS = 12
_NOTICEABLE = 0.01  # Of the claim's risk
Kind: TypeAlias = Literal["put", "call", "extra", "forward", "shares", "future", "cash"]


class Order(NamedTuple):
    """One leg. `contracts` and `units` are never below 0, and `cost` is below 0 for money received.

    `limit_price` is for one unit. The forward costs nothing, and its limit price is the forward price. The
    cash leg lends (buy) or borrows (sell) `units` due at maturity, and its limit price is the discount factor.
    Shares in place of a forward cost their price, which the cash leg borrows, and a future costs nothing.
    Rebalanced shares that no chain names are bought with a loan that no leg shows, so they cost nothing either.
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


class Ticket(NamedTuple):
    """An order, with the table of an option, of shares or of a future, and an option's row or the others' lot."""

    order: Order
    table: Ladder | None = None
    lot: Lot | None = None
    row: int | None = None


class Position(NamedTuple):
    """The fields of a `Hedge` of one date, from an empty book, that its orders need."""

    strikes: np.ndarray
    is_call: np.ndarray
    weights: np.ndarray
    prices: np.ndarray
    extra_weights: np.ndarray
    extra_prices: np.ndarray
    forward: np.ndarray
    bond: np.ndarray
    forward_price: np.ndarray


def orders(hedge: Hedge, *, forwards: bool | None = None) -> list[Order]:
    """The trades: the options in the hedge's order, then any extra instruments, the forwards, and cash.

    With `forwards` false, those on a chain become shares or futures. That is the default with holdings.
    """
    return [ticket.order for ticket in tickets(hedge, forwards=forwards)]


def tickets(hedge: Hedge, *, forwards: bool | None = False) -> list[Ticket]:
    if not isinstance(hedge, Hedge):
        raise InputError(
            "Orders need a hedge on listed strikes. Give strikes or a chain in place of a strip."
        )
    if np.ndim(hedge.status):
        raise InputError("Orders need one hedge, and this is a batch. Pick one, as in result[0].")
    hedge.raise_if_failed()
    return _tickets(hedge.problem, hedge, forwards)


def orders_for(problem: Problem[Ladder], held: Position | Hedge) -> list[Order]:
    return [ticket.order for ticket in _tickets(problem, held, None)]


def _tickets(problem: Problem[Ladder], held: Position | Hedge, forwards: bool | None) -> list[Ticket]:
    forwards = _before(held) is None if forwards is None else forwards
    names = [f"{claim.kind} on {claim.on}" for claim in problem.extra for _ in range(claim.size)]
    listed = [*_option_legs(problem, held), *other_legs(problem, held, names, forwards=forwards)]
    return without_dust(listed, held)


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


def option_rows(problem: Problem) -> Iterator[tuple[Ladder, float | None, str]]:
    """For each option, its table and maturity as `option_tables` gives them, and its symbol."""
    for table, maturity in option_tables(problem):
        for symbol in (table.listing.symbols or [""] * np.size(table.strikes))[: np.size(table.strikes)]:
            yield table, maturity, symbol or ("" if table.on is None else ticker_of(table))


def _option_legs(problem: Problem[Ladder], held: Position | Hedge) -> Iterator[Ticket]:
    trades = np.asarray(held.weights) - (before.weights if (before := _before(held)) else 0.0)
    strikes, calls, prices = map(np.asarray, (held.strikes, held.is_call, held.prices))
    rows = list(option_rows(problem))
    for at in np.flatnonzero(trades):
        table, maturity, symbol = rows[at]
        terms = (trades[at], prices[at], float(strikes[at]), symbol, float(table.multiplier))
        kind: Kind = "call" if calls[at] else "put"
        yield Ticket(leg(kind, *terms, expiry=expiry_of(table), maturity=maturity), table, row=int(at))


def _before(held: Position | HedgeResult) -> Before | None:
    before = getattr(held, "before", None)
    return before and jax.device_get(before)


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
    cost = 0.0 if kind in ("forward", "shares", "future") else units * each
    side: Literal["buy", "sell"] = "buy" if units > 0 else "sell"
    return Order(symbol, side, contracts, kind, strike, expiry, each, abs(units), cost, maturity)


def other_legs(
    problem: Problem, held: Position | HedgeResult, names: Sequence[str], *, forwards: bool = False
) -> list[Ticket]:
    """The extra instruments under these names, the forwards or what they become, and cash. A leg may be empty."""
    strikes = [None if np.isnan(at) else float(at) for claim in problem.extra for at in strikes_of(claim)]
    terms = zip(np.asarray(held.extra_weights), np.asarray(held.extra_prices), strikes, names, strict=True)
    dates = [maturity_of(claim, problem.maturity) for claim in problem.extra for _ in range(claim.size)]
    extras = [Ticket(_due(problem, leg("extra", *each), at)) for each, at in zip(terms, dates, strict=True)]
    left, exposures = _forward_legs(problem, held, keep=forwards)
    whole, shares = problem.limits.whole_contracts, []
    for one in exposures:
        for lot in lots_for(one, problem.model, whole=whole, negligible=float(cast(HedgeResult, held).rmse)):
            kind: Kind = "future" if lot.is_future else "shares"
            order = leg(kind, lot.units, lot.price, None, lot.symbol, lot.future and lot.future.units)
            order = _due(problem, order._replace(cost=0.0 if lot.is_future else lot.value), one.maturity)
            shares.append(Ticket(order._replace(expiry=str(lot.expiry or "")), one.table, lot))
    if _is_dated(problem):
        end, discount = (float(vars(held)[name]) for name in ("horizon", "discount"))
    else:
        end, discount = float(problem.maturity), float(problem.model.discount(np.asarray(problem.maturity)))
    bond = float(held.bond) - (float(before.bond) if (before := _before(held)) else 0.0)
    cash = leg("cash", bond - sum(one.order.cost for one in shares) / discount, discount)
    return [*extras, *map(Ticket, left), *shares, Ticket(_due(problem, cash, end))]


def _due(problem: Problem, order: Order, maturity: SupportsFloat) -> Order:
    """With the date of the options that expire then, and across dates with its maturity."""
    if not _is_dated(problem):
        return order._replace(expiry=expiry_of(problem.instruments))
    years = float(maturity)
    that_day = (
        expiry_of(table) for table, own in option_tables(problem) if 365 * abs((own or 0) - years) < 0.5
    )
    return order._replace(expiry=next(filter(None, that_day), ""), maturity=years)


def _forward_legs(
    problem: Problem, held: Position | HedgeResult, *, keep: bool
) -> tuple[list[Order], list[Exposure]]:
    """The forwards and rebalanced shares that stay as they are, and what the others put into each underlying."""
    before, series = _before(held), option_tables(problem)
    discount: Callable[[np.ndarray], Number] = problem.model.discount
    if _is_dated(problem):
        hedge = cast("DatedHedge", held)
        dated = [series[at] for at in hedge.problem.instruments.with_forward]
        weights, prices = np.asarray(hedge.forwards), np.asarray(hedge.forward_prices)
        discount = hedge.problem.instruments.curve(problem.model).discount
    else:
        dated = [(series[0][0], float(problem.maturity))] * problem.instruments.forward
        weights, prices = (np.ravel(one)[: len(dated)] for one in (held.forward, held.forward_price))
    # Shares are held, or a chain says what they are. By model prices alone, the forward is as real as the rest.
    tables = {underlying_key(table.on): table for table, _ in series if before or table.listing.origin}
    tables = {} if keep else tables
    left, exposures = [], []
    trades = weights - (before.forwards if before else 0.0)
    for (table, years), trade, price in zip(dated, trades, prices, strict=True):
        if (key := underlying_key(table.on)) in tables:
            value = float(trade * price * discount(np.asarray(years)))
            exposures.append(Exposure(table if table.listing.origin else tables[key], years or 0.0, value))
        else:
            multiplier = float(table.multiplier) if isinstance(table, Ladder) else None
            symbol = "" if getattr(table, "on", None) is None else ticker_of(table)
            left.append(_due(problem, leg("forward", trade, price, None, symbol, multiplier), years or 0.0))
    if problem.rebalance is not None:
        rebalanced = cast("RebalancedHedge", held)
        price, end = float(rebalanced.rebalancing.price), float(rebalanced.horizon)
        trade = float(rebalanced.rebalancing.shares) - float(before and before.shares or 0.0)
        if (key := underlying_key(rebalanced_on(problem))) in tables:
            exposures.append(Exposure(tables[key], end, trade * price))
        else:
            left.append(_due(problem, leg("shares", trade, price, symbol=problem.rebalance.trade), end))
    return left, netted(exposures)


def rebalanced_on(problem: Problem) -> Observable | None:
    """What the rebalanced shares are of, if not S."""
    kind = {"fund": "letf", "asset": "asset"}.get(problem.rebalance.trade if problem.rebalance else "")
    return next((claim.on for claim in problem.claims if claim.on.kind == kind), None)


def rounding_warnings(hedge: HedgeResult) -> list[Notice]:
    """If whole shares or futures leave so much that a move of a tenth would add a tenth of the hedge's error."""
    if not hedge.problem.limits.whole_contracts:
        return []
    found = []
    for one in _forward_legs(hedge.problem, hedge, keep=False)[1]:
        lots = lots_for(one, hedge.problem.model, whole=True, negligible=float(hedge.rmse))
        left = abs(one.value - sum(lot.value for lot in lots))
        if left > max(float(hedge.rmse), _NOTICEABLE * float(hedge.claim_std)):
            message = (
                f"Whole shares or futures leave {left:,.2f} in value of {ticker_of(one.table)} unhedged, which the "
                "stated error does not count. Hedge a larger quantity, or turn off whole_contracts."
            )
            found.append(Notice("shares-rounded", message))
    return found


def strikes_of(claim: Claim) -> np.ndarray:
    """One for each claim that it stands for, and NaN if it has none."""
    return np.broadcast_to(getattr(claim, "strike", np.nan), claim.size)


def without_dust(listed: list[Ticket], held: Position | HedgeResult, scale: float = 0.0) -> list[Ticket]:
    """Less the legs that are rounding error beside the largest, beside what was held, or beside `scale` in money."""
    forward_price = float(held.forward_price)
    if before := _before(held):
        units = np.abs(np.r_[before.weights, before.forwards, before.shares or 0.0]).max()
        scale = max(units * forward_price, abs(float(before.bond)), float(cast(Hedge, held).claim_std))
    prices = dict.fromkeys(("put", "call", "forward"), forward_price)
    sizes = [
        one.units * (one.limit_price if one.type in ("shares", "future") else prices.get(one.type, 1.0))
        for one, *_ in listed
    ]
    largest = max([scale, *sizes])

    def is_dust(size: float, contracts: float) -> bool:
        return size <= DUST * largest or contracts < _FEWEST or max(contracts, size / largest) < _SLIVER

    pairs = zip(listed, sizes, strict=True)
    return [one for one, size in pairs if not is_dust(size, one.order.contracts or 1.0)]


def multiplier_doubt(problem: Problem) -> str:
    """Why the counts of contracts may be wrong, if they may."""
    notices = problem.instruments.notices
    return next((notice.message for notice in notices if notice.code == "multiplier"), "")


def orders_csv(hedge: Hedge, *, forwards: bool | None = None) -> str:
    """The orders under a header row. Text that a spreadsheet would run gets a leading apostrophe.

    Where the multiplier is in doubt, a last column says so on each row that counts contracts.
    """
    listed, doubt = orders(hedge, forwards=forwards), multiplier_doubt(hedge.problem)
    rows = [
        [*one.columns().values(), *[None if one.contracts is None else doubt] * bool(doubt)] for one in listed
    ]
    return safe_csv([[*_titles(dated=_is_dated(hedge.problem)), *["warning"] * bool(doubt)], *rows])


def safe_csv(rows: Iterable[Iterable[str | float | None]], digits: int | None = _DIGITS) -> str:
    """Text stays text in a spreadsheet. With no `digits`, each number is read back exactly."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_cell(value, digits) for value in row] for row in rows)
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


def write_orders(hedge: Hedge, path: str | os.PathLike[str], *, forwards: bool | None = None) -> None:
    """Writes `orders_csv` to the file, whole or not at all."""
    write_whole(path, orders_csv(hedge, forwards=forwards))


def _is_dated(problem: Problem) -> bool:
    return problem.instruments.form == "calendar"


def _titles(*, dated: bool) -> tuple[str, ...]:
    return Order._fields if dated else Order._fields[:-1]


def _cell(value: str | float | None, digits: int | None = _DIGITS) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return np.format_float_positional(value, precision=digits, fractional=False, trim="-")
    # A line break, tab or semicolon could start a new cell in a program that splits on it.
    plain = "".join(letter if letter.isprintable() and letter != ";" else " " for letter in value).strip()
    return f"'{plain}" if plain.lstrip('" ').startswith(_FORMULA_STARTS) else plain

"""The positions after a hedge's trades, as a file that the next run reads."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

import jax
import numpy as np

from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError
from jaxhedge.hedging.positions import EXPIRED, Counted
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.instruments.underlyings import underlying_key
from jaxhedge.market.cells.symbols import occ_symbol
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.positions.position import Kind, Position
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.results.orders import Ticket, option_rows, safe_csv, tickets
from jaxhedge.results.shares import ticker_of

_RECORD = ("quotes", "traded", "paid", "spent")
_COLUMNS = (
    "symbol",
    "quantity",
    "type",
    "underlying",
    "strike",
    "expiry",
    "maturity",
    "multiplier",
    *_RECORD,
)


def write_positions(hedge: Hedge, path: str | os.PathLike[str], counted: Counted) -> None:
    """Write what is held once the orders are filled, whole or not at all.

    Args:
        hedge: One that was given `holding=counted.holdings`.
        path: The CSV file.
        counted: What `holdings_of` gave. Its ignored rows are carried over, but for those that have expired.
    """
    write_whole(path, positions_csv(hedge, counted))


def positions_csv(hedge: Hedge, counted: Counted) -> str:
    orders = tickets(hedge)
    if hedge.before is None:
        raise InputError(
            "Positions need a hedge that was given its holdings. For an empty book pass holding=()."
        )
    if any(ticket.table is None and ticket.order.type != "cash" for ticket in orders):
        raise InputError(
            "A file of positions cannot hold an extra instrument, or rebalanced shares that no table of instruments "
            'is on. Remove the extras, or add a table with on = "claim" and strikes = [].'
        )
    hedge = jax.device_get(hedge)
    carried = [
        replace(
            row, quotes="", traded=None, symbol=f"/{row.root}{row.delivery}" if row.delivery else row.symbol
        )
        for row, reason in counted.ignored
        if row.quantity is not None and (reason != EXPIRED or row.expiry == counted.today)
    ]
    rows = [
        *_options(hedge, orders, counted),
        *_shares(hedge, orders, counted),
        _cash(hedge, orders, counted),
        *carried,
    ]
    return safe_csv([_COLUMNS, *map(_cells, rows)], digits=None)


def _cells(row: Position) -> list[str | float | None]:
    terms = [row.underlying or row.root, row.strike, str(row.expiry or ""), row.maturity, row.multiplier]
    return [row.symbol, row.quantity, row.kind, *terms, *(getattr(row, name) for name in _RECORD)]


def _options(hedge: Hedge, orders: list[Ticket], counted: Counted) -> Iterator[Position]:
    """One that was closed today stays, with no contracts, since it counts towards `max_trades`."""
    held, before = hedge.problem.instruments.held, hedge.before
    assert held is not None and before is not None
    trades = hedge.trades * np.isin(
        np.arange(len(hedge.trades)), [one.row for one in orders if one.row is not None]
    )
    units, traded = before.weights + trades, held.traded[: len(trades)] + trades
    for at, (table, _, symbol) in enumerate(option_rows(hedge.problem)):
        if units[at] or traded[at]:
            size, years = float(table.multiplier), float(hedge.maturities[at])
            expiry = _day(table.listing.expiry, years, counted.today)
            kind: Kind = "call" if hedge.is_call[at] else "put"
            strike = float(hedge.strikes[at])
            if symbol in ("", ticker_of(table)):
                symbol = _symbol(table, kind, strike)
            yield Position(
                symbol,
                kind,
                _contracts(float(units[at]) / size),
                underlying=counted.names[underlying_key(table.on)],
                strike=strike,
                expiry=expiry,
                maturity=None if expiry else years,
                multiplier=size,
                quotes=counted.quotes,
                traded=_contracts(float(traded[at]) / size),
            )


def _symbol(table: Ladder, kind: Kind, strike: float) -> str:
    """For an option that came with none. The other columns say all that the next run needs."""
    origin, expiry = table.listing.origin, table.listing.expiry
    if origin is None or origin.product.market != US or not origin.underlying.isalpha():
        return ""
    return (
        occ_symbol(origin.root or origin.underlying, expiry, kind, strike) if isinstance(expiry, date) else ""
    )


def _contracts(count: float) -> float:
    """A whole number stays one after the solver's scaling."""
    return float(round(count) if abs(count - round(count)) < 1e-13 * max(abs(count), 1) else count)


def _day(expiry: date | float | None, years: float, today: date | None) -> date | None:
    """A date where one is known, since a maturity does not shorten from day to day."""
    if isinstance(expiry, date):
        return expiry
    return (
        today + timedelta(round(365 * years))
        if today and abs(365 * years - round(365 * years)) < 1e-6
        else None
    )


def _shares(hedge: Hedge, orders: list[Ticket], counted: Counted) -> Iterator[Position]:
    """And futures."""
    as_futures = {row.symbol for row in counted.futures}
    rows = [
        *(
            Position(counted.names[underlying_key(one.on)], "shares", float(one.shares))
            for one in hedge.problem.holdings or ()
            if one.shares is not None and one.symbol not in as_futures
        ),
        *counted.futures,
    ]
    for order, table, lot, _ in orders:
        if lot is None or table is None:
            continue
        name, size = counted.names[underlying_key(table.on)], lot.future.units if lot.future else 1.0
        row = Position(lot.symbol if lot.future else name, "shares", lot.units / size)
        if lot.is_future:
            years = None if lot.expiry and counted.today else order.maturity or float(hedge.maturity)
            row = replace(
                row, kind="future", expiry=None if years else lot.expiry, maturity=years, multiplier=size
            )
        rows.append(row)
    totals: dict[Position, float] = defaultdict(float)
    for row in rows:
        contract = Position(
            row.symbol, row.kind, None, expiry=row.expiry, maturity=row.maturity, multiplier=row.multiplier
        )
        totals[contract] += row.quantity or 0.0
    return (replace(row, quantity=total) for row, total in totals.items() if total)


def _cash(hedge: Hedge, orders: list[Ticket], counted: Counted) -> Position:
    """What the hedge has lent or borrowed, with the record of the trades on these quotes."""
    held, as_futures = hedge.problem.instruments.held, {row.symbol for row in counted.futures}
    assert held is not None
    own = [one.cash for one in hedge.problem.holdings or () if one.symbol not in as_futures]
    cash = [*own, *(ticket.order.cost for ticket in orders if ticket.order.type == "cash")]
    # With no orders, what the solver says was paid is rounding error.
    paid = [held.paid, *([hedge.spread_paid, hedge.fees_paid] if orders else [])]
    spent = [held.spent, hedge.cost if orders else None]
    amount, *record = (
        sum(float(one) for one in parts if one is not None) + 0.0 for parts in (cash, paid, spent)
    )
    return Position("CASH", "cash", amount, quotes=counted.quotes, paid=record[0], spent=record[1])

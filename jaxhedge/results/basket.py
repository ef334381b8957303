"""A hedge's orders as a basket for Interactive Brokers' BasketTrader."""

import os
from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING, NamedTuple

from jaxhedge.core.writing import write_whole
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Listing
from jaxhedge.market.cells.messages import listed, shown
from jaxhedge.market.cells.symbols import parse_symbol
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.conventions.settlement import is_monthly, last_trading_day
from jaxhedge.market.conventions.ticks import SHARE_TICK, on_tick, option_tick
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.results.orders import Ticket, safe_csv, tickets

if TYPE_CHECKING:
    from jaxhedge.market.chains.chain import Origin

_WHOLE = 1e-6


class _Line(NamedTuple):
    """The fields are BasketTrader's columns."""

    Action: str
    Quantity: float
    Symbol: str
    SecType: str
    LastTradingDayOrContractMonth: str = ""
    Strike: float | None = None
    Right: str = ""
    Exchange: str = "SMART"
    Currency: str = "USD"
    TimeInForce: str = "DAY"
    OrderType: str = "LMT"
    LmtPrice: str = ""


class Basket(NamedTuple):
    """The file's text, and the warnings of what it leaves out or rounds."""

    text: str
    warnings: tuple[Notice, ...]


def basket(hedge: Hedge) -> Basket:
    """The orders in whole quantities, with limit prices on the tick and each contract's last trading day.

    A limit price is rounded up for a purchase and down for a sale. Cash is no order, and is left out.

    Raises:
        InputError: Unless the options are those of a chain that is listed in America.
    """
    orders = tickets(hedge)
    tables = getattr(hedge.problem.instruments, "tables", [hedge.problem.instruments])
    require_listed(table.listing.origin for table in tables if table.listing.origin)
    lines, left_out, rounded, alike = [], [], [], []
    for ticket in (one for one in orders if one.order.type != "cash"):
        order, line = ticket.order, _line(ticket)
        amount = order.units if order.contracts is None else order.contracts
        words = " ".join(
            filter(None, [order.type, f"{order.strike:.10g}" if order.strike else "", order.symbol])
        )
        if line is None:
            left_out.append(f"{order.side} {amount:.6g} {shown(words)}")
            continue
        if abs(line.Quantity - amount) > _WHOLE:
            rounded.append(f"{shown(words)} from {amount:.6g} to {line.Quantity}")
        if line.SecType == "OPT" and ticket.table and _has_weeklies(ticket.table.listing, order.symbol):
            alike.append(f"{line.Symbol} {line.LastTradingDayOrContractMonth}")
        lines += [line] * (line.Quantity > 0)
    messages = {
        "basket-incomplete": left_out
        and f"The basket cannot hold what has no listed contract that is known here: {listed(left_out)}. "
        "Trade that by hand, or the hedge is not complete.",
        "basket-rounded": rounded
        and f"The basket rounds {listed(rounded)}. The stated error and any written positions are those before "
        "rounding. Set limits.whole_contracts to true.",
        "basket-series": alike
        and f"The basket dates the options that settle at the open by their last trading day: "
        f"{listed(dict.fromkeys(alike))}. A weekly series may expire on that day, so check the trading class "
        "before you transmit.",
    }
    warnings = tuple(Notice(code, message) for code, message in messages.items() if message)
    return Basket(safe_csv([_Line._fields, *lines]), warnings)


def write_basket(hedge: Hedge, path: str | os.PathLike[str]) -> tuple[Notice, ...]:
    """Writes the `basket` to the file, whole or not at all, and returns its warnings."""
    text, warnings = basket(hedge)
    write_whole(path, text)
    return warnings


def require_listed(origins: "Iterable[Origin]") -> None:
    """Those of the chains, which a command checks before its work."""
    origins = list(origins)
    if not origins:
        raise InputError("A basket needs listed options. Give a chain, or write the default order list.")
    for origin in origins:
        if not origin.underlying:
            raise InputError("A basket needs the options' ticker, and the chain names none. Give it as root.")
        if origin.product.market not in (US, None):
            raise InputError(
                f"A basket holds options on American shares and indices, and those on {shown(origin.underlying)} "
                "are not among them. Write the default order list."
            )


def _line(ticket: Ticket) -> _Line | None:
    (order, table, lot, _), buys = ticket, ticket.order.side == "buy"
    if table is None or (origin := table.listing.origin) is None:
        return None
    # Interactive Brokers writes BRK.B with a space.
    line = _Line(
        order.side.upper(), round(order.contracts or order.units), origin.underlying.replace(".", " "), "STK"
    )
    price, tick = order.limit_price, SHARE_TICK
    if lot is None:
        if not isinstance(expiry := table.listing.expiry, date):
            return None
        day, tick = (
            last_trading_day(expiry, US, at_open=_is_at_open(table.listing, order.symbol)),
            option_tick(origin.underlying, price),
        )
        line = line._replace(
            SecType="OPT",
            LastTradingDayOrContractMonth=f"{day:%Y%m%d}",
            Strike=order.strike,
            Right=order.type[0].upper(),
        )
    elif lot.is_future:
        if (future := lot.future) is None:
            return None
        price, tick = price * future.scale, future.tick
        line = line._replace(
            Symbol=future.root,
            SecType="FUT",
            LastTradingDayOrContractMonth=f"{lot.expiry:%Y%m%d}",
            Exchange=future.exchange,
        )
    return line._replace(LmtPrice=f"{on_tick(price, tick, up=buys):.2f}")


def _has_weeklies(listing: Listing, symbol: str) -> bool:
    """Whether another series of the underlying may stop trading on the same day."""
    return bool(listing.origin and listing.origin.product.series) and _is_at_open(listing, symbol)


def _is_at_open(listing: Listing, symbol: str) -> bool:
    """A held option may be of another series than its chain."""
    origin, root = listing.origin, parse_symbol(symbol).root
    assert origin is not None and isinstance(listing.expiry, date)
    if listing.maturity is not None and root in ("", origin.root):
        return origin.at_open
    product = origin.product
    is_dated_so = product.always_at_open or is_monthly(listing.expiry, US)
    return product.settles_at_open(root or origin.underlying) and is_dated_so

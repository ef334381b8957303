"""Holdings, placed among the instruments: every held option gets a row in some table."""

import dataclasses
from collections.abc import Hashable, Sequence
from datetime import date
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from jaxhedge.claims.base import Observable
from jaxhedge.core.numerics import namespace
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Instruments, Listing
from jaxhedge.instruments.calendar import tables_of
from jaxhedge.instruments.held import CLOSABLE, KEPT, OFFERED, Held
from jaxhedge.instruments.holding import Holding
from jaxhedge.instruments.ladder import KINDS, Ladder
from jaxhedge.instruments.quotes import Quotes
from jaxhedge.instruments.underlyings import forward_of, underlying_key
from jaxhedge.models.base import Model
from jaxhedge.params import Number, concrete, replace

if TYPE_CHECKING:
    from jaxhedge.market import Chain

Holdings: TypeAlias = Holding | Sequence[Holding] | None
_QUOTE = {"bids": "bid", "asks": "ask", "bid_sizes": "bid_size", "ask_sizes": "ask_size"}
_NAMED = 8


def as_holdings(holding: Holdings) -> tuple[Holding, ...] | None:
    listed = holding if isinstance(holding, list | tuple | None) else (holding,)
    if listed is not None and not all(isinstance(one, Holding) for one in listed):
        raise InputError(f'holding must be like Holding("call", 100, 5), or a list of them, not {holding!r}.')
    return None if listed is None else cast(tuple[Holding, ...], tuple(listed))


def quoted(holdings: Sequence[Holding], chain: "Chain", on: Observable | None = None) -> tuple[Holding, ...]:
    """With the chain's quote for each option on `on` that has none, of whatever expiry and kind."""
    parts = {part.expiry: part for part in chain.by_expiry or [chain] if part.quotes is not None}
    sole = next(iter(parts)) if len(parts) == 1 else None

    def with_quote(one: Holding) -> Holding:
        expiry = one.expiry or (sole if one.maturity is None else None)
        if one.kind is None or one.ask is not None or underlying_key(one.on) != underlying_key(on):
            return one
        if expiry not in parts and expiry in chain.expiries:
            try:
                parts[expiry] = chain.of_expiry(expiry)  # type: ignore[arg-type]
            except InputError:  # It has no quotes that can be read, and the hedge says so.
                return one
        if expiry not in parts:
            return one
        part, quotes = parts[expiry], parts[expiry].require_quotes()
        found = (quotes.is_call == (one.kind == "call")) & _struck(one, quotes.strikes)
        for at in np.flatnonzero(found & (quotes.asks > 0) & ~(quotes.bids > quotes.asks)):
            if _agree(_root(one.symbol), part.root) and _agree(one.multiplier, part.multiplier):
                quote = {name: np.asarray(getattr(quotes, column)[at]) for column, name in _QUOTE.items()}
                quote["bid"] = np.asarray(np.nan_to_num(quote["bid"]))
                return replace(one, symbol=quotes.symbols[at] or one.symbol, **quote)
        return one

    return tuple(map(with_quote, holdings))


def with_holdings(
    tables: Sequence[Instruments], holdings: Sequence[Holding], model: Model, maturity: Number
) -> list[Instruments]:
    """The tables, each with its `held`, and then one for each other expiry that is held.

    `maturity` is that of a table that states none.
    """
    tables = [one for table in tables for one in tables_of(table)]
    if not all(isinstance(table, Ladder) for table in tables):
        raise InputError("A strip cannot take holdings. List the strikes in its place, or give a chain.")
    homes = [one for table in cast(Sequence[Ladder], tables) for one in _by_date(table)]
    offered, members = len(homes), [list[Holding]() for _ in homes]
    for one in holdings:
        like = [at for at in range(offered) if underlying_key(homes[at].on) == underlying_key(one.on)]
        if not like and one.kind is None and one.shares is None:
            like = [0]
        if not like:
            raise InputError(
                f"A holding is on {one.on or 'the underlying'}, but no table of the instruments is. Add one with "
                "that as its `on`; with strikes = [] it offers only the forward."
            )
        if one.kind is None:
            members[_for_shares(one, homes, like)].append(one)
        elif one.traded is not None or (known := concrete(one.contracts)) is None or known:
            series = _series(one, [homes[at] for at in like], maturity)
            alike = [at for at, home in enumerate(homes) if _holds(home, series, maturity)]
            if not alike:
                alike, homes, members = [len(homes)], [*homes, series], [*members, []]
            lists = (at for at in alike if _row_of(one, homes[at], model, maturity) is not None)
            members[next(lists, alike[0])].append(one)
    return [_widened(*pair, model, maturity) for pair in zip(homes, members, strict=True)]


def _by_date(table: Ladder) -> list[Ladder]:
    if not np.ndim(table.maturity):
        return [table]
    return [
        replace(table, maturity=date, extra=() if at else table.extra)
        for at, date in enumerate(table.maturity)
    ]


def _for_shares(one: Holding, homes: Sequence[Ladder], like: list[int]) -> int:
    if one.shares is not None and not any(homes[at].forward for at in like):
        raise InputError(
            "Shares are held, and they count as a forward, which is turned off. Allow the forward."
        )
    return like[0]


def _years(table: Ladder, default: Number) -> float | None:
    known = table.listing.maturity or concrete(default if table.maturity is None else table.maturity)
    return None if known is None else float(known)


def _series(one: Holding, tables: Sequence[Ladder], default: Number) -> Ladder:
    """An empty table of the option's expiry, root and multiplier."""
    first, name = tables[0], f"The held {one.kind} at {one.strike:.10g}"
    expiry, years = one.expiry, one.maturity
    if expiry is not None:
        dated = [table for table in tables if isinstance(table.listing.expiry, date)]
        first = next((table for table in dated if table.listing.expiry == expiry), (dated or tables)[0])
        if not dated or ((years := _years(first, None)) is None and first.listing.expiry != expiry):
            raise InputError(
                f"{name} expires on {expiry}, but the instruments do not give today's date. Give its maturity "
                "in years in place of expiry, or a chain with a quote date (as_of)."
            )
        if days := (expiry - cast(date, first.listing.expiry)).days:
            years = (int(365 * cast(float, years) + 1e-6) + days) / 365
            if years <= 0:
                raise InputError(
                    f"{name} expires on {expiry}, so it has no day left to run. Remove it, and add what it "
                    "settles for to the cash or the shares."
                )
    elif years is None:
        if len({(table.listing.expiry, _years(table, default)) for table in tables}) > 1:
            raise InputError(f"{name} has no expiry, and the instruments have several. Give its expiry.")
        expiry, years = cast(date | None, first.listing.expiry), _years(first, default)
    changes: dict[str, object] = {
        "maturity": None if years is None else np.asarray(years),
        "multiplier": first.multiplier if one.multiplier is None else one.multiplier,
    }
    if first.quoted:
        changes |= {
            "put_count": np.zeros(()),
            "listing": Listing((one.symbol,), expiry, origin=first.listing.origin),
        }
    return replace(first, forward=False, extra=(), **changes, **dict.fromkeys(first.by_strike, np.zeros(0)))


def _holds(table: Ladder, series: Ladder, default: Number) -> bool:
    expiries, years = (table.listing.expiry, series.listing.expiry), _years(series, default)
    if all(isinstance(expiry, date) for expiry in expiries):
        same_day = expiries[0] == expiries[1]
    else:
        own = _years(table, default)
        same_day = own == years or (own is not None and years is not None and 365 * abs(own - years) < 0.5)
    return (
        same_day
        and underlying_key(table.on) == underlying_key(series.on)
        and _agree(concrete(table.multiplier), concrete(series.multiplier))
        and _agree(*(_root(next(iter(one.listing.symbols), "")) for one in (table, series)))
    )


def _struck(one: Holding, strikes: np.ndarray) -> np.ndarray:
    return abs(strikes - one.strike) <= 1e-9 * strikes


def _root(symbol: str) -> str | None:
    if not symbol:
        return None
    from jaxhedge.market.cells.symbols import parse_symbol

    return parse_symbol(symbol).root or None


def _agree(one: object, other: object) -> bool:
    return one is None or other is None or bool(one == other)


def _row_of(one: Holding, table: Ladder, model: Model, default: Number) -> int | None:
    """Where the table offers it. At the model's prices a put is as good as a call, so a ladder has either."""
    strikes = concrete(table.strikes)
    if strikes is None:
        raise InputError("With holdings the strikes cannot be traced. Give them as a list or a NumPy array.")
    rows = np.flatnonzero(_struck(one, strikes))
    if not rows.size:
        return None
    if not isinstance(table, Quotes):
        return int(rows[0]) if table.kinds in (KINDS[0], f"{one.kind}s") else None
    return int(rows[0]) if _calls(table, model, default)[rows[0]] == (one.kind == "call") else None


def _calls(table: Quotes, model: Model, default: Number) -> np.ndarray:
    price = None
    if table.put_count is None:
        price = forward_of(table.on, model, default if table.maturity is None else table.maturity)
    if (calls := concrete(table.are_calls(price))) is None:
        raise InputError(
            "With holdings the quotes must be known to be puts or calls, and here that is traced. Give is_call, "
            "and do not pass the quotes as an argument of jit or vmap."
        )
    return calls


def _widened(table: Ladder, holdings: Sequence[Holding], model: Model, default: Number) -> Ladder:
    count, options = np.size(table.strikes), [one for one in holdings if one.kind is not None]
    places: dict[Hashable, int] = {}
    added: list[Holding] = []
    for one in options:
        if (one.kind, one.strike) not in places:
            row = _row_of(one, table, model, default)
            if row is None or row in places.values():
                row, added = count + len(added), [*added, one]
            places[one.kind, one.strike] = row
    size, rows = count + len(added), np.array([places[one.kind, one.strike] for one in options], int)
    unquoted = [one for one in added if table.quoted and one.ask is None]
    access = [*[OFFERED] * count, *(KEPT if table.quoted and one.ask is None else CLOSABLE for one in added)]
    sides = np.zeros(size)
    sides[rows] = [1.0 if one.kind == "call" else -1.0 for one in options]

    own = [one.strike for one in added]
    columns = {"strikes": np.append(concrete(table.strikes), own)}  # type: ignore[arg-type]
    order = np.argsort(columns["strikes"], kind="stable")
    changes: dict[str, object] = {}
    if isinstance(table, Quotes):
        for column, name in _QUOTE.items():
            stand_in = {"bid": 0.0, "ask": 1.0}.get(name, np.nan)  # Nothing reads the quote of a kept option.
            values = [stand_in if getattr(one, name) is None else getattr(one, name) for one in added]
            columns[column] = namespace(getattr(table, column), *values).hstack(
                [getattr(table, column), *values]
            )
        first_call = np.min(columns["strikes"][:count][_calls(table, model, default)], initial=np.inf)
        symbols = np.array([*(table.listing.symbols[:count] or [""] * count), *(one.symbol for one in added)])
        listing = dataclasses.replace(
            table.listing,
            symbols=tuple(symbols[order].tolist()) if any(symbols) else (),
            notices=(*table.listing.notices, *_unquoted_warning(unquoted)),
        )
        changes = {
            "put_count": np.asarray((columns["strikes"] < first_call).sum(), float),
            "listing": listing,
        }

    def by_option(name: str) -> Number:
        amounts = [0.0 if getattr(one, name) is None else getattr(one, name) for one in options]
        return (order[:, None] == rows) @ namespace(*amounts).asarray(amounts, float) * table.multiplier

    def total(name: str) -> Number:
        return sum((getattr(one, name) for one in holdings if getattr(one, name) is not None), np.zeros(()))

    held = Held(
        by_option("contracts"),
        by_option("traded"),
        sides[order],
        np.array(access, float)[order],
        total("shares"),
        total("cash"),
        total("paid"),
        spent=total("spent") if any(one.spent is not None for one in holdings) else None,
        unquoted=bool(unquoted),
    )
    return replace(table, held=held, **changes, **{name: column[order] for name, column in columns.items()})


def _unquoted_warning(options: Sequence[Holding]) -> list[Notice]:
    if not options:
        return []
    names = [one.symbol or f"the {one.strike:.10g} {one.kind}" for one in options[:_NAMED]]
    more = f", and {len(options) - _NAMED:,} more" * (len(options) > _NAMED)
    message = f"There is no quote today for {', '.join(names)}{more}. What is held is kept, and valued by the model."
    return [Notice("held-unquoted", message)]

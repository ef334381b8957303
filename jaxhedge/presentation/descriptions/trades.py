"""What to trade: a hedge's order list, and the same in one sentence."""

import math
from collections.abc import Hashable

import numpy as np

from jaxhedge.presentation.description import Body, Cell, Column
from jaxhedge.presentation.descriptions.problems import claim_names
from jaxhedge.presentation.formats import counted, exact, listing, number, percent, rounded, years
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.results.orders import (
    DUST,
    Order,
    Ticket,
    expiry_of,
    multiplier_doubt,
    option_rows,
    option_tables,
    other_legs,
    strikes_of,
    without_dust,
)

_LINEAR = ("forward", "shares", "future", "cash")


def legs(result: HedgeResult, options: list[Order]) -> list[Order]:
    """The options and then the other legs, less rounding error. An extra's symbol is its number and name."""
    names = [f"extra {n}: {name}" for n, name in enumerate(claim_names(result.problem.extra), 1)]
    listed = [*map(Ticket, options), *other_legs(result.problem, result, names)]
    return [one.order for one in without_dust(listed, result, float(result.claim_std))]


def _is_option(one: Order) -> bool:
    return one.type not in ("extra", *_LINEAR)


def opening(result: HedgeResult, listed: list[Order], continuum: str = "") -> str:
    cost, error, risk = float(result.cost), float(result.rmse), float(result.claim_std)
    if abs(cost) <= DUST * risk:
        price = "costs nothing"
    else:
        price = f"{'costs' if cost > 0 else 'brings in'} {rounded(abs(cost))}"
    if not _has_risk(result):
        effect = f"leaves an error of {rounded(error)}; the claim itself has no risk"
    elif error <= risk * (1 + DUST):
        effect = f"removes {_risk_removed(result)} of the risk"
    else:
        effect = f"adds {percent(error / risk - 1)} to the risk"
    return f"To hedge {_claim(result.problem)}, {_actions(listed, continuum)}. That {price} and {effect}."


def _has_risk(result: HedgeResult) -> bool:
    """A variance is a difference of squares, so rounding leaves a deviation near 1e-8 of the mean."""
    return float(result.claim_std) > 1e-6 * abs(float(result.claim_mean))


def _risk_removed(result: HedgeResult) -> str:
    left = float(result.rmse) / float(result.claim_std)
    return percent(1.0 if left < 1e-6 else 0.0 if abs(left - 1) <= DUST else 1 - left)


def _claim(problem: Problem) -> str:
    if (count := sum(claim.size for claim in problem.claims)) > 1:
        return f"a book of {count:,} claims"
    claim = problem.claims[0]
    if claim.on.kind == "sampled":
        return "the claim in the scenarios"
    name = claim.kind.replace("-", " ")
    name = name if claim.barrier is None else f"{claim.barrier.kind} {name}"
    quantity = float(np.ravel(claim.quantity)[0])
    article = "an" if name[0] in "aeiou" else "a"
    name = f"{article} {name}" if abs(quantity) == 1 else f"{exact(abs(quantity))} {name}s"
    struck = "" if np.isnan(strike := strikes_of(claim)[0]) else f" struck at {exact(strike)}"
    return f"{name} on {claim.on}{struck}{' that you own' * (quantity < 0)}"


def _actions(listed: list[Order], continuum: str) -> str:
    phrases = [f"hold {continuum}"] if continuum else []
    for side in ("buy", "sell"):
        mine = [one for one in listed if one.side == side]
        options = list(filter(_is_option, mine))
        things = [_options(options)] if options else []
        if extras := sum(one.type == "extra" for one in mine):
            things.append(counted(extras, "other instrument"))
        if forwards := sum(one.type == "forward" for one in mine):
            things.append("a forward" if forwards == 1 else counted(forwards, "forward"))
        things += [f"shares of {_named(one.symbol)}" for one in mine if one.type == "shares"]
        things += [f"{one.symbol} futures" for one in mine if one.type == "future"]
        if things:
            phrases.append(f"{side} {listing(things)}")
    phrases += ["lend cash" if one.side == "buy" else "borrow cash" for one in listed if one.type == "cash"]
    if len(phrases) > 1 and any(" and " in phrase for phrase in phrases):
        return f"{', '.join(phrases[:-1])}, and {phrases[-1]}"
    return listing(phrases) or "trade nothing"


def _named(symbol: str) -> str:
    return f"the {symbol}" if symbol.startswith(("underlying", "fund")) or symbol == "asset" else symbol


def _options(options: list[Order]) -> str:
    kinds = {one.type.replace("-", " ") for one in options}
    noun = f"{kinds.pop()}s" if len(kinds) == 1 else "options"
    strikes = {one.strike for one in options}
    if len(dates := {one.maturity for one in options}) > 1:
        noun += f" of {len(dates):,} expiries"
    elif (maturity := dates.pop()) is not None:
        noun += f" expiring {f'on {options[0].expiry}' if options[0].expiry else f'in {years(maturity)}'}"
    if len(strikes) == 1:
        return f"{noun} struck at {exact(strikes.pop())}"
    return f"{noun} at {len(strikes):,} strikes"


def order_list(
    result: HedgeResult, listed: list[Order], rows: int, *, offered: int = 0, beside: str = ""
) -> Body:
    """`offered` counts the options to choose from, and `beside` names what is held but is not in the list."""
    problem, dated = result.problem, any(one.maturity is not None for one in listed)
    kinds, has_holdings = {one.type for one in listed}, getattr(result, "before", None) is not None
    captions = [
        "Options are bought at the ask and sold at the bid." if problem.quoted else "Prices are the model's.",
        f"{'A' if dated else 'The'} forward's price is its delivery price." * ("forward" in kinds),
        f"The bond's units are the amount due at {'the horizon' if dated else 'maturity'}.",
        "Shares are bought with a loan, which the bond leaves out."
        * any(one.type == "shares" and not one.cost for one in listed),
        multiplier_doubt(problem),
    ]
    notes = [f"The total includes {beside}."] if beside else []
    if not listed and has_holdings:
        return Body(notes=["There is nothing to trade."], wide=True)
    if not listed:
        return Body(notes=[f"The hedge holds nothing{f' but {beside}' if beside else ''}."], wide=True)

    if fees := float(getattr(result, "fees_paid", None) or 0.0):
        notes.append(f"The total includes {number(fees)} of fees.")
    notes += _on_shares(listed)
    options, extras = list(filter(_is_option, listed)), [one for one in listed if one.type == "extra"]
    runs = [[one] for one in options]
    if len(options) > rows:
        runs = _runs(options, rows // 2)
        notes.append(
            f"{counted(len(options), 'option')} are traded, so each row nets a run of strikes"
            f"{' of one expiry' * dated}. "
            "--orders and --json list them all, and limits.max_legs asks for fewer."
        )
    elif 0 < len(options) < offered:
        notes.append(f"{len(options):,} of {offered:,} options are traded.")
    runs += [[one] for one in extras[:rows]] + [extras[rows:]] * (len(extras) > rows)
    runs += [[one] for one in listed if one.type in _LINEAR]

    side, kind, symbol, strike, contracts, units, price, cost = zip(*map(_row, runs), strict=True)
    # A narrow screen has no room for the symbols, so the type names the underlying wherever that is in doubt.
    several = len({_underlying(one) for one in listed if one.type not in ("extra", "future", "cash")}) > 1
    several |= any(table.on is not None for table, _ in option_tables(problem))
    names = [_underlying(run[0]) * (several or run[0].type in ("shares", "future")) for run in runs]
    kind = tuple(f"{name} {word}".strip() for name, word in zip(names, kind, strict=True))
    in_units = [run[0].type in ("shares", "future") and run[0].contracts is None for run in runs]
    contracts = tuple(
        own if plain else count for plain, own, count in zip(in_units, units, contracts, strict=True)
    )
    in_contracts = problem.quoted or problem.limits.whole_contracts or has_holdings
    columns = [
        Column("Side", side, "side", total="total"),
        Column("Type", kind, "text"),
        Column("Symbol", symbol, "text", minor=True),
        Column("Expiry", list(map(_due, runs)), "text"),
        Column("Strike", strike),
        Column("Quantity" if any(in_units) else "Contracts", contracts if in_contracts else ()),
        Column("Units", units, minor=in_contracts),
        Column("Price", price, minor=not problem.quoted),
        Column("Cost", cost, total=float(result.cost)),
    ]
    columns = [column for column in columns if any(cell != "" for cell in column.cells)]
    notes += [one.symbol for one in extras[:rows]]
    return Body(" ".join(filter(None, captions)), columns=columns, notes=notes, wide=True)


def _underlying(one: Order) -> str:
    """Its ticker, an option's root, or what stands for those; nothing for an unnamed S."""
    if one.symbol in ("", "underlying") or one.type == "extra":
        return ""
    if not _is_option(one) or one.symbol.startswith(("fund ", "asset ")):
        return one.symbol
    from jaxhedge.market.cells.symbols import parse_symbol

    return parse_symbol(one.symbol).root or one.symbol * one.symbol.isalpha()


def _on_shares(listed: list[Order]) -> list[str]:
    notes = []
    if any(one.type == "shares" and one.cost for one in listed):
        notes.append("The shares stand in for a forward if their dividends are reinvested.")
    for one in (one for one in listed if one.type == "future" and one.contracts is None):
        notes.append(
            f"No contract is known for the future on {one.symbol}, so it is counted in units of that."
        )
    return notes


def kept_list(hedge: Hedge, rows: int) -> Body:
    """The options that were held and still are, in whole or in part."""
    after, listed = np.asarray(hedge.weights), list(option_rows(hedge.problem))
    before = after - np.asarray(hedge.trades)
    kept = np.flatnonzero(before * after > 0)
    if not kept.size:
        return Body(notes=["No option that was held is kept."], wide=True)
    shown, kinds, strikes = kept[:rows], hedge.kinds, np.asarray(hedge.strikes)
    tables, maturities, symbols = zip(*(listed[at] for at in shown), strict=True)
    sizes, prices = np.array([float(table.multiplier) for table in tables]), np.asarray(hedge.prices)[shown]
    unquoted = np.zeros(len(shown), bool) if hedge.asks is None else np.isnan(np.asarray(hedge.asks)[shown])
    dates = [
        expiry_of(table) or (years(own) if own else "") for table, own in zip(tables, maturities, strict=True)
    ]
    columns = [
        Column("Type", kinds[shown].tolist(), "text"),
        Column("Symbol", symbols, "text", minor=all(table.on is None for table in tables)),
        Column("Expiry", dates, "text"),
        Column("Strike", [exact(strike) for strike in strikes[shown]]),
        Column("Held", [number(count, 5) for count in before[shown] / sizes]),
        Column("After", [number(count, 5) for count in after[shown] / sizes]),
        Column("Price", list(map(_price, prices.tolist()))),
        Column("Remark", np.where(unquoted, "no quote", "").tolist(), "text"),
    ]
    notes = [f"These are {len(shown):,} of {len(kept):,}. --json lists all."] * (len(shown) < len(kept))
    caption = (
        "Contracts before and after the orders. Below zero is short. With no quote, the price is the model's."
    )
    return Body(caption, columns=[one for one in columns if any(one.cells)], notes=notes, wide=True)


def _runs(options: list[Order], rows: int) -> list[list[Order]]:
    """Neighbouring options of one kind, expiry, multiplier and root, in about `rows` runs."""
    size = math.ceil(len(options) / rows)
    groups: dict[Hashable, list[Order]] = {}
    for one in options:
        multiplier = one.contracts and number(one.units / one.contracts)
        groups.setdefault(
            (one.type, one.maturity, multiplier, _underlying(one) * bool(one.maturity)), []
        ).append(one)
    # Two tables may list the same expiry.
    ordered = [sorted(alike, key=lambda one: one.strike or 0.0) for alike in groups.values()]
    return [alike[start : start + size] for alike in ordered for start in range(0, len(alike), size)]


def _due(run: list[Order]) -> str:
    """Nothing in a hedge of one date, whose facts give it."""
    first = run[0]
    if first.type == "shares" and first.cost:
        return ""
    if first.maturity is None or any(one.maturity != first.maturity for one in run):
        return ""
    return first.expiry or years(first.maturity)


def _row(run: list[Order]) -> tuple[Cell, ...]:
    """One leg, or several of a kind netted."""
    first, last, signs = run[0], run[-1], [1 if one.side == "buy" else -1 for one in run]
    units = np.dot(signs, [one.units for one in run])
    contracts = np.dot(signs, [one.contracts or 0.0 for one in run])
    kind, symbol = {"cash": "bond"}.get(first.type, first.type), first.symbol
    strike, price = "" if first.strike is None else exact(first.strike), _price(first.limit_price)
    if first.type in ("shares", "future") and symbol != "underlying":
        symbol = ""
    if kind == "extra":
        kind, symbol = symbol.partition(":")[0], ""
    if len(run) > 1 and first.type == "extra":
        kind, strike, price = f"{len(run):,} more extras", "", ""
    elif len(run) > 1:
        kind, symbol, strike, price = f"{kind}s", "", f"{number(first.strike)} to {number(last.strike)}", ""
    amounts = (number(abs(contracts), 5) if contracts else "", number(abs(units), 5))
    return "buy" if units > 0 else "sell", kind, symbol, strike, *amounts, price, sum(o.cost for o in run)


def _price(value: float) -> str:
    """A quote keeps its cents."""
    return f"{value:,.2f}" if value > 0 and round(value, 2) == value else number(value)

"""What to trade: the opening sentence of a hedge's page, and its order list."""

from typing import Any

import numpy as np

from jaxhedge.presentation.page.parts import (
    Column,
    Section,
    aligned,
    counted,
    exact,
    listing,
    number,
    percent,
)
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.results.orders import DUST, Order, multiplier_doubt, orders, without_dust

_MOST_ORDERS = 2_500


def legs(result: Any) -> list[Order]:
    """The orders, less those that are rounding error. A strip's density is not among them."""
    listed = orders(result) if isinstance(result, Hedge) else _strip_legs(result)
    return without_dust(listed, float(result.forward_price), float(result.claim_std))


def _strip_legs(result: Any) -> list[Order]:
    def leg(
        kind: Any, weight: Any, strike: float | None = None, price: Any = np.nan, name: str = ""
    ) -> Order:
        cost = 0.0 if kind == "forward" else float(weight * price)
        side: Any = "buy" if weight > 0 else "sell"
        return Order(name, side, None, kind, strike, "", float(price), abs(float(weight)), cost)

    extras = [
        (f"{claim.kind} on {claim.on}", strike)
        for claim in result.problem.extra
        for strike in np.broadcast_to(getattr(claim, "strike", np.nan), claim.size)
    ]
    held = zip(extras, result.extra_weights, result.extra_prices, strict=True)
    return [
        *(leg(point["kind"], point["weight"], point["strike"]) for point in result.points()),
        *(leg("extra", weight, strike, price, name) for (name, strike), weight, price in held),
        leg("forward", result.forward, price=result.forward_price),
        leg("cash", result.bond, price=result.problem.model.discount(result.maturity)),
    ]


def opening(result: Any, listed: list[Order]) -> str:
    cost, error, risk = float(result.cost), float(result.rmse), float(result.claim_std)
    if abs(cost) <= DUST * risk:
        price = "costs nothing"
    else:
        price = f"{'costs' if cost > 0 else 'brings in'} {number(abs(cost))}"
    if not has_risk(result):
        effect = f"leaves an error of {number(error)}; the claim itself has no risk"
    elif error <= risk * (1 + DUST):
        effect = f"removes {risk_removed(result)} of the risk"
    else:
        effect = f"adds {percent(error / risk - 1)} to the risk"
    return f"To hedge {_claim(result.problem)}, {_actions(result, listed)}. That {price} and {effect}."


def has_risk(result: Any) -> bool:
    """A variance is a difference of squares, so rounding leaves a deviation near 1e-8 of the mean."""
    return float(result.claim_std) > 1e-6 * abs(float(result.claim_mean))


def risk_removed(result: Any) -> str:
    left = float(result.rmse) / float(result.claim_std)
    return percent(1.0 if left < 1e-6 else 0.0 if abs(left - 1) <= DUST else 1 - left)


def _claim(problem: Any) -> str:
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
    struck = f" struck at {exact(np.ravel(claim.strike)[0])}" if hasattr(claim, "strike") else ""
    return f"{name} on {claim.on}{struck}{' that you own' * (quantity < 0)}"


def _actions(result: Any, listed: list[Order]) -> str:
    phrases = []
    if not isinstance(result, Hedge):
        low, high = np.asarray(result.problem.instruments.strip)
        upper = "up" if np.isinf(high) else f"to {exact(high)}"
        phrases.append(f"hold a strip of options struck from {exact(low)} {upper}")
    for side in ("buy", "sell"):
        mine = [leg for leg in listed if leg.side == side]
        options = [leg for leg in mine if leg.type not in ("extra", "forward", "cash")]
        things = [_options(options)] if options else []
        if extras := sum(leg.type == "extra" for leg in mine):
            things.append(counted(extras, "other instrument"))
        things += ["a forward" for leg in mine if leg.type == "forward"]
        if things:
            phrases.append(f"{side} {listing(things)}")
    phrases += [f"{_side(leg)} cash" for leg in listed if leg.type == "cash"]
    if len(phrases) > 1 and any(" and " in phrase for phrase in phrases):
        return f"{', '.join(phrases[:-1])}, and {phrases[-1]}"
    return listing(phrases) or "trade nothing"


def _options(options: list[Order]) -> str:
    kinds = {leg.type.replace("-", " ") for leg in options}
    noun = f"{kinds.pop()}s" if len(kinds) == 1 else "options"
    strikes = {leg.strike for leg in options}
    if len(strikes) == 1:
        return f"{noun} struck at {exact(strikes.pop())}"
    return f"{noun} at {len(strikes):,} strikes"


def _side(leg: Order) -> str:
    return {"buy": "lend", "sell": "borrow"}[leg.side] if leg.type == "cash" else leg.side


def order_list(result: Any, listed: list[Order]) -> Section:
    quoted, on_strip = result.problem.quoted, not isinstance(result, Hedge)
    notes = ["Options are bought at the ask and sold at the bid." if quoted else "Prices are the model's."]
    notes.append("The forward's price is its delivery price, and cash is the amount due at maturity.")
    notes += filter(None, [multiplier_doubt(result.problem)])
    if on_strip:
        notes.insert(0, "These are held beside the strip, whose density is drawn below and is in the total.")
    if len(listed) > _MOST_ORDERS:
        notes.append(f"Only the {_MOST_ORDERS:,} largest of {len(listed):,} orders are listed.")
        largest = np.argsort([-leg.units for leg in listed])[:_MOST_ORDERS]
        listed = [listed[place] for place in sorted(largest)]
    if not listed:
        return Section("There are no single legs to trade." if on_strip else "Nothing is traded.", wide=True)

    in_contracts = quoted or result.problem.limits.whole_contracts
    names = [leg.symbol if leg.type == "extra" else leg.type.replace("-", " ") for leg in listed]
    symbols = [leg.symbol if leg.type != "extra" else "" for leg in listed]
    costs = aligned([*(leg.cost for leg in listed), result.cost], 5)
    columns = [
        Column("Side", [_side(leg) for leg in listed], "side", "Total"),
        Column("Type", names, "text"),
        Column("Strike", [_blank(leg.strike, exact) for leg in listed]),
        Column("Units", [_size(leg.units) for leg in listed], minor=in_contracts),
        Column("Price", [_price(leg.limit_price) for leg in listed], minor=not quoted),
        Column("Cost", costs[:-1], total=costs[-1]),
    ]
    if in_contracts:
        columns.insert(3, Column("Contracts", [_blank(leg.contracts, _contracts) for leg in listed]))
    if any(symbols):
        columns.insert(2, Column("Symbol", symbols, "text", minor=True))
    return Section(" ".join(notes), columns=columns, wide=True)


def _size(value: float, digits: int = 5) -> str:
    return aligned([value], digits)[0]


def _price(value: float) -> str:
    """A quote keeps its cents."""
    return f"{value:,.2f}" if value > 0 and round(value, 2) == value else _size(value, 6)


def _contracts(value: float) -> str:
    return _size(value, 2) if value < 0.1 or abs(value - round(value)) < 1e-9 else f"{value:,.2f}"


def _blank(value: float | None, write: Any) -> str:
    return "" if value is None else write(value)

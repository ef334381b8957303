"""From a chain to the expiries and the quotes that a hedge may trade."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxhedge.claims.base import Observable
from jaxhedge.claims.book import latest
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Extras
from jaxhedge.instruments.quotes import Quotes, on_one_day
from jaxhedge.instruments.underlyings import as_underlying, forward_of
from jaxhedge.models.base import Model
from jaxhedge.params import Number, concrete, replace

if TYPE_CHECKING:
    from jaxhedge.market import Chain


def quotes_of(
    chain: "Chain",
    model: Model,
    dates: Sequence[Number],
    *,
    kinds: str = "out-of-the-money",
    on: Observable | None = None,
    bond: bool = True,
    forward: bool = True,
    extra: Extras = (),
) -> list[Quotes]:
    """The usable options of each expiry, by rising maturity. `dates` are the claims' maturities.

    Puts are told from calls at the model's forward price if there is one expiry, since the model then sets the
    carry, and at parity's if there are several or they are not on S. Either stands in where the other is traced
    or unknown.
    """
    parts, tables, on = expiries_for(chain, dates), list[Quotes](), as_underlying(on)
    for part in parts:
        maturity = _held_until(part, dates) if len(parts) == 1 else part.maturity
        modelled, discount = concrete(forward_of(on, model, maturity)), concrete(model.discount(maturity))
        by_parity = modelled is None or ((len(parts) > 1 or on is not None) and part.forward is not None)
        if (price := (part.forward or part.spot) if by_parity else modelled) is None:
            raise InputError(
                "The model is traced and the chain gives no forward price, so puts cannot be told from calls. "
                "Pass Quotes.from_chain(chain, forward) in place of the chain."
            )
        quotes = Quotes.from_chain(
            part,
            float(price),
            None if discount is None else float(discount),
            kinds=kinds,
            on=on,
            bond=bond,
            forward_contract=forward,
            extra=() if tables else extra,
        )
        listing = dataclasses.replace(quotes.listing, continues=bool(tables))
        tables.append(replace(quotes, listing=listing))
    return tables


def expiries_for(chain: "Chain", dates: Sequence[Number]) -> "list[Chain]":
    """The chains of the chosen expiries or, with none chosen, of those that serve claims of these maturities."""
    if chain.quotes is not None:
        return [chain]
    if chain.by_expiry:
        return [_warning(part, chain.warnings) for part in chain.by_expiry]
    known = [concrete(date) for date in dates]
    if not known:
        chain.require_quotes()
    if any(date is None for date in known):
        raise InputError(
            f"The maturity is traced, so it cannot choose among the expiries of {chain.source}. "
            "Give read_chain an expiry."
        )
    served: dict[Chain, list[float]] = {}
    for maturity in sorted({float(date) for date in known if date is not None}):
        served.setdefault(_serving(chain, maturity), []).append(maturity)
    return [_warning(part, _unmatched(part, maturities)) for part, maturities in served.items()]


def nearest_expiry(chains: "Sequence[Chain]", maturity: float | None) -> "tuple[Chain, float]":
    """The one expiry that a model is fitted to for a claim of this maturity, and the years that it runs."""
    if maturity is None:
        raise InputError(
            f"{chains[0].source} has several expiries, and a fit is to one. Give maturity, to take the nearest, "
            "or choose one with expiry."
        )
    parts = [part for chain in chains for part in expiries_for(chain, [maturity])]
    # One with no forward price would leave the carry at 0.
    part = min(parts, key=lambda part: (part.forward is None, abs((part.maturity or maturity) - maturity)))
    return part, float(_held_until(part, [maturity]))


def _held_until(chain: "Chain", dates: Sequence[Number]) -> Number:
    """The maturity of a claim that the options expire with, or else their own."""
    if chain.maturity is None or chain.maturity <= 0:
        return latest(dates)
    for date in dates:
        if (known := concrete(date)) is None or on_one_day(float(known), chain.maturity):
            return date
    return chain.maturity


def _serving(chain: "Chain", maturity: float) -> "Chain":
    """The expiry that matches, or else the next one, or else the last, among those that can be traded."""
    ranks = {}
    for expiry in chain.expiries:
        if (days := chain.days_to(expiry)) is None:
            raise InputError(
                f"{chain.source} has {len(chain.expiries)} expiries and no quote date, so the maturity cannot "
                "choose among them. Choose one with expiry (--expiry), or give as_of."
            )
        if days >= 0:
            years = days / 365
            ranks[expiry] = (
                0 if on_one_day(maturity, years) else 1 + (years < maturity),
                abs(years - maturity),
            )
    for expiry in sorted(ranks, key=ranks.__getitem__):
        part = chain.of_expiry(expiry)
        if (part.maturity or 0) > 0 and part.is_quoted():
            return part
    raise InputError(
        f"{chain.source} has no expiry with time left and a usable quote. Check the date of its quotes, which "
        "as_of (--as-of) sets, or download them again."
    )


def _unmatched(part: "Chain", maturities: list[float]) -> list[Notice]:
    own = part.maturity or 0.0
    if not (missed := [maturity for maturity in maturities if not on_one_day(maturity, own)]):
        return []
    message = (
        f"No usable expiry of {part.source} is within a day of a claim's maturity, {365 * missed[-1]:.1f} days "
        f"away, so the {'next' if own > missed[-1] else 'last'} one is taken: {part.expiry}, in {365 * own:.0f} "
        'days. To use others, set expiry to a date, a list or "all".'
    )
    return [Notice("next-expiry", message)]


def _warning(chain: "Chain", notices: Sequence[Notice]) -> "Chain":
    return dataclasses.replace(chain, warnings=tuple(dict.fromkeys([*notices, *chain.warnings])))

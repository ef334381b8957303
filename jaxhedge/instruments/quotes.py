"""Options with a bid and an ask."""

import dataclasses
from collections.abc import Sequence
from datetime import date
from itertools import compress
from typing import TYPE_CHECKING, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Observable
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import UNLISTED, Extras, Listing, as_extras
from jaxhedge.instruments.held import OFFERED
from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.params import Number, Range, as_array, concrete, parameter, replace

if TYPE_CHECKING:
    from jaxhedge.market.chains.chain import Chain

# A mismatch below these is rounding: of the parity fit, and of a maturity typed in years.
FORWARD_TOLERANCE = 0.0025
_DAYS_TOLERANCE = 1.0


class Quotes(Ladder):
    """Options that are bought at the ask and sold at the bid, one for each strike.

    The arrays are sorted by strike and otherwise taken as they are; `from_chain` also drops quotes that
    offer an arbitrage.

    Args:
        strikes: In money, each once.
        bids: In money, for one unit of the underlying. 0 or NaN means that the option cannot be sold.
        asks: In money, for one unit of the underlying.
        is_call: False for the lower strikes and true for the higher. Left out, puts are struck below the
            model's forward price and calls at or above it.
        bid_sizes: The contracts on offer at each bid, NaN where unknown.
        ask_sizes: The same at each ask.
        symbols: Each option's symbol, for the orders.
        expiry: The options' date, for the orders.
        maturity: The years to `expiry`, and the default maturity of a hedge.
        american: Whether they can be exercised early. They are hedged as European, with a warning.
        parity_forward: The forward price by put-call parity. A model that differs from it gets a warning.
        parity_discount: The discount factor by parity. With several expiries, these two set the carry.
        notices: Warnings to pass on to the hedge.
        multiplier: The units of the underlying in one contract.
        on: As for a `Ladder`.
        bond: As for a `Ladder`.
        forward: As for a `Ladder`.
        extra: As for a `Ladder`.
    """

    form: ClassVar[str] = "quotes"
    quoted: ClassVar[bool] = True
    by_strike: ClassVar[tuple[str, ...]] = ("strikes", "bids", "asks", "bid_sizes", "ask_sizes")
    bids: Number = parameter(at_least=0, axes=1, default=None, kw_only=True)
    asks: Number = parameter(above=0, axes=1, default=None, kw_only=True)
    bid_sizes: Number = eqx.field(default=None, kw_only=True)
    ask_sizes: Number = eqx.field(default=None, kw_only=True)
    # Held as a float, so that `grad` accepts the whole object. None leaves it to the forward price.
    put_count: Number = eqx.field(default=None, kw_only=True)
    listing: Listing = eqx.field(static=True, default=UNLISTED, kw_only=True)

    def __init__(
        self,
        strikes: Number,
        *,
        bids: Number,
        asks: Number,
        is_call: Sequence[bool] | np.ndarray | None = None,
        bid_sizes: Number = None,
        ask_sizes: Number = None,
        symbols: Sequence[str] | None = None,
        expiry: date | float | None = None,
        maturity: float | None = None,
        american: bool | None = None,
        parity_forward: float | None = None,
        parity_discount: float | None = None,
        notices: Sequence[Notice] = (),
        multiplier: Number = 100.0,
        on: Observable | None = None,
        bond: bool = True,
        forward: bool = True,
        extra: Extras = (),
    ) -> None:
        strikes = _column("strikes", strikes, np.size(as_array(strikes)))
        order = _order(strikes)
        size = len(order)
        self.strikes = strikes[order]
        self.asks = _column("asks", asks, size)[order]
        bids = _column("bids", bids, size)[order]
        self.bids = (np if isinstance(bids, np.ndarray) else jnp).nan_to_num(bids, posinf=np.inf)
        self.bid_sizes = _sizes("bid_sizes", bid_sizes, order)
        self.ask_sizes = _sizes("ask_sizes", ask_sizes, order)
        self.put_count = None if is_call is None else _count_puts(is_call, order)
        self.multiplier, self.bond, self.forward, self.extra = multiplier, bond, forward, as_extras(extra)
        self.on, self.held = on, None
        names = [] if symbols is None else list(symbols)
        if symbols is not None and len(names) != size:
            raise InputError(f"symbols has {len(names)} entries for {size} strikes. Give one for each.")
        self.listing = Listing(
            symbols=tuple(names[i] if isinstance(names[i], str) else "" for i in order) if names else (),
            expiry=expiry,
            maturity=_fact("maturity", maturity),
            american=american,
            parity_forward=_fact("parity_forward", parity_forward),
            notices=tuple(notices),
            parity_discount=_fact("parity_discount", parity_discount),
        )
        self.maturity = self.listing.maturity

    def __check_init__(self) -> None:
        strikes, bids, asks = concrete(self.strikes), concrete(self.bids), concrete(self.asks)
        if strikes is not None and bids is not None and asks is not None and (crossed := bids > asks).any():
            at = crossed.argmax()
            raise InputError(
                f"At strike {strikes[at]:g} the bid {bids[at]:g} is above the ask {asks[at]:g}. "
                "Correct that quote or leave it out."
            )

    @classmethod
    def from_chain(
        cls,
        chain: "Chain",
        forward: float,
        discount: float | None = None,
        *,
        kinds: str = "out-of-the-money",
        on: Observable | None = None,
        bond: bool = True,
        forward_contract: bool = True,
        extra: Extras = (),
    ) -> Self:
        """The chain's usable puts below the price `forward`, and its usable calls at or above it.

        With `kinds` "calls" or "puts" they are those, at every strike. `discount` is today's price of 1 at
        expiry, for the arbitrage screen. `forward_contract` is the constructor's `forward`; `on`, `bond` and
        `extra` are the constructor's too.
        """
        usable = chain.usable(forward, discount, kinds=kinds)
        quotes = cls(
            usable.strikes,
            bids=usable.bids,
            asks=usable.asks,
            is_call=usable.is_call,
            bid_sizes=usable.bid_sizes,
            ask_sizes=usable.ask_sizes,
            symbols=usable.symbols,
            expiry=chain.expiry,
            maturity=chain.maturity if chain.maturity else None,
            american=chain.american,
            parity_forward=chain.forward,
            parity_discount=chain.discount,
            notices=(*chain.warnings, *usable.warnings),
            multiplier=chain.multiplier,
            on=on,
            bond=bond,
            forward=forward_contract,
            extra=extra,
        )
        return replace(quotes, listing=dataclasses.replace(quotes.listing, origin=chain.origin))

    def notices_for(self, model_forward: float | None, maturity: float | None) -> tuple[Notice, ...]:
        found, listing = list(self.notices), self.listing
        if listing.american:
            message = (
                "These options are American and are treated as European: one that you sell may be "
                "exercised early. Use European options, such as those on an index, to avoid that."
            )
            found.append(Notice("american", message))
        parity = listing.parity_forward
        if (
            parity is not None
            and model_forward is not None
            and abs(model_forward / parity - 1) > FORWARD_TOLERANCE
        ):
            message = (
                f"The model's forward price is {model_forward:.6g}, but put-call parity gives {parity:.6g} "
                f"({model_forward / parity - 1:+.2%}). The hedge may trade on that gap. "
                "Check spot, rate and dividend."
            )
            found.append(Notice("forward-mismatch", message))
        if (
            listing.maturity is not None
            and maturity is not None
            and not on_one_day(maturity, listing.maturity)
        ):
            message = (
                f"The claim's maturity is {365 * maturity:.1f} days away, but the options' expiry is "
                f"{365 * listing.maturity:.1f}. They are treated as expiring with the claim. "
                "Change maturity or expiry so that they agree."
            )
            found.append(Notice("maturity-mismatch", message))
        return tuple(found)

    def offered(self) -> Self:
        if self.held is None:
            return self
        kept, own = np.asarray(self.held.access) == OFFERED, self.listing
        notices = tuple(notice for notice in own.notices if notice.code != "held-unquoted")
        listing = dataclasses.replace(own, symbols=tuple(compress(own.symbols, kept)), notices=notices)
        puts = np.asarray(kept[: int(self.put_count)].sum(), float)
        return replace(super().offered(), listing=listing, put_count=puts)

    def bare(self) -> Self:
        return replace(self, listing=UNLISTED, maturity=None)

    def are_calls(self, forward_price: Number) -> Number:
        if self.put_count is None:
            return self.strikes >= forward_price
        return np.arange(len(self.strikes)) >= self.put_count

    def terms(self, forward_price: Array, discount: Array, *, in_order: bool = True) -> Terms:
        terms = super().terms(forward_price, discount, in_order=True)
        return replace(
            terms,
            bids=self.bids,
            asks=self.asks,
            bid_sizes=self.bid_sizes,
            ask_sizes=self.ask_sizes,
        )


def on_one_day(maturity: float, expiry: float) -> bool:
    """Whether options that expire in `expiry` years count as expiring with a claim of this maturity."""
    return bool(365 * abs(maturity - expiry) <= _DAYS_TOLERANCE + 1e-9)


def _column(name: str, value: Number, size: int) -> Number:
    array = as_array(value)
    if not hasattr(array, "ndim") or array.dtype != np.float64 or array.ndim > 1:
        raise InputError(f"{name} must be a list of numbers, one for each strike.")
    if array.size != size:
        raise InputError(f"{name} has {array.size} entries for {size} strikes. Give one for each.")
    return array.reshape(size)


def _order(strikes: Number) -> np.ndarray:
    known = concrete(strikes)
    if known is None:
        raise InputError("The strikes of quotes cannot be traced. Give them as a list or a NumPy array.")
    if not known.size:
        raise InputError("There are no quotes. Give at least one strike.")
    Range(0, np.inf, True).require("strikes", known)
    order = np.argsort(known)
    if (repeats := np.diff(known[order]) == 0).any():
        raise InputError(
            f"The strike {known[order][repeats.argmax()]:g} is quoted twice. "
            "Keep the put below the forward price, and the call at or above it."
        )
    return order


def _sizes(name: str, value: Number, order: np.ndarray) -> Number:
    if value is None:
        return np.full(len(order), np.nan)
    sizes = _column(name, value, len(order))[order]
    if (known := concrete(sizes)) is not None and (known < 0).any():
        raise InputError(f"{name} holds {np.nanmin(known):g}. Give contracts, at least 0, or NaN if unknown.")
    return sizes


def _count_puts(is_call: Sequence[bool] | np.ndarray, order: np.ndarray) -> np.ndarray:
    flags = _column("is_call", np.atleast_1d(is_call), len(order))[order]
    if not np.isin(flags, (0, 1)).all() or (np.diff(flags) < 0).any():
        raise InputError(
            "is_call must be false for the lower strikes and true for the higher. "
            "Keep the puts below some price and the calls above it."
        )
    return np.array(len(order) - flags.sum())


def _fact(name: str, value: float | None) -> float | None:
    if value is None:
        return None
    Range(0, np.inf, True).require(name, as_array(value))
    return float(value)

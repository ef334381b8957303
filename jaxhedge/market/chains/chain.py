"""An option chain as read, and the cleaned quotes that a hedge may use."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxhedge.errors import InputError, Notice
from jaxhedge.market.cells.messages import counted, listed
from jaxhedge.market.chains.arbitrage import arbitrage_free
from jaxhedge.market.chains.early_exercise import Carry, european_shares

if TYPE_CHECKING:
    import pandas as pd

# A date, or the days to run where the file gives no more.
Expiry = date | float

# The warnings that say why a chain has no time left.
EXPIRED, NO_TIME, NO_HOUR = "expired", "quote-time-unknown", "expiry-time-unknown"
MULTIPLIER, AM_SETTLEMENT = "multiplier", "am-settlement"
_IN_HOURS = "set maturity to the hours left over 8,760"


@dataclass(frozen=True, eq=False)
class Quotes:
    """Options of one expiry by rising strike, puts first. Prices are for one unit of the underlying,
    sizes are in contracts, and NaN means that the file gives none."""

    is_call: NDArray[np.bool_]
    strikes: NDArray[np.float64]
    bids: NDArray[np.float64]
    asks: NDArray[np.float64]
    bid_sizes: NDArray[np.float64]
    ask_sizes: NDArray[np.float64]
    symbols: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.strikes)

    @property
    def kinds(self) -> list[str]:
        return ["call" if is_call else "put" for is_call in self.is_call]

    def only(self, kept: np.ndarray) -> "Quotes":
        columns = self.strikes, self.bids, self.asks, self.bid_sizes, self.ask_sizes
        strikes, bids, asks, bid_sizes, ask_sizes = (column[kept] for column in columns)
        symbols = tuple(compress(self.symbols, kept))
        return Quotes(self.is_call[kept], strikes, bids, asks, bid_sizes, ask_sizes, symbols)


class Dropped(NamedTuple):
    kind: str
    strike: float
    reason: str


@dataclass(frozen=True, eq=False)
class UsableQuotes(Quotes):
    """Out-of-the-money quotes with no arbitrage among them. A bid of 0 means that none can be sold."""

    warnings: tuple[Notice, ...] = ()
    dropped: tuple[Dropped, ...] = ()


_REASONS = {
    "no-ask": "with no ask",
    "crossed": "with the bid above the ask",
    "arbitrage": "to remove arbitrage at bid and ask",
}


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """Quotes on one underlying on one day. What the file does not settle is None.

    Prices are in the file's currency, for one unit of the underlying.

    Attributes:
        quotes: The options of `expiry`, before any is dropped. None until one of `expiries` is chosen.
        expiries: Those on offer, rising: dates, or the days to run where the file gives no more.
        expiry: The chosen one.
        as_of: The quote date.
        maturity: In years: the calendar days from `as_of` to `expiry` over 365, or on the day of expiry the
            part of a day that is left. It is 0 or less if no time is known to be left.
        spot: The underlying's price, as the file states it.
        forward: From put-call parity, C - P = discount * (forward - K), or else as the file states it.
        discount: Today's value of 1 paid at expiry, where parity pins it down.
        root: The option root, such as "SPXW".
        american: Whether the options may be exercised early.
        multiplier: The units of the underlying in a contract.
        source: The files' names, as messages give them.
        understood: The header that was taken for each role, such as "strike".
        assumed: What the reader concluded that the file does not state, a sentence for each.
        warnings: What was left out, or could be wrong.
        on: What the options are on: a "share", "index", "volatility", "future" or "coin".
        exercise: Where the prices hold a premium for early exercise, the terms on which it was valued.
            Parity is then without that premium.
    """

    quotes: Quotes | None
    expiries: tuple[Expiry, ...] = ()
    expiry: Expiry | None = None
    as_of: date | None = None
    maturity: float | None = None
    spot: float | None = None
    forward: float | None = None
    discount: float | None = None
    root: str | None = None
    american: bool | None = None
    multiplier: float = 100
    source: str = "The chain"
    understood: Mapping[str, str] = field(default_factory=dict)
    assumed: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    on: str | None = None
    exercise: Carry | None = None

    def require_quotes(self) -> Quotes:
        """The quotes, or an InputError that lists the expiries to choose from."""
        if self.quotes is None:
            raise InputError(
                f"{self.source} has {len(self.expiries)} expiries. "
                f"Choose one with expiry (--expiry): {listed(self.expiries, limit=100)}."
            )
        return self.quotes

    def require_unexpired(self) -> float | None:
        """`maturity` in years, which may be None, or an InputError that says why no time is left."""
        if self.maturity is None or self.maturity > 0:
            return self.maturity
        later = [one for one in self.expiries if str(one) > str(self.as_of or self.expiry)]
        other = f"Choose a later expiry, such as {later[0]}" if later else "Give the quotes of a later expiry"
        if any(notice.code == "several-roots" for notice in self.warnings):
            other += ", or another root that settles later in the day"
        fixes = {
            EXPIRED: f"{other}. If the quotes are older than that, give their date and time as as_of.",
            NO_TIME: f'Give the time in as_of, as in "{self.as_of or "2026-06-18"} 10:30 ET", or {_IN_HOURS}.',
            NO_HOUR: f"{_IN_HOURS.capitalize()}.",
        }
        unexplained = Notice(EXPIRED, "The options have expired.")
        cause = next((notice for notice in self.warnings if notice.code in fixes), unexplained)
        raise InputError(f"{self.source} gives no maturity. {cause.message} {fixes[cause.code]}")

    def usable(self, forward: float, discount: float | None = None) -> UsableQuotes:
        """The quotes that a hedge may use, with those dropped and why. An InputError if there are none.

        They are the puts struck below the price `forward` and the calls at or above it, less those with no
        ask, those crossed, and the fewest that remove all arbitrage. That is judged at the chain's own
        forward and discount, or where it has none at those given. `discount` is today's value of 1 paid at
        expiry, and 1 by default.
        """
        usable = self.screen(forward, discount)
        if not len(usable):
            causes = " ".join(notice.message for notice in usable.warnings) or (
                f"It has no put struck below the forward {float(forward):.6g} and no call at or above it. "
                "Check the spot, and give the files of both calls and puts."
            )
            raise InputError(f"{self.source} has no usable out-of-the-money quote. {causes}")
        return usable

    def screen(self, forward: float, discount: float | None = None) -> UsableQuotes:
        """As `usable`, at the same `forward` and `discount`, but the result may be empty."""
        quotes = self.require_quotes()
        forward, discount = float(forward), 1.0 if discount is None else float(discount)
        if not (0 < forward < math.inf and 0 < discount < math.inf):
            raise InputError(f"The forward and discount must be positive, not {forward:g} and {discount:g}.")
        wanted = quotes.is_call == (quotes.strikes >= forward)
        bids = np.nan_to_num(quotes.bids)
        faults = {"no-ask": wanted & ~(quotes.asks > 0)}
        faults["crossed"] = wanted & (quotes.asks > 0) & (bids > quotes.asks)
        rows = np.flatnonzero(wanted & ~faults["no-ask"] & ~faults["crossed"])
        strikes, is_call, shares = quotes.strikes[rows], quotes.is_call[rows], np.ones(len(rows))
        if self.exercise is not None:
            shares = european_shares(strikes, is_call, (bids + quotes.asks)[rows] / 2, self.exercise)
            discount = math.exp(-self.exercise.interest)
        sound = arbitrage_free(
            strikes,
            is_call,
            shares * bids[rows],
            shares * quotes.asks[rows],
            forward=self.forward or forward,
            discount=self.discount or discount,
        )
        faults["arbitrage"] = np.isin(np.arange(len(quotes)), rows[~sound])
        kinds, rows = quotes.kinds, rows[sound]
        dropped = tuple(
            Dropped(kinds[row], float(quotes.strikes[row]), reason)
            for reason, mask in faults.items()
            for row in np.flatnonzero(mask)
        )
        return UsableQuotes(
            quotes.is_call[rows],
            quotes.strikes[rows],
            bids[rows],
            quotes.asks[rows],
            quotes.bid_sizes[rows],
            quotes.ask_sizes[rows],
            tuple(quotes.symbols[row] for row in rows),
            warnings=_name_dropped(dropped),
            dropped=dropped,
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row for each option of the chosen expiry, before any is dropped.

        The columns are kind, strike, bid, ask, bid_size, ask_size, symbol, expiry and as_of. Sizes are in
        contracts, and NaN means that the file gives none.
        """
        import pandas as pd

        quotes = self.require_quotes()
        return pd.DataFrame(
            {
                "kind": quotes.kinds,
                "strike": quotes.strikes,
                "bid": quotes.bids,
                "ask": quotes.asks,
                "bid_size": quotes.bid_sizes,
                "ask_size": quotes.ask_sizes,
                "symbol": quotes.symbols,
                "expiry": self.expiry,
                "as_of": self.as_of,
            }
        )

    def __repr__(self) -> str:
        facts = {name: getattr(self, name) for name in ("root", "as_of", "expiry", "spot", "forward")}
        size = f"{len(self.expiries)} expiries" if self.quotes is None else counted(len(self.quotes), "quote")
        known = [f"{name}={value}" for name, value in facts.items() if value is not None]
        return f"Chain({', '.join([size, *known])})"


def _name_dropped(dropped: tuple[Dropped, ...]) -> tuple[Notice, ...]:
    notices = []
    for reason, phrase in _REASONS.items():
        if names := [f"{quote.strike:.10g} {quote.kind}" for quote in dropped if quote.reason == reason]:
            message = f"Dropped {counted(len(names), 'quote')} {phrase}: {listed(names, limit=40)}."
            notices.append(Notice(f"quotes-{reason}", message))
    return tuple(notices)

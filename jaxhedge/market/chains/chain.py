"""An option chain as read, and the cleaned quotes that a hedge may use."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxhedge.errors import InputError, Notice, suggest
from jaxhedge.market.cells.messages import counted, listed
from jaxhedge.market.chains.arbitrage import arbitrage_free
from jaxhedge.market.chains.early_exercise import Carry, european_shares
from jaxhedge.market.conventions.products import Product

if TYPE_CHECKING:
    import pandas as pd

# A date, or the days to run where the file gives no more.
Expiry = date | float

# The warnings that say why a chain has no time left.
EXPIRED, NO_TIME, NO_HOUR = "expired", "quote-time-unknown", "expiry-time-unknown"
MULTIPLIER, AM_SETTLEMENT = "multiplier", "am-settlement"
# Which options a hedge may use, and what they are called in a message.
_KINDS = {"out-of-the-money": "out-of-the-money quote", "calls": "call", "puts": "put"}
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


class Origin(NamedTuple):
    """What an order must know of the chain that its quotes came from. `Chain` explains the fields."""

    root: str
    product: Product
    at_open: bool
    as_of: date | None

    @property
    def underlying(self) -> str:
        """Its ticker, such as SPX for SPXW; empty if the file names none."""
        return self.product.underlying or self.root


class Stamp(NamedTuple):
    """What tells one download of quotes from another."""

    time: str  # As far as the file gives it: a date and a time, a date, or nothing
    digest: str  # Of every strike and price in the file


class Dropped(NamedTuple):
    kind: str
    strike: float
    reason: str


@dataclass(frozen=True, eq=False)
class UsableQuotes(Quotes):
    """One quote for each strike, with no arbitrage among them. A bid of 0 means that none can be sold."""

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
        quotes: The options of `expiry`, before any is dropped. None unless just one of `expiries` is chosen.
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
        by_expiry: Where several expiries are chosen, the chain of each, by rising maturity. Each has its own
            forward, discount and warnings.
        product: The usual terms of these options, as far as their root settles them.
        at_open: Whether they are taken to settle at the open of their expiry date.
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
    by_expiry: tuple["Chain", ...] = ()
    _reader: Callable[[date | str | float], "Chain"] | None = None
    product: Product = Product()
    at_open: bool = False
    _stamp: Callable[[], Stamp] | None = None

    @property
    def origin(self) -> Origin:
        """What its options are on and how they settle, for the orders."""
        return Origin(self.root or "", self.product, self.at_open, self.as_of)

    def stamp(self) -> Stamp:
        """The quotes' time and a digest of their prices. Both are the same whichever expiry is chosen."""
        if self._stamp is not None:
            return self._stamp()
        quotes = [part.quotes for part in self.by_expiry or [self] if part.quotes is not None]
        prices = [column for one in quotes for column in (one.strikes, one.bids, one.asks)]
        return Stamp(str(self.as_of or ""), digest_of(prices))

    def of_expiry(self, expiry: date | str | float) -> "Chain":
        """The chain of one of `expiries`, given as a date or the days to run. The file is not read again."""
        if self._reader is not None:
            return self._reader(expiry)
        if str(expiry) != str(self.expiry) and (self.expiry is None or expiry != self.days_to(self.expiry)):
            raise InputError(
                f"This chain holds only the expiry {self.expiry}. Read {self.source} with no expiry to take others."
            )
        return self

    def days_to(self, expiry: Expiry) -> float | None:
        """The calendar days from the quotes to one of `expiries`; None if the quote date is unknown."""
        if not isinstance(expiry, date):
            return expiry
        return None if self.as_of is None else (expiry - self.as_of).days

    def require_quotes(self) -> Quotes:
        """The quotes, or an InputError that lists the expiries to choose from."""
        if self.by_expiry:
            raise InputError(
                f"{len(self.by_expiry)} expiries of {self.source} are chosen, and this needs one. "
                f"Choose it from: {listed((part.expiry for part in self.by_expiry), limit=100)}."
            )
        if self.quotes is None:
            raise InputError(
                f"{self.source} has {len(self.expiries)} expiries. "
                f'Choose one with expiry (--expiry), or a list, or "all": {listed(self.expiries, limit=100)}.'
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

    def is_quoted(self) -> bool:
        """Whether some option has an ask and is not crossed, and is out of the money as far as is known."""
        quotes, price = self.require_quotes(), self.forward or self.spot
        wanted = price is None or quotes.is_call == (quotes.strikes >= price)
        return bool((wanted & (quotes.asks > 0) & ~(quotes.bids > quotes.asks)).any())

    def usable(
        self, forward: float, discount: float | None = None, *, kinds: str = "out-of-the-money"
    ) -> UsableQuotes:
        """The quotes that a hedge may use, with those dropped and why. An InputError if there are none.

        They are the puts struck below the price `forward` and the calls at or above it, less those with no
        ask, those crossed, and the fewest that remove all arbitrage. That is judged at the chain's own
        forward and discount, or where it has none at those given. `discount` is today's value of 1 paid at
        expiry, and 1 by default. With `kinds` "calls" or "puts" they are those, at every strike.
        """
        usable = self.screen(forward, discount, kinds=kinds)
        if not len(usable):
            causes = " ".join(notice.message for notice in usable.warnings) or (
                f"It has no put struck below the forward {float(forward):.6g} and no call at or above it. "
                "Check the spot, and give the files of both calls and puts."
                if kinds == "out-of-the-money"
                else f"Give the file of the {kinds}, or change kinds."
            )
            which = f" for the expiry {self.expiry}" if len(self.expiries) > 1 else ""
            raise InputError(f"{self.source} has no usable {_KINDS[kinds]}{which}. {causes}")
        return usable

    def screen(
        self, forward: float, discount: float | None = None, *, kinds: str = "out-of-the-money"
    ) -> UsableQuotes:
        """As `usable`, with the same `forward`, `discount` and `kinds`, but the result may be empty."""
        if not isinstance(kinds, str) or kinds not in _KINDS:
            raise InputError(f"kinds {kinds!r} is unknown. {suggest(str(kinds), _KINDS)}")
        quotes = self.require_quotes()
        forward, discount = float(forward), 1.0 if discount is None else float(discount)
        if not (0 < forward < math.inf and 0 < discount < math.inf):
            raise InputError(f"The forward and discount must be positive, not {forward:g} and {discount:g}.")
        one_kind = kinds != "out-of-the-money"
        wanted = quotes.is_call == (kinds == "calls" if one_kind else quotes.strikes >= forward)
        bids = np.nan_to_num(quotes.bids)
        faults = {"no-ask": wanted & ~(quotes.asks > 0)}
        faults["crossed"] = wanted & (quotes.asks > 0) & (bids > quotes.asks)
        rows = np.flatnonzero(wanted & ~faults["no-ask"] & ~faults["crossed"])
        strikes, is_call, shares = quotes.strikes[rows], quotes.is_call[rows], np.ones(len(rows))
        if one_kind and (spot := self._exercised_at(forward, discount)) is not None:
            # American options of one kind obey the bounds of European ones on the spot with no interest.
            forward, discount = spot, 1.0
        else:
            if self.exercise is not None:
                shares = european_shares(strikes, is_call, (bids + quotes.asks)[rows] / 2, self.exercise)
                discount = math.exp(-self.exercise.interest)
            forward, discount = self.forward or forward, self.discount or discount
        prices = shares * bids[rows], shares * quotes.asks[rows]
        sound = arbitrage_free(strikes, is_call, *prices, forward=forward, discount=discount)
        faults["arbitrage"] = np.isin(np.arange(len(quotes)), rows[~sound])
        names, rows = quotes.kinds, rows[sound]
        dropped = tuple(
            Dropped(names[row], float(quotes.strikes[row]), reason)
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

    def _exercised_at(self, forward: float, discount: float) -> float | None:
        """Today's price of the underlying, if the quotes hold a premium for early exercise."""
        if (carry := self.exercise) is not None:
            return float(carry.forward * np.exp(carry.dividends - carry.interest))
        # With one side alone, parity could not show whether they do.
        one_sided = np.ptp(self.require_quotes().is_call.astype(int)) == 0
        return (self.spot or forward * discount) if self.american and one_sided else None

    def to_frame(self) -> "pd.DataFrame":
        """One row for each option of the chosen expiries, before any is dropped.

        The columns are kind, strike, bid, ask, bid_size, ask_size, symbol, expiry and as_of. Sizes are in
        contracts, and NaN means that the file gives none.
        """
        import pandas as pd

        if self.by_expiry:
            return pd.concat([part.to_frame() for part in self.by_expiry], ignore_index=True)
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
        size = f"{len(self.by_expiry)} of {size}" if self.by_expiry else size
        known = [f"{name}={value}" for name, value in facts.items() if value is not None]
        return f"Chain({', '.join([size, *known])})"


def digest_of(arrays: Iterable[ArrayLike]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.nan_to_num(np.asarray(array, float), nan=-1.0).tobytes())
    return digest.hexdigest()[:12]


def _name_dropped(dropped: tuple[Dropped, ...]) -> tuple[Notice, ...]:
    notices = []
    for reason, phrase in _REASONS.items():
        if names := [f"{quote.strike:.10g} {quote.kind}" for quote in dropped if quote.reason == reason]:
            message = f"Dropped {counted(len(names), 'quote')} {phrase}: {listed(names, limit=40)}."
            notices.append(Notice(f"quotes-{reason}", message))
    return tuple(notices)

"""What an engine is asked across dates, and what it answers."""

import abc
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.claims.base import Claim
from jaxhedge.claims.observables import LETF, Asset
from jaxhedge.claims.staggered import Staggered
from jaxhedge.core.checks import Check
from jaxhedge.engines.base import Engine
from jaxhedge.instruments.calendar import SAME_DATE, Calendar, Curve, Expiries
from jaxhedge.instruments.rebalance import Rebalance
from jaxhedge.models.base import Model
from jaxhedge.params import Module, Number, concrete, replace

MAX_KINDS = 100  # Of claims and extras that are worked out apart. Each adds to the compiled program.
TYPICAL_TRADE = 0.5  # The mean size of a trade in shares, over its root mean square


class Owed(NamedTuple):
    claim: Claim
    maturity: Number


class Line(NamedTuple):
    """The price that a barrier watches: an asset's, or that of a fund on asset 0."""

    spot: Number
    asset: int
    fund: bool


class Columns(NamedTuple):
    """Where each contract lies among the second moments.

    There is a forward and an exit for each series. An exit pays 1 if its options are sold before they expire.
    """

    options: slice
    bond: int
    forwards: slice
    extra: slice
    exits: slice
    claim: int

    @classmethod
    def of(cls, options: int, series: int, extra: int) -> "Columns":
        ends = np.cumsum([options, 1, series, extra, series]).tolist()
        forwards, extras, exits = (slice(*ends[at : at + 2]) for at in (1, 2, 3))
        return cls(slice(0, options), options, forwards, extras, exits, ends[-1])


class DatedExposure(Module):
    """All that is owed and all that may be held, with their dates in years."""

    model: Model
    pricing: Model
    claims: tuple[Owed, ...]
    extra: tuple[Owed, ...]
    calendar: Calendar
    last_maturity: Number  # Of the claims. It is that of a table that states none.
    horizon: Number
    unwind: bool = eqx.field(static=True)
    rebalance: Rebalance | None = None

    @property
    def curve(self) -> Curve:
        return self.calendar.curve(self.model)

    @property
    def option_dates(self) -> list[Number]:
        return [series.maturity for series in self.calendar.series(self.last_maturity)]

    @property
    def trigger(self) -> Claim | None:
        """A claim at whose barrier everything is sold."""
        with_barrier = (owed.claim for owed in self.claims if owed.claim.barrier is not None)
        return next(with_barrier) if self.unwind else None

    @property
    def has_unpriced_extra(self) -> bool:
        return any(item.price is None for item in self.calendar.extra)

    @property
    def needs_prices(self) -> bool:
        """Whether the model prices something that may be bought."""
        unquoted = any(not table.quoted and np.size(table.strikes) for table in self.calendar.tables)
        held = self.calendar.held
        return unquoted or self.has_unpriced_extra or (held is not None and held.unquoted)

    def unstaggered(self) -> tuple[Staggered | None, Self]:
        """The book of many dates, which is the first claim if there is one, and all the rest."""
        if self.claims and isinstance(book := self.claims[0].claim, Staggered):
            return book, replace(self, claims=self.claims[1:])
        return None, self

    def expiries(self) -> Expiries:
        return self.calendar.expiries(self.curve, self.last_maturity)

    def columns(self) -> Columns:
        sizes = [np.size(series.table.strikes) for series in self.calendar.series(0.0)]
        return Columns.of(sum(sizes), len(sizes), sum(owed.claim.size for owed in self.extra))

    def outlives(self, maturity: Number) -> bool:
        """Whether a contract of this maturity may be alive at the horizon, as far as is known now."""
        date, end = concrete(maturity), concrete(self.horizon)
        if date is None or end is None:
            return maturity is not self.horizon
        return bool(date > end * (1 + SAME_DATE))


class Strategy(NamedTuple):
    """The shares to hold in each state."""

    mix: Float[Array, " rows"]  # Of each column's Black delta, and then of each correction
    band: Array  # How far the shares' value may stray from its target before they are traded


class Corrections(NamedTuple):
    """What the fit of each column's shares found."""

    weights: Float[Array, "corrections columns"]
    turnover: Float[Array, "columns columns"]  # For amounts x, the mean turnover is about √(x·turnover·x).
    trades: Array  # How many there are
    variance: Array  # Of the traded price's return to the horizon


class DenseMoments(Module):
    """With X the values at the horizon of the contracts in `Columns`, and the whole book as one of them."""

    # E_P[X·Xᵀ]. From simulation there is one for each of some independent shares of the paths.
    grams: Float[Array, "replicas columns columns"]
    prices: Float[Array, "replicas columns"]  # Today's, under Q; 0 where nothing needs them
    resolved: Bool[Array, " options"]  # Whether enough is known of an option to hold it
    error: Float[Array, ""]  # The engine's estimate of its own relative error
    checks: tuple[Check, ...] = ()
    # With rebalancing, X is less the gains of its own shares, and these are the moments before that.
    static: Float[Array, "replicas columns columns"] | None = None
    corrections: Corrections | None = None


class DatedEngine(Engine):
    """An engine of one date, widened to many."""

    trades_shares: ClassVar[bool] = False  # Whether it serves an exposure that is rebalanced

    @classmethod
    def usual(cls, exposure: DatedExposure) -> Self:
        """With the settings for a user who gave none."""
        return cls()

    @abc.abstractmethod
    def objection_across_dates(self, exposure: DatedExposure) -> str | None:
        """Why it cannot serve, as a clause; None if it can."""

    @abc.abstractmethod
    def plan_dates(self, exposure: DatedExposure) -> Self:
        """A copy with the sizes that these dates call for. It runs in Python on every call."""

    @abc.abstractmethod
    def second_moments(self, exposure: DatedExposure, expiries: Expiries) -> DenseMoments:
        """It is called under `jit`, on a planned engine."""


def watched(claim: Claim, model: Model) -> Line:
    """What the claim's barrier watches: the asset or the fund that the claim is on, and otherwise S."""
    if isinstance(claim.on, LETF):
        return Line(claim.on.spot, 0, True)
    asset = claim.on.asset if isinstance(claim.on, Asset) else 0
    return Line(model.spots[asset], asset, False)

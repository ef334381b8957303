"""A hedge on options of several dates."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.quotes import on_one_day
from jaxhedge.params import Number, concrete
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.results.deferred import deferred
from jaxhedge.results.listed_hedge import Hedge, System

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class DatedLegs(NamedTuple):
    """What a `DatedHedge` reads its properties of the same names from."""

    maturities: Float[Array, " options"]
    multipliers: Float[Array, " options"]
    bids: Float[Array, " options"]
    asks: Float[Array, " options"]
    forwards: Float[Array, " forwards"]
    forward_maturities: Float[Array, " forwards"]
    forward_prices: Float[Array, " forwards"]
    maturity: Array


class DatedHedge(Hedge):
    """A hedge across dates. Its options are ordered by table, then maturity, then strike.

    Errors and means are of money at the horizon, when the bond pays. `forward` is the weight of the last of the
    `forwards` on S, and `forward_price` that of the last maturity. No one final price settles the hedge, so
    `rmse_floor` is 0, and `conditional` and `worst_shortfall` are NaN.

    Attributes:
        horizon: When money is counted, in years.
        discount: Today's price of the bond.
        exit_spread: On quotes, the mean cost of closing the options that have not expired, at the horizon.
            The bond holds that much more, and `spread_paid` and `cost` count it.
        legs: The arrays behind `maturities`, `forwards` and the other properties of the positions.
    """

    shown_as: ClassVar[str] = "dated-hedge"

    problem: DatedProblem  # type: ignore[assignment]
    horizon: Array = eqx.field(kw_only=True)
    discount: Array = eqx.field(kw_only=True)
    exit_spread: Array | None = eqx.field(kw_only=True)
    legs: DatedLegs = eqx.field(kw_only=True)

    @property
    def maturity(self) -> Number:
        """The latest claim's, in years."""
        return self.legs.maturity

    @property
    def maturities(self) -> Array:
        return self.legs.maturities

    @property
    def forwards(self) -> Array:
        return self.legs.forwards

    @property
    def forward_maturities(self) -> Array:
        return self.legs.forward_maturities

    @property
    def forward_prices(self) -> Array:
        return self.legs.forward_prices

    @property
    def bids(self) -> Array | None:
        """For one unit of each option, and NaN where the model prices it; None if none is quoted."""
        return self.legs.bids if self.problem.quoted else None

    @property
    def asks(self) -> Array | None:
        """For one unit of each option, and NaN where the model prices it; None if none is quoted."""
        return self.legs.asks if self.problem.quoted else None

    @property
    def contracts(self) -> Array:
        return self.weights / self.legs.multipliers

    @property
    def warnings(self) -> tuple[Notice, ...]:
        found = [*self.problem.instruments.notices]
        listings = [table.listing for table in self.problem.instruments.tables]
        expiry, maturity = listings[0].maturity, float(np.ravel(self.maturity)[0])
        if (
            len(listings) == 1
            and expiry
            and self.problem.horizon.at is None
            and not on_one_day(maturity, expiry)
        ):
            fate = "are sold when it pays" if expiry > maturity else "leave it unhedged from then on"
            message = (
                f"The claim's maturity is {365 * maturity:.1f} days away, but the options' expiry is "
                f"{365 * expiry:.1f}, so they {fate}. The error counts that."
            )
            found.append(Notice("maturity-mismatch", message))
        return (*found, *self.diagnostics.warnings())

    def profile(self, s: ArrayLike) -> Array:
        """What the bond, forward and options pay at their one expiry, if the underlying ends at s."""
        if any(self.problem.instruments.underlyings):
            raise InputError(
                "Options on a fund or another asset have no payoff in S alone. Read their weights."
            )
        dates = [concrete(part) for part in (self.maturities, self.forward_maturities)]
        if len(self.problem.instruments.series(0.0)) > 1 and (
            any(part is None for part in dates) or np.ptp(np.concatenate(dates, axis=-1), axis=-1).any()  # type: ignore[arg-type]
        ):
            raise InputError(
                "Options of several dates have no one payoff in the final price. Read their weights and maturities."
            )
        ends = np.reshape(s, (*np.shape(s), 1)) if isinstance(s, list | tuple | float | int) else s[..., None]  # type: ignore[index]
        batch = (..., *[None] * np.ndim(s))
        side, weights, strikes = (
            part[*batch, :] for part in (2 * self.is_call - 1, self.weights, self.strikes)
        )
        options = (weights * (side * (ends - strikes)).clip(0)).sum(axis=-1)
        return self.bond[batch] + self.forward[batch] * (ends[..., 0] - self.forward_price[batch]) + options

    def system(self) -> System:
        """Ψ, γ and z̃ of the values at the horizon: the bond if allowed, the forwards, the options, the extras."""
        self._require_single("system")
        return deferred("solvers.dense.solver:system_of")(self)

    def to_frame(self) -> "pd.DataFrame":
        frame = super().to_frame()
        frame.insert(1, "maturity", np.asarray(self.maturities))
        return frame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the positions by expiry and strike, on the matplotlib axes given."""
        self._require_single("plot")
        return deferred("presentation.plots.dated_plots:plot_positions")(self, ax)

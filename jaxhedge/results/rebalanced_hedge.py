"""A hedge whose options are bought once, and whose shares are traded around them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import equinox as eqx
from jaxtyping import Array, ArrayLike

from jaxhedge.engines.dates.base import Strategy
from jaxhedge.results.dated_hedge import DatedHedge
from jaxhedge.results.deferred import deferred

if TYPE_CHECKING:
    import pandas as pd


class Rebalancing(NamedTuple):
    """The trades in shares.

    Attributes:
        shares: Those to hold today. Below 0 is a short sale.
        turnover: The mean value of those traded after today, without the closing sale.
        cost: The mean cost of all the trades, today's and the closing sale too, with interest to the horizon.
        price: Today's price of one share.
        band: The value by which the holding may stray from its target before it is traded. With no cost it is 0.
    """

    shares: Array
    turnover: Array
    cost: Array
    price: Array
    band: Array


class RebalancedHedge(DatedHedge):
    """A `DatedHedge` with shares, which are bought with borrowed money. `cost` and `bond` leave them out.

    `rmse` counts how the trading costs vary, and `objective` also their mean, as it does the spread.

    Attributes:
        rebalancing: Today's shares, and the trading to expect.
        strategy: The numbers from which `shares` works out a holding.
    """

    shown_as: ClassVar[str] = "rebalanced-hedge"

    rebalancing: Rebalancing = eqx.field(kw_only=True)
    strategy: Strategy = eqx.field(kw_only=True)

    def shares(
        self, time: ArrayLike, state: ArrayLike | Mapping[str, ArrayLike], *, held: ArrayLike | None = None
    ) -> Array:
        """The shares to hold on a later day.

        Args:
            time: In years from today: 5/252 is five trading days on. From the horizon on, the holding is 0.
            state: The underlying's price then, or a dict with that as "price" and any of: "vol", the
                underlying's volatility then; the claim's "fund" or "asset" price; its "average", "variance" a
                year, "maximum" or "minimum" so far; and whether its barrier has been "touched". What is left
                out is taken from a steady move to that price, at today's volatility.
            held: The shares that are held before the trade. With it, the result is the nearest holding within
                the band, and without it the band's centre.

        Returns:
            The holding, in the shape to which all the numbers broadcast.
        """
        self._require_single("shares")
        return deferred("hedging.shares:shares_at")(self, time, state, held)

    def share_table(self) -> "pd.DataFrame":
        """The shares to hold at some prices of the underlying, in rows, after some trading days, in columns."""
        import pandas as pd

        self._require_single("share_table")
        days, prices, shares = deferred("hedging.shares:share_table")(self)
        return pd.DataFrame(shares, pd.Index(prices, name="price"), pd.Index(days, name="days"))

"""Shares that are traded through a hedge's life, beside options that are bought once."""

import equinox as eqx
import numpy as np

from jaxhedge.errors import InputError, suggest
from jaxhedge.market.conventions.calendars import WEEKDAYS_A_YEAR
from jaxhedge.params import Number, Parameterised, parameter, require_count

TRADED = ("underlying", "fund", "asset")


class Rebalance(Parameterised):
    """Shares are bought with borrowed money, earn their dividend, and are sold when the hedge is closed.

    Args:
        every: The trading days between trades, at 252 a year.
        trade: What the shares are of: the "underlying", or the "fund" or other "asset" that the claim is on.
        cost: Paid on each trade, as a share of its value: 0.0002 is two basis points.
    """

    every: int = eqx.field(static=True, default=1)
    trade: str = eqx.field(static=True, default=TRADED[0], kw_only=True)
    cost: Number = parameter(at_least=0, at_most=0.1, default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        require_count("every", self.every, at_least=1, at_most=100_000)
        if self.trade not in TRADED:
            raise InputError(f"trade is {self.trade!r}, which is unknown. {suggest(str(self.trade), TRADED)}")

    def times(self, count: int) -> np.ndarray:
        """The first few times of trade, in years. The first is today."""
        return np.arange(count) * self.every / WEEKDAYS_A_YEAR

    def count(self, horizon: float) -> int:
        """How many of them come before the horizon."""
        return max(1, int(np.ceil(horizon * WEEKDAYS_A_YEAR / self.every - 1e-6)))

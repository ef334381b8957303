"""Shares that are traded through a hedge's life, beside options that are bought once."""

import equinox as eqx
import jax.numpy as jnp

from jaxhedge.errors import InputError, suggest
from jaxhedge.params import Number, Parameterised, parameter, require_count

TRADED = ("underlying", "fund", "asset")
_LEAST_COST = 1e-4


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

    @property
    def fitted_cost(self) -> Number:
        """The cost that the fit counts. A forward and shares in a fund can all but cancel, and this tells
        the pairs apart."""
        return self.cost if self.trade == TRADED[0] else jnp.hypot(self.cost, _LEAST_COST)

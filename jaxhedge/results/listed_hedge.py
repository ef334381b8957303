"""A hedge on a finite set of strikes."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxhedge.core.numerics import namespace
from jaxhedge.errors import Notice
from jaxhedge.instruments.held import KEPT
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.params import Number, is_traced
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult, engine_used
from jaxhedge.results.deferred import deferred
from jaxhedge.results.payoff import lines_by_gap

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class StandardErrors(eqx.Module):
    """The sampling error of a simulated hedge."""

    weights: Float[Array, " knots"]
    bond: Float[Array, ""]
    forward: Float[Array, ""]
    extra_weights: Float[Array, " extra"]
    cost: Float[Array, ""]
    rmse: Float[Array, ""]


class System(NamedTuple):
    """For the payoffs Z: the bond and the forward if allowed, the options by strike, then the extras."""

    gram: Float[Array, "payoffs payoffs"]  # Ψ = E_P[Z·Zᵀ]
    target: Float[Array, " payoffs"]  # γ = E_P[Z·Ξ]
    prices: Float[Array, " payoffs"]  # z̃; the mid on quotes


class Before(NamedTuple):
    """What was held before the trades, in the terms of the hedge's own fields."""

    weights: Float[Array, " options"]
    forwards: Float[Array, " forwards"]  # What the shares come to
    bond: Float[Array, ""]  # What the cash and the shares' value come to
    shares: Float[Array, ""] | None = (
        None  # With rebalancing, those that it trades. They are then no forward.
    )


class Hedge(HedgeResult):
    """A hedge on listed options, by rising strike. `HedgeResult` has the figures that all hedges share.

    Attributes:
        is_call: Whether each option is a call, or else a put.
        weights: The options held after trading, in units of the underlying, and positive when long.
        prices: Of one unit: the model's; on quotes the ask if bought, the bid if sold, and else the mid.
        objective: √(rmse² + (spread_aversion·charges)²), which is what was minimised. The charges are
            `spread_paid`, `fees_paid`, and what the holdings say was already `paid`.
        spread_paid: On quotes, Σ |trade|·(ask − bid)/2. It is part of the cost.
        fees_paid: With `fees`, those of the trades. They are part of the cost.
        before: With holdings, the position before the `trades`.
        errors_by_legs: With `max_legs` and no holdings, the objective with at most 1, 2, … options.
        standard_errors: From simulation, the sampling error of the weights, the cost and the error.
        stood_in: Whether the problem's reserve engine was used, inside a compiled program.
    """

    shown_as: ClassVar[str] = "listed-hedge"

    problem: Problem[Ladder]
    strikes: Float[Array, " options"]
    is_call: Bool[Array, " options"]
    weights: Float[Array, " options"]
    prices: Float[Array, " options"]
    conditional: Float[Array, " options"]
    extra_weights: Float[Array, " extra"]
    extra_prices: Float[Array, " extra"]
    objective: Array
    budget: Array | None
    spread_paid: Array | None
    errors_by_legs: Array | None
    standard_errors: StandardErrors | None
    stood_in: Array | None = None
    before: Before | None = None
    fees_paid: Array | None = None

    @property
    def trades(self) -> Array:
        """The change in each option's weight. With no holdings it is the weight."""
        return self.weights if self.before is None else self.weights - self.before.weights

    @property
    def forward_trades(self) -> Number:
        """The change in each of the `forwards`."""
        return self.forwards if self.before is None else self.forwards - self.before.forwards

    @property
    def bond_trade(self) -> Array:
        """The change in the `bond`."""
        return self.bond if self.before is None else self.bond - self.before.bond

    @property
    def engine(self) -> str:
        return engine_used(self.problem.engine_kinds, self.stood_in)

    @property
    def sampled(self) -> bool:
        return self.standard_errors is not None

    @property
    def kinds(self) -> np.ndarray:
        """For each option, "put" or "call"."""
        return np.where(np.asarray(self.is_call), "call", "put")

    @property
    def maturities(self) -> Number:
        """When each option expires, in years."""
        return np.zeros(np.shape(self.strikes)) + self.maturity[..., None]

    @property
    def forwards(self) -> Number:
        """The weight of each forward, by rising maturity. There is none if the instruments allow none."""
        return self.forward[..., None][..., : self.problem.instruments.forward]

    @property
    def forward_maturities(self) -> Number:
        """When each forward pays, in years."""
        return np.zeros(np.shape(self.forwards)) + self.maturity[..., None]

    @property
    def forward_prices(self) -> Number:
        """The price at which each forward is struck."""
        return self.forward_price[..., None][..., : self.problem.instruments.forward]

    @property
    def bids(self) -> Array | None:
        """For one unit of each option, and NaN for a held one with no quote; None unless they are quoted."""
        return self._quoted(self.problem.instruments.bids)

    @property
    def asks(self) -> Array | None:
        """For one unit of each option, and NaN for a held one with no quote; None unless they are quoted."""
        return self._quoted(self.problem.instruments.asks)

    def _quoted(self, side: Number) -> Number:
        held = self.problem.instruments.held
        if held is None or not held.unquoted:
            return side
        return namespace(side, held.access).where(held.access == KEPT, np.nan, side)

    @property
    def contracts(self) -> Array:
        """The weights over the multiplier: positive when bought."""
        return self.weights / self.problem.instruments.multiplier[..., None]

    @property
    def warnings(self) -> tuple[Notice, ...]:
        quotes = self.problem.instruments
        if not quotes.quoted:
            return super().warnings
        forward, maturity = (float(np.ravel(value)[0]) for value in (self.forward_price, self.maturity))
        return (*quotes.notices_for(forward, maturity), *super().warnings)

    def profile(self, s: ArrayLike) -> Array:
        """Φ(s): what the bond, forward and options pay if the underlying ends at s. Extras are left out."""
        legs = (self.strikes, self.is_call, self.forward_price, self.bond, self.forward, self.weights)
        if not (np.ndim(self.bond) or is_traced((legs, s))):  # NumPy compiles nothing for a new shape.
            with np.errstate(invalid="ignore"):
                return jax.device_put(_profile(jax.device_get(legs), np.asarray(s, dtype=float)))
        profile = jax.jit(_profile)
        for _ in range(np.ndim(self.bond)):
            profile = jax.vmap(profile, in_axes=(0, None))
        return profile(legs, jnp.asarray(s, dtype=float))

    def system(self) -> System:
        """The paper's Ψ, γ and z̃, as `gram`, `target` and `prices`."""
        self._require_single("system")
        return deferred("solvers.dense_system:system_of")(self)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each option."""
        import pandas as pd

        self._require_single("to_frame")
        columns = {"kind": self.kinds, "strike": self.strikes, "weight": self.weights, "price": self.prices}
        if self.bids is not None and self.asks is not None:
            columns |= {"bid": self.bids, "ask": self.asks, "contracts": self.contracts}
        if self.before is not None:
            columns["trade"] = self.trades
        if self.standard_errors is not None:
            columns["standard_error"] = self.standard_errors.weights
        return pd.DataFrame({name: np.asarray(column) for name, column in columns.items()})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the payoff against the claim's conditional mean, on the matplotlib axes given."""
        self._require_single("plot")
        return deferred("presentation.plots.hedge_plots:plot_hedge")(self, ax)


def _profile(legs: tuple[Array, ...], s: Number) -> Array:
    strikes, _, forward_price, bond, forward, _ = legs
    if strikes.size == 0:
        return bond + forward * (s - forward_price)
    level, slope = lines_by_gap(*legs)
    xp = namespace(s)
    gap = xp.searchsorted(strikes, s, side="right")
    return level[gap] + slope[gap] * (s - strikes[xp.maximum(gap - 1, 0)])

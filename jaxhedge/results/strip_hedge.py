"""A hedge on a continuum of strikes."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxhedge.core.plain import Document
from jaxhedge.instruments.strip import Strip
from jaxhedge.params import Number, replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.deferred import deferred
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.results.strip_curves import Shape

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Discretised(eqx.Module):
    """A strip's density on listed strikes, beside the `optimal` hedge on the same strikes."""

    strikes: Float[Array, " options"]
    is_call: Bool[Array, " options"]
    weights: Float[Array, " options"]
    bond: Array
    forward: Array
    cost: Array
    rmse: Array
    optimal: Hedge

    def profile(self, s: ArrayLike) -> Array:
        """What the bond, forward and options pay if the underlying ends at s."""
        return replace(self.optimal, weights=self.weights, bond=self.bond, forward=self.forward).profile(s)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each option."""
        frame = self.optimal.to_frame()
        return frame.assign(weight=np.asarray(self.weights), optimal_weight=frame["weight"])


class StripHedge(HedgeResult):
    """Holds density(K)·dK options at each strike K: puts below the forward price, calls from it on.

    Where the payoff must bend or jump it also holds single options, which `points()` lists. `HedgeResult` has
    the figures that all hedges share.

    Attributes:
        strikes: The strip's `at`, or else strikes that span the law.
        density: Options for each unit of strike at those, positive when bought.
        point_strikes: Where single options may be held.
        point_is_call: Whether those are calls, or else puts.
        point_weights: The vanilla options held there.
        point_digitals: The digital options held there, each of which pays 1.
        multiplier: The theorem's λ, which is −shadow_price.
    """

    shown_as: ClassVar[str] = "strip-hedge"

    problem: Problem[Strip]
    strikes: Float[Array, " table"]
    density: Float[Array, " table"]
    conditional: Float[Array, " table"]
    point_strikes: Float[Array, " points"]
    point_is_call: Bool[Array, " points"]
    point_weights: Float[Array, " points"]
    point_digitals: Float[Array, " points"]
    extra_weights: Float[Array, " extra"]
    extra_prices: Float[Array, " extra"]
    multiplier: Array
    budget: Array | None
    _shape: Shape = eqx.field(repr=False)

    @property
    def weights(self) -> Array:
        """The density, under the name that a ladder's hedge gives its holdings."""
        return self.density

    @property
    def strike_range(self) -> tuple[float, float]:
        """The strikes between which the density is held: the strip's, as far as the engine resolves them."""
        self._require_single("strike_range")
        spot, ends = jax.device_get((self._shape.curves.law.outline.spot, self._shape.ends))
        return float(spot * np.exp(ends[0])), float(spot * np.exp(ends[1]))

    def profile(self, s: ArrayLike) -> Array:
        """Φ(s): what the bond, forward and options pay if the underlying ends at s. Extras are left out."""
        return self._at(_profile, s)

    def density_at(self, strikes: ArrayLike) -> Array:
        """π(K), in options for each unit of strike. It is 0 outside the strip."""
        return self._at(_density, strikes)

    def conditional_at(self, s: ArrayLike) -> Array:
        """E_P[claim | S = s], continued along its tangent where the engine does not resolve it."""
        return self._at(_conditional, s)

    def points(self) -> list[Document]:
        """The single options held, by rising strike, as {kind, strike, weight}."""
        self._require_single("points")
        strikes, kinds = np.asarray(self.point_strikes), np.where(self.point_is_call, "call", "put")
        rows: list[Document] = [
            {
                "kind": prefix + str(kinds[n]),
                "strike": float(f"{strikes[n]:.12g}"),
                "weight": float(weights[n]),
            }
            for prefix, weights in (
                ("", np.asarray(self.point_weights)),
                ("digital-", np.asarray(self.point_digitals)),
            )
            for n in np.flatnonzero(np.nan_to_num(weights))
        ]
        return sorted(rows, key=lambda row: row["strike"])

    def discretise(self, strikes: Number) -> Discretised:
        """Gives each listed strike the density between its neighbours, weighted by nearness.

        The bond and the forward are then fitted again, within the same budget if there is a bond.
        """
        self._require_single("discretise")
        return deferred("solvers.strip.discretising:discretise")(self, strikes)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each tabulated strike."""
        import pandas as pd

        self._require_single("to_frame")
        kinds = np.where(np.asarray(self.strikes) >= np.asarray(self.forward_price), "call", "put")
        return pd.DataFrame(
            {"kind": kinds, "strike": np.asarray(self.strikes), "density": np.asarray(self.density)}
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the density against the strike, on the matplotlib axes given."""
        self._require_single("plot")
        return deferred("presentation.plots.hedge_plots:plot_strip")(self, ax)

    def _at(self, function: Callable[[Shape, Array], Array], s: ArrayLike) -> Array:
        batch, points = np.shape(self.bond), jnp.asarray(s, dtype=float)
        for _ in batch:
            function = jax.vmap(function, in_axes=(0, None))
        return function(self._shape, points.ravel()).reshape(batch + points.shape)


def _unless_failed(function: Callable[[Shape, Array], Array]) -> Callable[[Shape, Array], Array]:
    # A failure leaves NaN in the shape's lines.
    return jax.jit(functools.wraps(function)(lambda shape, s: function(shape, s) + 0 * shape.lines[0, 0]))


@jax.jit
def _profile(shape: Shape, s: Array) -> Array:
    return shape.pay(s, shape.curves(shape.curves.position(s)))


@_unless_failed
def _density(shape: Shape, strikes: Array) -> Array:
    _, (sides,) = shape.curves.read(jnp.zeros(0), shape.curves.position(strikes))
    held = shape.holds(strikes)
    return jnp.where(held, sides.second_derivative(jnp.where(held, strikes, 1.0)) @ shape.mix, 0.0)


@_unless_failed
def _conditional(shape: Shape, s: Array) -> Array:
    _, (sides,) = shape.curves.read(jnp.zeros(0), shape.curves.position(s))
    return shape.curves.continued(sides, s)[:, 0]

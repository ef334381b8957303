"""The law of S alone: a density of x = log(S/spot), and an atom at each end of its range."""

import abc

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.panels import Panels
from jaxhedge.models.sampling import LOG_ZERO, mean_growth

LEAST_DEVIATION = 1e-9
_GRADING = np.linspace(1, 0, 14, endpoint=False) ** 2


class Marginal(eqx.Module):
    growth: Array  # log(E[S]/spot)
    edges: Float[Array, " edges"]  # Between neighbours the density is close to a polynomial
    resolved: Float[Array, " 2"]
    absorbs: Array  # Whether the range reaches down to zero
    escaped: Float[Array, " 2"]  # The mass that left through the top, and its error

    @abc.abstractmethod
    def densities(self, x: Float[Array, " points"]) -> Float[Array, "points 2"]:
        """The density, and an estimate of its error, with a sign."""

    def density(self, x: Array) -> Array:
        return self.densities(x)[:, 0]

    def rougher(self) -> "Marginal | None":
        """The same law, off by about its error; None if it is exact."""
        return None

    def atoms(self, table: Panels) -> tuple[Float[Array, " 2"], Float[Array, "2 2"]]:
        """Where the two atoms are, and each one's mass and error. `table` starts with `densities`."""
        lost = np.array([1.0, 0.0]) - table.rule[1] @ table.values[:, :2] - self.escaped
        held = self.absorbs & (lost[0] > 1e-13)
        places = jnp.stack([jnp.where(held, LOG_ZERO, self.edges[0]), self.edges[-1]])
        return places, jnp.stack([jnp.where(jnp.abs(lost[0]) > 1e-13, lost, 0.0), self.escaped])


def distance(y: Array, power: Array) -> Array:
    """∫ dS/S^β from the forward price, where y = log(S/F) and power = 1 − β. In it the noise is constant."""
    z = power * y
    series = 1 + z / 2 * (1 + z / 3 * (1 + z / 4))
    return y * jnp.where(jnp.abs(z) < 1e-4, series, mean_growth(z))


def position(length: Array, power: Array, floor: float) -> Array:
    """The inverse of `distance`, which is `floor` at the least."""
    z = jnp.maximum(power * length, -1.0)
    ratio = jnp.where(jnp.abs(z) < 1e-8, 1 - z / 2, safe_divide(jnp.log1p(z), z))
    return jnp.maximum(length * ratio, floor)


def graded(edges: Array) -> Array:
    """The edges, with the first panel cut finer. Next to zero it spans many powers of ten."""
    return jnp.concatenate([edges[1] - (edges[1] - edges[0]) * _GRADING, edges[1:]])

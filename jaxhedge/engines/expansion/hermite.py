"""Laws that are a Gaussian times a series of Hermite polynomials, and the mean payoff under them.

Each series has two `parts` along its first axis: the expansion itself, and the gap to a neighbouring order.
"""

import functools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim, Coordinate
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import normal_cdf, normal_pdf, panel_rule, safe_divide, safe_sqrt
from jaxhedge.engines.payoff_algebra import kinks_of
from jaxhedge.params import Number

REACH = 10.0  # Standard deviations
GRID_STEP = 0.1
GRID = GRID_STEP * np.arange(-70, 71)  # Where the gap between orders is measured
_FAR = 35.0  # Beyond this the normal density is as good as 0
_PAYOFF_PANELS = 16


def hermite(z: Array, count: int) -> Float[Array, "... count"]:
    """Heₖ(z)·φ(z) for k below `count`, which is (−∂)ᵏ of the standard normal density."""
    return (normal_pdf(z)[..., None] * powers(z, count)) @ _coefficients(count)


def powers(z: Array, count: int) -> Float[Array, "... count"]:
    """zᵏ for k below `count`, by squaring: one short loop for XLA, and every derivative is finite at 0."""
    square, result = z[..., None], jnp.ones((*z.shape, count))
    for bit in range((count - 1).bit_length()):
        result = result * jnp.where(np.arange(count) >> bit & 1 == 1, square, 1.0)
        square = square * square
    return result


@functools.cache
def _coefficients(count: int) -> np.ndarray:
    columns = [np.polynomial.hermite_e.herme2poly(row) for row in np.eye(count)]
    return np.column_stack([np.pad(column, (0, count - len(column))) for column in columns])


class Series(eqx.Module):
    """G = mean + std·v, where v has the density Σ terms[k]·Heₖ(v)·φ(v). It may hold one law for each point."""

    mean: Float[Array, "*points"]
    std: Float[Array, ""]
    terms: Float[Array, "parts *points degree"]

    def scaled(self, factor: Number) -> "Series":
        return Series(factor * self.mean, factor * self.std, self.terms)

    def cumulants(self, variance: Array) -> Float[Array, " 3"]:
        """Those of G, given the square of `std`, which keeps its derivatives at 0."""
        first, second, third = self.terms[0, 1:4]
        skew = self.std**3 * (6 * third - 6 * first * second + 2 * first**3)
        return jnp.stack([self.mean + self.std * first, variance * (1 + 2 * second - first**2), skew])

    def on_grid(self) -> Float[Array, "parts grid"]:
        """The density of v at `GRID`."""
        gaussian = np.exp(-(GRID**2) / 2) / math.sqrt(2 * math.pi)
        return self.terms @ (gaussian * np.polynomial.hermite_e.hermevander(GRID, self.terms.shape[-1] - 1).T)

    def density(self, g: Float[Array, " nodes"]) -> Float[Array, "parts nodes"]:
        return self.terms @ hermite((g - self.mean) / self.std, self.terms.shape[-1]).T / self.std

    def expected(self, claim: Claim, coordinate: Coordinate) -> Float[Array, "parts *points claims"]:
        """E[payoff], where the observable is the coordinate's value at G."""
        if self.terms.shape[-1] == 1:  # G is certain
            return self.terms * claim.pay(coordinate.value(self.mean)[..., None])
        if isinstance(claim, StruckClaim) and coordinate.link == "exp":
            return self._by_formula(claim, coordinate)
        top = REACH + jax.lax.stop_gradient(claim.exact_power * self.std)
        kinks = kinks_of(
            claim, coordinate, self.mean.min() - REACH * self.std, self.mean.max() + top * self.std
        )
        breaks = jnp.clip(safe_divide(kinks - self.mean[..., None], self.std), -REACH, top)
        even = jnp.zeros_like(self.mean)[..., None] + jnp.linspace(-REACH, top, _PAYOFF_PANELS + 1)
        v, weights = panel_rule(jnp.sort(jnp.concatenate([even, breaks], axis=-1)), 10)
        paid = claim.pay(coordinate.value(self.mean[..., None] + self.std * v)[..., None])
        moments = jnp.einsum(
            "...nk,...nc->...kc", hermite(v, self.terms.shape[-1]), weights[..., None] * paid
        )
        return jnp.einsum("p...k,...kc->p...c", self.terms, moments)

    def _by_formula(self, claim: StruckClaim, coordinate: Coordinate) -> Array:
        """Integrating by parts gives Black's formula, rescaled, and a Hermite series at the strike."""
        count, std = self.terms.shape[-1], self.std
        level, slope = claim.line()
        lags = np.arange(count)[:, None] - np.arange(count)
        tilted = self.terms @ jnp.where(lags >= 0, powers(std, count)[np.abs(lags)], 0.0)
        mass, whole = (
            self.terms[..., :1],
            tilted[..., :1] * coordinate.value(self.mean + std**2 / 2)[..., None],
        )
        if not claim.bends:
            return level * mass + slope * whole
        lead = coordinate.locate(claim.strikes) - self.mean[..., None]
        d = jnp.where(
            std > 0, jnp.clip(safe_divide(lead, std), -_FAR, _FAR), jnp.where(lead > 0, _FAR, -_FAR)
        )
        # A call or a put pays nothing at its strike, which takes one power of std out of the series.
        if claim.digital:
            at_strike, size = self.terms[..., 1:], level
        else:
            at_strike, size = std * tilted[..., 2:], slope * claim.strikes
        series = jnp.einsum("p...k,...ck->p...c", at_strike, hermite(d, at_strike.shape[-1]))
        black = level * mass * normal_cdf(-claim.side * d) + slope * whole * normal_cdf(
            claim.side * (std - d)
        )
        return black + claim.side * size * series


class Joint(eqx.Module):
    """G₀ = means[0] + std·u and G₁ = means[1] + slope·u + spread·v.

    The density of (u, v) is Σ terms[j, k]·Heⱼ(u)·Heₖ(v)·φ(u)·φ(v).
    """

    means: Float[Array, " 2"]
    std: Float[Array, ""]
    slope: Float[Array, ""]
    spread: Float[Array, ""]
    terms: Float[Array, "parts first second"]

    @classmethod
    def twice(cls, series: Series) -> "Joint":
        """The law of one variable with itself."""
        means = jnp.stack([series.mean, series.mean])
        return cls(means, series.std, series.std, jnp.zeros(()), series.terms[..., None])

    def scaled(self, factor: Number) -> "Joint":
        """With G₁ multiplied by the factor."""
        means = self.means * jnp.array([1.0, factor])
        return Joint(means, self.std, factor * self.slope, factor * self.spread, self.terms)

    def first(self) -> Series:
        return Series(self.means[0], self.std, self.terms[..., 0])

    def second(self) -> Series:
        count = self.terms.shape[-1]
        std = safe_sqrt(self.slope**2 + self.spread**2)
        shares = safe_divide(jnp.stack([self.slope, self.spread]), std)
        of_u, of_v = powers(shares, count)
        degrees = np.arange(count)
        gathers = (degrees[:, None] + degrees)[..., None] == degrees
        return Series(self.means[1], std, jnp.tensordot(self.terms * jnp.outer(of_u, of_v), 1.0 * gathers, 2))

    def given(self, u: Float[Array, " points"]) -> Series:
        """The law of G₁ at each u, times the density of u."""
        return Series(
            self.means[1] + self.slope * u, self.spread, hermite(u, self.terms.shape[1]) @ self.terms
        )

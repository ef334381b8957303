"""Means of payoffs of one coordinate."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim, Coordinate, Exponent
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.engines.fourier.series import Request, Series, Transform, fourier_sum
from jaxhedge.engines.panels import Panels
from jaxhedge.engines.payoff_algebra import kinks_of, own_products, with_breaks
from jaxhedge.numerics import safe_divide

_PANELS = 48


class Leg(eqx.Module):
    claim: Claim
    coordinate: Coordinate

    @property
    def exact(self) -> bool:
        """Whether the payoff's integral against each term is known in closed form."""
        return isinstance(self.claim, StruckClaim) and self.coordinate.link == "exp"

    @property
    def growth(self) -> float:
        """The payoff is at most a multiple of exp(growth·G), up to a power of G."""
        return self.claim.power if self.coordinate.link == "exp" else 0.0

    def pay(self, g: Array) -> Array:
        return self.claim.pay(self.coordinate.value(g)[..., None])

    def pay_at_zero(self) -> Array:
        """What is paid if a fund is wiped out."""
        if self.coordinate.form != "fund" and not self.exact:
            return jnp.zeros(self.claim.size)
        paid = self.claim.pay(jnp.zeros(1))
        return jnp.where(jnp.isfinite(paid), paid, 0.0)

    def kinks(self, edges: Array) -> Array:
        return kinks_of(self.claim, self.coordinate, edges[0], edges[-1])


class Summed(eqx.Module):
    """The mean of each of a claim's payoffs and, if asked for, of their products."""

    means: Float[Array, " claims"]
    errors: Float[Array, " claims"]
    relative_error: Float[Array, ""]
    products: Float[Array, "claims claims"] | None


def requests_for(transform: Transform, leg: Leg, order: int) -> list[Request]:
    """The series that `sum_leg` needs, for a claim's mean (order 1) or its square too (order 2)."""
    variable = transform.variable(leg.coordinate)
    if leg.exact:
        return [Request(transform, variable, order if leg.growth else 0)]
    return requests_for_rule(transform, variable, order * leg.growth)


def requests_for_rule(transform: Transform, variable: Exponent, growth: float) -> list[Request]:
    # A growing payoff would magnify the series' noise, so the right tail comes from a tilted one.
    tilts = [transform, transform.tilted(variable.times(growth))] if growth else [transform]
    return [Request(tilted, variable) for tilted in tilts]


def sum_leg(leg: Leg, series: Sequence[Series], order: int, *, mass: Array | float = 1.0) -> Summed:
    """`mass` is that of the tilted measure, paths on which a fund dies included."""
    if leg.exact:
        return series[0].sized(lambda sized: _in_closed_form(leg, sized, order, mass))
    rule = Rule.of([leg], series, order * leg.growth, mass)
    means = rule.mean(leg.pay, leg.pay_at_zero())
    sizes = rule.mean(lambda g: jnp.abs(leg.pay(g)), 0.0)
    return Summed(means, rule.error * sizes, rule.error, rule.products(leg, leg) if order == 2 else None)


def _in_closed_form(leg: Leg, series: Series, order: int, mass: Array | float) -> Summed:
    claim: StruckClaim = leg.claim  # type: ignore[assignment]
    top, count = 0 if claim.digital else order, len(series.terms)
    # Only the part below the strike is summed: there the payoff is bounded, and does not magnify the noise.
    partial = _moments_below(series, leg.coordinate, claim.strikes, top)
    partial[0] += jnp.where(claim.strikes > 0, mass - series.mass, 0.0)
    if claim.side >= 0:
        wholes = [mass, *(series.moments * jnp.exp(np.array([1, 2]) * leg.coordinate.offset))]
        partial = [wholes[n] - claim.side * below for n, below in enumerate(partial)]

    level, slope = claim.line()
    means = level * partial[0] + (0.0 if claim.digital else slope * partial[1])
    if claim.side != 0:
        means = jnp.where(means * claim.quantity < 0, 0.0, means)
    last = np.arange(count - count // 16, count)
    tail = jnp.abs(jax.lax.stop_gradient(series.terms[last])) / series.window.frequencies(last) ** (
        2 - claim.digital
    )
    relative = abs(claim.side) * tail.sum() / mass + 1e-15
    errors = jax.lax.stop_gradient(relative * mass * jnp.abs(level))
    return Summed(means, errors, relative, own_products(claim, partial) if order == 2 else None)


def _moments_below(series: Series, coordinate: Coordinate, strikes: Array, top: int) -> list[Array]:
    """E[vⁿ; v < strike] for n = 0, …, top, on paths where v > 0."""
    window, count = series.window, len(series.terms)
    reach = jnp.clip(coordinate.locate(strikes) - window.low, 0, window.length)
    orders, v = np.arange(top + 1)[:, None], window.frequencies(np.arange(count))
    antiderivative = series.terms * (orders + 1j * v) * safe_divide(1.0, orders**2 + v**2)
    at_strike, at_low = fourier_sum(antiderivative, window.angle(reach)), antiderivative.real.sum(axis=1)
    start = coordinate.offset + window.low
    below = [series.terms[0].real * reach + at_strike[0] - at_low[0]]
    for n in range(1, top + 1):
        below.append(jnp.exp(n * (start + reach)) * at_strike[n] - jnp.exp(n * start) * at_low[n])
    return [jnp.where(reach > 0, part, 0.0) for part in below]


class Rule(eqx.Module):
    """A quadrature over one coordinate, for payoffs with no closed form."""

    points: Array
    weights: Array
    lost: Array  # The mass of the paths on which a fund dies
    error: Array

    @classmethod
    def of(cls, legs: Sequence[Leg], series: Sequence[Series], growth: float, mass: Array | float) -> "Rule":
        """`series` answer `requests_for_rule`."""
        plain, tilted = series[0], series[-1]
        edges, density, ripple = plain.mesh(_PANELS), plain.density, plain.ripple()
        if growth > 0:
            middle = jax.lax.stop_gradient(jnp.log(tilted.mass / plain.mass) / growth)
            edges = jnp.sort(jnp.concatenate([edges, tilted.mesh(_PANELS // 2)]))
            ripple += tilted.ripple()

            def density(g: Array) -> Array:  # type: ignore[misc]
                right = tilted.density(g) * jnp.exp(-growth * jnp.maximum(g, middle))
                return jnp.where(g < middle, plain.density(g), right)

        table = Panels.tabulate(with_breaks(edges, [leg.kinks(edges) for leg in legs]), density)
        points, weights = table.rule
        weights = weights * table.values[:, 0]
        points = jnp.where(weights == 0, 0.0, jnp.minimum(points, 300.0))
        paid = Panels(table.edges, table.values * legs[0].pay(points).sum(axis=1, keepdims=True))
        return cls(points, weights, mass - plain.mass, ripple + 0.1 * paid.relative_error()[0])

    def mean(self, function: Callable[[Array], Array], at_zero: Array | float) -> Array:
        return self.weights @ function(self.points) + self.lost * at_zero

    def products(self, first: Leg, second: Leg) -> Array:
        alive = (self.weights * first.pay(self.points).T) @ second.pay(self.points)
        return alive + self.lost * jnp.outer(first.pay_at_zero(), second.pay_at_zero())

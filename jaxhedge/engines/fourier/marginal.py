"""Means of payoffs of one coordinate."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Coordinate, Exponent
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.fourier.series import (
    Length,
    Request,
    Series,
    Transform,
    expand,
    fourier_sum,
    low_pass,
    together,
)
from jaxhedge.engines.fourier.variance_density import Bands
from jaxhedge.engines.panels import Panels
from jaxhedge.engines.payoff_algebra import BaseLeg, kinks_of, own_products, with_breaks
from jaxhedge.params import replace

_PANELS = 48
_LONG = 16384  # Terms
_NARROW = 0.5  # Of a window in log price


class Leg(BaseLeg):
    @property
    def banded(self) -> bool:
        """Whether it is on the variance or its root, whose law comes in `Bands`."""
        return self.coordinate.form == "variance" and self.coordinate.link != "exp"

    @property
    def linear(self) -> bool:
        """Whether it pays a line in the coordinate itself."""
        return isinstance(self.claim, StruckClaim) and self.coordinate.link == "identity"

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


class PayoffMoments(eqx.Module):
    """The mean of each of a claim's payoffs and, if asked for, of their products."""

    means: Float[Array, " claims"]
    errors: Float[Array, " claims"]
    relative_error: Float[Array, ""]
    products: Float[Array, "claims claims"] | None


def requests_for(transform: Transform, leg: Leg, order: int) -> list[Request]:
    """The series that `sum_leg` needs, for a claim's mean (order 1) or its square too (order 2)."""
    variable = transform.variable(leg.coordinate)
    if leg.banded:
        return [Request(transform, variable, banded=True)]
    if leg.exact:
        return [Request(transform, variable, 0 if leg.struck.digital else order)]
    return requests_for_rule(transform, variable, order * leg.growth)


def requests_for_rule(transform: Transform, variable: Exponent, growth: float) -> list[Request]:
    # A growing payoff would magnify the series' noise, so the right tail comes from a tilted one.
    tilts = [transform, transform.tilted(variable.times(growth))] if growth else [transform]
    return [Request(tilted, variable) for tilted in tilts]


class Densities(NamedTuple):
    """What answers one group of requests: a series for each or, where the request was for them, bands."""

    series: list[Series]
    bands: Bands | None


def expand_groups(groups: Sequence[Sequence[Request]], length: Length) -> list[Densities]:
    """The densities for each group. A request for bands is alone in its group."""
    requests = [request for group in groups for request in group]
    series = iter(expand([request for request in requests if not request.banded], length))
    bands = iter(together(Bands.of, [request for request in requests if request.banded]))
    return [
        Densities([], next(bands))
        if group and group[0].banded
        else Densities([next(series) for _ in group], None)
        for group in groups
    ]


def sum_leg(leg: Leg, densities: Densities, order: int, *, mass: Array | float = 1.0) -> PayoffMoments:
    """`mass` is that of the tilted measure, paths on which a fund dies included."""
    series, bands = densities
    if leg.exact:
        return series[0].sized(lambda sized: _in_closed_form(leg, sized, order, mass))
    if bands is not None and leg.linear:
        return _from_moments(leg, bands, order)
    rule = Rule.of([leg], series, order * leg.growth, mass) if bands is None else Rule.on_bands([leg], bands)
    means = rule.mean(leg.pay, leg.pay_at_zero())
    sizes = rule.mean(lambda g: jnp.abs(leg.pay(g)), 0.0)
    return PayoffMoments(
        means, rule.error * sizes, rule.error, rule.products(leg, leg) if order == 2 else None
    )


def _in_closed_form(leg: Leg, series: Series, order: int, mass: Array | float) -> PayoffMoments:
    claim, count = leg.struck, len(series.terms)
    # Only the part below the strike is summed: there the payoff is bounded, and does not magnify the noise.
    below = _moments_below(series, leg.coordinate, claim.strikes, 0 if claim.digital else order)
    below[0] += jnp.where(claim.strikes > 0, mass - series.mass, 0.0)
    wholes = [mass, *(series.moments * jnp.exp(np.array([1, 2]) * leg.coordinate.offset))]
    # A put's own moments may be infinite, but not where the whole law lies this close below its strike.
    past = (leg.coordinate.locate(claim.strikes) >= series.window.high) & (series.window.length < _NARROW)

    last = np.arange(count - count // 8, count)
    sizes = jnp.abs(jax.lax.stop_gradient(series.terms[last]))
    before, tail = (sizes / series.window.frequencies(last) ** (2 - claim.digital)).reshape(2, -1).sum(axis=1)
    # The terms that are left out go on falling as the last ones do.
    relative = claim.bends * tail / jnp.clip(1 - safe_divide(tail, before), 0.06, 1.0) / mass + 1e-15
    return _from_parts(claim, below, wholes, past, relative, relative * mass, order)


def _from_moments(leg: Leg, bands: Bands, order: int) -> PayoffMoments:
    claim, offset, scale = leg.struck, leg.coordinate.offset, leg.coordinate.weight
    mass, first, second = bands.moments[0], scale * bands.moments[1], scale**2 * bands.moments[2]
    wholes = [mass, first + offset * mass, second + offset * (2 * first + offset * mass)]
    below, error = [jnp.zeros(claim.size)] * 3, jnp.asarray(1e-14)
    if claim.bends:
        rule = Rule.on_bands([leg], bands)
        values = leg.coordinate.value(rule.points)
        under = values[:, None] < claim.strikes
        below, error = [(rule.weights * values**n) @ under for n in range(3)], rule.error
    past = claim.strikes >= leg.coordinate.value(bands.low + bands.length)
    summed = _from_parts(claim, below, wholes, past, error, error * mass, order)
    return replace(summed, errors=summed.errors + 1e-14 * jnp.abs(jax.lax.stop_gradient(summed.means)))


def _from_parts(
    claim: StruckClaim,
    below: list[Array],
    wholes: Sequence[Array | float],
    past: Array,
    relative: Array,
    in_chance: Array,
    order: int,
) -> PayoffMoments:
    """From E[vⁿ; v < strike] and E[vⁿ]. Where the strike is `past` the whole law, the first is the second."""
    partial = [jnp.where(past, whole, part) for part, whole in zip(below, wholes, strict=False)]
    partial = [
        claim.by_side(whole - part, part) if claim.bends else whole + 0 * part
        for part, whole in zip(partial, wholes, strict=False)
    ]
    level, slope = claim.line()
    means = level * partial[0] + (0.0 if claim.digital else slope * partial[1])
    if claim.bends:
        means = jnp.where(means * claim.quantity < 0, 0.0, means)
    errors = jax.lax.stop_gradient(in_chance * jnp.abs(level))
    return PayoffMoments(means, errors, relative, own_products(claim, partial) if order == 2 else None)


def _moments_below(series: Series, coordinate: Coordinate, strikes: Array, top: int) -> list[Array]:
    """E[vⁿ; v < strike] for n = 0, …, top, on paths where v > 0."""
    window, count = series.window, len(series.terms)
    reach = jnp.clip(coordinate.locate(strikes) - window.low, 0, window.length)
    orders, v = np.arange(top + 1)[:, None], window.frequencies(np.arange(count))
    antiderivative = series.terms * (orders + 1j * v) * safe_divide(1.0, orders**2 + v**2)
    # The density is 0 at the window's end. Filtered, a series that does not converge is too.
    damping = low_pass(np.arange(count) / count) if count >= _LONG else np.ones(count)
    at_strike, at_low = fourier_sum(antiderivative, window.angle(reach)), antiderivative.real @ damping
    start = coordinate.offset + window.low
    below = [series.terms[0].real * reach + at_strike[0] - at_low[0]]
    for n in range(1, top + 1):
        below.append(jnp.exp(n * (start + reach)) * at_strike[n] - jnp.exp(n * start) * at_low[n])
    return [jnp.where(reach > 0, part, 0.0) for part in below]


def banded_edges(bands: Bands, legs: Sequence[Leg]) -> Array:
    # The range can be a thousand times the usual variance, so kinks are sought on three scales.
    scales = (1, 1 / 24, 1 / 500)
    kinks = [
        leg.kinks(bands.low + bands.length * np.array([0, scale]))
        for leg in legs
        for scale in (scales[:1] if isinstance(leg.claim, StruckClaim) else scales)
    ]
    return with_breaks(bands.mesh, kinks)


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
        edges, ripple = plain.mesh(_PANELS), plain.ripple()
        density: Callable[[Array], Array] = plain.density
        if growth > 0:
            middle = jax.lax.stop_gradient(jnp.log(tilted.mass / plain.mass) / growth)
            # The blur is not tilted, which only a narrow law can tell, and that needs no tilt.
            middle = jnp.where(plain.window.length < _NARROW, plain.window.high, middle)
            edges = jnp.sort(jnp.concatenate([edges, tilted.mesh(_PANELS // 2)]))
            ripple += tilted.ripple()

            def spliced(g: Array) -> Array:
                right = tilted.density(g) * jnp.exp(-growth * jnp.maximum(g, middle))
                return jnp.where(g < middle, plain.density(g), right)

            density = spliced

        table = Panels.tabulate(with_breaks(edges, [leg.kinks(edges) for leg in legs]), density)
        points, weights = table.rule
        weights = weights * table.values[:, 0]
        points = jnp.where(weights == 0, 0.0, jnp.minimum(points, 300.0))
        paid = Panels(table.edges, table.values * legs[0].pay(points).sum(axis=1, keepdims=True))
        return cls(points, weights, mass - plain.mass, ripple + 0.1 * paid.relative_error()[0])

    @classmethod
    def on_bands(cls, legs: Sequence[Leg], bands: Bands) -> "Rule":
        table = Panels.tabulate(banded_edges(bands, legs), bands.density)
        points, weights = table.rule
        points, weights = jnp.maximum(points, 1e-300), weights * table.values[:, 0]
        paid = Panels(table.edges, table.values * legs[0].pay(points).sum(axis=1, keepdims=True))
        empty, widths = bands.empty()
        misses = widths @ jnp.abs(bands.density(empty)) + jnp.abs(weights.sum() - bands.moments[0])
        error = jax.lax.stop_gradient(misses / bands.moments[0]) + 0.1 * paid.relative_error()[0] + 1e-13
        return cls(points, weights, jnp.zeros(()), error)

    def mean(self, function: Callable[[Array], Array], at_zero: Array | float) -> Array:
        return self.weights @ function(self.points) + self.lost * at_zero

    def products(self, first: Leg, second: Leg) -> Array:
        alive = (self.weights * first.pay(self.points).T) @ second.pay(self.points)
        return alive + self.lost * jnp.outer(first.pay_at_zero(), second.pay_at_zero())

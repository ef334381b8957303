"""The Fourier engine's law."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Claim, Coordinate, Exponent
from jaxhedge.core.numerics import panel_rule
from jaxhedge.engines.base import Exposure, coordinate_of
from jaxhedge.engines.fourier.joint import Joint
from jaxhedge.engines.fourier.marginal import (
    Leg,
    PayoffMoments,
    Rule,
    expand_groups,
    requests_for,
    requests_for_rule,
    sum_leg,
)
from jaxhedge.engines.fourier.plane import tilt_of
from jaxhedge.engines.fourier.series import (
    Length,
    Request,
    Series,
    Transform,
    equidistribute,
    expand,
)
from jaxhedge.engines.fourier.variance import VarianceJoint
from jaxhedge.engines.fourier.variance_density import Bands
from jaxhedge.engines.payoff_algebra import columns, gram_of, with_breaks
from jaxhedge.engines.quadrature import smooth_moments, with_accuracy_warning
from jaxhedge.law import Moments, Outline, SmoothLaw, Totals

UNDERLYING = Coordinate("price", "exp")
FIX = "Raise the Fourier engine's terms, price_terms and variance_terms, or compare with the monte-carlo engine."
_LOG_PRICE = Exponent(price=1.0)


class Sizes(NamedTuple):
    single: Length
    joint: tuple[int | None, int | None]
    even_panels: int | None


class FourierLaw(SmoothLaw):
    outline: Outline
    real: Series
    pricing: Series | None
    legs: list[Leg]
    joints: list[Joint | VarianceJoint | None]  # None for a claim on S itself
    book: int = eqx.field(static=True)
    batch: bool = eqx.field(static=True)

    def density(self, x: Array) -> Array:
        return self.real.density(x)

    def pricing_density(self, x: Array) -> Array:
        return jnp.zeros_like(x) if self.pricing is None else self.pricing.density(x)

    def weighted(self, x: Array) -> Array:
        parts = [
            self.density(x)[:, None] * leg.pay(x) if joint is None else joint.weighted(x)
            for leg, joint in zip(self.legs, self.joints, strict=True)
        ]
        return columns(parts, self.book)

    def moments(self, knots: Array) -> Moments:
        return with_accuracy_warning(smooth_moments(self, knots, batch=self.batch), FIX)


def legs_of(transform: Transform, claims: tuple[Claim, ...]) -> list[Leg]:
    return [Leg(claim, coordinate_of(claim, transform.model, transform.maturity)) for claim in claims]


def build_law(exposure: Exposure, sizes: Sizes) -> FourierLaw:
    transform, under_q = (Transform(model, exposure.maturity) for model in (exposure.model, exposure.pricing))
    legs, book = legs_of(transform, exposure.claims + exposure.extra), len(exposure.claims)
    priced_legs = legs_of(under_q, exposure.extra) if exposure.needs_pricing else []
    for_p, for_q, *by_leg = expand_groups(
        [
            [Request(transform, _LOG_PRICE, 2)],
            [Request(under_q, _LOG_PRICE, 1)] if exposure.needs_pricing else [],
            *(requests_for(transform, leg, 2) for leg in legs),
            *(requests_for(transform.tilted(_LOG_PRICE), leg, 1) for leg in legs),
            *(requests_for(under_q, leg, 1) for leg in priced_legs),
        ],
        sizes.single,
    )
    (real,) = for_p.series
    answers, growth = iter(by_leg), real.moments
    sums = [sum_leg(leg, next(answers), 2) for leg in legs]
    times_spot = [sum_leg(leg, next(answers), 1, mass=growth[0]) for leg in legs]
    priced = [sum_leg(leg, next(answers), 1) for leg in priced_legs]
    joints = [
        None if leg.coordinate.form == "price" else _joint(transform, UNDERLYING, leg, real, sizes, own.bands)
        for leg, own in zip(legs, by_leg, strict=False)
    ]
    crossed = {
        (i, j): _products(transform, (legs[i], legs[j]), (sums[i], sums[j]), sizes)
        for j in range(len(legs))
        for i in range(j)
    }
    products = {pair: product for pair, (product, _) in crossed.items()}
    products |= {(i, i): own.products for i, own in enumerate(sums) if own.products is not None}

    noise = sum((joint.ripple() for joint in joints if joint is not None), start=real.ripple())
    in_tails = sum((joint.tail_ripple() for joint in joints if joint is not None), start=real.ripple())
    edges, resolved = _mesh(real, in_tails, sizes)
    low = jnp.stack([edges[0], *(joint.low for joint in joints if joint is not None)]).min()
    edges = jnp.append(low, edges)
    breaks = [joint.mesh(8) for joint in joints if joint is not None]
    for leg, joint in zip(legs, joints, strict=True):
        if sizes.even_panels is None:
            breaks.append(leg.kinks(edges) if joint is None else joint.breaks(edges))

    pricing, pricing_edges, pricing_totals = None, edges[np.array([0, -1])], jnp.zeros(2)
    errors = [noise, *(error for _, error in crossed.values())]
    if exposure.needs_pricing:
        (pricing,) = for_q.series
        pricing_edges = _mesh(pricing, pricing.ripple(), sizes._replace(even_panels=None))[0]
        pricing_totals = jnp.append(1.0, pricing.moments[0])
        errors.append(pricing.ripple())
    extra_means = [summed.means for summed in priced] or [jnp.zeros(claim.size) for claim in exposure.extra]

    outline = Outline(
        spot=exposure.model.spots[0],
        edges=with_breaks(edges, breaks),
        pricing_edges=pricing_edges,
        resolved=resolved,
        gram=gram_of(len(legs), book, lambda i, j: products[i, j]),
        extra_pricing_mean=jnp.concatenate([jnp.zeros(0), *extra_means]),
        error=jnp.stack(errors + [summed.relative_error for summed in sums + times_spot + priced]).max(),
        totals=Totals(
            mass=jnp.append(1.0, growth),
            target=jnp.stack([columns([s.means for s in group], book) for group in (sums, times_spot)]),
            pricing=pricing_totals,
        ),
    )
    return FourierLaw(outline, real, pricing, legs, joints, book, sizes.even_panels is not None)


def _joint(
    transform: Transform, given: Coordinate, leg: Leg, base: Series, sizes: Sizes, bands: Bands | None = None
) -> Joint | VarianceJoint:
    if not leg.banded:
        return Joint.of(transform, given, leg, base, sizes.joint)
    bands = bands or Bands.of(transform, transform.variable(leg.coordinate))
    return VarianceJoint.of(transform, given, leg, base, bands)


def _mesh(series: Series, noise: Array, sizes: Sizes) -> tuple[Array, Array]:
    """Panel edges, which stop where S² would magnify the noise, and the range that is resolved."""
    if series.rest is not None:
        return jax.lax.stop_gradient(series).sized(lambda sized: _mesh(sized, noise, sizes))
    grid, density, need = series.survey()
    share = density / density.max()

    def span(least: Array) -> Array:
        clear = share >= jnp.minimum(least, 0.01)
        return jnp.stack([jnp.where(clear, grid, jnp.inf).min(), jnp.where(clear, grid, -jnp.inf).max()])

    if sizes.even_panels is not None:  # A kink may be anywhere, and matters as much as the density there.
        need = need / need.sum() + 8 * (even := jnp.maximum(share, 1e-12) ** 0.15) / even.sum()
    top = span(jnp.maximum(10 * series.ripple(), 1e-2 * noise))[1]
    panels = sizes.even_panels or (32 if sizes.single.terms <= 1024 and not sizes.single.most else 64)
    # The joint series' noise lies mostly at the claim's kink, so the tails need less of a margin over it.
    resolved = span(1e4 * series.ripple() + 300 * noise)
    return equidistribute(grid, jnp.where(grid <= top, need, 0.0), panels), resolved


def _products(
    transform: Transform, legs: tuple[Leg, Leg], sums: tuple[PayoffMoments, PayoffMoments], sizes: Sizes
) -> tuple[Array, Array]:
    """E[first·secondᵀ] for two claims, and its relative error."""
    first, second = legs
    if first.banded and second.banded:
        rule = Rule.on_bands(legs, Bands.of(transform, transform.variable(first.coordinate)))
        return rule.products(first, second), rule.error
    if first.coordinate.form == second.coordinate.form != "fund":
        growth = first.growth + second.growth
        requests = requests_for_rule(transform, transform.variable(first.coordinate), growth)
        rule = Rule.of(legs, expand(requests, sizes.single), growth, 1.0)
        return rule.products(first, second), rule.error
    if first.coordinate.form == "variance":
        products, error = _products(transform, legs[::-1], sums[::-1], sizes)
        return products.T, error

    # Less what it pays at 0, and over its growth, the first payoff is bounded.
    tilt = tilt_of(first)
    variable = transform.variable(first.coordinate)
    tilted = transform.tilted(variable.times(tilt))
    (base,) = expand([Request(tilted, variable)], sizes.single)
    joint = _joint(tilted, first.coordinate, second, base, sizes)
    edges = jnp.sort(jnp.concatenate([base.mesh(32), joint.mesh(24)]))
    g, weights = panel_rule(with_breaks(edges, [first.kinks(edges), joint.breaks(edges)]), 12)
    at_zero, limited = first.pay_at_zero(), jnp.clip(g, -300.0, 300.0)
    excess = (first.pay(limited) - at_zero) * jnp.exp(-tilt * limited)[:, None]
    products = (weights * excess.T) @ joint.weighted(g) + jnp.outer(at_zero, sums[1].means)
    return products, joint.ripple() + base.ripple()

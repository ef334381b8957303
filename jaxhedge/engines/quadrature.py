"""From a law's densities to its moments between strikes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import once, safe_divide
from jaxhedge.engines.panels import Panels
from jaxhedge.law import ExtraMoments, Moments, SmoothLaw
from jaxhedge.params import replace


def smooth_moments(
    law: SmoothLaw,
    knots: Array,
    *,
    exact_tails: bool = False,
    batch: bool = False,
    plain_edges: Array | None = None,
) -> Moments:
    """With `exact_tails`, p keeps its relative precision over its whole range, and the law knows m beyond.

    `batch` says that `vmap` will run this over many claims on the same edges. If their edges differ,
    `plain_edges` suit p and are the same for all, so that the batch still shares Ψ and its factors.
    """
    outline = law.outline
    pricing = Panels.tabulate(outline.pricing_edges, law.pricing_density)
    # The density is summed apart from the claim, so that `vmap` over claims does it once.
    density = Panels.tabulate(outline.edges, law.density)
    weighted = Panels.tabulate(outline.edges, law.weighted, many=batch)
    plain = density if plain_edges is None else Panels.tabulate(plain_edges, law.density)
    mass = plain.gap_sums(knots, outline.spot, 3)
    targets = weighted.gap_sums(knots, outline.spot, 2)
    prices = pricing.gap_sums(knots, outline.spot, 2)
    if outline.totals is not None:
        totals, top, pricing_top = outline.totals, outline.edges[-1], outline.pricing_edges[-1]
        noise = 10 * outline.error * jnp.sqrt(jnp.abs(jnp.diagonal(outline.gram)))
        mass = _with_remainder(mass, totals.mass[:, None], knots, outline.spot, top, 0.0)
        targets = _with_remainder(targets, totals.target, knots, outline.spot, top, noise)
        prices = _with_remainder(prices, totals.pricing[:, None], knots, outline.spot, pricing_top, 0.0)

    x = jnp.log(knots / outline.spot)
    if exact_tails:
        conditional, square = law.conditional(x), _exact_square(density, weighted)
    else:
        conditional, square = _continued(density, weighted, outline.resolved, x)
    extra = None
    if targets.shape[-1] > 1:
        gram = outline.gram
        extra = ExtraMoments(
            targets[..., 1:], gram[0, 1:], gram[1:, 1:], outline.extra_pricing_mean, conditional[:, 1:]
        )
    # A book of nothing but tracking error has a conditional mean of 0, which leaves only rounding.
    least = 1e-6 * jnp.sqrt(jnp.abs(jax.lax.stop_gradient(outline.gram).diagonal())) if exact_tails else None
    roughness = jnp.concatenate(
        [density.relative_error(), weighted.relative_error(least), pricing.relative_error()]
    )
    return Moments(
        knots=knots,
        mass=mass[..., 0],
        target=targets[..., 0],
        pricing=prices[..., 0],
        claim_square=outline.gram[0, 0],
        conditional_square=square,
        conditional=conditional[:, 0],
        resolved=(x >= outline.resolved[0]) & (x <= outline.resolved[1]),
        error=jax.lax.stop_gradient(outline.error + 0.1 * roughness.max()),
        extra=extra,
        checks=outline.checks,
    )


def with_accuracy_warning(moments: Moments, fix: str) -> Moments:
    return replace(moments, checks=(*moments.checks, accuracy_warning(moments.error, fix)))


def accuracy_warning(relative_error: Array, fix: str, tolerance: float = 1e-6) -> Check:
    message = f"The engine estimates its relative error at {{:.1e}}, so the last digits are doubtful. {fix}"
    return Check.warning(relative_error > tolerance, "inaccurate", message, relative_error)


def _with_remainder(
    sums: Array, totals: Array, knots: Array, spot: Array, top: Array, noise: Array | float
) -> Array:
    """Adds what lies above the range, which can hold much of E[S²], to the gap in which the range ends."""
    origins = jnp.concatenate([knots[:1], knots])
    beyond = totals * (spot ** jnp.arange(len(sums)))[:, None] - _shifted(sums, origins[:, None]).sum(axis=1)
    # The tail holds so little mass that noise from the bulk would move its weights.
    beyond = jnp.where(jnp.abs(beyond[1]) > noise * spot, beyond, 0.0)
    gap = jnp.sum(knots < spot * jnp.exp(top))
    return sums.at[:, gap].add(_shifted(beyond, -origins[gap]))


def _shifted(sums: Array, shift: Array) -> Array:
    """The sums of (u + shift)ʲ from those of uʲ."""
    moved = [sums[0], sums[1] + shift * sums[0]]
    if len(sums) > 2:
        moved.append(sums[2] + shift * (sums[1] + moved[1]))
    return jnp.stack(moved)


def _exact_square(density: Panels, weighted: Panels) -> Array:
    """E[m²]."""
    p, pm = density.values[:, 0], weighted.values[:, 0]
    return density.rule[1] @ (pm * safe_divide(pm, p, where=p > 1e-150))


def _continued(
    density: Panels, weighted: Panels, resolved: Array, x: Array
) -> tuple[Float[Array, "knots columns"], Array]:
    """m at the knots, and E[m²]. It is p·m / p where that is resolved, and its tangent in S outside."""
    step = 1e-3 * (resolved[1] - resolved[0]) * jnp.array([1, -1])
    points = jnp.concatenate([resolved, resolved + step, jnp.clip(x, resolved[0], resolved[1])])
    ends, beside, means = jnp.split(safe_divide(weighted.at(points), density.at(points)), [2, 4])
    slopes = (beside - ends) / jnp.expm1(step)[:, None]

    def inside(x: Array) -> Array:
        return (x >= resolved[0]) & (x <= resolved[1])

    def tangent(x: Array) -> Float[Array, "points columns"]:
        below, above = (
            ends[end] + slopes[end] * once(jnp.expm1(x - resolved[end]))[:, None] for end in (0, 1)
        )
        return jnp.where((x < resolved.mean())[:, None], below, above)

    (nodes, weights), p, pm = density.rule, density.values[:, 0], weighted.values[:, 0]
    known = inside(nodes) & (p > 0)
    m = jnp.where(known, pm * safe_divide(1.0, p, where=known), tangent(nodes)[:, 0])
    # This form of the square errs only by the square of the error in m.
    return jnp.where(inside(x)[:, None], means, tangent(x)), weights @ (m * (2 * pm - m * p))

"""The ways in which a strip can fail, or be less than it seems."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import safe_divide
from jaxhedge.instruments.strip import Strip
from jaxhedge.results.strip_curves import Curves, Jet
from jaxhedge.solvers.strip.point_masses import Points


def unresolved_warning(strip: Strip, strikes: Array, curves: Curves) -> Check:
    outline = curves.law.outline
    low, high = outline.spot * jnp.exp(outline.resolved + curves.hair * np.array([-1, 1]))
    asked = (strikes >= strip.strip[0]) & (strikes < strip.strip[1]) & ((strikes < low) | (strikes > high))
    return Check.warning(
        jnp.any(asked) | (strip.strip[0] >= high) | (strip.strip[1] <= low),
        "unresolved-strikes",
        "The engine resolves the law only for strikes from {:.6g} to {:.6g}, so the density is zero outside "
        "them. Narrow strip and at to that range.",
        low,
        high,
    )


def tail_warnings(curves: Curves, mix: Array, strikes: Array, held: Array, density: Array) -> list[Check]:
    """Compares the density with that of a rougher law. As a second derivative, it fails first in the tails."""
    curves, mix, strikes, density = jax.lax.stop_gradient((curves, mix, strikes, density))
    if (law := curves.law.rougher()) is None:
        return []
    _, (sides,) = Curves(law, curves.discount).read(jnp.zeros(0), curves.position(strikes))
    gaps = jnp.where(held, jnp.abs(sides.second_derivative(strikes) @ mix - density), 0.0)
    # A density that is 0 throughout, as for a forward, is judged against the claim's own size.
    least = 1e-6 * jnp.sqrt(jnp.abs(law.outline.gram[0, 0])) / law.outline.spot**2
    shares = safe_divide(gaps, jnp.maximum(jnp.abs(density), 0.02 * jnp.abs(density).max() + least))
    message = (
        "The strip's density may be off by over 5% at {:.0f} of the strikes listed, and by {:.0%} at {:.6g}. "
        "Raise the engine's order or nodes, narrow the strip, or use a ladder."
    )
    doubtful, worst = jnp.sum(shares > 0.05), jnp.argmax(shares)
    return [Check.warning(doubtful > 0, "strip-tails", message, doubtful, shares[worst], strikes[worst])]


def ratio_checks(strip: Strip, curves: Curves, binds: Array, total: Array) -> list[Check]:
    """A binding budget sells q/p, at an error of ∫ q²/p. Tests that integral where the resolved range cuts it."""
    law = curves.law
    ends = law.outline.resolved
    limits = law.outline.spot * jnp.exp(ends)
    is_cut = jnp.stack([strip.strip[0] < limits[0], strip.strip[1] > limits[1]]) & binds
    is_cut &= (strip.strip[0] < limits[1]) & (strip.strip[1] > limits[0])
    # The decay is measured over a step, since an engine is at its noisiest at the very end.
    step = 0.05 * (ends[1] - ends[0])
    x = jnp.concatenate([ends, ends + step * np.array([1, -1])])
    outer, inner = safe_divide(law.pricing_density(x) ** 2, jnp.abs(law.density(x))).reshape(2, 2)
    matters = is_cut & (outer * step > 1e-7 * total)
    decays = outer < inner
    lost = jnp.sum(jnp.where(matters, outer * step / jnp.where(decays, jnp.log(inner / outer), 1e-3), 0.0))
    unbounded = jnp.stack([strip.strip[0] == 0, jnp.isinf(strip.strip[1])])
    return [
        Check.no_solution(
            # A law that the engine already doubts says nothing of the model's tails.
            jnp.any(matters & ~decays & unbounded) & (law.outline.error < 0.01),
            "not-square-integrable",
            "q/p is not square-integrable under P, as far as the engine resolves it: far options are worth so much "
            "more under Q that selling them meets any budget, so an unbounded strip has no best hedge. Use a finite "
            "strip or a ladder, drop the budget, or bring pricing closer to the model.",
        ),
        Check.warning(
            lost > 1e-3 * total,
            "strip-truncated",
            "The strip is used only for strikes from {:.6g} to {:.6g}, where the engine resolves the law. Selling "
            "options beyond them would meet the budget with less error. Narrow the strip to that range.",
            *limits,
        ),
    ]


def completeness_warning(
    curves: Curves, mix: Array, rule: tuple[Array, Array, Jet], ends: Array, anchors: Jet, kinks: Points
) -> Check:
    """Tests that the density and the point masses add up to the payoff, which a kink that was missed would spoil.

    Against a bump b, ∫ b·f″ and the kinks must give [b·f′] − ∫ b′·f′, and likewise with f′ and the jumps.
    """
    (x, weights, nodes), outline = rule, curves.law.outline
    centre, width = outline.resolved.mean(), jnp.diff(outline.resolved)[0] / 10

    def bump(x: Array) -> Array:
        return jnp.exp(-(((x - centre) / width) ** 2) / 2)

    def miss(function: Array, derivative: Array, at_ends: Array, steps: Array) -> tuple[Array, Array]:
        inside = (
            weights * bump(x) * jnp.stack([derivative @ mix, -(x - centre) / width**2 * (function @ mix)])
        )
        edges = np.array([1, -1]) * bump(ends) * (at_ends[:2] @ mix)
        terms = jnp.concatenate([inside.ravel(), edges, bump(jnp.log(kinks.strikes / outline.spot)) * steps])
        return jnp.abs(terms.sum()), jnp.abs(terms).sum()

    in_slope = miss(nodes.slope, nodes.bend, anchors.slope, kinks.weights * kinks.strikes)
    in_value = miss(nodes.value, nodes.slope, anchors.value, jnp.where(kinks.is_call, 1, -1) * kinks.digitals)
    size = width * in_slope[1] + in_value[1] + 1e-6 * jnp.sqrt(jnp.abs(outline.gram[0, 0]))
    return Check.warning(
        width * in_slope[0] + in_value[0] > 1e-4 * size,
        "strip-incomplete",
        "The density and the point masses do not add up to the hedge's payoff, which bends more sharply than the "
        "engine follows. List the Payoff's kinks, or use a ladder.",
    )

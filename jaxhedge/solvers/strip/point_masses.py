"""The options that a strip holds as point masses, where its payoff bends or jumps."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxhedge.results.strip_curves import Curves, Sides


class Points(eqx.Module):
    """A vanilla and a digital at each strike. Most have weight 0."""

    strikes: Float[Array, " points"]
    is_call: Bool[Array, " points"]
    weights: Float[Array, " points"]
    digitals: Float[Array, " points"]


def kink_points(curves: Curves, x: Array, sides: Sides, mix: Array, ends: Array, at_forward: Array) -> Points:
    """From the two limits of the curves at the sorted positions x, of which most are no kink."""
    law, hair = curves.law, curves.hair
    width = jnp.diff(law.outline.resolved)[0]
    is_first = jnp.diff(x, prepend=-jnp.inf) > hair
    inside = is_first & (x > ends[0] - hair) & (x < ends[1] - hair)

    # Rounding in a ratio grows as the density falls, so a step must stand out the more there. q/p is smooth.
    sizes = jnp.sqrt(jnp.abs(jnp.diagonal(law.outline.gram)))
    least = jax.lax.stop_gradient(1e-8 * sizes / jnp.sqrt(jnp.abs(law.density(x)) * width + 1e-14)[:, None])

    def steps(left: Array, right: Array, unit: Array | float) -> Array:
        step = (right - left)[:, :-1]
        return jnp.where(inside[:, None] & (jnp.abs(step) * unit > least), step, 0.0) @ mix[:-1]

    strikes, is_call = law.outline.spot * jnp.exp(x), x > at_forward - hair
    bends = steps(sides.left.slope, sides.right.slope, width / 100) / strikes
    jumps = steps(sides.left.value, sides.right.value, 1.0)
    return Points(strikes, is_call, bends, jnp.where(is_call, jumps, -jumps))

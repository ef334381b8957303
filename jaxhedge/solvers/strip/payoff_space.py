"""The few random variables of which any strip portfolio is a combination, and their moments.

A strip cuts the line into three regions: below it, inside it and above it. The variables are 1 and S − F in
each region (six), each curve inside the strip, and then the claim and the extra instruments themselves.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jaxhedge.law import Moments

LINES = 6


class Space(eqx.Module):
    gram: Float[Array, "variables variables"]  # E_P of each product
    pricing: Float[Array, " variables"]  # E_Q of each; 0 for the claim and the extra instruments

    @classmethod
    def of(cls, tails: Moments, forward_price: Array, inner: "Inner", gram: Array) -> "Space":
        """`tails` has the strip's two ends for knots, and `gram` is that of the law's columns."""
        target = tails.target[..., None]
        if tails.extra is not None:
            target = jnp.concatenate([target, tails.extra.by_gap], axis=-1)

        def tail(gap: int) -> tuple[Array, Array, Array]:
            about_forward = jnp.array([[1.0, 0.0], [tails.origins[gap] - forward_price, 1.0]])
            mass = tails.mass[np.array([[0, 1], [1, 2]]), gap]
            sums = (mass @ about_forward.T, target[:, gap], tails.pricing[:, gap])
            return about_forward @ sums[0], about_forward @ sums[1], about_forward @ sums[2]

        values = jnp.column_stack([jnp.ones_like(inner.s), inner.s - forward_price, inner.curves])
        weighted = inner.mass * values.T
        inside = (weighted @ values, weighted @ inner.curves[:, :-1], inner.pricing_mass @ values)
        own, mixed, pricing = zip(tail(0), tail(2), inside, strict=True)
        cross = jnp.concatenate(mixed)
        whole = jnp.block([[block_diag(*own), cross], [cross.T, gram]])
        return cls(whole, jnp.concatenate([*pricing, jnp.zeros(len(gram))]))


class Inner(eqx.Module):
    """A quadrature over the strip."""

    s: Float[Array, " nodes"]
    mass: Float[Array, " nodes"]
    pricing_mass: Float[Array, " nodes"]
    curves: Float[Array, "nodes curves"]


def line(
    level: Array | float, slope: Array | float, *, below: object, inside: object, above: object
) -> Array:
    """The first six coordinates of level + slope·(S − F), in the regions that are flagged."""
    return jnp.outer(jnp.array([below, above, inside], dtype=float), jnp.array([level, slope])).ravel()

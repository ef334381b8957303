"""Extra instruments border the hat basis; this solves for them through the Schur complement."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxhedge.core.checks import Check
from jaxhedge.core.linear_algebra import solve_dense
from jaxhedge.core.numerics import safe_divide


def solve_border(gram: Array, explained: Array, sides: Array, error: Array) -> tuple[Array, Check]:
    """(gram − explained)⁻¹·sides, with zero rows for the instruments that those before them replicate."""
    sizes = jax.lax.stop_gradient(jnp.diagonal(gram))
    scale = safe_divide(1.0, jnp.sqrt(jnp.abs(sizes)), where=sizes > 1e-250)
    complement = (gram - explained) * jnp.outer(scale, scale)
    kept = independent(complement, jnp.clip(100 * error, 1e-11, 1e-7))
    system = jnp.where(jnp.outer(kept, kept), complement, jnp.eye(len(kept)))
    scale = jnp.where(kept, scale, 0.0)[:, None]
    return scale * solve_dense(system, scale * sides), redundancy_warning(~kept)


def independent(complement: Array, tolerance: Array) -> Bool[Array, " extra"]:
    """Which rows add more than `tolerance` to the span of those before them."""

    def eliminate(rest: Array, index: Array) -> tuple[Array, Array]:
        kept = rest[index, index] > tolerance
        return rest - safe_divide(jnp.outer(rest[index], rest[index]), rest[index, index], where=kept), kept

    return jax.lax.scan(eliminate, jax.lax.stop_gradient(complement), jnp.arange(len(complement)))[1]


def redundancy_warning(redundant: Array) -> Check:
    return Check.warning(
        jnp.any(redundant),
        "redundant-instruments",
        "{:.0f} of the extra instruments are redundant and have zero weight: the others replicate them. "
        "The first is extra[{:.0f}].",
        jnp.sum(redundant),
        jnp.argmax(redundant),
    )

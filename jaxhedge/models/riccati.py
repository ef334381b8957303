"""The Riccati equation D′ = source − damping·D + ½ξ²D², D(0) = 0, of a square-root variance."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.params import Number


def solve(source: Array, damping: Array, xi: Number, maturity: Number) -> tuple[Array, Array]:
    """D(T) and ∫₀ᵀ D, in the form whose logarithm stays on one branch and which holds as ξ → 0."""
    source, damping = jnp.asarray(source, complex), jnp.asarray(damping, complex)
    square = damping**2 - 2 * xi**2 * source
    # Both answers are even in the root, so moving it off 0 changes them by less than rounding does.
    least = 1e-9 / maturity**2
    root = jnp.sqrt(jnp.where(_size(square) < least**2, square + least, square))
    decayed = -jnp.expm1(-root * maturity)
    span = decayed / root
    solution = 2 * source * span / (damping * span + 2 - decayed)

    # The lower root of the quadratic, by whichever of its two forms does not cancel.
    stable = _size(damping + root) >= _size(damping - root)
    limit = jnp.where(stable, 2 * source, damping - root) / jnp.where(stable, damping + root, xi**2)
    return solution, limit * (maturity - span * _log1p_over(0.5 * xi**2 * limit * span))


def explosion_time(source: Array, damping: Array, xi: Number) -> Array:
    """When D becomes infinite, for real terms (Andersen and Piterbarg, 2007)."""
    square = damping**2 - 2 * xi**2 * source
    root = jnp.sqrt(jnp.maximum(jnp.abs(square), 1e-300))
    never = (source <= 0) | ((square >= 0) & (damping >= 0))
    angle = jnp.where(square < 0, jnp.arctan2(root, -damping), jnp.arctanh(root / -damping))
    return jnp.where(never, jnp.inf, 2 * angle / root)


def _size(z: Array) -> Array:
    return z.real**2 + z.imag**2


def _log1p_over(z: Array) -> Array:
    """log(1 + z)/z, to full precision near 0."""
    small = _size(z) < 1e-6
    safe = jnp.where(small, 1.0, z)
    x, y = safe.real, safe.imag
    logarithm = 0.5 * jnp.log1p(x * (2 + x) + y * y) + 1j * jnp.arctan2(y, 1 + x)
    return jnp.where(small, 1 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4 - z / 5))), logarithm / safe)

"""The Riccati equation D′ = source − damping·D + ½ξ²D², D(0) = 0, of a square-root variance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.numerics import once
from jaxhedge.params import Number, with_namespace

Pair = tuple[Array, Array]


def solve(source: Array, damping: Array, xi: Number, maturity: Number) -> tuple[Array, Array]:
    """D(T) and ∫₀ᵀ D, in the form whose logarithm stays on one branch and which holds as ξ → 0."""
    source, damping = jnp.broadcast_arrays(jnp.asarray(source, complex), jnp.asarray(damping, complex))
    return _solve(source, damping, jnp.asarray(xi**2, float), jnp.asarray(maturity, float))


class _Steps(NamedTuple):
    """The two answers, and the terms on the way to them that their derivatives reuse."""

    solution: Array
    integral: Array
    slow: Array
    root: Array
    decayed: Array
    span: Array
    over_bottom: Array
    stable: Array
    over_pivot: Array
    limit: Array
    z: Array
    ratio: Array


def _steps(source: Array, damping: Array, noise: Array, maturity: Array) -> _Steps:
    square = damping**2 - 2 * noise * source
    # Both answers are even in the root, so moving it off 0 changes them by less than rounding does.
    least = 1e-9 / maturity**2
    root = jnp.sqrt(jnp.where(_size(square) < least**2, square + least, square))
    decayed = -jnp.expm1(-root * maturity)
    span = decayed * _inverse(root)
    over_bottom = _inverse(damping * span + 2 - decayed)

    # The lower root of the quadratic, by whichever of its two forms does not cancel.
    stable = _size(damping + root) >= _size(damping - root)
    over_pivot = _inverse(jnp.where(stable, damping + root, noise))
    limit = _once(jnp.where(stable, 2 * source, damping - root) * over_pivot)
    z = 0.5 * noise * limit * span
    ratio = _once(_log1p_over(z))
    solution, integral = 2 * source * span * over_bottom, limit * (maturity - span * ratio)
    # With next to no damping or noise that difference cancels, and a Taylor series takes over.
    slow = jnp.maximum(_size(damping), _size(root)) * maturity**2 < 1e-7
    series = 1 / 2 - maturity * (damping / 6 - maturity * (damping**2 + noise * source) / 24)
    integral = jnp.where(slow, source * maturity**2 * series, integral)
    return _Steps(
        solution, integral, slow, root, decayed, span, over_bottom, stable, over_pivot, limit, z, ratio
    )


@jax.custom_jvp
def _solve(source: Array, damping: Array, noise: Array, maturity: Array) -> tuple[Array, Array]:
    return _steps(source, damping, noise, maturity)[:2]


@_solve.defjvp
def _solve_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Pair, Pair]:
    """By hand, with each partial derivative stored: JAX's own reverse pass takes five times the solve."""
    (source, damping, noise, maturity), (d_source, d_damping, d_noise, d_maturity) = primals, tangents
    s = _steps(source, damping, noise, maturity)
    over_root, fall = _inverse(s.root), maturity * (1 - s.decayed)
    span_by_root = (fall - s.span) * over_root
    small = _size(s.z) < 1e-6
    series = -1 / 2 + s.z * (2 / 3 - s.z * (3 / 4 - s.z * 4 / 5))
    over_sum = _inverse(1 + s.z)
    ratio_by_z = jnp.where(small, series, (over_sum - s.ratio) * _inverse(jnp.where(small, 1.0, s.z)))
    by_limit = (maturity - s.span * over_sum) * s.over_pivot

    # Each answer moves through the root, and then directly.
    solution_by_root = s.over_bottom * (
        2 * source * span_by_root - s.solution * (damping * span_by_root - fall)
    )
    integral_by_root = -by_limit * jnp.where(s.stable, s.limit, 1.0) - s.limit * span_by_root * over_sum
    d_half_square = damping * d_damping - noise * d_source - source * d_noise
    integral_by_noise = -0.5 * (s.limit * s.span) ** 2 * ratio_by_z - jnp.where(
        s.stable, 0.0, by_limit * s.limit
    )
    d_solution = (
        _once(solution_by_root * over_root) * d_half_square
        + _once(s.span * s.over_bottom) * (2 * d_source - s.solution * d_damping)
        + (source - s.solution * (damping - 0.5 * noise * s.solution)) * d_maturity
    )
    d_integral = (
        _once(integral_by_root * over_root) * d_half_square
        + _once(by_limit) * jnp.where(s.stable, 2 * d_source - s.limit * d_damping, d_damping)
        + _once(integral_by_noise) * d_noise
    )
    d_series = maturity**2 / 2 * d_source - source * maturity**3 / 6 * d_damping
    d_integral = jnp.where(s.slow, d_series, d_integral) + s.solution * d_maturity
    return (s.solution, s.integral), (d_solution, d_integral)


def explosion_time(source: Array, damping: Array, xi: Number) -> Array:
    """When D becomes infinite, for real terms (Andersen and Piterbarg, 2007)."""
    xp, (source, damping, xi) = with_namespace((source, damping, xi))
    square = damping**2 - 2 * xi**2 * source
    root = xp.sqrt(xp.maximum(xp.abs(square), 1e-300))
    never = (source <= 0) | ((square >= 0) & (damping >= 0))
    with np.errstate(all="ignore"):  # In the branch that is not taken
        angle = xp.where(square < 0, xp.arctan2(root, -damping), xp.arctanh(root / -damping))
    return xp.where(never, np.inf, 2 * angle / root)


def _size(z: Array) -> Array:
    return z.real**2 + z.imag**2


def _inverse(z: Array) -> Array:
    """1/z by one real division, which is several times quicker than a complex one."""
    scale = 1 / _size(z)
    return jax.lax.complex(z.real * scale, -z.imag * scale)


def _once(z: Array) -> Array:
    return jax.lax.complex(once(z.real), once(z.imag))


def _log1p_over(z: Array) -> Array:
    """log(1 + z)/z, to full precision near 0."""
    small = _size(z) < 1e-6
    safe = jnp.where(small, 1.0, z)
    x, y = safe.real, safe.imag
    logarithm = 0.5 * jnp.log1p(x * (2 + x) + y * y) + 1j * jnp.arctan2(y, 1 + x)
    return jnp.where(small, 1 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4 - z / 5))), logarithm * _inverse(safe))

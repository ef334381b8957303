"""Small numerical tools whose gradients stay finite at the edge of their domain."""

import functools
import math
from collections.abc import Sequence
from types import ModuleType
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

_MILLS_CENTRE = 5.0


def namespace(*values: object) -> ModuleType:
    """NumPy, which compiles nothing, unless one of the values is JAX's."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def log(x: ArrayLike) -> Array:
    with np.errstate(all="ignore"):  # A result's own checks report a number that is not finite.
        return namespace(x).log(x)


def safe_sqrt(x: ArrayLike) -> Array:
    """√max(x, 0), with gradient 0 where x ≤ 0. NaN stays NaN."""
    empty = jnp.asarray(x) <= 0
    return jnp.where(empty, 0.0, jnp.sqrt(jnp.where(empty, 1.0, x)))


def safe_divide(top: ArrayLike, bottom: ArrayLike, *, where: ArrayLike | None = None) -> Array:
    """top / bottom where the mask holds (by default, where bottom ≠ 0), and 0 elsewhere."""
    usable = jnp.asarray(bottom) != 0 if where is None else where
    return jnp.where(usable, top / jnp.where(usable, bottom, 1.0), 0.0)


def once(x: Array) -> Array:
    """x itself, computed once. XLA repeats cheap arithmetic inside each of its users, but never a division."""
    return x / jnp.where(x == x, 1.0, 2.0)


def polynomial(coefficients: Sequence[float | Array], x: Array) -> Array:
    """Lowest order first, by Estrin's scheme: its short chains of operations keep a CPU busy."""
    terms = list(coefficients)
    while len(terms) > 1:
        terms = [
            terms[i] + terms[i + 1] * x if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)
        ]
        x = x * x
    return cast(Array, terms[0])


@jax.custom_jvp
def normal_cdf(z: Array) -> Array:
    """To a relative 1e-14 in the left tail, by one polynomial. JAX's `ndtr` evaluates four, and is slower."""
    size = jnp.minimum(jnp.abs(z), 40.0)
    tail = normal_pdf(size) * mills_ratio(size)
    return jnp.where(z > 0, 1 - tail, tail)


normal_cdf.defjvps(lambda tangent, _, z: tangent * normal_pdf(z))


def mills_ratio(z: Array) -> Array:
    """The normal's upper tail over its density, for z ≥ 0."""
    inverse = 1 / (z + _MILLS_CENTRE)
    return polynomial(_mills_polynomial(), (z - _MILLS_CENTRE) * inverse) * inverse


@functools.cache
def _mills_polynomial() -> tuple[float, ...]:
    """(z + c)·Φ(−z)/φ(z) in t = (z − c)/(z + c), lowest power first."""

    def scaled_ratio(t: float) -> float:
        z = _MILLS_CENTRE * (1 + t) / (1 - t)
        if z < 2:
            inverse = math.exp(-z * z / 2) / (math.sqrt(math.pi / 2) * math.erfc(z / math.sqrt(2)))
        else:  # Laplace's continued fraction
            inverse = functools.reduce(lambda rest, k: z + k / rest, range(300, 0, -1), z)
        return (z + _MILLS_CENTRE) / inverse

    t = np.polynomial.chebyshev.chebpts1(96)
    terms = np.polynomial.chebyshev.chebfit(t, [scaled_ratio(point) for point in t], 23)
    return tuple(np.polynomial.chebyshev.cheb2poly(terms).tolist())


def normal_pdf(z: Array) -> Array:
    return jnp.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


@functools.cache
def gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def panel_rule(edges: Array, count: int) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights on each panel between sorted edges, flat along the last axis."""
    nodes, weights = gauss_legendre(count)
    widths = jnp.diff(edges)[..., None]
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + widths * nodes).reshape(shape), (widths * weights).reshape(shape)

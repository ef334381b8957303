"""Small numerical tools whose gradients stay finite at the edge of their domain."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, ArrayLike


def safe_sqrt(x: ArrayLike) -> Array:
    """√max(x, 0), with gradient 0 where x ≤ 0. NaN stays NaN."""
    empty = jnp.asarray(x) <= 0
    return jnp.where(empty, 0.0, jnp.sqrt(jnp.where(empty, 1.0, x)))


def safe_divide(top: ArrayLike, bottom: ArrayLike, *, where: ArrayLike | None = None) -> Array:
    """top / bottom where the mask holds (by default, where bottom ≠ 0), and 0 elsewhere."""
    usable = jnp.asarray(bottom) != 0 if where is None else where
    return jnp.where(usable, top / jnp.where(usable, bottom, 1.0), 0.0)


def normal_cdf(z: Array) -> Array:
    # One erfc; jax.scipy's ndtr evaluates erf as well.
    return 0.5 * erfc(-z * math.sqrt(0.5))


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

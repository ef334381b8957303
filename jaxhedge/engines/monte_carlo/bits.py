"""Random and quasi-random bits as pure functions of a key and a counter, so that any device can make any."""

import functools
import math
import statistics

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, UInt32

from jaxhedge.core.numerics import polynomial
from jaxhedge.models.fast_math import fit_polynomial

Key = tuple[Array, Array]

# Joe and Kuo's (2008) direction numbers, as in SciPy: each row is a polynomial, then its first values.
# fmt: off
_JOE_KUO = (
    (3, 1), (7, 1, 3), (11, 1, 3, 1), (13, 1, 1, 1), (19, 1, 1, 3, 3), (25, 1, 3, 5, 13),
    (37, 1, 1, 5, 5, 17), (41, 1, 1, 5, 5, 5), (47, 1, 1, 7, 11, 19), (55, 1, 1, 5, 1, 1),
    (59, 1, 1, 1, 3, 11), (61, 1, 3, 5, 5, 31), (67, 1, 3, 3, 9, 7, 49), (91, 1, 1, 1, 15, 21, 21),
    (97, 1, 3, 1, 13, 27, 49), (103, 1, 1, 1, 15, 7, 5), (109, 1, 3, 1, 15, 13, 25),
    (115, 1, 1, 5, 5, 19, 61), (131, 1, 3, 7, 11, 23, 15, 103), (137, 1, 3, 7, 13, 13, 15, 69),
    (143, 1, 1, 3, 13, 7, 35, 63), (145, 1, 3, 5, 9, 1, 25, 53), (157, 1, 3, 1, 13, 9, 35, 107),
    (167, 1, 3, 1, 5, 27, 61, 31), (171, 1, 1, 5, 11, 19, 41, 61), (185, 1, 3, 5, 3, 3, 13, 69),
    (191, 1, 1, 7, 13, 1, 19, 1), (193, 1, 3, 7, 5, 13, 19, 59), (203, 1, 1, 3, 9, 25, 29, 41),
    (211, 1, 3, 5, 13, 23, 1, 55), (213, 1, 3, 7, 3, 13, 59, 17),
)
# fmt: on
SOBOL_DIMENSIONS = 1 + len(_JOE_KUO)
_DEPTHS = (1.0, 4.04)  # The range of √(1 − log(1 − x²)) over 23-bit uniforms
_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)


def threefry(key: Key, first: ArrayLike, second: ArrayLike, *, rounds: int = 13) -> Key:
    """Threefry-2x32. JAX's own runs its 20 rounds in a loop on a CPU, which does not fuse.

    With 13 rounds it passes BigCrush (Salmon, Moraes, Dror and Shaw, 2011).
    """
    words = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x, y = jnp.asarray(first, jnp.uint32) + words[0], jnp.asarray(second, jnp.uint32) + words[1]
    for done in range(1, rounds + 1):
        x, shift = x + y, _ROTATIONS[(done - 1) % 8]
        y = x ^ ((y << shift) | (y >> (32 - shift)))
        if done % 4 == 0:
            x, y = x + words[done // 4 % 3], y + (words[(done // 4 + 1) % 3] + np.uint32(done // 4))
    return x, y


def sobol(index: UInt32[Array, " points"], dimensions: int, count: int) -> UInt32[Array, "dimensions points"]:
    """Points of the Sobol sequence, with their bits in reverse order. Every index is below `count`."""
    point = jnp.zeros((dimensions, len(index)), jnp.uint32)
    for bit in range((count - 1).bit_length()):
        point = point ^ (_directions()[:dimensions, bit, None] * ((index >> bit) & 1))
    return point


def scramble(reversed_bits: Array, seed: Key) -> Array:
    """Owen's nested scramble, by Laine and Karras's kind of hash: no bit depends on a finer one."""
    x = reversed_bits ^ (reversed_bits * np.uint32(0x3D20ADEA))
    x = (x + seed[0]) * (seed[1] | 1)
    x = x ^ (x * np.uint32(0x05526C56))
    x = x ^ (x * np.uint32(0x53A22864))
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0xFFFF)):
        x = ((x >> shift) & np.uint32(mask)) | ((x & np.uint32(mask)) << shift)
    return x


def as_uniform(bits: Array) -> Array:
    """float32 numbers strictly between 0 and 1."""
    return ((bits >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * np.float32(2.0**-23)


def as_normal(uniform: Array) -> Array:
    """float32 standard normals, to 1e-5. One polynomial, after Giles (2010), is quicker than `erf_inv`."""
    x = 2 * uniform - 1
    low, high = _DEPTHS
    depth = jnp.sqrt(1 - jnp.log((1 - x) * (1 + x)))
    return x * polynomial(_normal_fit(), (depth - (low + high) / 2) * (2 / (high - low)))


@functools.cache
def _normal_fit() -> list[float]:
    def ratio(depth: float) -> float:
        x = math.sqrt(-math.expm1(1 - depth**2))
        return statistics.NormalDist().inv_cdf((1 + x) / 2) / x

    return fit_polynomial(ratio, *_DEPTHS, degree=13)


@functools.cache
def _directions() -> np.ndarray:
    rows = [[1] * 32]
    for taps, *values in _JOE_KUO:
        degree = len(values)
        while len(values) < 32:
            value = values[-degree]
            for lag in range(1, degree + 1):
                if (taps >> (degree - lag)) & 1:
                    value ^= values[-lag] << lag
            values.append(value)
        rows.append(values)
    return np.array(
        [[int(f"{value:0{bit + 1}b}"[::-1], 2) for bit, value in enumerate(row)] for row in rows], np.uint32
    )

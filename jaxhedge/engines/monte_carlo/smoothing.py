"""What samples can say about m(s) = E[Ξ | S = s]: where they support a kink, and a smooth estimate of it."""

import statistics

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.core.linear_algebra import solve_dense
from jaxhedge.core.numerics import normal_cdf, safe_divide

_FEWEST_PATHS = 20
# The largest standard error of a slope of Φ, as a share of that slope or of sd(Ξ)/sd(S), whichever is more.
_SLOPE_ERROR = 0.1
# Where a claim seldom pays, a few paths often show no noise. So assume this share of the average at least.
_LEAST_NOISE = 0.05

# Bins of x = log(S/F), even in asinh(x/_FINEST). They suit any volatility, so no pilot run is needed.
BINS = 512
_FINEST, _PITCH = 2e-3, 0.035
_EDGES = np.expm1(_FINEST * np.sinh(_PITCH * (np.arange(BINS + 1) - BINS / 2)))  # Of S/F − 1
_MOST_NODES = 96


def terms(u: Array, columns: Float[Array, "columns paths"]) -> Float[Array, "terms paths"]:
    """What a straight-line fit on u needs: 1, u and u², and then Z and Z·u for each column Z."""
    products = jnp.stack([columns, columns * u], axis=1).reshape(-1, len(u))
    return jnp.concatenate([jnp.stack([jnp.ones_like(u), u, u * u]), products])


def resolve(
    knots: Array, mass: Float[Array, "3 gaps"], target: Float[Array, "2 gaps"], spread: Float[Array, "2 gaps"]
) -> Bool[Array, " knots"]:
    """Merges gaps from the left until each has enough paths to pin its slope down, and marks their ends.

    `spread` sums w·Ξ² and w², for paths of weight w. A claim that S nearly determines needs few paths.
    """
    knots, mass, target, spread = jax.lax.stop_gradient((knots, mass, target, spread))
    origins = jnp.concatenate([knots[:1], knots])
    shift = origins - (origins @ mass[0] + mass[1].sum()) / mass[0].sum()
    first, second = mass[1] + shift * mass[0], mass[2] + shift * (2 * mass[1] + shift * mass[0])
    claim_variance = jnp.maximum(spread[0].sum() - target[0].sum() ** 2, 1e-12 * spread[0].sum())
    total_variance = second.sum()
    usual = safe_divide(claim_variance, total_variance)

    # The noise about a line in each gap. Two paths show none, and a few understate it.
    count = safe_divide(mass[0] ** 2, spread[1])
    u_mean, claim_mean = safe_divide(mass[1], mass[0]), safe_divide(target[0], mass[0])
    u_square, product = mass[2] - u_mean * mass[1], target[1] - u_mean * target[0]
    explained = safe_divide(product**2, u_square, where=u_square > 1e-9 * mass[2])
    residual = jnp.maximum(spread[0] - claim_mean * target[0] - explained, 0.0)
    free = count > 2.5
    freedom = safe_divide(mass[0] * (count - 2), count, where=free)
    least_noise = _LEAST_NOISE * safe_divide((residual * free).sum(), freedom.sum())
    cross = target[1] + shift * target[0]
    rows = jnp.stack([mass[0], first, second, target[0], cross, spread[1], residual * free, freedom], axis=1)

    def enough(sums: Array) -> Array:
        weight, squared, residual, freedom = sums[0], *sums[5:]
        first, second, claim, cross = safe_divide(sums[1:5], weight)
        paths, width = safe_divide(weight**2, squared), second - first**2
        allowed = _SLOPE_ERROR**2 * jnp.maximum(usual, safe_divide(cross - first * claim, width) ** 2)
        # Where no gap holds three paths, all of the claim's variance may be noise.
        noise = jnp.where(freedom > 0, safe_divide(residual, freedom), claim_variance)
        noise = jnp.maximum(noise, least_noise)
        return (
            (paths >= _FEWEST_PATHS) & (width > 1e-13 * total_variance) & (noise <= allowed * paths * width)
        )

    def merge(open_sums: Array, gap: tuple[Array, Array]) -> tuple[Array, Array]:
        open_sums = open_sums + gap[0]
        closes = enough(open_sums) & gap[1]
        return jnp.where(closes, 0.0, open_sums), closes

    beyond = jax.vmap(enough)(jnp.cumsum(rows[:0:-1], axis=0)[::-1])
    return jax.lax.scan(merge, jnp.zeros_like(rows[0]), (rows[:-1], beyond))[1]


def bin_of(relative: Array) -> Array:
    """The bin of each S/F."""
    x = jnp.log(jax.lax.stop_gradient(relative).astype(jnp.float32))
    return jnp.clip(jnp.arcsinh(x / _FINEST) / _PITCH + BINS / 2, 0, BINS - 1).astype(jnp.int32)


def regress(by_bin: Float[Array, "bins terms"], relative: Array, paths: int) -> tuple[Array, Array]:
    """Each column's conditional mean at each S/F in `relative`, and the mean square of the first one's.

    The fit is a linear spline whose nodes follow the quantiles of S. Beyond them it goes on straight.
    """
    count = int(np.clip(paths ** (1 / 3), 3, _MOST_NODES))
    reach = -statistics.NormalDist().inv_cdf(min(0.25, 2 * _FEWEST_PATHS / paths))
    chances = normal_cdf(jnp.linspace(-reach, reach, count - 2 if count > 3 else 2))[: count - 2]
    below = jnp.cumsum(jax.lax.stop_gradient(by_bin[1:, 0]))  # Bin 0 holds any atom at zero
    inner = 1 + jnp.searchsorted(below, chances * below[-1], method="compare_all")
    rank = jnp.arange(count)
    places = jnp.concatenate([inner[:1] - 1, inner, inner[-1:] + 1])
    places = jnp.minimum(jax.lax.cummax(places - rank), BINS + 1 - count) + rank
    nodes = jnp.asarray(_EDGES)[places]

    # In each bin the spline is level + slope·(S/F − 1), both linear in its values at the nodes.
    left = jnp.clip(
        jnp.searchsorted(places, jnp.arange(BINS), "right", method="compare_all") - 1, 0, count - 2
    )
    slopes = jnp.diff(jnp.eye(count), axis=0) / jnp.diff(nodes)[:, None]
    slope = slopes[left]
    level = jnp.eye(count)[left] - nodes[left, None] * slope
    mass, first, second = by_bin.T[:3, :, None]
    gram = level.T @ (mass * level + first * slope) + slope.T @ (first * level + second * slope)
    target = level.T @ by_bin[:, 3::2] + slope.T @ by_bin[:, 4::2]
    # Where no path ends, a faint stiffness carries the spline across.
    bends = jnp.diff(slopes, axis=0) * jnp.diff(nodes)[1:, None]
    stiffness = 1e-3 / paths * bends.T @ bends + 1e-12 * jnp.eye(count)
    values = solve_dense(gram + stiffness, target)
    where = bin_of(relative)
    fitted = (level @ values)[where] + (slope @ values)[where] * (relative[:, None] - 1)
    return fitted, values[:, 0] @ (2 * target[:, 0] - gram @ values[:, 0])

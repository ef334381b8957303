"""Finite differences for the joint law of a price and its lognormal volatility."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.numerics import once

# The modified Craig–Sneyd scheme is stable from here up (in 't Hout and Mishra, 2011), and damps stiff modes.
_THETA = 1 / 3

Pair = tuple[Array, Array]


class Dynamics(NamedTuple):
    """dY = deviation·exp(vol_of_vol·η − decay·t)·Y^β·dW and dη = −vol_of_vol/2·dt + dZ.

    It starts from (1, 0), and t runs up to 1.
    """

    deviation: Array
    beta: Array
    vol_of_vol: Array
    rho: Array
    decay: Array


def masses(
    dynamics: Dynamics, logs: Float[Array, " prices"], levels: Float[Array, " levels"], steps: int
) -> Float[Array, " prices"]:
    """The chance of ending at each of the nodes `logs` of log Y. Both grids start at their middle node.

    The ends absorb. The scheme keeps the total mass and the mean of Y exactly.
    """
    gaps = jnp.diff(logs)
    slope, curvature = _stencils(-jnp.expm1(-gaps[:-1]), jnp.expm1(gaps[1:]))  # Y·∂/∂Y and Y²·∂²/∂Y²
    level_slope, level_curvature = _stencils(jnp.diff(levels)[:-1], jnp.diff(levels)[1:])
    vol = dynamics.deviation * jnp.exp((dynamics.beta - 1) * logs[:, None] + dynamics.vol_of_vol * levels)
    by_level = (level_curvature - dynamics.vol_of_vol * level_slope) / 2

    def advance(mass: Array, times: Array) -> tuple[Array, None]:
        span, now = times[1] - times[0], vol * jnp.exp(-dynamics.decay * times.mean())
        across, along = span * curvature * now**2 / 2, span * by_level

        def flows(mass: Array) -> tuple[Array, Array, Array]:
            mixed = _spread(level_slope, once(_spread(slope, span * dynamics.rho * now * mass)).T).T
            return once(mixed), once(_spread(across, mass)), once(_spread(along, mass.T).T)

        def implicit(change: Array) -> Array:
            return _solve(_THETA * along, _solve(_THETA * across, change).T).T

        def stage(change: Array, weights: Array) -> tuple[Array, None]:
            mixed, first, second = flows(change)
            return implicit(explicit + weights[0] * mixed + weights[1] * (first + second)), None

        explicit = sum(flows(mass))
        weights = jnp.array([[0.0, 0.0], [0.5, 0.5 - _THETA]])
        return mass + jax.lax.scan(stage, jnp.zeros_like(mass), weights)[0], None

    start = np.zeros((len(logs), len(levels)))
    start[len(logs) // 2, len(levels) // 2] = 1.0
    # Short steps at first follow the point mass while it spreads.
    times = np.linspace(0, 1, steps + 1) ** 2
    stages = np.column_stack([times[:-1], times[1:]])
    return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), jnp.asarray(start), stages)[0].sum(axis=1)


def _stencils(down: Array, up: Array) -> tuple[Float[Array, "3 nodes 1"], Float[Array, "3 nodes 1"]]:
    """The first and second derivative's weights on each node's neighbours and itself; 0 at the two ends."""

    def rows(below: Array, above: Array) -> Array:
        return jnp.pad(jnp.stack([below, -below - above, above]), ((0, 0), (1, 1)))[..., None]

    width = down + up
    return rows(-up / (down * width), down / (up * width)), rows(2 / (down * width), 2 / (up * width))


def _spread(rates: Float[Array, "3 nodes #columns"], mass: Float[Array, "nodes columns"]) -> Array:
    """The transpose of a stencil: what each node gains from its neighbours, less what it loses."""
    down, stay, up = (rate * mass for rate in rates)
    return _from_above(down) + stay + _from_below(up)


def _from_above(x: Array) -> Array:
    return jnp.pad(x[1:], ((0, 1), (0, 0)))


def _from_below(x: Array) -> Array:
    return jnp.pad(x[:-1], ((1, 0), (0, 0)))


def _solve(rates: Array, sides: Array) -> Array:
    """The x for which x − _spread(rates, x) = sides."""
    down, stay, up = rates
    return jax.lax.custom_linear_solve(
        lambda x: x - _spread(rates, x),
        sides,
        lambda _, b: _thomas(-_from_below(up), 1 - stay, -_from_above(down), b),
        lambda _, b: _thomas(-down, 1 - stay, -up, b),
    )


def _thomas(below: Array, diagonal: Array, above: Array, sides: Array) -> Array:
    """A tridiagonal solve down each column at once."""

    def eliminate(last: Pair, row: tuple[Array, ...]) -> tuple[Pair, Pair]:
        pivot = row[1] - row[0] * last[0]
        reduced = row[2] / pivot, (row[3] - row[0] * last[1]) / pivot
        return reduced, reduced

    def substitute(later: Array, row: Pair) -> Pair:
        return (x := row[1] - row[0] * later), x

    start = jnp.zeros_like(diagonal[0]), jnp.zeros_like(sides[0])
    rows = jax.lax.scan(eliminate, start, (below, diagonal, above, sides))[1]
    return jax.lax.scan(substitute, start[1], rows, reverse=True)[1]

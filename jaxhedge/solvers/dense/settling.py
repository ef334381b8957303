"""The optimum over some free instruments, in closed form. It also gives a search's result its derivatives.

Live options are smooth in the state, so neighbours are almost collinear. Ψ is scaled by its diagonal, and the
directions in which it is as small as its own error are dropped. No ridge is added.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxhedge.core.linear_algebra import eigenvectors, solve_dense
from jaxhedge.core.numerics import safe_divide
from jaxhedge.params import Number
from jaxhedge.solvers.dense.system import DenseSystem

# Shares of the largest eigenvalue. Samples may support fewer directions, so they try each.
_CUTS = np.array([1e-10, 1e-8, 1e-6, 1e-5])


class ActiveSet(NamedTuple):
    """A search's portfolio, and the instruments that no bound holds. `free` may be filled out with unused ones."""

    amounts: Float[Array | np.ndarray, " held"]
    free: Int[Array | np.ndarray, " free"]
    used: Bool[Array | np.ndarray, " free"]


class Fits(NamedTuple):
    """The first row is fitted to all the samples. Each other row is fitted without one replica."""

    amounts: Float[Array, "fits held"]
    costs: Float[Array, " fits"]
    shadow_price: Array
    affordable: Array


def settle(system: DenseSystem, active: ActiveSet | None, budgets: Number) -> Fits:
    """With no active set, all that may be held is free. `budgets` is None, a number, or one for each fit."""
    size = len(system.lower)
    start, free, used = active or ActiveSet(jnp.zeros(size), np.arange(size), system.lower < system.upper)
    charges = system.half_spreads * jnp.sign(start)
    costs = _fits(system.prices) + charges
    pulls = _fits(system.grams[:, :size, :size] @ (start + system.start) - system.grams[:, :size, -1])
    pulls = (pulls + system.aversion**2 * (system.paid + charges @ start) * charges)[:, free]
    grams = system.grams[:, free[:, None], free] + system.aversion**2 * jnp.outer(
        charges[free], charges[free]
    )

    whole = jax.lax.stop_gradient(grams.mean(axis=0))
    scale = jnp.where(used & (jnp.diagonal(whole) > 0), jax.lax.rsqrt(jnp.diagonal(whole)), 0.0)
    values, vectors = eigenvectors(scale[:, None] * whole * scale)
    directions = scale[:, None] * vectors * jnp.where(values > _CUTS[0] * values[-1], values**-0.5, 0.0)
    matrices = _fits(directions.T @ grams @ directions)
    sides = jnp.stack([pulls, costs[:, free]], axis=-1)
    room = None if budgets is None else budgets - costs @ start

    def by_cut(cut: Array, matrices: Array, sides: Array, room: Array | None) -> tuple[Array, Array, Array]:
        kept = values > cut * values[-1]
        # A direction that one replica alone supports would leave the fit without it singular.
        spare = jnp.where(kept, 1e-9 * (np.arange(len(matrices)) > 0)[:, None], 1.0)
        matrices = matrices * jnp.outer(kept, kept) + spare[..., None] * jnp.eye(len(kept))
        whitened = (directions * kept).T @ sides
        down, dearer = jnp.moveaxis(jax.vmap(solve_dense)(matrices, whitened), -1, 0)
        curvature, step = (whitened[..., 1] * dearer).sum(axis=1), jnp.zeros(len(down))
        can_move = curvature > 1e-14 * ((scale * sides[..., 1]) ** 2).sum(axis=1)
        affordable = jnp.ones((), bool)
        if room is not None:
            left = room + (whitened[..., 1] * down).sum(axis=1)
            step, affordable = (
                safe_divide(left, curvature, where=can_move & (left < 0)),
                (can_move | (left >= 0))[0],
            )
        moves = (step[:, None] * dearer - down) @ directions.T
        return jnp.zeros((len(moves), size)).at[:, free].add(moves), step[0], affordable

    cut = _CUTS[0]
    if active is None and len(matrices) > 1:
        fixed, inputs = jax.lax.stop_gradient((system, (matrices, sides, room)))
        scores = jax.lax.map(lambda cut: held_out(fixed, by_cut(cut, *inputs)[0]).mean(), _CUTS)
        cut = jnp.asarray(_CUTS)[jnp.nanargmin(scores)]
    moves, step, affordable = by_cut(cut, matrices, sides, room)
    # A search's own amounts keep their bounds exactly, so only their derivatives are taken from here.
    if active is not None:
        moves = start + (_slopes_alone(moves) if len(moves) == 1 else moves - jax.lax.stop_gradient(moves[0]))
    return Fits(moves, (costs * moves).sum(axis=1), 0.0 - 2 * step, affordable | (active is not None))


@jax.custom_jvp
def _slopes_alone(moves: Array) -> Array:
    """Zero, with the derivatives of `moves`. Where none is taken, the compiler drops all that leads to them."""
    return jnp.zeros_like(moves)


_slopes_alone.defjvp(lambda primals, tangents: (_slopes_alone(primals[0]), tangents[0]))


def held_out(system: DenseSystem, amounts: Float[Array, "fits held"]) -> Float[Array, " replicas"]:
    """The mean squared error on each replica of the fit without it; or that of the one fit to exact moments."""
    weights = system.error_weights(amounts[-len(system.grams) :])
    return jnp.einsum("ri,rij,rj->r", weights, system.grams, weights)


def _fits(replicas: Array) -> Array:
    """The mean, and then the mean without each replica."""
    count, mean = len(replicas), replicas.mean(axis=0, keepdims=True)
    return mean if count == 1 else jnp.concatenate([mean, (count * mean - replicas) / (count - 1)])

"""Second derivatives of simulated means: wide central differences of the first ones, on the same draws."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.tree_util import PyTreeDef
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.claims.function import Payoff
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.claims.spreads import CallSpread
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.monte_carlo.blocks import InputsT
from jaxhedge.engines.monte_carlo.derivatives import (
    NUDGE,
    Tangents,
    moving_leaves,
    undefined_slope,
    with_leaves,
)
from jaxhedge.engines.monte_carlo.source import Source
from jaxhedge.params import Range, parameters

MOST_NUMBERS = 32  # Each costs two more simulations of the whole Jacobian.


def curvature_terms(
    means: Callable[[InputsT], Array],
    source_of: Callable[[InputsT], Source],
    size: int,
    inputs: InputsT,
    inner: Sequence[int],
) -> tuple[Array, Array] | None:
    """Zeros for the `size` means and for their Jacobian in the `inner` leaves, with the derivatives of those.

    Adding them costs a first derivative nothing. None if the leaves hold too many numbers.
    """
    leaves, structure = jax.tree.flatten(inputs)
    width = sum(jnp.size(leaves[index]) for index in inner)
    if width > MOST_NUMBERS:
        return None

    @jax.custom_jvp
    def zeros(*leaves: Array) -> tuple[Array, Array]:
        return jnp.zeros(size), jnp.zeros((size, width))

    def rule(primals: Sequence[Array], tangents: Tangents) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        outer, held, blank = moving_leaves(tangents), jax.lax.stop_gradient(primals), zeros(*primals)
        speed = jnp.concatenate([jnp.ravel(tangent) for tangent in outer.values()])
        if len(speed) > MOST_NUMBERS:
            return blank, jax.tree.map(lambda zero: jnp.nan * speed.sum() + zero, blank)
        either = sorted({*inner, *outer})
        point, unravel = ravel_pytree([held[index] for index in either])
        owners = np.repeat(either, [jnp.size(held[index]) for index in either])
        first, second = (np.flatnonzero(np.isin(owners, indices)) for indices in (inner, list(outer)))

        def at(point: Array) -> InputsT:
            return jax.tree.unflatten(structure, with_leaves(held, either, unravel(point)))

        allowed = _ranges(structure, owners)
        down, up = (step[second] for step in _offsets(lambda x: source_of(at(x)), point, allowed))
        units = jnp.eye(len(point))[second]
        points = point + jnp.concatenate([0 * units[:1], down[:, None] * units, up[:, None] * units])
        slopes = jax.lax.map(jax.jacfwd(lambda x: means(at(x))), points)
        below, above = jnp.split(slopes[1:, :, first], 2)
        # A slope that is NaN has no derivative either, and third derivatives are not worked out.
        curves = (
            (above - below + 0 * slopes[0][:, first]) / (up - down)[:, None, None] * undefined_slope(primals)
        )
        along = slopes[0][:, second] * undefined_slope(primals)
        return blank, (along @ speed, jnp.tensordot(speed, curves, axes=1))

    zeros.defjvp(rule, symbolic_zeros=True)
    return zeros(*leaves)


def _ranges(structure: PyTreeDef, owners: np.ndarray) -> list[Range]:
    """The range of each of these leaves. The last leaf of the inputs is the maturity."""
    found = {
        index: allowed
        for _, index, allowed in parameters(jax.tree.unflatten(structure, range(structure.num_leaves)))
    }
    found[structure.num_leaves - 1] = Range(0)
    return [found.get(owner, Range()) for owner in owners]


def _offsets(source_at: Callable[[Array], Source], point: Array, allowed: list[Range]) -> tuple[Array, Array]:
    """Two offsets for each number: far enough apart to carry many paths over a kink, and no more."""

    def gauge(point: Array) -> tuple[tuple[Array, Array], tuple[Array, Array, int]]:
        source = source_at(point)
        observed, clearances = source.batch(jnp.zeros((), int)).observed, source.clearances()
        both = jnp.concatenate(list(map(_distances, source.claims, observed, clearances))), clearances
        return both, (*both, source.paths)

    (slopes, approaches), (distances, clearances, paths) = jax.jacfwd(gauge, has_aux=True)(point)
    share = 1.2 * jnp.asarray(paths, float) ** -0.2  # It balances bias against noise.
    middle = distances.mean(axis=1)
    # A kink that is far from every path leaves more room.
    room = jnp.maximum(jnp.abs(distances - middle[:, None]).mean(axis=1), jnp.abs(middle) / 8)
    pace = jnp.concatenate([jnp.abs(slopes).mean(axis=1), jnp.abs(approaches)])
    room = jnp.concatenate([share * room, jnp.abs(clearances) / 3])[:, None]
    step = jnp.where((room > 0) & (pace > 0), safe_divide(room, pace), jnp.inf).min(axis=0)
    step = jnp.minimum(step, share * jnp.maximum(jnp.abs(point), 0.1))

    below = point - np.array([each.low for each in allowed])
    above = np.array([each.high for each in allowed]) - point
    step = jnp.clip(jnp.minimum(below, above) / 10, step / 8, step)
    # On a bound a slope may be as steep as that of a root, which says nothing of the room beyond.
    step = jnp.maximum(step, 1e-4 * (point == NUDGE))
    down = jnp.where(below < 2 * step, step, jnp.where(above < 2 * step, -2 * step, -step))
    return down, jnp.where(jnp.minimum(below, above) < 2 * step, down + step, step)


def _distances(
    claim: Claim, observed: Float[Array, " paths"], clearance: Array
) -> Float[Array, "kinks paths"]:
    """From each of the claim's kinks to each path. A function of the user's may bend anywhere."""
    middle = jax.lax.stop_gradient(observed.mean())
    if isinstance(claim, StruckClaim):
        kinks = claim.strikes
    elif isinstance(claim, CallSpread):
        kinks = claim.kinks
    else:
        listed = claim.kinks if isinstance(claim, Payoff) and claim.kinks is not None else jnp.zeros(0)
        kinks = middle + jnp.append(listed - jax.lax.stop_gradient(listed), 0.0)
    if claim.barrier is not None:
        kinks = jnp.append(kinks, middle * (1 - clearance))
    return observed - kinks[:, None]

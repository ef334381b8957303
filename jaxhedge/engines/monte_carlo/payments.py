"""What claims pay on samples, with gradients that do not miss a payoff's jumps.

Along a path a digital or a barrier has no slope. Its value stays exact here, and its derivative is that of
a narrow kernel: an estimate of the density at the jump.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.barrier import Barrier
from jaxhedge.claims.base import Claim
from jaxhedge.claims.function import Payoff
from jaxhedge.claims.path import refuse_hidden_jumps
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import normal_cdf, safe_divide
from jaxhedge.params import Number


class Reading(NamedTuple):
    """An observable on one block of paths."""

    value: Float[Array, " paths"]
    paths: int  # In all blocks
    edge: Number = 0.0  # Where its range ends, and its density may jump
    # The part of its logarithm that is to be integrated out: centred and normal, given all the rest.
    noise: Float[Array, " paths"] | None = None
    noise_variance: Number = 0.0
    means_only: bool = False  # No payment will be squared or multiplied by another

    def expected(self) -> Array:
        return (
            self.value if self.noise is None else self.value * jnp.exp(self.noise_variance / 2 - self.noise)
        )


def integrated(claim: Claim) -> bool:
    """Whether Black's formula gives the claim's mean over a lognormal observable."""
    return isinstance(claim, StruckClaim) and claim.barrier is None


def payments(claim: Claim, reading: Reading) -> Float[Array, "size paths"]:
    """What the claim pays, with any barrier ignored."""
    if isinstance(claim, StruckClaim) and reading.noise is not None:
        return _black(claim, reading)
    value = reading.value[:, None]
    paid = claim.pay(value).T
    if isinstance(claim, StruckClaim) and claim.digital:
        return paid + claim.side * claim.line()[0][:, None] * _crossing(reading, claim.strikes)
    if isinstance(claim, Payoff):
        if claim.kinks is None:
            fix = "List the values at which it bends or jumps in kinks"
            return refuse_hidden_jumps(claim.function, reading.value[0], paid, fix)
        kinks = jnp.atleast_1d(claim.kinks)[:, None]
        nudge = 1e-10 * jnp.abs(kinks)
        jumps = jax.lax.stop_gradient(claim.pay(kinks + nudge) - claim.pay(kinks - nudge))
        return paid + jumps.T @ _crossing(reading, kinks[:, 0])
    return paid


def survival(barrier: Barrier, extreme: Reading) -> Float[Array, "1 paths"]:
    """1 where the barrier lets the claim pay, else 0."""
    touched = barrier.side * (extreme.value - barrier.level) >= 0
    touched = touched + barrier.side * _crossing(extreme, jnp.atleast_1d(barrier.level))
    return 1 - touched if barrier.knocks_out else touched


def _crossing(reading: Reading, levels: Array) -> Float[Array, "levels paths"]:
    """Zero, with the derivative of the step from 0 to 1 as the observable rises through each level."""
    room = jnp.abs(levels - reading.edge)[:, None]
    return _no_value(reading.means_only, reading.value - levels[:, None], room, reading.paths)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _no_value(means_only: bool, excess: Array, room: Array, paths: Number) -> Array:
    return jnp.zeros_like(excess)


@_no_value.defjvp
def _kernel_slope(
    means_only: bool, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    excess, room, paths = jax.lax.stop_gradient(primals)
    spread = jnp.abs(excess - excess.mean(axis=1, keepdims=True)).mean(axis=1, keepdims=True)
    width = jnp.minimum(
        (4 if means_only else 3) * spread * paths ** (-1 / 7), room * (0.6 if means_only else 0.5)
    )
    distance = jnp.minimum(jnp.abs(safe_divide(excess, width)), 2.0)
    if means_only:  # It has no second moment, and is smooth enough to take differences of.
        kernel = 15 / 32 * (1 - distance**2) * (3 - 7 * distance**2)
    else:  # Each half has no first or second moment, so a square or a product that jumps here is right too.
        kernel = 4.5 - 18 * distance + 15 * distance**2
    kernel = kernel * (distance < 1)
    return jnp.zeros_like(excess), safe_divide(kernel, width) * tangents[0]


def _black(claim: StruckClaim, reading: Reading) -> Array:
    level, slope = (part[:, None] for part in claim.line())
    mean, strikes = reading.expected(), claim.strikes[:, None]
    if not claim.bends:
        return level + slope * mean
    # With ρ = ±1 nothing is left to integrate, and a digital is a step again.
    smooth = reading.noise_variance > 1e-14
    deviation = jnp.sqrt(jnp.where(smooth, reading.noise_variance, 1.0))
    distance = (jnp.log(mean + 1e-100) - jnp.log(strikes + 1e-200)) / deviation
    chance, tilted = (normal_cdf(claim.side * (distance + half * deviation)) for half in (-0.5, 0.5))
    return jnp.where(
        smooth, level * chance + slope * mean * tilted, payments(claim, reading._replace(noise=None))
    )

"""When a simulated path first reaches the barrier, and its state at that moment.

Whether it does is drawn from each step's chance of a touch. That chance is continuous in the path, so a
likelihood ratio gives the gradient that the draw itself lacks.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.engines.monte_carlo import bits
from jaxhedge.engines.monte_carlo.draws import Draws
from jaxhedge.engines.monte_carlo.trackers import (
    Fund,
    Move,
    Price,
    Tracker,
    bridge_variance,
    continuous_move,
    log_level,
)
from jaxhedge.models.fast_math import fast_exp
from jaxhedge.models.sampling import Sampler
from jaxhedge.params import Number

_BLUR = 0.02  # A jump that ends within about this share of its size from the barrier counts by chance.


class Exit(NamedTuple):
    """Where each path is when the hedge is closed."""

    time: Float[Array, " #paths"]
    place: Float[Array, " #paths"]  # In steps, with the share of the last
    log_prices: Float[Array, "assets paths"]  # Relative to today's
    factors: Float[Array, "factors paths"]
    hit: Bool[Array, " #paths"]


class Trace(NamedTuple):
    """A block of paths at every time, today included."""

    times: Float[Array, " times"]
    log_prices: Float[Array, "times assets paths"]
    factors: Float[Array, "times factors paths"]
    moves: Float[Array, "times assets paths"]  # Of the step that ends there, before any jump


class Watch(Tracker):
    """The tally's rows are the log of the line; the step's continuous move and its variance; and the chance of
    no touch so far, before and after the step's jumps.
    """

    line: Price | Fund
    level: Number
    side: int = eqx.field(static=True)

    @property
    def limit(self) -> Array:
        return jnp.log(self.level / self.line.spot)

    def start(self, paths: int) -> Array:
        return jnp.concatenate([jnp.zeros((3, paths)), jnp.ones((2, paths))])

    def advance(self, tally: Array, move: Move) -> Array:
        before, spared = tally[0], tally[4]
        after, drifted = log_level(self.line, before, move), continuous_move(self.line, move)
        variance = bridge_variance(self.line, move)
        if not move.sampler.discrete:
            first, second = (self.side * (self.limit - end) for end in (before, before + drifted))
            exponent = jnp.where((first > 0) & (second > 0), first * second, 0.0) / (variance / 2 + 1e-30)
            spared = spared * (1 - fast_exp(-jnp.minimum(exponent, 50.0)))
        finally_spared = spared
        if move.step.jumps is not None or move.step.absorbed is not None:
            jump = jnp.abs(after - before - drifted)
            clear = safe_divide(self.side * (self.limit - after), _BLUR * jump, where=jump > 1e-12)
            finally_spared = spared * jnp.where(jump > 1e-12, jax.nn.sigmoid(clear), 1.0)
        return jnp.stack(jnp.broadcast_arrays(after, drifted, variance, spared, finally_spared))

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return tally[4]

    def first_hit(
        self, sampler: Sampler, trace: Trace, tallies: Float[Array, "times 5 paths"], draws: Draws
    ) -> tuple[Exit, Array]:
        """Each path's first touch, and a weight of 1 that carries the gradient of the draws."""
        steps, assets = len(trace.times) - 1, trace.log_prices.shape[1]
        loadings = jax.eval_shape(sampler.loadings, trace.times[0], trace.log_prices[0], trace.factors[0])
        uniforms = draws.uniforms(3 + (0 if loadings is None else loadings.shape[1]))
        normals = bits.as_normal(uniforms[2:].astype(jnp.float32)).astype(float)
        survived = (tallies[1:, 4] >= uniforms[0]).sum(axis=0)
        hit, step = survived < steps, jnp.minimum(survived, steps - 1)
        before, (_, drifted, variance, spared, finally_spared) = at(tallies, step), at(tallies, step + 1)
        by_jump = spared >= uniforms[0]
        chance = jnp.where(
            hit, jnp.where(by_jump, spared - finally_spared, before[4] - spared), finally_spared
        )

        # The time before the touch, over that after it, is an inverse Gaussian (Michael, Schucany and Haas).
        near = jnp.maximum(self.side * (self.limit - before[0]), 1e-12)
        far = jnp.maximum(jnp.abs(self.limit - before[0] - drifted), 1e-12)
        spread = normals[0] ** 2 * variance / (2 * near * far)
        root = 1 + spread + safe_sqrt(spread * (spread + 2))
        early = uniforms[1] * (1 + root) < root
        share = jnp.where(by_jump, 1.0, near / (near + far * jnp.where(early, root, 1 / root)))
        chance = chance * jnp.where(by_jump, 1.0, jnp.where(early, root, 1.0) / (1 + root))

        span = trace.times[step + 1] - trace.times[step]
        time, factors = trace.times[step] + share * span, at(trace.factors, step)
        start = jnp.concatenate([at(trace.log_prices, step), factors])
        state = start + share * jnp.concatenate(
            [at(trace.moves, step + 1), at(trace.factors, step + 1) - factors]
        )
        # The rest of the state follows its own bridge, given that the line is at the barrier.
        leverage, asset = getattr(self.line, "leverage", 1.0), self.line.asset
        gap = safe_divide(self.limit - before[0] - share * drifted, leverage)
        if (matrix := sampler.loadings(time, state[:assets], state[assets:])) is None:
            state = state.at[asset].add(gap)
        else:
            noise = safe_sqrt(share * (1 - share) * span) * (matrix * normals[1:]).sum(axis=1)
            shared = (matrix * matrix[asset]).sum(axis=1)
            follows = safe_divide(shared, shared[asset], where=shared[asset] > 1e-100).at[asset].set(1.0)
            state = state + noise + follows * (gap - noise[asset])
        end = jnp.concatenate([at(trace.log_prices, step + 1), at(trace.factors, step + 1)])
        state = jnp.where(by_jump, end, state)
        weight = chance / jax.lax.stop_gradient(chance)
        return Exit(time, step + share, state[:assets], state[assets:], hit), weight


def at(rows: Float[Array, "times rows paths"], index: Array) -> Float[Array, "rows paths"]:
    """Each path's rows at its own time."""
    return jnp.take_along_axis(rows, index[None, None], axis=0, mode="clip")[0]

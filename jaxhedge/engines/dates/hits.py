"""When a simulated path first reaches the barrier, and its state at that moment.

Whether it does is drawn from each step's chance of a touch. That chance is continuous in the path, so a
likelihood ratio gives the gradient that the draw itself lacks.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxhedge.core.numerics import mills_ratio, safe_divide, safe_sqrt
from jaxhedge.engines.monte_carlo import bits
from jaxhedge.engines.monte_carlo.draws import Draws
from jaxhedge.engines.monte_carlo.trackers import (
    Fund,
    Move,
    Price,
    bridge_variance,
    continuous_move,
    log_level,
    tracked_fund,
)
from jaxhedge.models.fast_math import fast_exp
from jaxhedge.models.sampling import Sampler
from jaxhedge.params import Module, Number

_BLUR = 0.02  # A jump that ends within about this share of its size from the barrier counts by chance.


class Exit(NamedTuple):
    """Where each path is when the hedge is closed."""

    time: Float[Array, " #paths"]
    place: Float[Array, " #paths"]  # In steps, with the share of the last
    log_prices: Float[Array, "assets paths"]  # Relative to today's
    factors: Float[Array, "factors paths"]
    hit: Bool[Array, " #paths"]


class Hit(NamedTuple):
    """Each path's first touch."""

    exit: Exit
    level: Float[Array, " paths"]  # The log of the watched line
    weight: Float[Array, " paths"]  # It is 1, and carries the gradient of the draws.


class Point(NamedTuple):
    """The paths at one time. Each has its own where it is a snapshot."""

    log_prices: Float[Array, "assets paths"]
    factors: Float[Array, "factors paths"]
    level: Float[Array, " paths"]  # The log of the watched line
    spared: Float[Array, " paths"]  # The chance of no touch so far
    # Of the step that ends here: each asset's and the line's continuous move, and the variance of the latter;
    # and the chance of no touch before its jumps.
    moves: Float[Array, "assets paths"]
    drifted: Float[Array, " paths"]
    variance: Float[Array, " paths"]
    bridged: Float[Array, " paths"]


class Watched(NamedTuple):
    """The paths now, and at both ends of the step in which each first touched or, if it has not, of the last."""

    now: Point
    before: tuple[Array, ...]  # The first four fields
    after: Point
    step: Float[Array, " paths"]


class Watch(Module):
    line: Price | Fund
    level: Number
    side: int = eqx.field(static=True)

    @property
    def limit(self) -> Array:
        return jnp.log(self.level / self.line.spot)

    def start(self, log_prices: Array, factors: Array) -> Watched:
        zero, one = jnp.zeros(log_prices.shape[1]), jnp.ones(log_prices.shape[1])
        now = Point(log_prices, factors, zero, one, log_prices, zero, zero, one)
        return Watched(now, now[:4], now, zero - 1)

    def advance(self, watched: Watched, move: Move, factors: Array, draw: Array, watching: Array) -> Watched:
        """A path touches when its chance of none falls below its uniform `draw`.

        Snapshots are taken a step late, from what is stored: XLA would work out a new value again for each use.
        """
        now, before, after, step = watched
        after = self._after(watched, move.number)
        clear = now.spared >= draw
        before = jax.tree.map(lambda new, old: jnp.where(clear, new, old), now[:4], before)
        level, drifted = log_level(self.line, now.level, move), continuous_move(self.line, move)
        variance, bridged = bridge_variance(self.line, move), now.spared
        if not move.sampler.discrete:
            first, second = (self.side * (self.limit - end) for end in (now.level, now.level + drifted))
            exponent = jnp.where((first > 0) & (second > 0), first * second, 0.0) / (variance / 2 + 1e-30)
            bridged = bridged * (1 - watching * fast_exp(-jnp.minimum(exponent, 50.0)))
        spared = bridged
        if move.step.jumps is not None or move.step.absorbed is not None:
            jump = jnp.abs(level - now.level - drifted)
            room = safe_divide(self.side * (self.limit - level), _BLUR * jump, where=jump > 1e-12)
            spared = bridged * jnp.where(watching & (jump > 1e-12), jax.nn.sigmoid(room), 1.0)
        moved = Point(move.after, factors, level, spared, move.step.log_return, drifted, variance, bridged)
        moved = jax.tree.map(lambda new, old: jnp.broadcast_to(new, old.shape), moved, now)
        return Watched(moved, before, after, jnp.where(clear, move.number, step))

    def _after(self, watched: Watched, number: Array | int) -> Point:
        fresh = watched.step + 1 == number
        return jax.tree.map(lambda new, old: jnp.where(fresh, new, old), watched.now, watched.after)

    def first_hit(self, sampler: Sampler, watched: Watched, times: Array, draws: Draws) -> Hit:
        (log_prices, factors, level, spared), after = watched.before, self._after(watched, len(times) - 1)
        step, assets, drifted, variance = (
            watched.step.astype(int),
            len(log_prices),
            after.drifted,
            after.variance,
        )
        loadings = jax.eval_shape(sampler.loadings, times[0], log_prices, factors)
        draw, uniforms = (
            draws.uniforms(1)[0],
            draws.uniforms(2 + (0 if loadings is None else loadings.shape[1]), turn=64),
        )
        normals = bits.as_normal(uniforms[1:].astype(jnp.float32)).astype(float)
        hit, by_jump = after.spared < draw, after.bridged >= draw
        chance = jnp.where(by_jump, after.bridged - after.spared, spared - after.bridged)
        chance = jnp.where(hit, chance, after.spared)

        ends = (self.side * (self.limit - level), jnp.abs(self.limit - level - drifted))
        near, far = (jnp.maximum(end, 1e-12) * jax.lax.rsqrt(variance + 1e-30) for end in ends)
        share = jnp.where(by_jump, 1.0, _share_before_touch(near, far, normals[0], uniforms[0]))

        span = times[step + 1] - times[step]
        time, start = times[step] + share * span, jnp.concatenate([log_prices, factors])
        state = start + share * jnp.concatenate([after.moves, after.factors - factors])
        # The rest of the state follows its own bridge, given that the line is at the barrier.
        leverage, asset = getattr(self.line, "leverage", 1.0), self.line.asset
        gap = safe_divide(self.limit - level - share * drifted, leverage)
        if (fund := tracked_fund(self.line)) is not None:  # Its tracking error makes up a part of the gap.
            part = jnp.minimum(safe_divide(fund.tracking**2 * span, variance), 1.0)
            normal = bits.as_normal(draws.uniforms(1, turn=63)[0].astype(jnp.float32)).astype(float)
            spread = fund.tracking * safe_sqrt(share * (1 - share) * span * (1 - part))
            gap = (1 - part) * gap + safe_divide(spread * normal, leverage)
        if (matrix := sampler.loadings(time, state[:assets], state[assets:])) is None:
            state = state.at[asset].add(gap)
        else:
            noise = safe_sqrt(share * (1 - share) * span) * (matrix * normals[1:]).sum(axis=1)
            shared = (matrix * matrix[asset]).sum(axis=1)
            follows = safe_divide(shared, shared[asset], where=shared[asset] > 1e-100).at[asset].set(1.0)
            state = state + noise + follows * (gap - noise[asset])
        state = jnp.where(by_jump, jnp.concatenate([after.log_prices, after.factors]), state)
        weight = chance / jax.lax.stop_gradient(chance)
        exit = Exit(time, step + share, state[:assets], state[assets:], hit)
        return Hit(exit, jnp.where(by_jump, after.level, self.limit), weight)


@jax.custom_jvp
def _share_before_touch(near: Array, far: Array, normal: Array, uniform: Array) -> Array:
    """Of a bridge whose ends are this many deviations from the barrier.

    The time before the touch, over that after it, is an inverse Gaussian (Michael, Schucany and Haas).
    """
    spread = normal**2 / (2 * near * far)
    root = 1 + spread + jnp.sqrt(spread * (spread + 2))
    return near / (near + far * jnp.where(uniform * (1 + root) < root, root, 1 / root))


@_share_before_touch.defjvp
def _at_the_same_quantile(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """A likelihood ratio for the choice of root would have infinite variance."""
    (near, far, *_), share = primals, _share_before_touch(*primals)
    odds = jnp.sqrt((share + 1e-30) / (1 - share + 1e-30))
    mills = mills_ratio(far * odds + near / odds)
    slope = (1 - far * odds * mills) / near * tangents[0] - odds * mills * tangents[1]
    return share, 2 * share * (1 - share) * slope

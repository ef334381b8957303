"""Second moments when everything is sold at a barrier, under geometric Brownian motion.

Up to the earlier of two dates, either the barrier is hit and both contracts are sold, or the price ends short
of it. From there the later contract's mean splits in the same way. Positions are log prices.
"""

import functools
from typing import Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.numerics import gauss_legendre, normal_cdf, normal_pdf, panel_rule, safe_divide, safe_sqrt
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.groups import REACH, Group, normal_rule
from jaxhedge.instruments.calendar import SAME_DATE, Curve
from jaxhedge.models.base import HasGaussianForm
from jaxhedge.params import Module

_TIMES = 96
_NEAR_THE_BARRIER = 0.25 ** np.arange(1, 5)  # In deviations. What is left of a short wait changes fast there.


class Unwinding(Module):
    start: Array
    barrier: Array
    drift: Array  # Of log S under P
    variance: Array
    pricing_variance: Array
    curve: Curve
    side: int = eqx.field(static=True)
    outlived: bool = eqx.field(static=True)  # Whether some contract may be alive at the horizon

    @classmethod
    def of(cls, exposure: DatedExposure, *, outlived: bool) -> Self:
        assert exposure.trigger is not None and exposure.trigger.barrier is not None
        barrier = exposure.trigger.barrier
        (drifts, real), (_, priced) = (
            cast(HasGaussianForm, model).gaussian_form() for model in (exposure.model, exposure.pricing)
        )
        start, level = jnp.log(exposure.model.spots[0]), jnp.log(barrier.level)
        return cls(start, level, drifts[0], real[0, 0], priced[0, 0], exposure.curve, barrier.side, outlived)

    def products(self, one: Group, other: Group) -> Float[Array, "legs+1 legs+1"]:
        """E[X·Yᵀ], where each ends with a constant 1."""
        swap = one.settled > other.settled
        first, second = (
            jax.tree.map(lambda a, b: jnp.where(swap, b, a), *pair) for pair in ((one, other), (other, one))
        )
        times, chances = self._hits(self.start, first.settled)
        sold = Group.weighed(chances, self._sold(first, times), self._sold(second, times))

        mean, std = self.start + self.drift * first.settled, jnp.sqrt(self.variance * first.settled)
        edge = (self.barrier - mean) / std
        kinks = (jnp.concatenate([first.legs.kinks, second.legs.kinks]) - mean) / std
        z, weights = normal_rule(
            *self._short_of(edge, std), jnp.append(kinks, edge - self.side * _NEAR_THE_BARRIER)
        )
        x = mean + std * z
        weights = weights * normal_pdf(z) * self._survival(self.start, x, std**2)
        held = Group.weighed(weights, self._held(first, x[:, None]), self._expected(second, x, first.settled))
        return jnp.where(swap, (sold + held).T, sold + held)

    def _short_of(self, edge: Array, std: Array) -> tuple[Array, Array]:
        """The scores that matter and lie on this side of the barrier."""
        low, high = -REACH, REACH + 2 * jax.lax.stop_gradient(std)
        edge = jnp.clip(edge, low, high)
        return (low + 0 * edge, edge) if self.side > 0 else (edge, high + 0 * edge)

    def _survival(self, start: Array, end: Array, variance: Array) -> Array:
        """The chance that a bridge between two points stays short of the barrier."""
        return -jnp.expm1(-2 * jnp.maximum((self.barrier - start) * (self.barrier - end), 0.0) / variance)

    def _hits(self, x: Array, wait: Array) -> tuple[Float[Array, " times"], Float[Array, "... times"]]:
        """Times within the wait, and the chance of a first hit at each, from x.

        Near the barrier hits come sooner than any node. The chance that the nodes miss is put at time 0.
        """
        shares, widths = _time_rule()
        waits = wait > 0
        wait = jnp.where(waits, wait, 1.0)
        times, toward = wait * shares, self.side * self.drift
        way = jnp.maximum(self.side * (self.barrier - x), 0.0)[..., None]
        inverse, std = jax.lax.rsqrt(self.variance * times), jnp.sqrt(self.variance * wait)
        chances = way * (inverse * widths / shares) * normal_pdf((way - toward * times) * inverse)
        tilt = jnp.exp(jnp.minimum(2 * toward * way / self.variance, 600.0))
        total = normal_cdf((toward * wait - way) / std) + tilt * normal_cdf(-(toward * wait + way) / std)
        chances = jnp.concatenate([total - chances.sum(axis=-1, keepdims=True), chances], axis=-1)
        return jnp.pad(times, (1, 0)) * waits, chances * waits

    def _rest(self, group: Group, time: Array) -> tuple[Array, Array]:
        """The mean and deviation under Q of the move in log S from the time to the group's maturity."""
        variance = self.pricing_variance * jnp.maximum(group.maturity - time, 0.0)
        carry = jnp.log(self.curve.forward(group.maturity) / self.curve.forward(time))
        return carry - variance / 2, safe_sqrt(variance)

    def _sold(self, group: Group, times: Array) -> Float[Array, "times legs"]:
        move, std = self._rest(group, times[:, None])
        return group.vanilla * group.legs.black(self.barrier + move, std)

    def _held(self, group: Group, x: Array) -> Array:
        """The group's value when it is settled at x, if there has been no hit."""
        if not self.outlived:
            return group.kept * (group.vanilla + group.knock_out) * group.legs.pay(jnp.exp(x))
        move, std = self._rest(group, group.settled)
        plain = group.vanilla * group.legs.black(x + move, std)

        def with_knock_out() -> Array:
            return plain + group.knock_out * group.legs.knocked_out(x, move, std, self.barrier, self.side)

        return group.kept * jax.lax.cond(group.knock_out != 0, with_knock_out, lambda: plain)

    def _expected(self, group: Group, x: Array, time: Array) -> Float[Array, "points legs"]:
        """The group's mean under P, from x at the time."""
        wait = jnp.where(group.settled > time * (1 + SAME_DATE), group.settled - time, 0.0)
        times, chances = self._hits(x, wait)
        move, std, x = self.drift * wait, safe_sqrt(self.variance * wait), x[:, None]

        def expired() -> Array:
            spared = group.legs.knocked_out(x, move, std, self.barrier, self.side)
            return group.kept * (group.vanilla + group.knock_out) * spared

        def alive() -> Array:
            kinks = safe_divide(group.legs.kinks - x - move, std)
            low, high = self._short_of(safe_divide(self.barrier - x - move, std) + 0 * kinks, std)
            inner = jnp.clip(jnp.stack([jnp.minimum(kinks, 0.0), jnp.maximum(kinks, 0.0)]), low, high)
            rule = panel_rule(jnp.stack([low, *inner, high], axis=-1), 24)
            z, weights = (jnp.moveaxis(part, -1, 0) for part in rule)
            ends = x + move + std * z
            spared = jnp.where(wait > 0, self._survival(x, ends, jnp.where(wait > 0, std**2, 1.0)), 0.0)
            later = (weights * normal_pdf(z) * spared * self._held(group, ends)).sum(axis=0)
            return jnp.where(wait > 0, later, self._held(group, x))

        held = jax.lax.cond(group.maturity > group.settled, alive, expired) if self.outlived else expired()
        return held + chances @ self._sold(group, time + times)


@functools.cache
def _time_rule() -> tuple[np.ndarray, np.ndarray]:
    """On [0, 1], crowded at both ends: hits start, and an option's time value ends, like a square root."""
    nodes, weights = gauss_legendre(_TIMES)
    return np.sin(np.pi / 2 * nodes) ** 2, weights * np.pi / 2 * np.sin(np.pi * nodes)

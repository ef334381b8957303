"""Andersen's quadratic–exponential draw of a number that cannot fall below zero, and a price built on it."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Exponent
from jaxhedge.core.numerics import polynomial, safe_sqrt
from jaxhedge.models.fast_math import fast_log, fit_polynomial
from jaxhedge.models.sampling import log_or_zero
from jaxhedge.params import Number, with_namespace

_SWITCH = 1.5
# Below this range the exponential branch always gives zero.
_NORMAL_RANGE = (-0.9, 6.5)
# The most variance that one step adds to log S. The true amount has no bound as S nears zero.
_MOST_VARIANCE = 20.0


class QEShape(NamedTuple):
    """A number with mean 1 and variance ψ.

    For small ψ it is 1 + √(linear·ψ)·Z + square·ψ·(Z² − 1), a perfect square. Otherwise it is zero, or else
    exponential with mean `tail`.
    """

    quadratic: Array
    linear: Array
    square: Array
    tail: Array

    @classmethod
    def of(cls, psi: Array) -> "QEShape":
        root = jnp.sqrt(1 - jnp.minimum(psi, _SWITCH) / 2)
        square = 0.5 / (1 + root)
        return cls(psi <= _SWITCH, 4 * root * square, square, (psi + 1) / 2)

    def exponential(self, normal: Array) -> Array:
        """The draw on the exponential branch. It rises with `normal`, as the other does."""
        return self.tail * jnp.maximum(_as_exponential(normal) - fast_log(self.tail), 0.0)


def _as_exponential(normal: Array) -> Array:
    """−log Φ(−z), to 1e-7 where it is used. A polynomial costs a fraction of erfc and a logarithm."""
    low, high = _NORMAL_RANGE
    return polynomial(
        _exponential_fit(), (jnp.clip(normal, low, high) - (low + high) / 2) * (2 / (high - low))
    )


@functools.cache
def _exponential_fit() -> list[float]:
    return fit_polynomial(lambda z: -math.log(math.erfc(z / math.sqrt(2)) / 2), *_NORMAL_RANGE, degree=15)


def elastic_return(
    deviation: Array, beta: Number, normal: Array, *, skew: Number = 0.0
) -> tuple[Array, Array]:
    """The log return over one step of dS = σ·S^β·dW, where `deviation` is σ·S^(β − 1)·√step, with any sign.

    The price keeps its mean exactly, and can end at exactly zero. The return gains skew·deviation·(Z² − 1).
    It comes with the step's `weight`, which is 1 and carries the gradient of the chance of ending at zero.
    """
    w = deviation**2
    # The return's variance, which is exact to second order for small w and has the right power for large w.
    one_less_beta = jnp.maximum(1 - beta, 1e-6)
    bend = one_less_beta * (beta + 0.39 * one_less_beta**4 * w / (1 + w))
    # A volatility that moves with the price adds to that variance, or takes from it.
    from_vol = jnp.clip(4 * beta * skew * deviation, -1.0, 1.0)
    variance_ratio = jnp.exp(jnp.minimum((0.5 / one_less_beta - 1) * fast_log(1 + bend * w), 30.0) + from_vol)
    # Give the return the skew of Milstein's scheme too, as far as that cannot take the price below zero.
    milstein = (beta - 0.5) * deviation / 2 + skew
    milstein = milstein * jnp.clip(2 - jnp.where(milstein * deviation > 0, 3.0, 40.0) * w, 0.0, 1.0)
    variance_ratio = jnp.maximum(variance_ratio - milstein * (deviation + 2 * milstein), 0.0)
    psi = w * variance_ratio
    shape = QEShape.of(psi)
    square = 1 + deviation * safe_sqrt(shape.linear * variance_ratio) * normal
    square = square + (shape.square * psi + milstein * deviation) * (normal**2 - 1)
    # Along the path, each narrow escape would multiply the gradient, and its variance would have no bound.
    tail = jax.lax.stop_gradient(jnp.maximum(shape.tail, 1.1))
    excess = _as_exponential(jnp.sign(deviation) * normal) - fast_log(tail)
    score = jnp.where(excess > 0, -1.0, 1 / (tail - 1)) / tail
    weight = 1 + jnp.where(shape.quadratic, 0.0, score * (shape.tail - tail))
    return log_or_zero(jnp.where(shape.quadratic, square, shape.tail * excess)), weight


def elastic_variance(before: Array, after: Array) -> tuple[Array, Array]:
    """The variance of log S over a step, and that of its bridge, from the rates at the step's two ends."""
    variance = jnp.minimum((before + after) / 2, _MOST_VARIANCE)
    return variance, jnp.minimum(variance, jnp.minimum(2 * before, 1.0))


def elastic_steps(variance: float | None) -> float:
    """Steps enough for a log price whose variance to maturity, at today's rate, is `variance` (None if traced)."""
    return 32 * max(1.0, 16 * (4.0 if variance is None else min(variance, 16.0))) ** 0.5


def elastic_explosion_time(exponent: Exponent, beta: Number, vol: Number) -> Array:
    """When E[exp(exponent)] becomes infinite through paths that come near zero. `vol` is that of log S today.

    Against its own variance log S is a Brownian motion with drift −½, which gives the two conditions. They
    catch inverse funds and leverages between 0 and 1. Strictly they hold at every maturity, but they are
    applied only from when the chance of nearing zero passes about e^−30.
    """
    xp, ((price, variance), beta, vol) = with_namespace((exponent.without_jumps(), beta, vol))
    infinite = (variance > 1 / 8) | (
        price + 1.5 - 2 * beta + xp.sqrt(xp.maximum(0.25 - 2 * variance, 0)) <= 0
    )
    pace = 60 * (vol * (1 - beta)) ** 2
    return xp.where(infinite & (pace > 0), 1 / xp.where(pace > 0, pace, 1.0), np.inf)

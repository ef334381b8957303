"""Merton's normal jumps in the log price, and his model, which adds them to GBM."""

import functools
import math
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Exponent
from jaxhedge.core.numerics import normal_pdf
from jaxhedge.models.base import PriceModel, exp
from jaxhedge.models.gbm import GBM
from jaxhedge.models.jump_steps import JumpSteps
from jaxhedge.models.sampling import Sampler
from jaxhedge.params import Number, parameter, ranges, unchecked, with_namespace

if TYPE_CHECKING:
    from jaxhedge.models.heston import Heston

_CHUNK = 256  # Weights
_REACH = 9.0
_SHORTEST = 4.6  # Radians from one node to the next


class JumpModel(PriceModel):
    """A diffusion whose log price also jumps by N(jump_mean, jump_vol²), `jump_rate` times a year on average.

    The jumps are compensated, so `drift` is still the mean return.
    """

    between_jumps: ClassVar[type["GBM | Heston"]]  # The diffusion, whose parameters this model has too
    jump_rate: Number = parameter(at_least=0, kw_only=True)
    jump_mean: Number = parameter(kw_only=True)
    jump_vol: Number = parameter(at_least=0, kw_only=True)

    def diffusion(self) -> "GBM | Heston":
        """The model between jumps. Its drift is lower by jump_rate·E[exp(jump) − 1]."""
        compensation = self.jump_rate * (exp(self.jump_mean + self.jump_vol**2 / 2) - 1)
        fields = {name: getattr(self, name) for name in ranges(self.between_jumps)}
        return unchecked(self.between_jumps, **fields | {"drift": self.drift - compensation})

    def log_transform(self, exponent: Exponent, maturity: Number) -> Array:
        """log E[exp(exponent)] at `maturity`, in years. Paths on which a jump wipes out a fund count as 0."""
        jumps = self.jump_rate * maturity * (self._one_jump(exponent) - 1)
        return self.diffusion().log_transform(exponent, maturity) + jumps

    def log_transform_bound(self, exponent: Exponent, maturity: Number) -> Array:
        """A bound on the real part of `log_transform` that does not dip and revive with the frequency.

        Jumps of nearly one size put the law near a lattice, at whose frequencies their phases line up.
        """
        jumps = self.jump_rate * maturity * (jnp.abs(self._one_jump(exponent)) - 1)
        return self.diffusion().log_transform(exponent, maturity).real + jumps

    def _one_jump(self, exponent: Exponent) -> Array:
        a, b = jnp.asarray(exponent.price, complex), exponent.variance
        mean, variance = self.jump_mean, self.jump_vol**2
        room = 1 - 2 * b * variance + 0j
        one_jump = jnp.exp((a * mean + a * a * variance / 2 + b * mean**2) / room) / jnp.sqrt(room)
        if exponent.funds:
            idle = jnp.all(jnp.array([leverage == 0 for _, leverage in exponent.funds]))
            one_jump = jnp.where(idle, one_jump, self._one_jump_with_funds(exponent))
        return one_jump

    def explosion_time(self, exponent: Exponent) -> Number:
        unbounded = (2 * exponent.variance * self.jump_vol**2 >= 1) & (self.jump_rate > 0)
        xp, (unbounded, time) = with_namespace((unbounded, self.diffusion().explosion_time(exponent)))
        return xp.where(unbounded, 0.0, time)

    def sampler(self) -> Sampler:
        """The diffusion's scheme, with the jumps added to each step."""
        return JumpSteps(self, self.diffusion().sampler())

    def _one_jump_with_funds(self, exponent: Exponent) -> Array:
        """By quadrature over the jumps J that every fund survives: a fund moves by 1 + ℓ(eᴶ − 1)."""
        vol, low, high = jnp.maximum(self.jump_vol, 1e-8), jnp.asarray(-_REACH), jnp.asarray(_REACH)
        for _, leverage in exponent.funds:
            mortal = (leverage > 1) | (leverage < 0)
            ruin = (jnp.log1p(-1 / jnp.where(mortal, leverage, 2.0)) - self.jump_mean) / vol
            low = jnp.where(leverage > 1, jnp.clip(ruin, low, _REACH), low)
            high = jnp.where(leverage < 0, jnp.clip(ruin, -_REACH, high), high)
        nodes, weights = _rule()
        z = low + (high - low) * nodes
        jump = self.jump_mean + vol * z
        parts = [(exponent.price, jump), (exponent.variance, jump**2)]
        parts += [(w, jnp.log(jnp.maximum(1 + ell * jnp.expm1(jump), 1e-16))) for w, ell in exponent.funds]
        masses = jnp.maximum(high - low, 0) * weights * normal_pdf(z)
        shapes = {np.shape(weight) for weight, _ in parts} - {()}
        if len(shapes) != 1 or (size := math.prod(shape := shapes.pop())) <= 2 * _CHUNK:
            return _sum_over_jumps(parts, masses)

        # A long series would otherwise hold every term at every node: 200 MB for each item of a batch.
        def chunk(items: Array) -> Array:
            some = [(jnp.ravel(weight)[items] if np.ndim(weight) else weight, move) for weight, move in parts]
            return _sum_over_jumps(some, masses)

        items = jnp.minimum(jnp.arange(size + -size % _CHUNK), size - 1).reshape(-1, _CHUNK)
        return jax.lax.map(jax.checkpoint(chunk, prevent_cse=False), items).ravel()[:size].reshape(shape)


def _sum_over_jumps(parts: list[tuple[Number, Array]], masses: Array) -> Array:
    """Σ masses·exp(Σ weight·move), where each move has a value for each node."""
    # Weights of one shape share a factor, so a grid of rows and columns costs one matrix product.
    logs: dict[tuple[int, ...], Array] = {}
    for weight, move in parts:
        logs[np.shape(weight)] = logs.get(np.shape(weight), 0.0) + jnp.asarray(weight)[..., None] * move
    if len(shapes := [shape for shape in logs if shape]) == 1:
        # Waves too short for the nodes add up to nothing, and would otherwise pass for long ones.
        turn = jnp.asarray(jnp.gradient(jax.lax.stop_gradient(logs[shapes[0]]).imag, axis=-1))
        logs[shapes[0]] -= jnp.minimum((turn / _SHORTEST) ** 2, 4.0) ** 6
    *others, last = (jnp.exp(logs[shape]) for shape in sorted(logs, key=len))
    return jnp.einsum("...q,...q->...", functools.reduce(jnp.multiply, others, masses), last)


@functools.cache
def _rule() -> tuple[np.ndarray, np.ndarray]:
    """A trapezoid rule on [0, 1] that is even in the middle and geometric at the ends, where a fund nears 0."""
    s, step = np.linspace(-24, 44, 768, retstep=True)
    nodes = (np.logaddexp(0, s) - np.logaddexp(0, s - 20)) / 20
    return nodes, step * (1 / (1 + np.exp(-s)) - 1 / (1 + np.exp(20 - s))) / 20


class Merton(JumpModel):
    """GBM with volatility `vol`, and jumps of N(jump_mean, jump_vol²) in log S at the yearly `jump_rate`.

    The jumps are compensated, so E[S_T] = spot·exp(drift·T).

    Args:
        spot: Today's price of S, above 0.
        vol: The volatility between jumps per √year, at least 0: 0.2 is 20%.
        jump_rate: The mean number of jumps a year, at least 0.
        jump_mean: The mean of a jump in log S. Below 0 it is a fall.
        jump_vol: The standard deviation of a jump in log S, at least 0.
        drift: The mean growth of S under P, continuous and per year. Left out, it is rate − dividend.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yield, continuous and per year.
    """

    kind: ClassVar[str] = "merton"
    between_jumps: ClassVar[type[GBM]] = GBM
    smooth_variance: ClassVar[bool] = False
    vol: Number = parameter(at_least=0, kw_only=True)

    def restarted(self, variance: Number) -> Self:
        """The model from a day with this `variance`, which is the same model."""
        return self

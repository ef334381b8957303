"""What a model offers to simulation: a scheme that takes a block of paths one step on."""

import abc
import math
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxhedge.models.fast_math import fast_log
from jaxhedge.numerics import safe_divide
from jaxhedge.params import Number

# Stands for the logarithm of zero: its exponential is exactly 0, and sums of it stay finite.
LOG_ZERO = -1e12
_LEAST_JUMP_RATE = 0.02


class Shocks(NamedTuple):
    """One step's independent draws. Both kinds are stratified best in their first row."""

    normals: Float[Array, "normals paths"]
    uniforms: Float[Array, "uniforms paths"]  # Strictly between 0 and 1


class Step(NamedTuple):
    """One step of every asset. The log price moves by `log_return` and then by each of `jumps`."""

    state: Any
    log_return: Float[Array, "#assets #paths"]  # The continuous part
    variance: Float[Array, "#assets #paths"]  # Its quadratic variation
    jumps: Float[Array, "slots assets paths"] | None = None  # Of the log price; 0 in an empty slot
    absorbed: Bool[Array, "assets paths"] | None = None  # The price is zero from now on
    # The variance of the Brownian bridge between the step's ends, where that is not `variance`.
    bridge: Float[Array, "#assets #paths"] | None = None
    # Set it if asset 0's return holds √free·normals[0] and nothing else depends on that draw.
    free: Float[Array, " paths"] | None = None
    # A likelihood ratio. It carries the gradient of a discrete draw, which has none along the path.
    weight: Float[Array, " paths"] | None = None


class Sampler(eqx.Module):
    """A scheme. One is built in Python on every call, so it only holds its model."""

    # The model moves only on its own equal steps: no other grid, and no bridge between them.
    discrete: ClassVar[bool] = False
    # One step of any length has the right law.
    exact: ClassVar[bool] = False
    # How many normals `start` takes for each path.
    start_draws: ClassVar[int] = 0

    @property
    @abc.abstractmethod
    def draws(self) -> tuple[int, int]:
        """How many normals and how many uniforms one step takes."""

    @property
    def growth(self) -> Number | None:
        """The rates g for which the scheme keeps E[S_t] = S_0·exp(g·t) exactly, if it does."""
        return None

    def steps(self, maturity: Number) -> Number | None:
        """Steps that keep the bias below the noise of 2^18 paths, which may be traced; None if not known."""
        return None

    def break_times(self) -> Float[Array, " breaks"]:
        """Times at which the dynamics change abruptly, so that a step should end there."""
        return jnp.zeros(0)

    def start(self, normals: Float[Array, "start_draws paths"]) -> Any:
        """Today's state: any tree of arrays, each of a shape that `step` keeps."""
        return ()

    @abc.abstractmethod
    def step(self, state: Any, time: Array, span: Array, shocks: Shocks) -> Step:
        """From `time` to `time + span`, in years."""

    def fund_return(self, step: Step, leverage: Number) -> Float[Array, " paths"]:
        """The log return of a leveraged fund on asset 0, before financing and fees."""
        total = leverage * step.log_return[0] + 0.5 * leverage * (1 - leverage) * step.variance[0]
        if step.jumps is not None:
            total = total + log_or_zero(1 + leverage * (jnp.exp(step.jumps[:, 0]) - 1)).sum(axis=0)
        if step.absorbed is not None:
            # The variance grows without bound on the way to zero, and that wipes out inverse funds too.
            total = jnp.where(step.absorbed[0] & (leverage != 0), LOG_ZERO, total)
        return total


@runtime_checkable
class HasSampler(Protocol):
    def sampler(self) -> Sampler: ...


def jump_slots(rate: Number, span: Array, uniform: Array, slots: int) -> tuple[Array, Array]:
    """Poisson arrivals in one step: which of the slots hold a jump, and the step's `weight`.

    Arrivals past the last slot are lost, so keep rate·span small. The weight makes the gradient in `rate`
    and `span` right. It is 1 unless the rate is nearly 0, where jumps are drawn more often and count less.
    """
    mean = rate * span
    drawn = jax.lax.stop_gradient(jnp.maximum(rate, _LEAST_JUMP_RATE) * span)
    chances = jnp.stack([jnp.exp(-drawn) * drawn**count / math.factorial(count) for count in range(slots)])
    filled = uniform > jnp.cumsum(chances)[:, None]
    weight = jnp.exp(drawn - mean)
    for slot in filled:
        weight = weight * jnp.where(slot, mean / drawn, 1.0)
    return filled, weight


def log_or_zero(x: Array) -> Array:
    """log x, or LOG_ZERO where x has fallen to zero or below."""
    dead = x < 1e-100
    return jnp.where(dead, LOG_ZERO, fast_log(jnp.where(dead, 1.0, x)))


def mean_growth(x: Number) -> Array:
    """(eˣ − 1)/x, the mean of exp over [0, x]."""
    large = jnp.abs(x) > 1e-4
    return jnp.where(large, safe_divide(jnp.expm1(x), x, where=large), 1 + x / 2 + x * x / 6)

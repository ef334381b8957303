"""What a model offers to simulation: a scheme that takes a block of paths one step on."""

import abc
import math
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxhedge.core.numerics import safe_divide
from jaxhedge.models.base import HasCoefficients, PriceModel
from jaxhedge.models.fast_math import fast_log
from jaxhedge.params import Number

# Stands for the logarithm of zero: its exponential is exactly 0, and sums of it stay finite.
LOG_ZERO = -1e12
LEAST_JUMPS = 0.02  # The fewest that are drawn on a path, on average
_MOST_COUNTS = 2000  # That one Poisson draw tells apart


class Shocks(NamedTuple):
    """One step's independent draws. Both kinds are stratified best in their first row.

    Args:
        normals: Standard normals, as many rows as the sampler's `draws` asks for.
        uniforms: Uniforms strictly between 0 and 1, likewise.
    """

    normals: Float[Array, "normals paths"]
    uniforms: Float[Array, "uniforms paths"]


class Step(NamedTuple):
    """One step of every asset. The log price moves by `log_return` and then by each of `jumps`.

    Args:
        state: The sampler's own state after the step: any tree of arrays.
        log_return: The continuous part of each log price's move.
        variance: Its quadratic variation over the step, not per year.
        jumps: The jumps of each log price; 0 in an empty slot.
        absorbed: Whether the price is zero from now on.
        bridge: The variance of the Brownian bridge between the step's ends, where that is not `variance`.
        free: Set it if asset 0's return holds √free·normals[0] and nothing else depends on that draw.
        weight: A likelihood ratio. It carries the gradient of a discrete draw, which has none along the path.
        repeats: How many jumps of its size each slot stands for, where that is not one.
    """

    state: Any
    log_return: Float[Array, "#assets #paths"]
    variance: Float[Array, "#assets #paths"]
    jumps: Float[Array, "slots assets paths"] | None = None
    absorbed: Bool[Array, "assets paths"] | None = None
    bridge: Float[Array, "#assets #paths"] | None = None
    free: Float[Array, " paths"] | None = None
    weight: Float[Array, " paths"] | None = None
    repeats: Float[Array, "slots paths"] | None = None

    def over_jumps(self, amounts: Float[Array, "slots ... paths"]) -> Array:
        """The sum over the step's jumps of an amount for each slot."""
        if self.repeats is None:
            return amounts.sum(axis=0)
        terms = (repeats * amount for repeats, amount in zip(self.repeats, amounts, strict=True))
        return jnp.asarray(sum(terms))

    def moved(self, log_prices: Float[Array, "assets paths"]) -> Array:
        """The `log_prices` after the step."""
        after = log_prices + self.log_return
        if self.jumps is not None:
            after = after + self.over_jumps(self.jumps)
        return after if self.absorbed is None else jnp.where(self.absorbed, LOG_ZERO, after)

    def of_asset(self, asset: int) -> "Step":
        """The same step, with that asset as asset 0."""

        def pick(rows: Array) -> Array:
            return rows if rows.shape[-2] == 1 else rows[..., asset : asset + 1, :]

        names = ("log_return", "variance", "jumps", "absorbed", "bridge")
        given = {name: rows for name in names if (rows := getattr(self, name)) is not None}
        return self._replace(**{name: pick(rows) for name, rows in given.items()}) if asset else self


class Sampler(eqx.Module):
    """A scheme that takes a block of paths one step on.

    One is built in Python on every call, so it only holds its model. A subclass gives `draws` and `step`.
    """

    # The model moves only on its own equal steps: no other grid, and no bridge between them.
    discrete: ClassVar[bool] = False
    # One step of any length has the right law.
    exact: ClassVar[bool] = False
    # The log prices are a Brownian motion, so the bridge between a step's ends is exact too.
    brownian: ClassVar[bool] = False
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

    @property
    def exact_prices(self) -> bool:
        """Whether the prices at a step's end have the right law, even if funds and variance do not."""
        return self.exact

    def leap(self) -> "Sampler":
        """The scheme for the means of claims on final prices alone, where one step may be exact."""
        return self

    def until(self, maturity: Number) -> Self:
        """The scheme for paths that end at `maturity`."""
        return self

    def crowding(self, spans: Float[Array, " steps"]) -> Array | None:
        """The chance that some step of a path has more jumps than slots, if any can."""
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
        """Moves `state` from `time` to `time + span`, in years, by the draws in `shocks`."""

    def factors(self, state: Any, paths: int) -> Float[Array, "factors paths"]:
        """What an option's value depends on besides the prices, in the order of the model's own state.

        By default it is every array of `state` that has an entry for each path.
        """
        rows = [
            leaf.reshape(-1, paths) for leaf in jax.tree.leaves(state) if jnp.shape(leaf)[-1:] == (paths,)
        ]
        return jnp.concatenate([jnp.zeros((0, paths)), *rows])

    def loadings(
        self, time: Array, log_prices: Array, factors: Array
    ) -> Float[Array, "states noises paths"] | None:
        """The model's volatility matrix on each path, if it has one. Log prices are relative to today's."""
        model, assets = getattr(self, "model", None), len(log_prices)
        if not isinstance(model, HasCoefficients) or len(today := model.initial_state()) != assets + len(
            factors
        ):
            return None
        states = jnp.concatenate([today[:assets, None] + jnp.maximum(log_prices, -25.0), factors])
        return jax.vmap(model.volatility_matrix, (0, 1), -1)(jnp.broadcast_to(time, states.shape[1:]), states)

    def variance_ahead(self, time: Array, log_prices: Array, factors: Array, years: Array) -> Array | None:
        """A forecast on each path of the variance a year of log S over the next `years`, if there is one."""
        loadings = self.loadings(time, log_prices, factors)
        return None if loadings is None else (loadings[0] ** 2).sum(axis=0)

    def variance_line(self, years: Number) -> tuple[Number, Number]:
        """A level and a slope that turn `variance_ahead` for no time into all the variance a year over `years`."""
        return 0.0, 1.0

    def halve(self, shocks: Shocks, spare: Shocks, later: Array) -> Shocks:
        """The draws of a step's earlier or later half, from its own and from independent `spare` ones.

        The halves must be independent. The closer they stay to the whole step, the sharper the bias estimate.
        """
        normals = (shocks.normals + jnp.where(later, -spare.normals, spare.normals)) / math.sqrt(2)
        # The larger of two uniforms is the root of one, so a rare event in the step falls in one of its halves.
        share = jnp.where(later == (spare.uniforms > 0.5), 1.0, jnp.abs(2 * spare.uniforms - 1) + 1e-12)
        return Shocks(normals, jnp.sqrt(shocks.uniforms) * share)

    def fund_return(self, step: Step, leverage: Number) -> Float[Array, " paths"]:
        """The log return of a leveraged fund on asset 0, before financing and fees."""
        total = leverage * step.log_return[0] + 0.5 * leverage * (1 - leverage) * step.variance[0]
        if step.jumps is not None:
            total = total + step.over_jumps(log_or_zero(1 + leverage * (jnp.exp(step.jumps[:, 0]) - 1)))
        if step.absorbed is not None:
            # The variance grows without bound on the way to zero, and that wipes out inverse funds too.
            total = jnp.where(step.absorbed[0] & (leverage != 0), LOG_ZERO, total)
        return total


class PriceSampler(Sampler):
    """A scheme that keeps the mean of its `model` exactly: E[S_t] = spot·exp(drift·t)."""

    model: PriceModel

    @property
    def growth(self) -> Number:
        return self.model.drift


@runtime_checkable
class HasSampler(Protocol):
    """A model with its own scheme. The Monte Carlo engine prefers it to its general one."""

    def sampler(self) -> Sampler:
        """The scheme for this model's paths."""


def jump_count(mean: Number, least: Number, uniform: Array) -> tuple[Array, Array]:
    """A Poisson count with no upper limit, with a weight that makes its gradient in `mean` right.

    Args:
        mean: The mean number of jumps in the step.
        least: If the mean is below this, jumps are drawn this often, and count less.
        uniform: One uniform draw for each path.

    Returns:
        Each path's count, and the step's `weight`, which is 1 unless the mean is below `least`.
    """
    drawn = jax.lax.stop_gradient(jnp.maximum(mean, least))
    count, ratio = _poisson(drawn, jax.lax.stop_gradient(uniform)), mean / drawn
    # The first factors of ratio^count stand apart, to keep its derivatives at a mean of 0.
    weight = jnp.exp(drawn - mean + jnp.maximum(count - 2, 0) * jnp.log(jnp.maximum(ratio, 1e-100)))
    return count, weight * jnp.where(count > 0, ratio, 1.0) * jnp.where(count > 1, ratio, 1.0)


def _poisson(mean: Array, uniform: Array) -> Array:
    """Inverts the distribution function. Past a mean of 10,000 it takes a few counts at a time."""
    deviation, highest = jnp.sqrt(mean), uniform.max()
    first, stride = jnp.maximum(jnp.floor(mean - 7 * deviation), 0.0), jnp.ceil(deviation / 100)

    def add(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turn, below, passed = state
        count = first + turn * stride
        below = below + stride * jnp.exp(count * jnp.log(mean) - mean - jax.lax.lgamma(count + 1))
        return turn + 1, below, passed + (uniform > below)

    start = (jnp.zeros(()), jnp.zeros(()), jnp.zeros_like(uniform))
    end = jax.lax.while_loop(lambda state: (state[1] < highest) & (state[0] < _MOST_COUNTS), add, start)
    return first + stride * end[2]


def jump_slots(rate: Number, span: Array, uniform: Array, slots: int) -> tuple[Array, Array]:
    """Poisson arrivals in one step, one to a slot.

    Arrivals past the last slot are lost. To keep them, use `jump_count` and the step's `repeats`.

    Args:
        rate: The mean number of jumps a year.
        span: The step's length in years.
        uniform: One uniform draw for each path.
        slots: The most jumps in one step.

    Returns:
        Which slots hold a jump, as [slots, paths], and the step's `weight`.
    """
    count, weight = jump_count(rate * span, LEAST_JUMPS * span, uniform)
    return count > jnp.arange(slots)[:, None], weight


def log_or_zero(x: Array) -> Array:
    """log x, or LOG_ZERO where x has fallen to zero or below."""
    dead = x < 1e-100
    return jnp.where(dead, LOG_ZERO, fast_log(jnp.where(dead, 1.0, x)))


def mean_growth(x: Number) -> Array:
    """(eˣ − 1)/x, the mean of exp over [0, x]."""
    large = jnp.abs(x) > 1e-4
    return jnp.where(large, safe_divide(jnp.expm1(x), x, where=large), 1 + x / 2 + x * x / 6)

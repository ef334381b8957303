"""What is kept of a path as it goes by: one running number for each thing that a claim watches."""

import abc
from collections.abc import Iterable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.claims.base import Claim, Coordinate, Observable, same_fund
from jaxhedge.claims.extremes import Extreme
from jaxhedge.claims.observables import LETF, Asset
from jaxhedge.claims.path import PathFunction
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.engines.monte_carlo.time_grid import Grid
from jaxhedge.errors import InputError
from jaxhedge.models.base import Model
from jaxhedge.models.fast_math import fast_exp
from jaxhedge.models.sampling import LOG_ZERO, Sampler, Step
from jaxhedge.params import Number


class Tracking(NamedTuple):
    """The draws for funds' tracking errors over some years. A fund takes those of the first that is the same."""

    funds: tuple["Fund", ...]
    years: Number
    normals: Float[Array, "funds paths"]


class Move(NamedTuple):
    """One step, as trackers see it. Log prices are relative to today's."""

    sampler: Sampler
    step: Step
    number: Array
    share: Array  # Of the maturity
    pieces: Array | int  # How many moves make up this step of the grid
    last: Array | bool  # Whether this one ends it
    before: Float[Array, "assets paths"]
    after: Float[Array, "assets paths"]
    # Exponential draws for the highest and the lowest point of each asset's bridge.
    reach: Float[Array, "2 assets paths"] | None
    tracking: Tracking | None = None  # If some fund has any, and it is drawn step by step


class Tracker(eqx.Module):
    """Holds no paths itself: `advance` updates a tally, and `read` turns the last one into the observable."""

    def start(self, paths: int) -> Array:
        return jnp.zeros(paths)

    def advance(self, tally: Array, move: Move) -> Array:
        return tally

    def record(self, log_prices: Array) -> Array | None:
        """What to keep from every step, where no running number will do."""
        return None

    @abc.abstractmethod
    def read(self, tally: Array, log_prices: Array, records: Array) -> Float[Array, " paths"]: ...

    def loading(self) -> Number | None:
        """ℓ, if a shock ε to log S in any step multiplies the observable by exp(ℓε) and does no more."""
        return None

    def known_mean(self, growth: Array) -> Array | None:
        """The observable's mean, where it follows from each asset's log mean growth to maturity."""
        return None

    def least_mean(self, growth: Array) -> Array | None:
        """What the observable's mean is at least, if no price is absorbed."""
        return self.known_mean(growth)

    def edge(self) -> Number:
        """Where the observable's range ends, and its density may jump."""
        return 0.0

    def infinite(self, claim: Claim, tally: Array, log_prices: Array) -> Array | bool:
        """The paths on which a price of zero makes the claim's payment infinite."""
        return False


class Price(Tracker):
    spot: Number
    asset: int = eqx.field(static=True)

    def start(self, paths: int) -> Array:
        return jnp.zeros(0)

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return self.spot * jnp.exp(log_prices[self.asset])

    def loading(self) -> Number | None:
        return 1.0 if self.asset == 0 else None

    def known_mean(self, growth: Array) -> Array:
        return self.spot * jnp.exp(growth[self.asset])


class Fund(Tracker):
    spot: Number
    leverage: Number
    financing: Number  # The log growth from interest and fees, to maturity
    asset: int = eqx.field(static=True, default=0)
    tracking: Number = None  # A volatility a year

    def advance(self, tally: Array, move: Move) -> Array:
        change = move.sampler.fund_return(move.step.of_asset(self.asset), self.leverage)
        return self.with_tracking(tally + change + self.financing * move.share, move.tracking)

    def with_tracking(self, tally: Array, draws: Tracking | None) -> Array:
        if self.tracking is None or draws is None:
            return tally
        row = jnp.argmax(jnp.stack([same_fund(self, fund) for fund in draws.funds])) if draws.funds[1:] else 0
        std = self.tracking * safe_sqrt(draws.years)
        return tally + std * (draws.normals[row] - std / 2)

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return self.spot * jnp.exp(tally)

    def loading(self) -> Number | None:
        return self.leverage if self.asset == 0 else None

    def least_mean(self, growth: Array) -> Array:
        # A fund that stops at zero is spared some losses, so its mean may be more.
        return self.spot * jnp.exp(self.leverage * growth[self.asset] + self.financing)


class Logarithm(Tracker):
    """An observable that is linked to the log return of a price or a fund by something other than exp."""

    line: Price | Fund
    coordinate: Coordinate

    def start(self, paths: int) -> Array:
        return self.line.start(paths)

    def advance(self, tally: Array, move: Move) -> Array:
        return self.line.advance(tally, move)

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return self.coordinate.value(self._log_return(tally, log_prices))

    def edge(self) -> Number:
        return self.coordinate.value(jnp.asarray(LOG_ZERO))

    def infinite(self, claim: Claim, tally: Array, log_prices: Array) -> Array | bool:
        return _follows_down(claim, self.coordinate, self._log_return(tally, log_prices))

    def _log_return(self, tally: Array, log_prices: Array) -> Array:
        return log_prices[self.line.asset] if isinstance(self.line, Price) else tally


class Mean(Tracker):
    """The tally is the mean of log(S/S₀) or of S/S₀ − 1. Both are 0 today, so today needs no term."""

    spot: Number
    weights: Float[Array, " times"]
    times: Float[Array, " times"]
    coordinate: Coordinate

    def advance(self, tally: Array, move: Move) -> Array:
        level, weight = move.after[self.coordinate.asset], self.weights[move.number + 1]
        if self.coordinate.fixings is None:
            weight = jnp.where(move.last, weight / move.pieces, move.share)
        else:
            weight = weight * move.last
        return tally + weight * (level if self._geometric else fast_exp(level) - 1)

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        if not self._geometric:
            return self.coordinate.value(self.spot * jnp.maximum(1 + tally, 0.0))
        if self.coordinate.link == "exp":
            return _scale(self.coordinate, self.spot) * jnp.exp(self.coordinate.weight * tally)
        return self.coordinate.value(tally)

    def known_mean(self, growth: Array) -> Array | None:
        if self._geometric or self.coordinate.link != "identity":
            return None
        path = jnp.exp(growth[self.coordinate.asset] * self.times)
        return self.coordinate.value(self.spot * self.weights @ path)

    def edge(self) -> Number:
        return self.coordinate.value(jnp.asarray(LOG_ZERO if self._geometric else 0.0))

    def infinite(self, claim: Claim, tally: Array, log_prices: Array) -> Array | bool:
        return self._geometric and _follows_down(claim, self.coordinate, log_prices[self.coordinate.asset])

    @property
    def _geometric(self) -> bool:
        return self.coordinate.form == "geometric"


class RealisedVariance(Tracker):
    coordinate: Coordinate
    maturity: Number

    def advance(self, tally: Array, move: Move) -> Array:
        step, asset = move.step, self.coordinate.asset
        tally = tally + jnp.broadcast_to(step.variance, move.after.shape)[asset]
        return tally if step.jumps is None else tally + step.over_jumps(step.jumps[:, asset] ** 2)

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return self.coordinate.value(tally / self.maturity)

    def edge(self) -> Number:
        return self.coordinate.value(jnp.zeros(()))

    def infinite(self, claim: Claim, tally: Array, log_prices: Array) -> Array | bool:
        return (claim.exact_power > 0) & (log_prices[self.coordinate.asset] < LOG_ZERO / 2)


class SampledVariance(RealisedVariance):
    """The tally holds the sum of the squared log returns between fixings, and the log return since the last."""

    fixed: Bool[Array, " times"]  # Whether each is a fixing

    def start(self, paths: int) -> Array:
        return jnp.zeros((2, paths))

    def advance(self, tally: Array, move: Move) -> Array:
        since = tally[1] + (move.after - move.before)[self.coordinate.asset]
        closed = jnp.where(self.fixed[move.number + 1] & move.last, since, 0.0)
        return jnp.stack([tally[0] + closed**2, since - closed])

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return super().read(tally[0], log_prices, records)


class RunningExtreme(Tracker):
    """The highest (side 1) or lowest (side −1) point of a price or a fund, drawn from each step's bridge.

    The tally holds the log of the price, and side times the log of its extreme.
    """

    line: Price | Fund
    side: int = eqx.field(static=True)
    earlier: Number = None  # The extreme before today. It is kept out of the tally, so that a tie stays one.

    def start(self, paths: int) -> Array:
        return jnp.zeros((2, paths))

    def advance(self, tally: Array, move: Move) -> Array:
        line, before = self.line, tally[0]
        after = log_level(line, before, move)
        extreme = jnp.maximum(tally[1], self.side * after)
        if move.reach is not None:
            asset, leverage = line.asset, 1.0 if isinstance(line, Price) else line.leverage
            drifted = continuous_move(line, move)
            reach = jnp.where(self.side * leverage > 0, move.reach[0, asset], move.reach[1, asset])
            beyond = (
                self.side * drifted + safe_sqrt(drifted**2 + 2 * bridge_variance(line, move) * reach)
            ) / 2
            extreme = jnp.maximum(extreme, self.side * before + beyond)
        return jnp.stack([after, extreme])

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return self._or_earlier(self.line.spot * jnp.exp(self.side * tally[1]))

    def edge(self) -> Number:
        return self._or_earlier(self.line.spot)

    def _or_earlier(self, price: Number) -> Number:
        return (
            price
            if self.earlier is None
            else jnp.where(self.side * (self.earlier - price) > 0, self.earlier, price)
        )


class NoTouchChance(Tracker):
    """The chance, given the ends of each step, that a continuous price or fund never reaches `level`.

    The tally holds the log of the price, and that chance.
    """

    line: Price | Fund
    level: Number
    side: int = eqx.field(static=True)

    def start(self, paths: int) -> Array:
        return jnp.stack([jnp.zeros(paths), jnp.ones(paths)])

    def advance(self, tally: Array, move: Move) -> Array:
        after, limit = log_level(self.line, tally[0], move), jnp.log(self.level / self.line.spot)
        first, second = (self.side * (limit - end) for end in (tally[0], after))
        clear = (first > 0) & (second > 0)
        exponent = jnp.where(clear, first * second, 0.0) / (bridge_variance(self.line, move) / 2 + 1e-30)
        return jnp.stack([after, tally[1] * (1 - jnp.exp(-exponent))])

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return tally[1]


def log_level(line: Price | Fund, before: Array, move: Move) -> Array:
    return move.after[line.asset] if isinstance(line, Price) else line.advance(before, move)


def continuous_move(line: Price | Fund, move: Move) -> Array:
    """The line's log return over the step, before any jump."""
    if isinstance(line, Price):
        return jnp.broadcast_to(move.step.log_return, move.after.shape)[line.asset]
    return line.advance(jnp.zeros(()), move._replace(step=move.step._replace(jumps=None)))


def bridge_variance(line: Price | Fund, move: Move) -> Array:
    """The variance of the line's Brownian bridge over the step."""
    variance = move.step.variance if move.step.bridge is None else move.step.bridge
    leverage = 1.0 if isinstance(line, Price) else line.leverage
    variance = leverage**2 * jnp.broadcast_to(variance, move.after.shape)[line.asset]
    if (fund := tracked_fund(line)) is not None and move.tracking is not None:
        return variance + fund.tracking**2 * move.tracking.years
    return variance


def tracked_fund(tracker: eqx.Module | None) -> Fund | None:
    """The fund that a tracker or a watch follows, if that has a tracking error."""
    line = getattr(tracker, "line", tracker)
    return line if isinstance(line, Fund) and line.tracking is not None else None


def tracked_funds(trackers: Iterable[Tracker | None]) -> tuple[Fund, ...]:
    return tuple(fund for fund in map(tracked_fund, trackers) if fund is not None)


class Recorder(Tracker):
    on: PathFunction
    spots: Float[Array, " assets"]
    places: Array

    def start(self, paths: int) -> Array:
        return jnp.zeros(0)

    def record(self, log_prices: Array) -> Array:
        return log_prices[np.array(self.on.assets)]

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        levels = jnp.concatenate([jnp.zeros_like(records[:1]), records])[self.places]
        return self.on.read(self.spots[np.array(self.on.assets)][..., None] * jnp.exp(levels))


def tracker_for(on: Observable, model: Model, maturity: Number, grid: Grid, times: Array) -> Tracker:
    spots = model.spots
    if isinstance(on, Extreme):
        return RunningExtreme(Price(spots[0], 0), on.side, on.record)
    if isinstance(on, PathFunction):
        return Recorder(on, spots, grid.places(on.fixings))
    coordinate = on.coordinate(model, maturity)
    if coordinate is None:
        raise InputError(f"This model's paths do not give {on}. Change the claim.")
    form, asset = coordinate.form, coordinate.asset
    if asset >= model.assets:
        raise InputError(
            f"The coordinate of {on} follows asset {asset}, which the model lacks. Change asset."
        )
    if form == "variance" and coordinate.returns is not None:
        return SampledVariance(coordinate, maturity, grid.averaging(coordinate, times) > 0)
    if form == "variance":
        return RealisedVariance(coordinate, maturity)
    if form in ("geometric", "arithmetic"):
        return Mean(spots[asset], grid.averaging(coordinate, times), times, coordinate)
    scale = _scale(coordinate, spots[asset]) if coordinate.link == "exp" else 1.0
    line = (
        Price(scale, asset)
        if form == "price"
        else Fund(scale, coordinate.leverage, 0.0, asset, coordinate.tracking)
    )
    return line if coordinate.link == "exp" else Logarithm(line, coordinate)


def barrier_tracker_for(claim: Claim, model: Model, maturity: Number) -> RunningExtreme | None:
    """What the claim's barrier watches: the asset or the fund that the claim is on, and otherwise S."""
    if claim.barrier is None:
        return None
    on, side = claim.on, claim.barrier.side
    if isinstance(on, LETF):
        financing = on.coordinate(model, maturity).offset - jnp.log(on.spot)
        return RunningExtreme(Fund(on.spot, on.leverage, financing, tracking=on.tracking), side)
    asset = on.asset if isinstance(on, Asset) else 0
    return RunningExtreme(Price(model.spots[asset], asset), side)


def _scale(coordinate: Coordinate, spot: Array) -> Array:
    """exp(offset). It is exactly the spot where the offset is its log, so that a tie with a strike stays one."""
    return (
        spot * jnp.exp(coordinate.offset - jnp.log(spot))
        if coordinate.form != "fund"
        else jnp.exp(coordinate.offset)
    )


def _follows_down(claim: Claim, coordinate: Coordinate, logarithm: Array) -> Array | bool:
    """Where the logarithm is −∞, if the payment has no bound as it falls."""
    unbounded = (claim.side <= 0) & (not claim.digital) if isinstance(claim, StruckClaim) else claim.power > 0
    return coordinate.link == "identity" and unbounded & (logarithm < LOG_ZERO / 2)

"""What is kept of a path as it goes by: one running number for each thing that a claim watches."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Coordinate, Observable
from jaxhedge.claims.extremes import Extreme
from jaxhedge.claims.path import PathFunction
from jaxhedge.engines.monte_carlo.grid import Grid
from jaxhedge.errors import InputError
from jaxhedge.models.base import Model
from jaxhedge.models.sampling import Sampler, Step
from jaxhedge.numerics import safe_sqrt
from jaxhedge.params import Number


class Move(NamedTuple):
    """One step, as trackers see it. Log prices are relative to today's."""

    sampler: Sampler
    step: Step
    number: Array
    share: Array  # Of the maturity
    before: Float[Array, "assets paths"]
    after: Float[Array, "assets paths"]
    # Exponential draws for the highest and the lowest point of each asset's bridge.
    reach: Float[Array, "2 assets paths"] | None


class Tracker(eqx.Module):
    """Holds no paths itself: `advance` updates a tally, and `read` turns the last one into the observable."""

    def start(self, paths: int) -> Array:
        return jnp.zeros(paths)

    def advance(self, tally: Array, move: Move) -> Array:
        return tally

    def record(self, move: Move) -> Array | None:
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

    def advance(self, tally: Array, move: Move) -> Array:
        return tally + move.sampler.fund_return(move.step, self.leverage) + self.financing * move.share

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return self.spot * jnp.exp(tally)

    def loading(self) -> Number:
        return self.leverage


class Mean(Tracker):
    spot: Number
    weights: Float[Array, " times"]
    times: Float[Array, " times"]
    asset: int = eqx.field(static=True)
    geometric: bool = eqx.field(static=True)

    def advance(self, tally: Array, move: Move) -> Array:
        level = move.after[self.asset]
        return tally + self.weights[move.number + 1] * (level if self.geometric else jnp.exp(level))

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return self.spot * (jnp.exp(tally) if self.geometric else tally + self.weights[0])

    def known_mean(self, growth: Array) -> Array | None:
        return None if self.geometric else self.spot * self.weights @ jnp.exp(growth[self.asset] * self.times)


class RealisedVariance(Tracker):
    coordinate: Coordinate
    maturity: Number

    def advance(self, tally: Array, move: Move) -> Array:
        step, asset = move.step, self.coordinate.asset
        tally = tally + jnp.broadcast_to(step.variance, move.after.shape)[asset]
        return tally if step.jumps is None else tally + (step.jumps[:, asset] ** 2).sum(axis=0)

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return self.coordinate.value(tally / self.maturity)


class Farthest(Tracker):
    """The highest (side 1) or lowest (side −1) point of a price or a fund, drawn from each step's bridge.

    The tally holds the log of the price, and side times the log of its extreme.
    """

    line: Price | Fund
    side: int = eqx.field(static=True)

    def start(self, paths: int) -> Array:
        return jnp.zeros((2, paths))

    def advance(self, tally: Array, move: Move) -> Array:
        step, line, before = move.step, self.line, tally[0]
        asset, leverage = (line.asset, 1.0) if isinstance(line, Price) else (0, line.leverage)
        after = move.after[asset] if isinstance(line, Price) else line.advance(before, move)
        farthest = jnp.maximum(tally[1], self.side * after)
        if move.reach is not None:
            if isinstance(line, Price):
                drifted = jnp.broadcast_to(step.log_return, move.after.shape)[asset]
            else:
                drifted = line.advance(jnp.zeros(()), move._replace(step=step._replace(jumps=None)))
            variance = step.variance if step.bridge is None else step.bridge
            spread = leverage**2 * jnp.broadcast_to(variance, move.after.shape)[asset]
            reach = jnp.where(self.side * leverage > 0, move.reach[0, asset], move.reach[1, asset])
            beyond = (self.side * drifted + safe_sqrt(drifted**2 + 2 * spread * reach)) / 2
            farthest = jnp.maximum(farthest, self.side * before + beyond)
        return jnp.stack([after, farthest])

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        return self.line.spot * jnp.exp(self.side * tally[1])


class Recorder(Tracker):
    on: PathFunction
    spots: Float[Array, " assets"]
    places: Array

    def start(self, paths: int) -> Array:
        return jnp.zeros(0)

    def record(self, move: Move) -> Array:
        return move.after[np.array(self.on.assets)]

    def read(self, tally: Array, log_prices: Array, records: Array) -> Array:
        levels = jnp.concatenate([jnp.zeros_like(records[:1]), records])[self.places]
        return self.on.read(self.spots[np.array(self.on.assets)][..., None] * jnp.exp(levels))


def tracker_for(on: Observable, model: Model, maturity: Number, grid: Grid, times: Array) -> Tracker:
    spots = model.spots
    if isinstance(on, Extreme):
        return Farthest(Price(spots[0], 0), on.side)
    if isinstance(on, PathFunction):
        return Recorder(on, spots, jnp.asarray(grid.places(on.fixings)))
    coordinate = on.coordinate(model, maturity)
    if coordinate is None:
        raise InputError(f"This model's paths do not give {on}. Change the claim.")
    form, asset = coordinate.form, coordinate.asset
    if form == "price":
        return Price(spots[asset], asset)
    if form == "fund":
        today = on.coordinate(model, 0.0).offset  # type: ignore[union-attr]
        return Fund(jnp.exp(today), coordinate.leverage, coordinate.offset - today)
    if form == "variance":
        return RealisedVariance(coordinate, maturity)
    weights = grid.averaging(coordinate.fixings, times)
    return Mean(spots[asset], weights, times, asset, form == "geometric")

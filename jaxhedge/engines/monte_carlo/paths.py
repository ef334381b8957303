"""Runs one block of paths to maturity, and says what each claim pays on them."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.engines.monte_carlo.draws import Cue, Draws, Stock
from jaxhedge.engines.monte_carlo.grid import Grid
from jaxhedge.engines.monte_carlo.layout import SHARES, Block, Layout
from jaxhedge.engines.monte_carlo.payments import Reading, integrated, payments, survival
from jaxhedge.engines.monte_carlo.source import Batch, Source
from jaxhedge.engines.monte_carlo.trackers import Farthest, Fund, Move, Price, Tracker, tracker_for
from jaxhedge.models.base import Model
from jaxhedge.models.sampling import LOG_ZERO, Sampler
from jaxhedge.params import Number


class _Carry(NamedTuple):
    state: Any
    stock: Stock
    log_prices: Float[Array, "assets paths"]
    tallies: Any
    weight: Array
    noise: Array  # The part of log S that is normal given all the rest
    noise_variance: Array


class Paths(Source):
    """A model's paths, with one tracker for each claim's observable and one for each barrier."""

    sampler: Sampler
    claims: tuple[Claim, ...]
    trackers: tuple[Tracker, ...]
    barriers: tuple[Farthest | None, ...]
    spots: Float[Array, " assets"]
    maturity: Number
    times: Float[Array, " times"]
    seed: Number
    layout: Layout = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        sampler: Sampler,
        model: Model,
        claims: tuple[Claim, ...],
        maturity: Number,
        grid: Grid,
        *,
        paths: int,
        seed: Number,
    ) -> "Paths":
        times = grid.through(sampler.break_times() / maturity)
        trackers = tuple(tracker_for(claim.on, model, maturity, grid, times) for claim in claims)
        underlying = Price(model.spots[0], 0)
        barriers = tuple(
            None
            if claim.barrier is None
            else Farthest(tracker if isinstance(tracker, Price | Fund) else underlying, claim.barrier.side)
            for claim, tracker in zip(claims, trackers, strict=True)
        )
        layout = Layout.of(paths, grid.steps * model.assets + sum(claim.size for claim in claims))
        return cls(sampler, claims, trackers, barriers, model.spots, maturity, times, seed, layout)

    @property
    def blocks(self) -> int:
        return SHARES * self.layout.blocks

    @property
    def paths(self) -> int:
        return self.layout.paths

    def control_means(self) -> Float[Array, " columns"] | None:
        if self.sampler.growth is None:
            return None
        growth = jnp.broadcast_to(self.sampler.growth * self.maturity, self.spots.shape)
        means = [tracker.known_mean(growth) for tracker in self.trackers]
        forward = self.spots[0] * jnp.exp(growth[0])
        sizes = np.array([claim.size for claim in self.claims], int)
        return jnp.array([forward if mean is None else mean for mean in means]).repeat(sizes)

    def batch(self, number: Array, *, means_only: bool = False) -> Batch:
        block = self.layout.block(self.seed, number)
        end, (records, _) = self._run(block, split_noise=means_only)
        underlying = Reading(self.spots[0] * jnp.exp(end.log_prices[0]), self.paths)
        if end.noise.size:
            underlying = underlying._replace(noise=end.noise, noise_variance=end.noise_variance)

        columns, controls = [jnp.zeros((0, block.size))], [jnp.zeros((0, block.size))]
        for index, (claim, tracker) in enumerate(zip(self.claims, self.trackers, strict=True)):
            value = tracker.read(end.tallies[0][index], end.log_prices, records[index])
            reading = Reading(value, self.paths, tracker.line.spot if isinstance(tracker, Farthest) else 0.0)
            if (loading := tracker.loading()) is not None and end.noise.size and integrated(claim):
                reading = reading._replace(
                    noise=loading * end.noise, noise_variance=loading**2 * end.noise_variance
                )
            paid = payments(claim, reading)
            if (watch := self.barriers[index]) is not None and claim.barrier is not None:
                extreme = watch.read(end.tallies[1][index], end.log_prices, records[index])
                paid = paid * survival(claim.barrier, Reading(extreme, self.paths, watch.line.spot))
            columns.append(paid)
            # A claim's own observable is its best control, where the mean of that is known.
            own = tracker.known_mean(jnp.zeros_like(self.spots)) is not None
            fallback = underlying if reading.noise is not None else underlying._replace(noise=None)
            controls.append(jnp.broadcast_to((reading if own else fallback).expected(), paid.shape))
        weights = jnp.broadcast_to(end.weight, (block.size,)) / self.paths
        return Batch(
            block.share, weights, underlying.value, jnp.concatenate(columns), jnp.concatenate(controls)
        )

    def _run(self, block: Block, *, split_noise: bool) -> tuple[_Carry, Any]:
        sampler, assets, watched = self.sampler, len(self.spots), (self.trackers, self.barriers)
        draws = Draws(sampler, block, len(self.times) - 1)
        bridged = not sampler.discrete and any(isinstance(t, Farthest) for t in self.trackers + self.barriers)

        def each(function: Any, *others: Any) -> Any:
            return jax.tree.map(function, watched, *others, is_leaf=lambda node: isinstance(node, Tracker))

        def advance(carry: _Carry, stage: tuple[Cue, Array, Array]) -> tuple[_Carry, Any]:
            cue, time, share = stage
            stock, shocks = draws.shocks(carry.stock, cue)
            step = sampler.step(carry.state, time * self.maturity, share * self.maturity, shocks)
            after = carry.log_prices + step.log_return
            if step.jumps is not None:
                after = after + step.jumps.sum(axis=0)
            if step.absorbed is not None:
                after = jnp.where(step.absorbed, LOG_ZERO, after)
            reach = draws.exponentials(cue, 2 * assets).reshape(2, assets, -1) if bridged else None
            move = Move(sampler, step, cue.step, share, carry.log_prices, after, reach)
            tallies = each(lambda tracker, tally: tracker.advance(tally, move), carry.tallies)
            weight = carry.weight if step.weight is None else carry.weight * step.weight
            noise, variance = carry.noise, carry.noise_variance
            if noise.size and step.free is not None:
                noise = noise + jnp.sqrt(step.free + 1e-300) * shocks.normals[0]
                variance = variance + step.free
            moved = _Carry(step.state, stock, after, tallies, weight, noise, variance)
            return moved, each(lambda tracker: tracker.record(move))

        stages = (draws.cues(), self.times[:-1], jnp.diff(self.times))
        state, stock = sampler.start(draws.start), draws.opening()
        first = jax.tree.map(lambda column: column[0], stages)
        shape = jax.eval_shape(
            lambda: sampler.step(state, first[1], first[2], draws.shocks(stock, first[0])[1])
        )
        split_noise = split_noise and shape.free is not None and any(
            integrated(claim) and tracker.loading() is not None
            for claim, tracker in zip(self.claims, self.trackers, strict=True)
        )  # fmt: skip
        noise = jnp.zeros(block.size if split_noise else 0)
        start = _Carry(
            state=state,
            stock=stock,
            log_prices=jnp.zeros((assets, block.size)),
            tallies=each(lambda tracker: tracker.start(block.size)),
            weight=jnp.ones(() if shape.weight is None else block.size),
            noise=noise,
            noise_variance=noise,
        )
        return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), start, stages)

"""Runs one block of paths to maturity, and says what each claim pays on them."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.core.trees import Tree
from jaxhedge.engines.monte_carlo.blocks import SHARES, Block, BlockPlan
from jaxhedge.engines.monte_carlo.draws import BridgePlace, Draws, Owed
from jaxhedge.engines.monte_carlo.needs import PathNeeds
from jaxhedge.engines.monte_carlo.payments import Reading, integrated, payments, survival
from jaxhedge.engines.monte_carlo.source import Batch, Source
from jaxhedge.engines.monte_carlo.time_grid import Grid
from jaxhedge.engines.monte_carlo.trackers import (
    Move,
    NoTouchChance,
    RunningExtreme,
    Tracker,
    Tracking,
    barrier_tracker_for,
    tracked_fund,
    tracked_funds,
    tracker_for,
)
from jaxhedge.models.base import Model
from jaxhedge.models.sampling import Sampler, Shocks, Step
from jaxhedge.params import Number

_STRIDE = 8  # Steps of padding are skipped this many at a time, since a branch copies the state.
# A value for each claim's observable, and then for each claim's barrier. Only those that exist are read.
_ByTracker: TypeAlias = tuple[tuple[Array, ...], tuple[Array, ...]]


class _Stage(NamedTuple):
    place: BridgePlace
    time: Array  # As a share of the maturity
    share: Array


class _Carry(NamedTuple):
    state: Tree
    log_prices: Float[Array, "assets paths"]
    tallies: _ByTracker
    weight: Array
    noise: Array  # The part of log S that is normal given all the rest
    noise_variance: Array


_State: TypeAlias = tuple[_Carry, Owed]


class Paths(Source):
    """A model's paths, with one tracker for each claim's observable and one for each barrier."""

    sampler: Sampler
    trackers: tuple[Tracker, ...]
    barriers: tuple[RunningExtreme | None, ...]
    spots: Float[Array, " assets"]
    maturity: Number
    times: Float[Array, " times"]
    taken: Array | None  # If set, the steps beyond this many are padding
    seed: Number
    block_plan: BlockPlan = eqx.field(static=True)
    needs: PathNeeds = eqx.field(static=True)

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
        barriers = tuple(barrier_tracker_for(claim, model, maturity) for claim in claims)
        block_plan = BlockPlan.of(paths, grid.steps * model.assets + sum(claim.size for claim in claims))
        sampler, needs = sampler.until(maturity), PathNeeds.of(model, claims)
        spots, taken = model.spots, grid.taken
        return cls(
            claims, sampler, trackers, barriers, spots, maturity, times, taken, seed, block_plan, needs
        )

    @property
    def blocks(self) -> int:
        return SHARES * self.block_plan.blocks

    @property
    def paths(self) -> int:
        return self.block_plan.paths

    @property
    def biased(self) -> bool:
        return not self.sampler.discrete and not self.needs.met_exactly(self.sampler)

    def crowding(self) -> Array | None:
        if not (self.needs.moves or self.needs.extremes):
            return None
        return jax.lax.stop_gradient(self.sampler.crowding(jnp.diff(self.times) * self.maturity))

    def clearances(self) -> Float[Array, " claims"]:
        pairs = zip(self.claims, self.barriers, strict=True)
        return jnp.array(
            [
                1 - claim.barrier.level / monitor.edge() if monitor and claim.barrier else 0.0
                for claim, monitor in pairs
            ]
        )

    def least_means(self) -> Float[Array, " claims"]:
        if self.sampler.growth is None:
            return super().least_means()
        growth = jnp.broadcast_to(self.sampler.growth * self.maturity, self.spots.shape)
        means = [tracker.least_mean(growth) for tracker in self.trackers]
        return jnp.array([-jnp.inf if mean is None else mean for mean in means])

    def control_means(self) -> Float[Array, " columns"] | None:
        if self.sampler.growth is None:
            return None
        growth = jnp.broadcast_to(self.sampler.growth * self.maturity, self.spots.shape)
        means = [tracker.known_mean(growth) for tracker in self.trackers]
        forward = self.spots[0] * jnp.exp(growth[0])
        sizes = np.array([claim.size for claim in self.claims], int)
        return jnp.array([forward if mean is None else mean for mean in means]).repeat(sizes)

    def batch(self, number: Array, *, means_only: bool = False, halved: Array | None = None) -> Batch:
        block = self.block_plan.block(self.seed, number)
        barriers = self._integrated_barriers() if means_only else self.barriers
        end, (records, _) = self._run(block, barriers, halved, split_noise=means_only)
        underlying = Reading(self.spots[0] * jnp.exp(end.log_prices[0]), self.paths)
        if end.noise.size:
            underlying = underlying._replace(noise=end.noise, noise_variance=end.noise_variance)

        columns, controls = [jnp.zeros((0, block.size))], [jnp.zeros((0, block.size))]
        observed, infinite = [], jnp.zeros(block.size, bool)
        for index, (claim, tracker) in enumerate(zip(self.claims, self.trackers, strict=True)):
            value = tracker.read(end.tallies[0][index], end.log_prices, records[index])
            observed.append(value)
            infinite = infinite | tracker.infinite(claim, end.tallies[0][index], end.log_prices)
            reading = Reading(value, self.paths, tracker.edge(), means_only=means_only)
            if (loading := tracker.loading()) is not None and end.noise.size and integrated(claim):
                reading = reading._replace(
                    noise=loading * end.noise, noise_variance=loading**2 * end.noise_variance
                )
            paid = payments(claim, reading)
            if (monitor := barriers[index]) is not None and claim.barrier is not None:
                seen = monitor.read(end.tallies[1][index], end.log_prices, records[index])
                if isinstance(monitor, NoTouchChance):
                    paid = paid * (seen if claim.barrier.knocks_out else 1 - seen)
                else:
                    extreme = Reading(seen, self.paths, monitor.edge(), means_only=means_only)
                    paid = paid * survival(claim.barrier, extreme)
            columns.append(paid)
            # A claim's own observable is its best control, where the mean of that is known.
            own = tracker.known_mean(jnp.zeros_like(self.spots)) is not None
            fallback = underlying if reading.noise is not None else underlying._replace(noise=None)
            controls.append(jnp.broadcast_to((reading if own else fallback).expected(), paid.shape))
        weights = jnp.broadcast_to(end.weight, (block.size,)) / self.paths
        paid, controlled = jnp.concatenate(columns), jnp.concatenate(controls)
        readings = jnp.array(observed).reshape(-1, block.size)
        return Batch(block.share, weights, underlying.value, paid, controlled, readings, infinite)

    def _integrated_barriers(self) -> tuple[Tracker | None, ...]:
        """Over a few long steps, the chance of a touch has far less noise than a drawn extreme."""
        if not self.sampler.brownian:
            return self.barriers
        return tuple(
            monitor
            if monitor is None or claim.barrier is None or isinstance(tracker, RunningExtreme)
            else NoTouchChance(monitor.line, claim.barrier.level, monitor.side)
            for claim, tracker, monitor in zip(self.claims, self.trackers, self.barriers, strict=True)
        )

    def _step_shape(self) -> Step:
        """Which fields the sampler's steps have."""

        def step() -> Step:
            start, *draws = (jnp.zeros((rows, 2)) for rows in (self.sampler.start_draws, *self.sampler.draws))
            return self.sampler.step(self.sampler.start(start), self.times[0], self.times[1], Shocks(*draws))

        return jax.eval_shape(step)

    def _run(
        self, block: Block, barriers: tuple[Tracker | None, ...], halved: Array | None, *, split_noise: bool
    ) -> tuple[_Carry, _ByTracker]:
        sampler, assets, watched = self.sampler, len(self.spots), (self.trackers, barriers)
        steps = len(self.times) - 1
        draws = Draws(sampler, block, steps, self.taken)
        bridged = not sampler.discrete and any(
            isinstance(t, RunningExtreme) for t in self.trackers + barriers
        )

        def each(function: Callable[..., Array | None], *others: _ByTracker) -> _ByTracker:
            return jax.tree.map(function, watched, *others, is_leaf=lambda node: isinstance(node, Tracker))

        # Only a barrier sees a fund's tracking error on the way. Otherwise one draw stands for all of it.
        funds, stepwise = tracked_funds(self.trackers), bool(tracked_funds(barriers))

        def opening(tracker: Tracker) -> Array:
            tally, fund = tracker.start(block.size), tracked_fund(tracker)
            if fund is None or stepwise:
                return tally
            return fund.with_tracking(tally, Tracking(funds, self.maturity, draws.tracking(0, len(funds))))

        pieces = 1 if halved is None else 1 + halved.astype(jnp.uint32)

        def move(carry: _Carry, stage: _Stage, shocks: Shocks, piece: Array | int) -> _Carry:
            number, share = stage.place.step, stage.share / pieces
            time = stage.time + piece * share
            step = sampler.step(carry.state, time * self.maturity, share * self.maturity, shocks)
            after, reach = step.moved(carry.log_prices), None
            if bridged:
                reach = draws.exponentials(number + piece * steps, 2 * assets).reshape(2, assets, -1)
            last = piece + 1 == pieces
            seen = Move(sampler, step, number, share, pieces, last, carry.log_prices, after, reach)
            if stepwise:
                normals = draws.tracking(number, len(funds), halved, piece)
                seen = seen._replace(tracking=Tracking(funds, share * self.maturity, normals))
            tallies = each(lambda tracker, tally: tracker.advance(tally, seen), carry.tallies)
            weight = carry.weight if step.weight is None else carry.weight * step.weight
            noise, variance = carry.noise, carry.noise_variance
            if noise.size and step.free is not None:
                noise = noise + jnp.sqrt(step.free + 1e-300) * shocks.normals[0]
                variance = variance + step.free
            return _Carry(step.state, after, tallies, weight, noise, variance)

        def advance(before: _State, stage: _Stage) -> _State:
            owed, shocks = draws.shocks(before[1], stage.place)

            def take(piece: Array | int, carry: _Carry) -> _Carry:
                return move(carry, stage, draws.piece(sampler, shocks, stage.place, halved, piece), piece)

            # One compiled step serves whole steps and halves.
            first, carry = jnp.uint32(0), before[0]
            carry = take(0, carry) if halved is None else jax.lax.fori_loop(first, pieces, take, carry)
            return carry, owed

        def record(state: _State) -> _ByTracker:
            return each(lambda tracker: tracker.record(state[0].log_prices))

        def turn(before: _State, stage: _Stage) -> tuple[_State, _ByTracker]:
            after = advance(before, stage)
            if self.taken is not None:
                real = stage.place.step < self.taken
                after = (
                    jax.tree.map(lambda new, old: jnp.where(real, new, old), after[0], before[0]),
                    after[1],
                )
            return after, record(after)

        def walk(before: _State, stages: _Stage) -> tuple[_State, _ByTracker]:
            return jax.lax.scan(jax.checkpoint(turn, prevent_cse=False), before, stages)

        def stay(before: _State, _: _Stage) -> tuple[_State, _ByTracker]:
            return before, jax.tree.map(
                lambda row: jnp.broadcast_to(row, (_STRIDE, *row.shape)), record(before)
            )

        def stride(before: _State, stages: _Stage) -> tuple[_State, _ByTracker]:
            return jax.lax.cond(stages.place.step[0] < cast(Array, self.taken), walk, stay, before, stages)

        shares = jnp.diff(self.times)
        if self.taken is not None:  # A step of no length may have no finite derivative.
            shares = jnp.where(shares > 0, shares, shares[0])
        stages = _Stage(draws.places(), self.times[:-1], shares)
        state, owed = sampler.start(draws.start), draws.opening()
        shape = self._step_shape()
        split_noise = split_noise and shape.free is not None and any(
            integrated(claim) and tracker.loading() is not None
            for claim, tracker in zip(self.claims, self.trackers, strict=True)
        )  # fmt: skip
        noise = jnp.zeros(block.size if split_noise else 0)
        start = _Carry(
            state=state,
            log_prices=jnp.zeros((assets, block.size)),
            tallies=each(opening),
            weight=jnp.ones(() if shape.weight is None else block.size),
            noise=noise,
            noise_variance=noise,
        )
        if self.taken is None:
            (end, _), records = walk((start, owed), stages)
            return end, records
        stages = jax.tree.map(lambda column: column.reshape(-1, _STRIDE), stages)
        (end, _), records = jax.lax.scan(stride, (start, owed), stages)
        return end, jax.tree.map(lambda rows: rows.reshape(steps, *rows.shape[2:]), records)

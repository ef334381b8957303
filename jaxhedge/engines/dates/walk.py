"""Runs one block of paths through all the dates, and keeps what the contracts need of it."""

from typing import Any, NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.claims.base import Claim, same_fund
from jaxhedge.claims.book import latest
from jaxhedge.claims.path import PathFunction
from jaxhedge.claims.staggered import Staggered
from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.core.trees import Tree
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.hits import Exit, Watch, Watched
from jaxhedge.engines.monte_carlo import bits
from jaxhedge.engines.monte_carlo.blocks import SHARES, BlockPlan
from jaxhedge.engines.monte_carlo.draws import BridgePlace, Draws
from jaxhedge.engines.monte_carlo.engine import sampler_of
from jaxhedge.engines.monte_carlo.needs import fixing_shares
from jaxhedge.engines.monte_carlo.payments import Reading, survival
from jaxhedge.engines.monte_carlo.timeline import ClaimGrid, place_of, times_through
from jaxhedge.engines.monte_carlo.trackers import (
    Fund,
    Move,
    RunningExtreme,
    SampledVariance,
    Tracker,
    Tracking,
    barrier_tracker_for,
    tracked_fund,
    tracked_funds,
    tracker_for,
)
from jaxhedge.instruments.calendar import SAME_DATE
from jaxhedge.models.base import Model
from jaxhedge.models.sampling import Sampler, Shocks
from jaxhedge.params import Module, Number

RUINED = -30.0  # A log price that stands for zero


class Seen(NamedTuple):
    """One claim on a block of paths. What is read at its maturity means nothing if the paths stop before it."""

    observed: Float[Array, " paths"]
    survival: Float[Array, " #paths"]  # 1 where its barrier lets it pay
    touched: Bool[Array, " #paths"]  # By the exit
    past: Float[Array, "rows paths"]  # What of the path up to the exit its value depends on
    room: Float[Array, " #paths"]  # The log distance to its barrier at the exit


class Trail(NamedTuple):
    """A block of paths at each of the walk's times, today and the end included."""

    log_prices: Float[Array, "times assets paths"]
    factors: Float[Array, "times factors paths"]
    tallies: list[Any]  # Of the claims' observables, and then of their barriers; None where there is none
    level: Float[Array, "times #paths"]  # The log of the watched line, or 0


class Walked(NamedTuple):
    """A row for each date: those of the series, then those of the claims and the extras."""

    weights: Float[Array, " paths"]  # Their mean is near 1
    levels: Float[Array, "dates paths"]  # log(S/spot)
    alive: Bool[Array, "dates #paths"]  # At the exit
    # Standard normals that are independent of the exit, and follow S from there to the date.
    normals: Float[Array, "dates paths"] | None
    exit: Exit
    claims: tuple[Seen, ...]
    infinite: Bool[Array, " paths"]
    trail: Trail | None = None  # If the walk records it


def key_dates(exposure: DatedExposure) -> list[Number]:
    """Those on which a step should end."""
    contracts = exposure.claims + exposure.extra
    fixings = (due * fixing_shares(claim, exposure.model, due) for claim, due in contracts)
    paydays = (claim.dates for claim, _ in contracts if isinstance(claim, Staggered))
    return [exposure.horizon, *exposure.option_dates, *fixings, *paydays]


class Walk(Module):
    """A model's paths. Each tracker stops at its claim's maturity."""

    sampler: Sampler
    claims: tuple[Claim, ...]
    trackers: tuple[Tracker, ...]
    barriers: tuple[RunningExtreme | None, ...]
    watch: Watch | None  # For unwinding. It stands in for the barriers of the book's claims.
    watched_until: Number
    dates: Float[Array, " dates"]
    horizon: Number
    times: Float[Array, " times"]
    seed: Number
    block_plan: BlockPlan = eqx.field(static=True)
    assets: int = eqx.field(static=True)
    book: int = eqx.field(static=True)  # How many of the claims are owed
    remembers: bool = eqx.field(static=True)  # Whether some claim's past is needed at the exit
    later: bool = eqx.field(static=True)  # Whether the paths go on past the horizon
    records: bool = eqx.field(static=True, default=False)  # Whether a block comes with its trail

    @classmethod
    def of(
        cls,
        exposure: DatedExposure,
        model: Model,
        end: Number,
        *,
        steps: int,
        paths: int,
        seed: Number,
        width: int,
        remembers: bool,
        later: bool,
    ) -> Self:
        """`width` is about how many numbers will be worked out for each path."""
        sampler, contracts = sampler_of(model).until(end), exposure.claims + exposure.extra
        if sampler.discrete:
            times = jnp.asarray(end * np.linspace(0, 1, steps + 1))
        else:
            times = times_through([*key_dates(exposure), sampler.break_times()], end, steps)
        trackers = [
            tracker_for(
                claim.on, model, due, ClaimGrid(times / due, np.zeros(0)), jnp.minimum(times / due, 1.0)
            )
            for claim, due in contracts
        ]
        barriers = [barrier_tracker_for(claim, model, due) for claim, due in contracts]
        watch, until, book = None, end, len(exposure.claims)
        if (trigger := exposure.trigger) is not None and trigger.barrier is not None:
            until = latest([due for claim, due in exposure.claims if claim.barrier is not None])
            monitor = barrier_tracker_for(trigger, model, until)
            assert monitor is not None
            watch, barriers[:book] = Watch(monitor.line, trigger.barrier.level, monitor.side), [None] * book
        kept = model.assets + later
        return cls(
            sampler,
            tuple(claim for claim, _ in contracts),
            tuple(trackers),
            tuple(barriers),
            watch,
            until,
            jnp.array([*exposure.option_dates, *(due for _, due in contracts)]),
            exposure.horizon,
            times,
            seed,
            BlockPlan.of(paths, steps * kept + width),
            model.assets,
            book,
            remembers,
            later,
        )

    @property
    def blocks(self) -> int:
        return SHARES * self.block_plan.blocks

    def today(self) -> Exit:
        """The state now, as one path."""
        state = self.sampler.start(jnp.zeros((self.sampler.start_draws, 3)))
        factors, zero = self.sampler.factors(state, 3)[:, :1], jnp.zeros(1)
        return Exit(zero, zero, jnp.zeros((self.assets, 1)), factors, zero > 0)

    def block(self, number: Array) -> Walked:
        block, times = self.block_plan.block(self.seed, number), self.times
        draws = Draws(self.sampler, block, len(times) - 1)
        places, last, no = place_of(times, self.dates), place_of(times, self.horizon), jnp.zeros(1, bool)
        end, log_prices, noise, trail = self._run(draws, block.size)
        weights, closed = end.weights, cast(_Closed, end.closed)
        exit = Exit(no + self.horizon, no + 1.0 * last, closed.log_prices, closed.factors, no)
        alive, hit = (self.dates > self.horizon * (1 + SAME_DATE))[:, None], None
        if self.watch is not None and end.watched is not None:
            hit, reached, weight = self.watch.first_hit(self.sampler, end.watched, times, draws)
            sold = hit.hit & (hit.place <= last)
            exit = jax.tree.map(lambda early, late: jnp.where(sold, early, late), hit, exit)
            weights, alive = weights * weight, alive | (sold & (hit.place < places[:, None]))

        seen, infinite, count = [], jnp.zeros(block.size, bool), len(self.claims)
        line = tracked_fund(self.watch)
        for index, (claim, tracker) in enumerate(zip(self.claims, self.trackers, strict=True)):
            place, tally = places[len(places) - count + index], end.tallies[index]
            final, records = log_prices.at[place].get(mode="clip"), None
            if isinstance(claim.on, PathFunction):
                records = log_prices[1:, np.array(claim.on.assets)]
            observed = tracker.read(tally, final, records)  # type: ignore[arg-type]
            if isinstance(claim, Staggered) and claim.profiles is not None:
                observed = claim.profiles.pay(
                    log_prices[place_of(times, claim.dates), np.array(claim.assets)]
                )
            infinite = infinite | tracker.infinite(claim, tally, final)
            one = Seen(observed, jnp.ones(1), no, _past(tracker, index, closed, exit), jnp.zeros(1))
            if line is not None and len(one.past) and (own := tracked_fund(tracker)) is not None:
                # The price does not show the tracking error in the step of the hit, but the barrier does.
                years = exit.time - times[jnp.ceil(exit.place).astype(int) - 1]
                moved = reached - closed.level - line.financing * years / self.watched_until
                past = jnp.maximum(closed.tallies[index] + moved, RUINED)
                one = one._replace(past=jnp.where(exit.hit & same_fund(own, line), past, one.past))
            if (barrier := claim.barrier) is not None and (monitor := self.barriers[index]) is not None:
                extreme = monitor.read(end.tallies[count + index], final, final)
                spared = survival(barrier, Reading(extreme, self.block_plan.paths, monitor.edge()))
                one = one._replace(survival=spared[0])
                if self.remembers:
                    level, farthest = closed.tallies[count + index]
                    limit = barrier.side * jnp.log(barrier.level / monitor.line.spot)
                    one = one._replace(touched=farthest >= limit, room=limit - barrier.side * level)
            elif barrier is not None and hit is not None and self.watch is not None:
                spared = 1.0 * ((hit.hit & (hit.place <= place)) != barrier.knocks_out)
                room = barrier.side * (self.watch.limit - closed.level)
                one = one._replace(survival=spared, touched=exit.hit, room=room)
                if isinstance(fund := self.watch.line, Fund) and len(one.past):  # Known exactly at the hit
                    exact = reached - fund.financing * exit.time / self.watched_until
                    one = one._replace(past=jnp.where(exit.hit, jnp.maximum(exact, RUINED), one.past))
            seen.append(one)
        normals = self._normals(draws, noise, exit, places) if self.later else None
        levels = log_prices[:, 0].at[places].get(mode="clip")
        return Walked(weights, levels, alive, normals, exit, tuple(seen), infinite, trail)

    def _normals(self, draws: Draws, noise: Array, exit: Exit, places: Array) -> Array:
        """The step of the exit is tied to it, so a fresh draw stands in for the rest of that step."""
        fresh = bits.as_normal(draws.uniforms(1, turn=1)[0].astype(jnp.float32)).astype(float)
        first = jnp.ceil(exit.place).astype(int) + jnp.zeros(len(fresh), int)
        ends = jnp.maximum(jnp.minimum(places, len(noise) - 1)[:, None], first)
        moved = jnp.take_along_axis(noise, ends, axis=0) - jnp.take_along_axis(noise, first[None], axis=0)
        years = (self.times[ends] - self.times[first]) * (self.sampler.draws[0] > 0)
        rest = jnp.maximum(self.times[first] - exit.time, 0.0) + 1e-12
        return (moved + jnp.sqrt(rest) * fresh) * jax.lax.rsqrt(years + rest)

    def _direction(self) -> Array:
        """The mix of a step's normals that moves S today, of length 1."""
        (normals, uniforms), sampler = self.sampler.draws, jax.lax.stop_gradient(self.sampler)
        shocks = Shocks(
            jnp.hstack([jnp.eye(normals), -jnp.eye(normals)]), jnp.full((uniforms, 2 * normals), 0.5)
        )
        state = sampler.start(jnp.zeros((sampler.start_draws, 2 * normals)))
        moves = sampler.step(state, jnp.zeros(()), jnp.asarray(1e-3), shocks).log_return[0] + jnp.zeros(
            2 * normals
        )
        slopes = moves[:normals] - moves[normals:] + 1e-100 * (np.arange(normals) == 0)
        return safe_divide(slopes, safe_sqrt(slopes @ slopes))

    def _run(self, draws: Draws, size: int) -> tuple["_Carry", Array, Array, Trail | None]:
        """The paths at the end, and at every time: log prices, a Brownian motion that follows S, the trail."""
        sampler, times, assets, watch = self.sampler, self.times, self.assets, self.watch
        trackers, untils = self.trackers + self.barriers, 2 * list(self.dates[-len(self.claims) :])
        stops, last = [place_of(times, until) for until in untils], place_of(times, self.horizon)
        bridged = not sampler.discrete and any(isinstance(one, RunningExtreme) for one in trackers)
        direction, funds = self._direction() if self.later else None, tracked_funds(self.trackers)
        draw, unwatched = draws.uniforms(1)[0], place_of(times, self.watched_until)

        def snapshot(carry: _Carry) -> _Closed:
            level = jnp.zeros(1) if carry.watched is None else carry.watched.now.level
            tallies = carry.tallies if self.remembers else []
            return _Closed(carry.log_prices, sampler.factors(carry.state, size), level, tallies)

        def row(carry: _Carry) -> tuple[Array, Array, Tree]:
            now = snapshot(carry) if self.records else None
            return carry.log_prices, carry.noise, now and (now.factors, carry.tallies, now.level)

        def closed(carry: _Carry, number: Array | int) -> _Closed:
            """The snapshot follows each path until its exit."""
            open_ = number <= last
            open_ = open_ if carry.watched is None else open_ & (carry.watched.now.spared >= draw)
            return jax.tree.map(
                lambda new, old: jnp.where(open_, new, old) if new.shape[-1] == size else new,
                snapshot(carry),
                carry.closed,
            )

        def turn(before: tuple[_Carry, Array], stage: tuple[BridgePlace, Array, Array]) -> tuple[Tree, Tree]:
            (carry, owed), (place, time, span) = before, stage
            owed, shocks = draws.shocks(owed, place)
            shocks = draws.piece(sampler, shocks, place, None, 0)
            step = sampler.step(carry.state, time, span, shocks)
            after = step.moved(carry.log_prices)
            reach = draws.exponentials(place.step, 2 * assets).reshape(2, assets, -1) if bridged else None
            tracking = Tracking(funds, span, draws.tracking(place.step, len(funds))) if funds else None

            def move(until: Number) -> Move:
                return Move(
                    sampler, step, place.step, span / until, 1, True, carry.log_prices, after, reach, tracking
                )

            tallies = [
                tracker and jnp.where(place.step < stop, tracker.advance(tally, move(until)), tally)
                for tracker, tally, until, stop in zip(trackers, carry.tallies, untils, stops, strict=True)
            ]
            watched = carry.watched
            if watch is not None and watched is not None:
                factors = sampler.factors(step.state, size)
                watched = watch.advance(
                    watched, move(self.watched_until), factors, draw, place.step < unwatched
                )
            weights = carry.weights if step.weight is None else carry.weights * step.weight
            noise = carry.noise + (0.0 if direction is None else jnp.sqrt(span) * direction @ shocks.normals)
            kept = closed(carry, place.step) if self.follows else None
            return (_Carry(step.state, after, tallies, weights, noise, watched, kept), owed), row(carry)

        state, today = sampler.start(draws.start), jnp.zeros((assets, size))
        tallies = [tracker and tracker.start(size) for tracker in trackers]
        watched = None if watch is None else watch.start(today, sampler.factors(state, size))
        start = _Carry(state, today, tallies, jnp.ones(size), jnp.zeros(size * self.later), watched, None)
        start = start._replace(closed=snapshot(start) if self.follows else None)
        stages = (draws.places(), times[:-1], jnp.diff(times))
        (end, _), rows = jax.lax.scan(
            jax.checkpoint(turn, prevent_cse=False), (start, draws.opening()), stages
        )
        log_prices, noise, rest = jax.tree.map(
            lambda past, now: jnp.append(past, now[None], 0), rows, row(end)
        )
        return (
            end._replace(closed=closed(end, len(times) - 1) if self.follows else snapshot(end)),
            log_prices,
            noise,
            rest and Trail(log_prices, *rest),
        )

    @property
    def follows(self) -> bool:
        """Whether the last time with no exit yet may be needed, and may not be the last of all."""
        return self.later or (self.remembers and self.watch is not None)


class _Closed(NamedTuple):
    """The paths at the last time that is not after their exit."""

    log_prices: Float[Array, "assets paths"]
    factors: Float[Array, "factors paths"]
    level: Array  # The log of the watched line
    tallies: list[Any]  # If they are remembered


class _Carry(NamedTuple):
    state: Tree
    log_prices: Float[Array, "assets paths"]
    tallies: list[Any]  # Of the claims' observables, and then of their barriers
    weights: Array
    noise: Array
    watched: Watched | None
    closed: _Closed | None


def _past(tracker: Tracker, index: int, closed: _Closed, exit: Exit) -> Array:
    """A tracker's tally, brought up to the exit where that follows from the price."""
    paths = closed.log_prices.shape[1]
    if not closed.tallies or not closed.tallies[index].size:
        return jnp.zeros((0, paths))
    rows = closed.tallies[index].reshape(-1, paths)
    if isinstance(line := getattr(tracker, "line", tracker), Fund):
        return jnp.maximum(rows + line.leverage * (exit.log_prices - closed.log_prices)[line.asset], RUINED)
    if isinstance(tracker, RunningExtreme):
        farthest = jnp.maximum(rows[1:], tracker.side * jnp.log(tracker.edge() / tracker.line.spot))
        return jnp.clip(farthest - tracker.side * exit.log_prices[0], 0.0, 6.0)
    if isinstance(tracker, SampledVariance):
        rows = rows.at[1].add((exit.log_prices - closed.log_prices)[tracker.coordinate.asset])
    return jnp.maximum(rows, RUINED)

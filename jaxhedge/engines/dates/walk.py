"""Runs one block of paths through all the dates, and keeps what the contracts need of it."""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.claims.base import Claim
from jaxhedge.claims.book import latest
from jaxhedge.claims.path import PathFunction
from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.core.trees import Tree
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.hits import Exit, Trace, Watch, at
from jaxhedge.engines.dates.timeline import ClaimGrid, place_of, times_through
from jaxhedge.engines.monte_carlo import bits
from jaxhedge.engines.monte_carlo.blocks import SHARES, BlockPlan
from jaxhedge.engines.monte_carlo.draws import BridgePlace, Draws
from jaxhedge.engines.monte_carlo.engine import sampler_of
from jaxhedge.engines.monte_carlo.needs import PathNeeds
from jaxhedge.engines.monte_carlo.payments import Reading, survival
from jaxhedge.engines.monte_carlo.trackers import (
    Fund,
    Move,
    RunningExtreme,
    Tracker,
    barrier_tracker_for,
    tracker_for,
)
from jaxhedge.instruments.calendar import SAME_DATE
from jaxhedge.models.base import Model
from jaxhedge.models.sampling import Sampler, Shocks
from jaxhedge.params import Module, Number


class Seen(NamedTuple):
    """One claim on a block of paths. What is read at its maturity means nothing if the paths stop before it."""

    observed: Float[Array, " paths"]
    survival: Float[Array, " #paths"]  # 1 where its barrier lets it pay
    touched: Bool[Array, " #paths"]  # By the exit
    past: Float[Array, "rows paths"]  # What of the path up to the exit its value depends on
    room: Float[Array, " #paths"]  # The log distance to its barrier at the exit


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


def key_dates(exposure: DatedExposure) -> list[Number]:
    """Those on which a step should end."""
    dates = [exposure.horizon, *exposure.option_dates]
    for claim, maturity in exposure.claims + exposure.extra:
        fixings = PathNeeds.of(exposure.model, (claim,)).fixings or (1,)
        dates += [maturity * (np.arange(1, count + 1) / count) for count in fixings]
    return dates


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
        kept = model.assets + 8 * (exposure.unwind or remembers)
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
        )

    @property
    def blocks(self) -> int:
        return SHARES * self.block_plan.blocks

    def today(self) -> Exit:
        """The state now, as one path."""
        state = self.sampler.start(jnp.zeros((self.sampler.start_draws, 3)))
        factors, zero = self.sampler.factors(state, 3)[:, :1], jnp.zeros(1)
        return Exit(zero, zero, jnp.zeros((self.assets, 1)), factors, zero > 0)

    def block(self, number: Array, *, with_normals: bool = False) -> Walked:
        block, times = self.block_plan.block(self.seed, number), self.times
        draws = Draws(self.sampler, block, len(times) - 1)
        weights, (tallies, extremes, _), steps = self._run(draws, block.size, with_normals=with_normals)
        trace, places, last = steps.trace, place_of(times, self.dates), place_of(times, self.horizon)
        no = jnp.zeros(1, bool)
        exit = Exit(no + self.horizon, no + 1.0 * last, trace.log_prices[last], trace.factors[last], no)
        alive, hit = (self.dates > self.horizon * (1 + SAME_DATE))[:, None], None
        if self.watch is not None:
            hit, weight = self.watch.first_hit(self.sampler, trace, steps.tallies[2], draws)
            sold = hit.hit & (hit.place <= last)
            exit = jax.tree.map(lambda early, late: jnp.where(sold, early, late), hit, exit)
            weights, alive = weights * weight, alive | (sold & (hit.place < places[:, None]))
        # The last time whose tallies hold nothing of what follows the exit.
        known = jnp.floor(exit.place).astype(int) + jnp.zeros(block.size, int)

        seen, infinite = [], jnp.zeros(block.size, bool)
        for index, (claim, tracker) in enumerate(zip(self.claims, self.trackers, strict=True)):
            row = len(self.dates) - len(self.claims) + index
            final, records = trace.log_prices.at[places[row]].get(mode="clip"), None
            if isinstance(claim.on, PathFunction):
                records = trace.log_prices[1:, np.array(claim.on.assets)]
            observed = tracker.read(tallies[index], final, records)  # type: ignore[arg-type]
            infinite = infinite | tracker.infinite(claim, tallies[index], final)
            past = self._past(tracker, steps.tallies[0][index], trace, exit, known)
            one = Seen(observed, jnp.ones(1), no, past, jnp.zeros(1))
            if (barrier := claim.barrier) is not None and (monitor := self.barriers[index]) is not None:
                extreme = Reading(
                    monitor.read(extremes[index], final, final), self.block_plan.paths, monitor.edge()
                )
                one = one._replace(survival=survival(barrier, extreme)[0])
                if self.remembers:
                    level, farthest = at(steps.tallies[1][index], known)
                    limit = barrier.side * jnp.log(barrier.level / monitor.line.spot)
                    one = one._replace(touched=farthest >= limit, room=limit - barrier.side * level)
            elif barrier is not None and hit is not None and self.watch is not None:
                touches = hit.hit & (hit.place <= places[row])
                room = barrier.side * (self.watch.limit - steps.tallies[2][last, 0])
                one = one._replace(
                    survival=1.0 * (touches != barrier.knocks_out), touched=exit.hit, room=room
                )
            seen.append(one)
        normals = self._normals(draws, steps.noise, exit, places) if with_normals else None
        levels = trace.log_prices[:, 0].at[places].get(mode="clip")
        return Walked(weights, levels, alive, normals, exit, tuple(seen), infinite)

    def _past(self, tracker: Tracker, tallies: Array | None, trace: Trace, exit: Exit, known: Array) -> Array:
        if tallies is None or not tallies.size:
            return jnp.zeros((0, len(known)))
        rows = at(tallies.reshape(len(tallies), -1, len(known)), known)
        if isinstance(line := getattr(tracker, "line", tracker), Fund):
            return rows + line.leverage * (exit.log_prices - at(trace.log_prices, known))[line.asset]
        if isinstance(tracker, RunningExtreme):
            return jnp.maximum(rows[1:] - tracker.side * exit.log_prices[0], 0.0)
        return rows

    def _normals(self, draws: Draws, noise: Array, exit: Exit, places: Array) -> Array:
        """The step of the exit is tied to it, so a fresh draw stands in for the rest of that step."""
        fresh = bits.as_normal(draws.uniforms(1, turn=1)[0].astype(jnp.float32)).astype(float)
        first = jnp.ceil(exit.place).astype(int) + jnp.zeros(len(fresh), int)
        ends = jnp.maximum(jnp.minimum(places, len(noise) - 1)[:, None], first)
        moved = jnp.take_along_axis(noise, ends, axis=0) - at(noise[:, None], first)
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

    def _run(self, draws: Draws, size: int, *, with_normals: bool) -> tuple[Array, Tree, "_Steps"]:
        """The paths' weights, the last tallies, and what was kept of every time."""
        sampler, times, assets = self.sampler, self.times, self.assets
        dues = list(self.dates[len(self.dates) - len(self.claims) :])
        watched, untils = (self.trackers, self.barriers, self.watch), [*dues, *dues, self.watched_until]
        trackers, structure = jax.tree.flatten(
            watched, is_leaf=lambda node: node is None or isinstance(node, Tracker)
        )
        stops = [place_of(times, until) for until in untils]
        bridged = not sampler.discrete and any(isinstance(one, RunningExtreme) for one in trackers)
        direction = self._direction() if with_normals else None
        with_exit = self.watch is not None

        def kept(carry: _Carry, moves: Array) -> _Steps:
            own, extremes, watch = structure.unflatten(carry.tallies)
            if not self.remembers:
                own = extremes = (None,) * len(own)
            moves = jnp.broadcast_to(moves, carry.log_prices.shape)[: assets * with_exit]
            trace = Trace(None, carry.log_prices, sampler.factors(carry.state, size), moves)  # type: ignore[arg-type]
            return _Steps(trace, (own, extremes, watch), carry.noise)

        def turn(
            before: tuple[_Carry, Array], stage: tuple[BridgePlace, Array, Array]
        ) -> tuple[Tree, _Steps]:
            (carry, owed), (place, time, span) = before, stage
            owed, shocks = draws.shocks(owed, place)
            shocks = draws.piece(sampler, shocks, place, None, 0)
            step = sampler.step(carry.state, time, span, shocks)
            after = step.moved(carry.log_prices)
            reach = draws.exponentials(place.step, 2 * assets).reshape(2, assets, -1) if bridged else None
            tallies = []
            for tracker, tally, until, stop in zip(trackers, carry.tallies, untils, stops, strict=True):
                move = Move(sampler, step, place.step, span / until, 1, True, carry.log_prices, after, reach)
                tallies.append(tracker and jnp.where(place.step < stop, tracker.advance(tally, move), tally))
            weights = carry.weights if step.weight is None else carry.weights * step.weight
            noise = (
                carry.noise
                if direction is None
                else carry.noise + jnp.sqrt(span) * direction @ shocks.normals
            )
            carry = _Carry(step.state, after, tallies, weights, noise)
            return (carry, owed), kept(carry, step.log_return)

        tallies = [tracker and tracker.start(size) for tracker in trackers]
        noise = jnp.zeros(size * with_normals)
        start = _Carry(sampler.start(draws.start), jnp.zeros((assets, size)), tallies, jnp.ones(size), noise)
        stages = (draws.places(), times[:-1], jnp.diff(times))
        (end, _), steps = jax.lax.scan(
            jax.checkpoint(turn, prevent_cse=False), (start, draws.opening()), stages
        )
        first = kept(start, jnp.zeros(()))
        steps = jax.tree.map(lambda now, later: jnp.concatenate([now[None], later]), first, steps)
        return (
            end.weights,
            structure.unflatten(end.tallies),
            steps._replace(trace=steps.trace._replace(times=times)),
        )


class _Carry(NamedTuple):
    state: Tree
    log_prices: Float[Array, "assets paths"]
    tallies: list[Tree]
    weights: Array
    noise: Array  # A Brownian motion that follows S


class _Steps(NamedTuple):
    trace: Trace
    tallies: Tree
    noise: Array

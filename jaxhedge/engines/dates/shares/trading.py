"""A block of paths on the days of trade, and what holdings gain and cost along them."""

import dataclasses
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.core.checks import Check
from jaxhedge.engines.dates.base import DatedExposure, Strategy
from jaxhedge.engines.dates.shares.basis import Basis, State, Terms
from jaxhedge.engines.dates.shares.outlooks import Closes
from jaxhedge.engines.dates.shares.traded import traded_claim
from jaxhedge.engines.dates.walk import Trail, Walk, Walked
from jaxhedge.engines.monte_carlo.timeline import place_of
from jaxhedge.errors import InputError
from jaxhedge.instruments.calendar import SAME_DATE
from jaxhedge.instruments.rebalance import Rebalance
from jaxhedge.market.conventions.calendars import WEEKDAYS_A_YEAR
from jaxhedge.models.fast_math import fast_exp
from jaxhedge.params import Number, concrete


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Shares are traded today, after each `every` days, and when a contract expires."""

    days: int  # To the horizon
    every: int
    expiring: tuple[int, ...]  # Places among the dates of the series, the claims and the extras
    traded: int | None  # As `traded_claim` gives it

    @classmethod
    def of(cls, exposure: DatedExposure, rebalance: Rebalance, steps: int | None) -> Self:
        """`steps` count the days to a horizon that is traced."""
        end = concrete(exposure.horizon)
        if end is None and steps is None:
            raise InputError(
                "Under jit or vmap, the days to a traced maturity cannot be counted for rebalancing. Give it as "
                "a plain number, or give engine=MonteCarlo(steps=...) with the trading days."
            )
        days = cast(int, steps) if end is None else max(1, round(WEEKDAYS_A_YEAR * float(end)))
        dates = [*exposure.option_dates, *(due for _, due in exposure.claims + exposure.extra)]
        early: dict[object, int] = {}
        for place, date in enumerate(dates):
            if (known := concrete(date)) is not None and end is not None:
                early |= {float(known): place} if known < end * (1 - SAME_DATE) else {}
            elif date is not exposure.horizon:
                early[id(date)] = place
        return cls(days, rebalance.every, tuple(early.values()), traded_claim(exposure, rebalance.trade))

    def check(self, horizon: Number) -> Check:
        message = "Shares are traded on {:.0f} days, but the horizon is {:.4g} trading days away. Set steps to that."
        days = WEEKDAYS_A_YEAR * horizon
        return Check.bad_input(jnp.abs(days - self.days) > 1, message, self.days, days)

    def is_daily(self, times: Array) -> bool:
        """Whether there is a trade at each of these times."""
        return self.every == 1 and len(times) == self.days + 1

    def places(self, times: Array, dates: Array) -> Array:
        """The nearest of `times`, which end at the horizon, to each trade; and last the horizon's."""
        if self.is_daily(times):
            return jnp.arange(len(times))
        regular = times[-1] * (np.append(np.arange(0, self.days, self.every), self.days) / self.days)
        expiring = jnp.minimum(dates[np.array(self.expiring, int)], times[-1])
        return jnp.sort(place_of(times, jnp.concatenate([regular, expiring])))


class Account(NamedTuple):
    """What a strategy comes to on each path. Gains and costs are at the horizon."""

    gains: Array
    ideal: Array  # The gains with no band
    turnover: Array
    costs: Array


class Trading(NamedTuple):
    """A row for each trade. `levels` and `times` have one more, for the sale at the horizon."""

    states: State  # At every time of the walk, with the model's factors in place of its variance
    places: Array  # Of the trades, among those times
    levels: Float[Array, "trades+1 paths"]  # Of what is traded
    times: Float[Array, "trades+1 #paths"]
    returns: Float[Array, "trades paths"]  # Until the next trade, with dividends and less interest
    open: Bool[Array, "trades paths"]

    @classmethod
    def of(cls, basis: Basis, schedule: Schedule, walk: Walk, walked: Walked) -> Self:
        trail, traded, exit = cast(Trail, walked.trail), basis.traded, walked.exit
        pasts, touched = _pasts(basis, walk, trail)
        levels, places = traded.level(trail.log_prices, pasts), schedule.places(walk.times, walk.dates)
        states = State(walk.times, trail.log_prices, trail.factors, pasts, touched)
        level, times = (
            levels if schedule.is_daily(walk.times) else levels[places],
            walk.times[places][:, None],
        )
        open_ = traded.is_open(times, level)[:-1]
        if walk.watch is not None:  # The shares are sold at the hit, which lies within a step.
            step = jnp.floor(exit.place).astype(int)[None]
            since = exit.log_prices[traded.asset] - jnp.take_along_axis(
                trail.log_prices[:, traded.asset], step, 0
            )
            leverage = 1.0 if traded.fund is None else traded.fund.coordinate.leverage
            sold = places[:, None] >= exit.place
            level = jnp.where(sold, jnp.take_along_axis(levels, step, 0) + leverage * since, level)
            times, open_ = jnp.where(sold, exit.time, times), open_ & ~sold[:-1]
        returns = open_ * (fast_exp(jnp.diff(level - traded.break_even(times), axis=0)) - 1)
        return cls(states, places, level, times, returns, open_)

    def gains(self, basis: Basis) -> Float[Array, "rows paths"]:
        """Those of each of the basis's rows. Only their sums are kept, never paths × trades × strikes."""

        def add(total: Terms, at: Array) -> tuple[Terms, None]:
            terms = basis.terms(self._state(basis, at))
            return jax.tree.map(lambda sofar, held: sofar + held * self.returns[at], total, terms), None

        start, numbers = basis.blank(self.open.shape[1]), jnp.arange(len(self.open))
        return basis.stacked(jax.lax.scan(jax.checkpoint(add, prevent_cse=False), start, numbers)[0])

    def trade(self, basis: Basis, number: Array) -> Float[Array, "rows paths"]:
        """The value that each of the basis's rows buys in the trade after this one."""
        before, after = number + np.arange(2)
        (_, earlier), (price, later) = (self._price(basis, at) for at in (before, after))
        scales = self.open[after] * price / jnp.stack([-earlier, later])
        both = jax.lax.map(lambda at: basis.terms(self._state(basis, at)), jnp.stack([before, after]))
        return basis.stacked(jax.tree.map(lambda held: held[0] * scales[0] + held[1] * scales[1], both))

    def account(self, basis: Basis, strategy: Strategy, cost: Number) -> Account:
        def trade(before: tuple[Array, Account], at: Array) -> tuple[tuple[Array, Account], None]:
            (held, sofar), open_, (price, worth) = before, self.open[at], self._price(basis, at)
            target = open_ * basis.shares(strategy, self._state(basis, at))[0]
            shares = within_band(held, target, (at > 0) * open_ * strategy.band / price)
            size, gain = jnp.abs(shares - held), worth * self.returns[at]
            more = Account(shares * gain, target * gain, (at > 0) * open_ * size * price, cost * size * worth)
            return (shares, jax.tree.map(jnp.add, sofar, more)), None

        zero = jnp.zeros_like(self.levels[0])
        start, numbers = (zero, Account(*[zero] * 4)), jnp.arange(len(self.open))
        (held, account), _ = jax.lax.scan(jax.checkpoint(trade, prevent_cse=False), start, numbers)
        return account._replace(costs=account.costs + cost * jnp.abs(held) * self._price(basis, -1)[1])

    def _price(self, basis: Basis, number: Array | int) -> tuple[Array, Array]:
        """That of a share at this trade, and the same with interest to the horizon."""
        price = basis.traded.price(self.levels[number])
        return price, price * basis.traded.interest(self.times[number])

    def _state(self, basis: Basis, number: Array) -> State:
        state = jax.tree.map(lambda rows: rows[self.places[number]], self.states)
        return state._replace(variance=basis.variance(state.time, state.log_prices, state.variance))


def within_band(held: Array, target: Array, width: Array) -> Array:
    """The holding nearest to `held` that is within a width of the target."""
    return target + jnp.clip(held - target, -width, width)


def _pasts(basis: Basis, walk: Walk, trail: Trail) -> tuple[list[Array], list[Array]]:
    """At every time, each claim's past and whether its barrier has been touched."""
    pasts, touched, count = [], [], len(walk.claims)
    for index, (claim, outlook, monitor) in enumerate(
        zip(walk.claims, basis.outlooks, walk.barriers, strict=True)
    ):
        past = outlook.tallied(walk.times, trail.tallies[index])
        if past is None:
            past = outlook.past(Closes.of(walk.times, trail.log_prices[:, outlook.coordinate.asset]))
        pasts.append(past)
        if monitor is None or claim.barrier is None:
            touched.append(jnp.zeros((len(walk.times), 1), bool))
        else:
            limit = monitor.side * jnp.log(claim.barrier.level / monitor.line.spot)
            touched.append(trail.tallies[count + index][:, 1] >= limit)
    return pasts, touched

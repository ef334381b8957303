"""What each observable has come to so far, and a lognormal forecast of where it will end.

A forecast only shapes the shares' strategy. The error is measured on the model's own paths.
"""

import abc
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.base import Coordinate, Observable
from jaxhedge.claims.extremes import Extreme
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.dates.walk import RUINED
from jaxhedge.engines.monte_carlo.timeline import place_of
from jaxhedge.errors import InputError
from jaxhedge.market.conventions.calendars import WEEKDAYS_A_YEAR
from jaxhedge.models.base import Model
from jaxhedge.models.fast_math import fast_exp, fast_log
from jaxhedge.params import Module, Number

_VARIANCE_OF_VARIANCE = 1.3  # A year, of the log of the variance still to come: about that of an index


def _running(combine: Callable[[Array, Array], Array], rows: Array) -> Array:
    """As `jnp.cumsum` over the first axis, which on a CPU takes several times as long."""

    def step(sofar: Array, row: Array) -> tuple[Array, Array]:
        return (combine(sofar, row),) * 2

    return jnp.concatenate([rows[:1], jax.lax.scan(step, rows[0], rows[1:])[1]])


def _squares(levels: Array) -> Array:
    return _running(jnp.add, jnp.diff(levels, axis=0, prepend=0.0) ** 2)


class Closes(NamedTuple):
    """One asset's path."""

    times: Float[Array, " times"]
    levels: Float[Array, "times paths"]  # log(price/spot)
    squares: Float[Array, "times paths"]  # The variance realised so far

    @classmethod
    def of(cls, times: Array, levels: Array) -> "Closes":
        levels = jnp.maximum(levels, RUINED)
        return cls(times, levels, _squares(levels))


class Now(NamedTuple):
    """One asset on one day, and what is expected of it until a maturity."""

    time: Array
    level: Float[Array, " paths"]
    years: Array  # Left, and above 0
    carry: Array  # The log of its forward price over its price
    variance: Float[Array, " paths"]  # A year


class Forecast(NamedTuple):
    log_forward: Array
    std: Array
    loading: Number  # The move in `log_forward` for one in the log of the asset, or of the fund
    lean: Number = None  # The size of a further one that must be fitted, if it is not that of `loading`


class Outlook(Module):
    """A `past` has a row for each number that is remembered of a path."""

    name: ClassVar[str]  # In a user's state
    coordinate: Coordinate
    spot: Number  # Today's price of its asset, or of the fund
    maturity: Number

    @abc.abstractmethod
    def past(self, closes: Closes) -> Float[Array, "times rows paths"]: ...

    @abc.abstractmethod
    def forecast(self, now: Now, past: Array) -> Forecast: ...

    def tallied(self, times: Array, tally: Array) -> Array | None:
        """The past from its tracker, if that has seen more than the closes."""
        return None

    def stated(self, value: Array, past: Array, time: Array) -> Array:
        """The past if the observable so far, with any part from before today, is `value`."""
        return jnp.log(value / self.spot)[None]

    @property
    def lognormal(self) -> bool:
        """Whether the observable is the forecast's lognormal itself."""
        return self.coordinate.link == "exp"

    def observable(self, logs: Array, past: Array) -> Array:
        """If the forecast's logarithm ends at `logs`."""
        return self.coordinate.linked(logs)

    def _fixings(self, times: Array) -> Array:
        """How many fall on each time."""
        places = place_of(times, self.maturity * self.coordinate.date_shares())
        return jnp.zeros(len(times)).at[places].add(1.0, mode="drop")


class Price(Outlook):
    @property
    def name(self) -> str:  # type: ignore[override]
        return "asset" if self.coordinate.asset else "price"

    def past(self, closes: Closes) -> Array:
        return closes.levels[:, None][:, :0]

    def forecast(self, now: Now, past: Array) -> Forecast:
        return Forecast(
            self.coordinate.offset + now.level + now.carry, jnp.sqrt(now.variance * now.years), 1.0
        )


class Fund(Outlook):
    """Its past is the log of its growth."""

    name: ClassVar[str] = "fund"

    @property
    def tracking(self) -> Number:
        return 0.0 if self.coordinate.tracking is None else self.coordinate.tracking

    def past(self, closes: Closes) -> Array:
        leverage = self.coordinate.leverage
        return self.tallied(closes.times, leverage * (closes.levels + (1 - leverage) * closes.squares / 2))

    def tallied(self, times: Array, tally: Array) -> Array:
        financed = self._financing * jnp.minimum(times, self.maturity)
        return jnp.maximum(tally + financed[:, None], RUINED)[:, None]

    def forecast(self, now: Now, past: Array) -> Forecast:
        leverage = self.coordinate.leverage
        log_forward = jnp.log(self.spot) + past[0] + leverage * now.carry + self._financing * now.years
        variance = leverage**2 * now.variance + self.tracking**2 + 1e-12
        return Forecast(log_forward, jnp.sqrt(variance * now.years), 1.0)

    @property
    def _financing(self) -> Array:
        return (self.coordinate.offset - jnp.log(self.spot)) / self.maturity


class _Level(Outlook):
    """What is forecast is the coordinate's offset + scale·G, and not the exponential of that."""

    @property
    def lognormal(self) -> bool:
        return self.coordinate.link == "identity"

    def observable(self, logs: Array, past: Array) -> Array:
        return self.coordinate.linked(fast_exp(logs))


class GeometricMean(Outlook):
    """Its past is the log of the mean since today, over the spot."""

    name: ClassVar[str] = "average"

    def past(self, closes: Closes) -> Array:
        return self._means(closes.times, closes.levels)

    def forecast(self, now: Now, past: Array) -> Forecast:
        (left, wait, years), scale = self._rest(now.years), self.coordinate.weight
        mean = (1 - left) * past[0] + left * (now.level + (now.carry / now.years - now.variance / 2) * wait)
        std = scale * left * jnp.sqrt(now.variance * years)
        return Forecast(self.coordinate.offset + scale * mean + std**2 / 2, std, scale * left)

    def stated(self, value: Array, past: Array, time: Array) -> Array:
        earlier = self.coordinate.offset - jnp.log(self.spot)
        return self._since_today(jnp.log(value / self.spot), earlier, time)[None]

    def _since_today(self, whole: Array, earlier: Array, time: Array) -> Array:
        """From the mean of all that is fixed by `time`, and what the days before today add to the final one."""
        if (scale := self.coordinate.scale) is None:
            return whole
        added = scale * (1 - self._rest(self.maturity - time)[0])
        return whole + safe_divide((1 - scale) * whole - earlier, added, where=added > 1e-9)

    def _means(self, times: Array, values: Array) -> Array:
        if self.coordinate.fixings is None:
            weights = jnp.diff(times, prepend=0.0)
            values = (values + jnp.concatenate([values[:1], values[:-1]])) / 2
        else:
            weights = self._fixings(times)
        total = jnp.cumsum(weights)[:, None]
        means = safe_divide(1.0, total) * _running(jnp.add, weights[:, None] * values)
        return jnp.where(total > 0, means, values)[:, None]

    def _rest(self, years: Array) -> tuple[Array, Array, Array]:
        """Of the mean in the last `years`: its share, its mean wait, and the time that gives its variance."""
        if (count := self.coordinate.fixings) is None:
            return years / self.maturity, years / 2, years / 3
        gap = self.maturity * jnp.diff(self.coordinate.date_shares(), prepend=0.0)[-1]
        # A fixing within half a day is taken to be on this one, as it is on the paths.
        left = jnp.clip(jnp.ceil((years - jnp.minimum(0.5 / WEEKDAYS_A_YEAR, gap / 2)) / gap), 1, count)
        first = jnp.maximum(years - (left - 1) * gap, 1e-9)
        return left / count, (first + years) / 2, first + gap * (left - 1) * (2 * left - 1) / (6 * left)


class ArithmeticMean(_Level, GeometricMean):
    def past(self, closes: Closes) -> Array:
        return fast_log(self._means(closes.times, fast_exp(closes.levels)))

    def forecast(self, now: Now, past: Array) -> Forecast:
        (left, wait, years), unit = self._rest(now.years), self.spot * self.coordinate.weight
        coming = unit * left * fast_exp(now.level + now.carry * wait / now.years)
        mean = jnp.maximum(self.coordinate.offset + unit * (1 - left) * fast_exp(past[0]) + coming, 1e-15)
        return Forecast(fast_log(mean), coming / mean * jnp.sqrt(now.variance * years), coming / mean)

    def stated(self, value: Array, past: Array, time: Array) -> Array:
        since = self._since_today(value, self.coordinate.offset, time)
        return jnp.log(jnp.maximum(since / self.spot, 1e-15))[None]


class RealisedVariance(_Level):
    """Its past is the sum of squares so far, and the log return since the last fixing."""

    name: ClassVar[str] = "variance"

    def past(self, closes: Closes) -> Array:
        if self.coordinate.returns is None:
            return jnp.stack([closes.squares, jnp.zeros_like(closes.squares)], axis=1)
        last = jax.lax.cummax(jnp.where(self._fixings(closes.times) > 0, jnp.arange(len(closes.times)), 0))
        fixed = closes.levels[last]
        return jnp.stack([_squares(fixed), closes.levels - fixed], axis=1)

    def stated(self, value: Array, past: Array, time: Array) -> Array:
        if (scale := self.coordinate.scale) is None:
            return past.at[0].set(value * time)
        earlier = self.maturity / scale * ((1 - scale) * value - self.coordinate.offset)
        return past.at[0].set(value * time + earlier)

    def forecast(self, now: Now, past: Array) -> Forecast:
        coming, life = now.variance * now.years, self.maturity / self.coordinate.weight
        total = jnp.maximum(self.coordinate.offset * life + past[0] + past[1] ** 2 + coming, 1e-15)
        spread = jnp.sqrt(_VARIANCE_OF_VARIANCE * now.years + 2 / WEEKDAYS_A_YEAR / now.years).clip(max=1.5)
        lean = now.years * jnp.sqrt(now.variance) / total
        return Forecast(fast_log(total / life), spread * coming / total, 2 * past[1] / total, lean)


class RunningExtreme(Outlook):
    """Its past is the log of the extreme since today. A new one is twice as likely as an end beyond it."""

    side: int = eqx.field(static=True)
    earlier: Number  # The extreme before today, or None

    @property
    def name(self) -> str:  # type: ignore[override]
        return "maximum" if self.side > 0 else "minimum"

    @property
    def lognormal(self) -> bool:
        return False

    def past(self, closes: Closes) -> Array:
        return self.side * _running(jnp.maximum, self.side * closes.levels)[:, None]

    def tallied(self, times: Array, tally: Array) -> Array:
        return self.side * tally[:, 1:]

    def forecast(self, now: Now, past: Array) -> Forecast:
        return Forecast(now.level + now.carry, jnp.sqrt(now.variance * now.years), 2.0)

    def observable(self, logs: Array, past: Array) -> Array:
        farthest = self.side * past[0]
        if self.earlier is not None:
            farthest = jnp.maximum(farthest, self.side * jnp.log(self.earlier / self.spot))
        return self.spot * fast_exp(self.side * jnp.maximum(self.side * logs, farthest))


_BY_FORM: dict[str, Callable[[Coordinate, Number, Number], Outlook]] = {
    "price": Price,
    "geometric": GeometricMean,
    "arithmetic": ArithmeticMean,
    "variance": RealisedVariance,
}


def outlook_for(on: Observable, model: Model, maturity: Number) -> Outlook:
    if isinstance(on, Extreme):
        return RunningExtreme(Coordinate("price", "exp"), model.spots[0], maturity, on.side, on.record)
    if (coordinate := on.coordinate(model, maturity)) is None:
        raise InputError(
            f"Shares cannot follow {on}, which has no forecast along the way. Leave out rebalance."
        )
    if coordinate.form == "fund" and (start := on.coordinate(model, jnp.zeros(()))) is not None:
        return Fund(coordinate, jnp.exp(start.offset), maturity)
    return _BY_FORM[coordinate.form](coordinate, model.spots[coordinate.asset], maturity)

"""What options on one price and of one maturity are worth at the exit: Black's formula, and a table of what it misses.

The table's columns are the log strike over the forward, in deviations, and its rows multiply functions of the
state. So a path needs one small product, and each option a cubic through four of the results.
"""

import abc
import functools
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Exponent
from jaxhedge.core.numerics import normal_pdf, once, safe_divide, safe_sqrt
from jaxhedge.engines.dates.hits import Exit
from jaxhedge.engines.dates.legs import Legs
from jaxhedge.models.base import HasRestart, Model
from jaxhedge.models.sampling import Sampler
from jaxhedge.params import Module, Number

_COLUMNS, _KNEE, _FARTHEST = 129, 4.0, 32.0
_EVEN = np.linspace(-1, 1, _COLUMNS)
# The columns' scores. They crowd within the knee, and the outermost, which stand for infinity, hold zeros.
SCORES = np.clip(_KNEE * _EVEN / np.sqrt(1 - _EVEN**2 + 1e-12), -_FARTHEST, _FARTHEST)
INSIDE = np.abs(SCORES) < _FARTHEST
_FREQUENCIES, _SPACING = 512, 0.08  # In reciprocal deviations
_VOLS, _WAITS, _HIGHEST_VOL = 10, 8, 0.85


class Smile(Module):
    """`exit` has the factors of the model under Q, and `years` is the time left from it."""

    @abc.abstractmethod
    def deviation(self, exit: Exit, years: Array) -> Float[Array, "#paths #legs"]:
        """Of the log price, for Black's formula."""

    def rows(self, exit: Exit, years: Array) -> Float[Array, "paths columns"] | None:
        """What the formula misses at each score, over deviation·√(forward·strike)."""
        return None

    def values(self, legs: Legs, log_forward: Array, exit: Exit, years: Array, *, digital: bool) -> Array:
        """The mean payoffs under Q, as [paths, legs]. `digital` says whether some leg jumps at its strike."""
        std, rows, log_forward = self.deviation(exit, years), self.rows(exit, years), log_forward[:, None]
        values = legs.black(log_forward - std**2 / 2, std)
        if rows is None:
            return values

        def missed(kinks: Array) -> Array:
            scale = std * jnp.exp(log_forward / 2) * jnp.exp(kinks / 2)
            return scale * _cubic(rows, (kinks - log_forward) * safe_divide(1.0, std))

        if not digital:
            return values + legs.side * legs.slope * missed(legs.kinks)
        slopes = jax.jvp(missed, (legs.kinks,), (safe_divide(1.0, legs.strikes),))[1]
        return values - legs.side * legs.level * slopes


def _cubic(rows: Array, scores: Array) -> Array:
    place = (scores * jax.lax.rsqrt(_KNEE**2 + scores**2) + 1) * ((_COLUMNS - 1) / 2)
    first = jnp.clip(jnp.floor(place) - 1, 0, _COLUMNS - 4)
    t, index = place - first, first.astype(jnp.int32)
    a, b, c, d = (jnp.take_along_axis(rows, index + shift, axis=1, mode="clip") for shift in range(4))
    return (t - 1) * (t - 2) * (t * d - (t - 3) * a) / 6 + t * (t - 3) * ((t - 2) * b - (t - 1) * c) / 2


class Lognormal(Smile):
    variance: Array  # A year

    def deviation(self, exit: Exit, years: Array) -> Array:
        return safe_sqrt(self.variance * years)[:, None]


class Forecast(Smile):
    """For a model that moves by days: each option's implied volatility today, times the change in the forecast."""

    sampler: Sampler
    scales: Float[Array, " legs"]
    tracking: Number = None  # A fund's. It does not change with the forecast.

    @classmethod
    def of(
        cls,
        sampler: Sampler,
        today: Exit,
        maturity: Array,
        forward: Array,
        strikes: Array,
        premia: Array,
        leverage: Number = 1.0,
        tracking: Number = None,
    ) -> Self:
        """`premia` are the time values at maturity. One that no volatility gives leaves the forecast as it is."""
        forecast = cls(sampler, jnp.ones(())).deviation(today, maturity[None])[0, 0]
        side = jnp.where(strikes >= forward, 1.0, -1.0)
        legs, centre = Legs(strikes, side, -side * strikes, side), jnp.log(forward)

        def excess(std: Array) -> Array:
            std = _widened(std, tracking, maturity)
            return legs.black(centre - std**2 / 2, std) - premia

        def halve(_: int, ends: Array) -> Array:
            middle = jnp.sqrt(ends[0] * ends[1])
            return jnp.where(excess(middle) > 0, jnp.stack([ends[0], middle]), jnp.stack([middle, ends[1]]))

        ends = (
            forecast
            * jnp.maximum(jnp.abs(leverage), 0.1)
            * jnp.outer(jnp.array([0.05, 20.0]), jnp.ones_like(strikes))
        )
        usable = (excess(ends[0]) < 0) & (excess(ends[1]) > 0) & (premia > 1e-10 * forward)
        std = jax.lax.stop_gradient(jax.lax.fori_loop(0, 40, halve, ends)[0])
        whole = _widened(std, tracking, maturity)
        vega = forward * normal_pdf((centre - legs.kinks) / whole + whole / 2) * (std / whole)
        implied = std - safe_divide(excess(std), vega, where=usable)  # One Newton step gives the derivative.
        return cls(sampler, jnp.where(usable, implied / forecast, jnp.abs(leverage)), tracking)

    def deviation(self, exit: Exit, years: Array) -> Array:
        variance = cast(Array, self.sampler.variance_ahead(exit.time, exit.log_prices, exit.factors, years))
        return _widened(safe_sqrt(variance * years)[:, None] * self.scales, self.tracking, years[:, None])


def _widened(std: Array, tracking: Number, years: Array) -> Array:
    return std if tracking is None else safe_sqrt(std**2 + tracking**2 * years)


class Transformed(Smile):
    """From the model's transform, at Chebyshev points in the volatility and in the root of the time left.

    Lewis's integral is taken for the difference from the Black price that has the same E[√S].
    """

    table: Float[Array, "vols waits columns"]
    # That price's variance a year is the first plus the second times the factor.
    rates: Float[Array, "waits 2"]
    longest: Array
    usual_vol: Array

    @classmethod
    def of(
        cls,
        pricing: Model,
        today: Exit,
        longest: Array,
        leverage: Number,
        *,
        one_time: bool,
        tracking: Number = None,
    ) -> Self:
        """`longest` is the most time that can be left. With `one_time` that is what all paths have.

        With a `leverage` the options are on a fund, which may have a `tracking`.
        """
        model, varies = cast(HasRestart, pricing), len(today.factors) > 0
        longest = jnp.maximum(longest, 1e-8)

        def transform(variance: Number, years: Array, power: Number) -> Array:
            line = Exponent(price=1.0) if leverage is None else Exponent(funds=((1.0, leverage),))
            growth = model.log_transform(line, years).real
            found = model.restarted(variance).log_transform(line.times(power), years) - power * growth
            return found if tracking is None else found + tracking**2 * years * power * (power - 1) / 2

        def rates(years: Array) -> Array:
            level, raised = jax.vmap(lambda variance: transform(variance, years, 0.5).real)(jnp.arange(2.0))
            return -8 / years * jnp.stack([level, raised - level])

        years = longest * (np.ones(1) if one_time else _points(_WAITS) ** 2)
        found = jax.vmap(rates)(years)
        usual = (found[-1, 0] + found[-1, 1] * today.factors.sum()) / (
            1 if leverage is None else leverage**2 + 1e-12
        )
        usual = jnp.sqrt(jax.lax.stop_gradient(usual) + 1e-6)
        shares = _HIGHEST_VOL * _points(_VOLS if varies else 1)

        def row(variance: Array, years: Array, rate: Array) -> Array:
            std = jnp.sqrt(jnp.maximum((rate[0] + rate[1] * variance) * years, 1e-30))
            frequencies, matrix = _contour()
            squares = frequencies**2 + std**2 / 4
            gap = jnp.exp(-squares / 2) - jnp.exp(transform(variance, years, 0.5 + 1j * frequencies / std))
            return jnp.concatenate([gap.real / squares, gap.imag / squares]) @ matrix

        table = jax.vmap(jax.vmap(row, (None, 0, 0)), (0, None, None))(
            (usual * shares / (1 - shares)) ** 2, years, found
        )
        fit_vols, fit_waits = (_fitter(count) for count in table.shape[:2])
        return cls(
            jnp.einsum("av,bw,vwz->abz", fit_vols, fit_waits, table), fit_waits @ found, longest, usual
        )

    def deviation(self, exit: Exit, years: Array) -> Array:
        rates = self._waits(years).T @ self.rates
        return safe_sqrt((rates[:, 0] + rates[:, 1] * self._variance(exit)) * years)[:, None]

    def rows(self, exit: Exit, years: Array) -> Array:
        vol = safe_sqrt(self._variance(exit))
        vols = _powers(jnp.minimum(vol / (vol + self.usual_vol) / _HIGHEST_VOL, 1.0), len(self.table))
        terms = once(vols)[:, None] * once(self._waits(years))
        return terms.reshape(-1, terms.shape[-1]).T @ self.table.reshape(-1, _COLUMNS)

    def _variance(self, exit: Exit) -> Array:
        return jnp.maximum(exit.factors.sum(axis=0), 0.0)

    def _waits(self, years: Array) -> Array:
        return _powers(safe_sqrt(years / self.longest), len(self.rates))


def _points(count: int) -> np.ndarray:
    """Chebyshev's, rising in [0, 1]."""
    return (np.polynomial.chebyshev.chebpts1(count) + 1) / 2


def _fitter(count: int) -> np.ndarray:
    """From the values at those points to the coefficients of `_powers`."""
    return np.linalg.inv(np.vander(2 * _points(count) - 1, increasing=True))


def _powers(share: Array, count: int) -> Float[Array, "count paths"]:
    """By squaring, in one kernel: XLA would repeat a recurrence for each of its terms."""
    t, orders = once(2 * share - 1), np.arange(count)[:, None]
    powers = jnp.ones((count, len(t)))
    for bit in range((count - 1).bit_length()):
        powers, t = powers * jnp.where(orders >> bit & 1, t, 1.0), t * t
    return powers


@functools.cache
def _contour() -> tuple[np.ndarray, np.ndarray]:
    """Midpoints, and the matrix from the integrand's real and imaginary parts to the table's columns."""
    frequencies = _SPACING * (np.arange(_FREQUENCIES) + 0.5)
    angles = np.outer(frequencies, SCORES)
    return frequencies, _SPACING / np.pi * np.vstack([np.cos(angles), np.sin(angles)]) * INSIDE

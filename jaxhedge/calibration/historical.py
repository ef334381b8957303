"""Filtered historical simulation."""

import functools
from dataclasses import InitVar
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxhedge.calibration import garch
from jaxhedge.calibration.optimiser.unknowns import Values
from jaxhedge.calibration.price_series import Histories, Prices
from jaxhedge.calibration.stale_closes import STALE_CODE, STALE_MESSAGE
from jaxhedge.core.checks import Check
from jaxhedge.errors import InputError
from jaxhedge.market.conventions.calendars import WEEKDAYS_A_YEAR
from jaxhedge.models.base import Model, exp
from jaxhedge.models.fast_math import fast_log
from jaxhedge.models.sampling import Sampler, Shocks, Step
from jaxhedge.params import Number, as_array, concrete, parameter, ranges, replace, require_x64

_SURGES_A_YEAR = 1 / 3
_VOL_SPREAD = 0.5  # Roughly the standard deviation of a market's log volatility over the years
_DRIFT_YEARS = 1.0  # Over which a path's own drift fades, by a factor of e
_WORST_DAY = 0.95  # No day's shock takes more than this share of the price, which caps the variance
_each = functools.partial(parameter, default=None, axes=1, kw_only=True)  # A number, or one for each asset


class Historical(Model):
    """Filtered historical simulation: daily returns √h·z, with z from a history and h a GJR-GARCH variance.

    z is a row of the history's standardised residuals, shared by the assets. With e = √h·z, tomorrow's h is
    ω + (α + γ·[e < 0])·e² + β·h. Funds compound daily. Closes that repeat for want of trades count as days
    with no price. A year has as many steps as the history's market has trading days: 252, or 365 if it
    trades at weekends. Under Q nothing reverses, and each price is a martingale after carry.

    A parameter that is left out is fitted to the history, but for `rate`, `dividend` and `surge`. Each but
    `rate`, `reversal` and `surge` may be a list with an entry for each asset.

    Args:
        history: Daily closes, oldest first: a file, a `History`, a pandas series or bare prices, or a list
            with one for each asset.
        spot: Today's price. Left out, it is the last close.
        drift: The mean growth under P, continuous and per year.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yield, continuous and per year.
        vol: Today's volatility, per √year: 0.2 is 20%.
        long_vol: Its long-run level, per √year.
        persistence: α + γ/2 + β, from 0 to 0.999.
        reaction: (α + γ/2)/persistence, from 0 to 1.
        asymmetry: (γ/2)/(α + γ/2), from −1 to 1. It is positive when falls raise h more than rises do.
        reversal: Under P, up to this share of a shock is undone within a few weeks, the more the higher h is.
        surge: The share of ω that comes in rare bursts, and not daily.
        vol_error: Under P each path draws today's volatility, with this standard deviation of its logarithm.
            It is fitted only where `vol` is.
        drift_error: Under P each path draws its drift, with this standard deviation, which fades over a year.
            It is fitted only where `drift` is.
    """

    kind: ClassVar[str] = "historical"
    history: InitVar["Histories | None"] = None
    spot: Number = _each(above=0)
    drift: Number = _each()
    rate: Number = parameter(default=0.0, kw_only=True)
    dividend: Number = parameter(default=0.0, axes=1, kw_only=True)
    vol: Number = _each(above=0)
    long_vol: Number = _each(above=0)
    persistence: Number = _each(at_least=0, at_most=0.999)
    reaction: Number = _each(at_least=0, at_most=1)
    asymmetry: Number = _each(at_least=-1, at_most=1)
    reversal: Number = parameter(at_least=0, at_most=1, default=None, kw_only=True)
    surge: Number = parameter(at_least=0, at_most=1, default=0.5, kw_only=True)
    vol_error: Number = _each(at_least=0, at_most=1)
    drift_error: Number = _each(at_least=0)
    # A row for each asset and a column for each day, sorted by asset 0 so that stratified draws spread well.
    _residuals: Number = eqx.field(default=None, kw_only=True, repr=False)
    _days: Number = eqx.field(default=None, kw_only=True, repr=False)  # The columns beyond these are padding
    # Daily variances: the history's mean, its highest, and the most that `_WORST_DAY` allows.
    _levels: Number = eqx.field(default=None, kw_only=True, repr=False)
    _stale: Number = eqx.field(default=None, kw_only=True, repr=False)  # The figures of that warning
    _fitted: tuple[str, ...] = eqx.field(default=(), kw_only=True, static=True, repr=False)
    _days_a_year: int = eqx.field(default=WEEKDAYS_A_YEAR, kw_only=True, static=True, repr=False)

    def __post_init__(self, history: "Histories | None") -> None:
        require_x64()
        if history is None and self._residuals is not None:
            return  # A copy by `dataclasses.replace`.
        if history is None:
            raise InputError('The historical model needs a history. Give one, as in history = "prices.csv".')
        prices, allowed = Prices.of(history), ranges(type(self))
        stated = {name: as_array(getattr(self, name)) for name in allowed if getattr(self, name) is not None}
        for name, value in stated.items():
            allowed[name].require(name, value)
            require_one_each(name, value, prices.assets if allowed[name].axes else None)
        # A value that is traced cannot steer the fit, and only replaces the fitted one.
        known: Values = {name: now for name, value in stated.items() if (now := concrete(value)) is not None}
        if set(allowed) - {"spot", *garch.ERRORS, *known}:
            known |= garch.estimate(prices, known, allowed).values
        errors, variances = garch.filtered(known, garch.Shocks.of(prices))
        known["spot"] = prices.closes[-1] if prices.assets > 1 else prices.closes[-1, 0]
        self._fitted = tuple(name for name in allowed if not {name, garch.ERRORS.get(name)} & set(stated))
        for name in self._fitted:
            setattr(self, name, known[name])

        residuals = errors / np.sqrt(variances[:-1])
        residuals = (residuals - residuals.mean(axis=0)) / residuals.std(axis=0)
        self._residuals = prices.pad(residuals[np.argsort(residuals[:, 0])]).T.copy()
        self._days = np.asarray(float(len(residuals)))
        safe = (_WORST_DAY / residuals.min(axis=0)) ** 2
        self._levels = np.stack([errors.var(axis=0), variances.max(axis=0), safe])
        self._stale = np.array(prices.moves.figures(), dtype=float)
        self._days_a_year = prices.days_a_year

    @property
    def assets(self) -> int:
        return np.shape(self._residuals)[-2]

    @property
    def spots(self) -> Array:
        return jnp.broadcast_to(self.spot, (self.assets,))

    @property
    def fitted(self) -> tuple[str, ...]:
        """The parameters that came from the history, which a backtest fits anew for each window."""
        return self._fitted

    @property
    def days_a_year(self) -> int:
        """The trading days in a year of the history, each of which is one step."""
        return self._days_a_year

    def coefficients(self) -> dict[str, Number]:
        """The GARCH's "omega", "alpha", "gamma" and "beta", for daily returns, as in the class's formula."""
        values = garch.coefficients(vars(self), self.days_a_year)
        return dict(zip(("omega", "alpha", "gamma", "beta"), values, strict=True))

    def covariance(self) -> np.ndarray:
        """Today's covariance a year of the assets' returns, with the axes (asset, asset)."""
        vols = np.broadcast_to(self.vol, self.assets)
        return np.outer(vols, vols) * np.corrcoef(np.asarray(self._residuals)[:, : int(self._days)])

    def variances_after(self, returns: np.ndarray) -> np.ndarray:
        """Asset 0's variance a year for the coming day: today, and after each of its later simple `returns`."""
        year = self.days_a_year
        omega, alpha, gamma, beta = (np.ravel(value)[0] for value in self.coefficients().values())
        variances = [np.ravel(self.vol)[0] ** 2 / year]
        for error in np.asarray(returns, dtype=float) - np.ravel(self.drift)[0] / year:
            variances.append(omega + (alpha + gamma * (error < 0)) * error**2 + beta * variances[-1])
        return year * np.array(variances)

    def forward_price(self, maturity: Number) -> Number:
        spot, dividend = (value[0] if np.ndim(value) else value for value in (self.spot, self.dividend))
        return spot * exp((self.rate - dividend) * maturity)

    def risk_neutral(self) -> Self:
        return replace(self, drift=self.rate - self.dividend, reversal=None, **dict.fromkeys(garch.ERRORS))

    def checks(self) -> tuple[Check, ...]:
        most = jnp.sqrt(self.days_a_year * self._levels[2])
        message = (
            "The volatility is held to at most {:.3g}, below vol or long_vol, because the history's worst "
            "shock would otherwise take the price to zero in a day. Check the history for a bad row or a "
            "split."
        )
        held = jnp.any(jnp.maximum(self.vol, self.long_vol) > most)
        return (
            Check.warning(held, "volatility-capped", message, most.min()),
            Check.warning(self._stale[1] > 0, STALE_CODE, STALE_MESSAGE, *self._stale),
        )

    def sampler(self) -> Sampler:
        """The scheme that takes one step for each trading day."""
        return _Days(self) if self.vol_error is None and self.drift_error is None else _UncertainDays(self)


def require_one_each(name: str, value: Number, assets: int | None) -> None:
    """That a value is one number or, given `assets`, a list with one for each."""
    if np.shape(value) not in ((), (assets,)):
        wanted = (
            "one number" if assets in (None, 1) else f"one number, or one for each of the {assets} histories"
        )
        raise InputError(f"{name} has the shape {np.shape(value)}, but it must be {wanted}.")


class _Days(Sampler):
    """The state is each asset's daily variance and, under P, the recent shocks that have yet to reverse."""

    discrete: ClassVar[bool] = True
    model: Historical

    @property
    def draws(self) -> tuple[int, int]:
        return 0, 2

    @property
    def growth(self) -> Number | None:
        return self.model.drift if self.model.reversal is None else None

    def steps(self, maturity: Number) -> int:
        if (years := concrete(maturity)) is None:
            raise InputError(
                "The historical model takes one step a day, and under jit or vmap it cannot count the days "
                "to a traced maturity. Give engine=MonteCarlo(steps=...) with about "
                f"{self.model.days_a_year} steps a year."
            )
        return max(1, round(self.model.days_a_year * float(years)))

    def start(self, normals: Array) -> Any:
        shape = (self.model.assets, normals.shape[-1])
        variance = jnp.broadcast_to(_column(self.model.vol**2 / self.model.days_a_year), shape)
        return variance, None if self.model.reversal is None else jnp.zeros(shape)

    def factors(self, state: Any, paths: int) -> Array:
        return jnp.log(state[0])

    def variance_line(self, years: Number) -> tuple[Array, Array]:
        """Asset 0's forecast variance a year over the next `years` is level + slope × its variance a year now."""
        model, year = self.model, self.model.days_a_year
        long_run, persistence = _column(model.long_vol**2)[0], _column(model.persistence)[0]
        days = jnp.maximum(year * years, 1.0)
        memory = (1 - (persistence + 1e-12) ** days) / (days * (1 - persistence))
        return long_run * (1 - memory), memory

    def variance_ahead(self, time: Array, log_prices: Array, factors: Array, years: Array) -> Array:
        level, slope = self.variance_line(years)
        return level + slope * self.model.days_a_year * jnp.exp(factors[0])

    def step(self, state: Any, time: Array, span: Array, shocks: Shocks) -> Step:
        return self._day(state, span, shocks, _column(self.model.drift))[0]

    def _residuals(self, uniforms: Array) -> Array:
        row = jnp.minimum(uniforms * self.model._days, self.model._days - 1).astype(jnp.int32)
        return jnp.asarray(self.model._residuals)[:, row]

    def _day(
        self, state: tuple[Array, Array | None], span: Array, shocks: Shocks, drift: Array
    ) -> tuple[Step, Array]:
        """The step, and the part of tomorrow's variance that its shock gives."""
        model, (variance, pending) = self.model, state
        days = model.days_a_year * span  # Near 1: a maturity need not be a whole number of days
        typical, highest, safe = model._levels[:, :, None]
        variance = jnp.minimum(variance, safe / days)
        shock = jnp.sqrt(variance) * self._residuals(shocks.uniforms[0])
        simple = jnp.sqrt(days) * shock
        move = fast_log(1 + simple) + drift * span
        if pending is not None:
            share = model.reversal * garch.stress(variance, typical)
            undone = (1 - garch.REVERSAL_MEMORY) * pending
            move = move - undone
            # A reversal alone would lower the mean price. The last term restores it, to first order.
            pending = pending - undone + share * (simple - days * variance * (1 - share / 2))

        omega, alpha, gamma, beta = map(_column, garch.coefficients(vars(model), model.days_a_year))
        chance = _SURGES_A_YEAR / model.days_a_year
        inflow = omega * (1 - model.surge + model.surge / chance * (shocks.uniforms[1] < chance))
        news = (alpha + gamma * (shock < 0)) * shock**2
        variance = inflow + news + beta * variance
        # Unchecked, a GARCH feeds on its own shocks, and a few absurd paths would decide the hedge.
        ceiling = jnp.maximum(
            highest, _column(jnp.maximum(model.vol**2, 4 * model.long_vol**2) / model.days_a_year)
        )
        still = jnp.zeros((model.assets, 1))
        return Step((jnp.minimum(variance, ceiling), pending), still, still, jumps=move[None]), news


class _Uncertain(NamedTuple):
    filtered: Array  # The daily variance as the path's returns show it
    hidden: tuple[Array, Array | None]  # The state that moves the path
    tilt: Array  # The path's drift today, less the fitted one


class _UncertainDays(_Days):
    """Each path draws its own volatility and drift. Its `factors` hide them, so that no hedge trades on them."""

    start_draws: ClassVar[int] = 2

    @property
    def growth(self) -> None:
        return None

    def _errors(self) -> list[Array]:
        return [
            _column(0.0 if error is None else error)
            for error in (self.model.vol_error, self.model.drift_error)
        ]

    def start(self, normals: Array) -> _Uncertain:
        (variance, pending), (of_vol, of_drift) = super().start(normals), self._errors()
        # An extreme reading is partly noise, so the draws centre nearer the history's mean.
        noise = jnp.minimum((of_vol / _VOL_SPREAD) ** 2, 1.0)
        scale = (
            jnp.exp(2 * of_vol * (normals[0] - of_vol)) * (_column(self.model._levels[0]) / variance) ** noise
        )
        # A row of residuals gives the assets' drifts the correlation of their returns.
        tilt = of_drift * self._residuals(ndtr(normals[1]))
        return _Uncertain(variance, (scale * variance, pending), tilt)

    def step(self, state: _Uncertain, time: Array, span: Array, shocks: Shocks) -> Step:
        model, left = self.model, jnp.exp(-(time + span / 2) / _DRIFT_YEARS)
        # The last term keeps the mean price, which a spread of drifts would raise.
        tilt = left * (state.tilt - self._errors()[1] ** 2 * _DRIFT_YEARS * (1 - left))
        step, news = self._day(state.hidden, span, shocks, _column(model.drift) + tilt)
        omega, _, _, beta = map(_column, garch.coefficients(vars(model), model.days_a_year))
        return step._replace(
            state=state._replace(filtered=omega + news + beta * state.filtered, hidden=step.state)
        )


def _column(value: Number) -> Array:
    return jnp.reshape(value, (-1, 1))

"""The likelihood of a price history under each kind of model, and where its search starts."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from jaxhedge.calibration.garch import early_variance
from jaxhedge.calibration.optimiser.unknowns import Value, Values
from jaxhedge.calibration.price_series import Prices
from jaxhedge.models.base import Model
from jaxhedge.models.sampling import mean_growth
from jaxhedge.params import Module

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class Days(Module):
    """A history, padded. `levels` has asset 0's log price before each return, and then today's.

    `spans` has the years that each return covers, which is more than a day after stale closes. With none
    of those it has one entry, which makes a fit with jumps three times as quick.
    """

    returns: np.ndarray
    spans: np.ndarray
    levels: np.ndarray
    present: np.ndarray
    first_variance: float  # Per year
    day: float = eqx.field(static=True)  # One trading day, in years
    model: Model | None = None  # For a likelihood that asks the model itself

    @classmethod
    def of(cls, prices: Prices) -> "Days":
        moves, daily, day = prices.moves, prices.log_returns(), 1 / prices.days_a_year
        first = early_variance(daily - daily.mean(axis=0))[0] / day
        levels = np.log(prices.closes[moves.rows, 0])
        levels = np.pad(levels, (0, prices.capacity - len(levels)), mode="edge")
        spans = day * (prices.pad(moves.spans, 1.0) if (moves.spans != 1).any() else np.ones(1))
        present = prices.pad(np.ones(moves.count))
        return cls(prices.pad(moves.returns), spans, levels, present, first, day)


class Filtered(NamedTuple):
    """What a model makes of a history."""

    terms: Array  # Each day's negative log likelihood
    variances: Array  # Of asset 0's log return, per year, as known the day before; today's follows the last
    state_variances: Array | None = None  # The variance of each of those, where the variance is hidden


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """`start` gives the parameters that `read` takes, if it knows them. `state` names a parameter that is
    today's hidden state, and gives it from the values, the variance and the log price. `decay` gives that
    state after some years."""

    method: str
    read: Callable[[Values, Days], Filtered]
    start: Callable[[Prices, Values], Values] | None = None
    state: tuple[str, Callable[[Values, Value, Value], Value]] | None = None
    decay: Callable[[Values, float], Value] | None = None

    def __call__(self, values: Values, days: Days) -> Array:
        return days.present * self.read(values, days).terms


def _normal(error: Value, variance: Value) -> Array:
    return 0.5 * (jnp.log(2 * math.pi * variance) + error**2 / variance)


def normal_returns(means: Value, variances: Array, days: Days) -> Filtered:
    """Of normal log returns with these means and variances a year."""
    return Filtered(_normal(days.returns[:, 0] - means * days.spans, variances * days.spans), variances)


def _moments(prices: Prices) -> tuple[np.ndarray, np.ndarray]:
    """Each asset's drift and volatility, by the closed form for GBM."""
    returns, day = prices.log_returns(), 1 / prices.days_a_year
    variance = returns.var(axis=0) / day
    return returns.mean(axis=0) / day + variance / 2, np.sqrt(variance)


def _gbm_start(prices: Prices, stated: Values) -> Values:
    drift, vol = _moments(prices)
    return {"drift": drift[0], "vol": vol[0]}


def _cev_start(prices: Prices, stated: Values) -> Values:
    beta, start = stated.get("beta", 0.8), _gbm_start(prices, stated)
    return start | {
        "beta": beta,
        "vol": start["vol"] * np.exp((1 - beta) * np.log(prices.closes[:, 0]).mean()),
    }


def _cev(values: Values, days: Days) -> Filtered:
    """A day's log return is taken as normal, with the local variance at its start. For GBM that is exact."""
    variances = values["vol"] ** 2 * jnp.exp(2 * (values.get("beta", 1.0) - 1) * days.levels)
    return normal_returns(values["drift"] - variances / 2, variances, days)


def _correlated_start(prices: Prices, stated: Values) -> Values:
    drift, vol = _moments(prices)
    matrix = np.atleast_2d(np.corrcoef(prices.log_returns().T))
    matrix = np.where(np.eye(prices.assets) == 1, 1.0, (matrix + matrix.T) / 2)
    pair = "rho" in stated or (prices.assets == 2 and "correlation" not in stated)
    return {"drift": drift, "vol": vol, **({"rho": matrix[0, -1]} if pair else {"correlation": matrix})}


def _correlated(values: Values, days: Days) -> Filtered:
    identity = np.eye(days.returns.shape[1])
    vol = values["vol"] * jnp.ones(len(identity))
    matrix = identity + values["rho"] * (1 - identity) if "rho" in values else values["correlation"]
    root = jnp.linalg.cholesky(matrix) * vol[:, None]
    inverse = solve_triangular(root, identity, lower=True)
    spans = days.spans[:, None]
    shocks = (days.returns - (values["drift"] - vol**2 / 2) * spans) @ inverse.T
    terms = (
        0.5 * (jnp.log(2 * math.pi * spans) + shocks**2 / spans).sum(axis=1) + jnp.log(jnp.diag(root)).sum()
    )
    return Filtered(terms, jnp.full(len(terms), vol[0] ** 2))


def _jumps(
    values: Values, spans: np.ndarray, *, most: int
) -> tuple[Array, np.ndarray | Array, np.ndarray | Array]:
    """The chance in each span, mean and variance of 0, 1, … `most` jumps. The last takes the chance of more."""
    if "jump_rate" not in values:
        return jnp.ones((len(spans), 1)), jnp.zeros(1), jnp.zeros(1)
    mean, counts = values["jump_rate"] * spans, np.arange(most + 1)
    none = jnp.exp(-mean)
    odds = [none * mean**count / math.factorial(count) for count in range(most)]
    rest = jnp.maximum(1 - sum(odds), 0.0)
    return jnp.stack([*odds, rest], axis=1), counts * values["jump_mean"], counts * values["jump_vol"] ** 2


def _jump_start(prices: Prices) -> Values:
    deviation = prices.log_returns().std()
    return {"jump_rate": 3.0, "jump_mean": -deviation, "jump_vol": 3 * deviation}


def _merton_start(prices: Prices, stated: Values) -> Values:
    return _gbm_start(prices, stated) | _jump_start(prices)


def _merton(values: Values, days: Days) -> Filtered:
    rate, mean, variance = values["jump_rate"], values["jump_mean"], values["jump_vol"] ** 2
    growth = values["drift"] - values["vol"] ** 2 / 2 - rate * jnp.expm1(mean + variance / 2)
    odds, shifts, widths = _jumps(values, days.spans, most=5)
    spans = days.spans[:, None] if len(days.spans) > 1 else days.spans[0]
    each = _normal(days.returns - growth * spans - shifts, values["vol"] ** 2 * spans + widths)
    least = jax.lax.stop_gradient(each.min(axis=1))
    densities, odds = jnp.exp(least[:, None] - each), odds + 1e-300
    terms = least - jnp.log(densities @ odds[0] if len(odds) == 1 else (densities * odds).sum(axis=1))
    return Filtered(terms, jnp.full(len(terms), values["vol"] ** 2 + rate * (mean**2 + variance)))


def _filter(values: Values, days: Days, evolve: Callable[..., tuple[Value, Array]]) -> Filtered:
    """An assumed-density filter for a hidden variance, taken to be gamma with some `mean` and `var`.

    Bayes's rule is applied on Gauss–Hermite nodes, placed by Wilson and Hilferty's cube. Then `evolve(mean,
    var, error, return, span)` moves both moments on by the return's span.
    """

    moves, count = days.returns[:, 0], days.present.sum()
    centre = moves.sum() / (days.present * days.spans).sum()
    surprises = moves - centre * days.spans
    spread = days.present @ (surprises**2 / days.spans) / count
    all_odds, sizes, widths = (part[..., None] for part in _jumps(values, days.spans, most=1))

    def advance(state: tuple[Array, Array], day: tuple[Array, ...]) -> tuple[tuple[Array, Array], Filtered]:
        move, span, odds = day
        shifts = sizes - (odds * sizes).sum()
        mean, var = state
        roots = 1 + jnp.sqrt(var) / (3 * mean) * _NODES
        cubes = (roots + jnp.sqrt(roots**2 + 0.04)) ** 3  # The roots, smoothly kept above 0
        variances = mean * cubes / (_WEIGHTS @ cubes)
        errors, noises = move - centre * span - shifts, span * variances + widths
        exponents = -(errors**2) / (2 * noises)
        peak = jax.lax.stop_gradient(exponents.max())
        joint = odds * _WEIGHTS * jnp.exp(exponents - peak) * jax.lax.rsqrt(2 * math.pi * noises)
        chances = joint.sum(axis=0)
        total = chances.sum()
        seen = chances @ variances / total
        error = (joint * errors * span * variances / noises).sum() / total  # The part that is not a jump
        # The nodes' own spread is a little off. The update keeps only the share of it that the return leaves.
        left = chances @ (variances - seen) ** 2 / total / (_WEIGHTS @ (variances - mean) ** 2)
        after, var_after = evolve(seen, left * var, error, move, span)
        # A large rise in a calm market would take the mean below 0, so it is eased to stay near its own
        # standard deviation.
        var_after = var_after + 1e-6 * seen**2
        ease = 0.1 * jnp.sqrt(var_after)
        moved = (ease * (4 + jax.nn.softplus(after / ease - 4)), var_after)
        return moved, Filtered(-jnp.log(total) - peak, mean, var)

    def rest(state: tuple[Array, Array], day: tuple[Array, ...]) -> tuple[tuple[Array, Array], Filtered]:
        return state, Filtered(jnp.zeros(()), *state)

    def visit(state: tuple[Array, Array], day: tuple[Array, ...]) -> tuple[tuple[Array, Array], Filtered]:
        # Half of a backtest's rows are padding, which costs nothing this way and keeps today's state.
        return jax.lax.cond(day[0] > 0, advance, rest, state, day[1:])

    first = jnp.asarray(days.first_variance)
    timing = [jnp.broadcast_to(part, (len(moves), *part.shape[1:])) for part in (days.spans, all_odds)]
    rows = (jnp.asarray(days.present), jnp.asarray(moves), *timing)
    filtered = jax.lax.scan(visit, (first, first**2 / 8), rows)[1]
    # The drift is judged by the mean return alone. Inside the filter it would bend to mend the filter's
    # errors.
    miss = values["drift"] - spread / 2 - centre
    return filtered._replace(terms=filtered.terms + miss * (miss * days.spans / 2 - surprises) / spread)


def _heston_start(prices: Prices, stated: Values) -> Values:
    drift, vol = _moments(prices)
    return {"drift": drift[0], "kappa": 4.0, "theta": vol[0] ** 2, "xi": 2 * vol[0], "rho": -0.3}


def _bates_start(prices: Prices, stated: Values) -> Values:
    return _heston_start(prices, stated) | _jump_start(prices)


def _heston(values: Values, days: Days) -> Filtered:
    theta, xi, rho = values["theta"], values["xi"], values["rho"]

    def evolve(mean: Array, var: Array, error: Array, move: Array, span: Array) -> tuple[Value, Array]:
        kept = jnp.exp(-values["kappa"] * span)
        # After the first day, the reversion also damps the noise that came earlier in the span.
        noisy = days.day + (span - days.day) * mean_growth(-2 * values["kappa"] * (span - days.day))
        # Milstein's step for the noise that the return reveals, which keeps the variance nearly positive.
        moved = mean + xi * rho * error + (xi * rho) ** 2 / 4 * (error**2 / mean - span)
        return theta + kept * (moved - theta), kept**2 * var + xi**2 * (1 - rho**2) * mean * noisy

    return _filter(values, days, evolve)


def _heston_decay(values: Values, years: float) -> Value:
    return values["theta"] + (values["v0"] - values["theta"]) * np.exp(-values["kappa"] * years)


def _sabr_start(prices: Prices, stated: Values) -> Values:
    return {"drift": _moments(prices)[0][0], "beta": 0.7, "nu": 0.8, "rho": -0.2}


def _sabr(values: Values, days: Days) -> Filtered:
    """The filter follows the variance of log S, a²·S^(2β − 2)."""
    nu, rho = values["nu"], values["rho"]

    def evolve(mean: Array, var: Array, error: Array, move: Array, span: Array) -> tuple[Value, Array]:
        seen = 2 * nu * rho * error / jnp.sqrt(mean) + 2 * (values["beta"] - 1) * move
        growth = jnp.exp(seen + nu**2 * (1 - 2 * rho**2) * span)
        return growth * mean, growth**2 * (var + 4 * nu**2 * (1 - rho**2) * mean**2 * span)

    return _filter(values, days, evolve)


def _sabr_alpha(values: Values, variance: Value, level: Value) -> Value:
    return np.sqrt(variance) * np.exp((1 - values["beta"]) * level)


_FILTERED = "quasi-likelihood of an assumed-density filter"
_V0 = ("v0", lambda values, variance, level: variance)
LIKELIHOODS: dict[str, Likelihood] = {
    "gbm": Likelihood("maximum likelihood", _cev, _gbm_start),
    "correlated-gbm": Likelihood("maximum likelihood on shared dates", _correlated, _correlated_start),
    "cev": Likelihood("Gaussian quasi-likelihood", _cev, _cev_start),
    "merton": Likelihood("maximum likelihood", _merton, _merton_start),
    "heston": Likelihood(_FILTERED, _heston, _heston_start, _V0, _heston_decay),
    "bates": Likelihood(_FILTERED, _heston, _bates_start, _V0, _heston_decay),
    "sabr": Likelihood(_FILTERED, _sabr, _sabr_start, ("alpha", _sabr_alpha)),
}

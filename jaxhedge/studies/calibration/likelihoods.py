"""The likelihood of a price history under each kind of model, and where its search starts.

Each function of (values, Days) that ends in `_terms` gives a day's negative log likelihood, and 0 on padding.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from jaxhedge.fitting.prices import DAYS_A_YEAR, Prices
from jaxhedge.fitting.unknowns import Values
from jaxhedge.models.garch import early_variance

DAY = 1 / DAYS_A_YEAR


class Days(NamedTuple):
    """A history, padded. `levels` has asset 0's log price before each return, and then today's."""

    returns: Any
    levels: Any
    present: Any
    first_variance: Any  # Per year

    @classmethod
    def of(cls, prices: Prices) -> "Days":
        returns, levels = prices.log_returns(), np.log(prices.closes[:, 0])
        first = early_variance(returns - returns.mean(axis=0))[0] / DAY
        levels = np.pad(levels, (0, prices.capacity - len(levels)), mode="edge")
        return cls(prices.pad(returns), levels, prices.pad(np.ones(len(returns))), first)


class Reading(NamedTuple):
    """What a model makes of a history."""

    terms: Array  # Each day's negative log likelihood
    variances: Array  # Of asset 0's log return, per year, as known the day before; today's follows the last
    doubts: Array | None = None  # The variance of each of those, where the variance is hidden


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """`start` gives the parameters that `read` takes. `state` names a parameter that is today's hidden state,
    and gives it from the values, the variance and the log price. `decay` gives that state after some
    years."""

    method: str
    read: Callable[[Values, Days], Reading]
    start: Callable[[Prices, Values], Values]
    state: tuple[str, Callable[[Values, float, float], float]] | None = None
    decay: Callable[[Values, float], float] | None = None

    def __call__(self, values: Values, days: Days) -> Array:
        return days.present * self.read(values, days).terms


def _normal(error: Array, variance: Array) -> Array:
    return 0.5 * (jnp.log(2 * math.pi * variance) + error**2 / variance)


def _moments(prices: Prices) -> tuple[np.ndarray, np.ndarray]:
    """Each asset's drift and volatility, by the closed form for GBM."""
    returns = prices.log_returns()
    variance = returns.var(axis=0) / DAY
    return returns.mean(axis=0) / DAY + variance / 2, np.sqrt(variance)


def _gbm_start(prices: Prices, stated: Values) -> Values:
    drift, vol = _moments(prices)
    return {"drift": drift[0], "vol": vol[0]}


def _cev_start(prices: Prices, stated: Values) -> Values:
    beta, start = stated.get("beta", 0.8), _gbm_start(prices, stated)
    return start | {
        "beta": beta,
        "vol": start["vol"] * np.exp((1 - beta) * np.log(prices.closes[:, 0]).mean()),
    }


def _cev(values: Values, days: Days) -> Reading:
    """A day's log return is taken as normal, with the local variance at its start. For GBM that is exact."""
    variances = values["vol"] ** 2 * jnp.exp(2 * (values.get("beta", 1.0) - 1) * days.levels)
    return Reading(
        _normal(days.returns[:, 0] - (values["drift"] - variances / 2) * DAY, variances * DAY), variances
    )


def _correlated_start(prices: Prices, stated: Values) -> Values:
    drift, vol = _moments(prices)
    matrix = np.atleast_2d(np.corrcoef(prices.log_returns().T))
    matrix = np.where(np.eye(prices.assets) == 1, 1.0, (matrix + matrix.T) / 2)
    pair = "rho" in stated or (prices.assets == 2 and "correlation" not in stated)
    return {"drift": drift, "vol": vol} | ({"rho": matrix[0, -1]} if pair else {"correlation": matrix})


def _correlated(values: Values, days: Days) -> Reading:
    identity = np.eye(days.returns.shape[1])
    vol = values["vol"] * jnp.ones(len(identity))
    matrix = identity + values["rho"] * (1 - identity) if "rho" in values else values["correlation"]
    root = jnp.linalg.cholesky(matrix) * vol[:, None] * math.sqrt(DAY)
    inverse = solve_triangular(root, identity, lower=True)
    shocks = (days.returns - (values["drift"] - vol**2 / 2) * DAY) @ inverse.T
    terms = 0.5 * (math.log(2 * math.pi) + shocks**2).sum(axis=1) + jnp.log(jnp.diag(root)).sum()
    return Reading(terms, jnp.full(len(terms), vol[0] ** 2))


def _filter(values: Values, days: Days, evolve: Callable[..., tuple[Array, Array]]) -> Reading:
    """An assumed-density filter for a hidden variance, taken to be inverse gamma with a mean and a doubt.

    A day's return is then Student's t, and the update on seeing it is exact. `evolve(mean, doubt, error,
    return)` moves both moments on by a day.
    """
    floor = 1e-3 * days.first_variance

    def advance(state: tuple[Array, Array], move: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        mean, doubt = state
        shape = mean**2 / doubt + 2
        error = move - (values["drift"] - mean / 2) * DAY
        seen = (mean * (shape - 1) + error**2 / (2 * DAY)) / (shape - 0.5)
        mean, doubt = evolve(seen, seen**2 / (shape - 1.5), error, move)
        mean = (mean + jnp.sqrt(mean**2 + 4 * floor**2)) / 2  # Smoothly kept above 0
        return (mean, doubt + 1e-9 * mean**2), state

    first = jnp.asarray(days.first_variance)

    # On padding the state would drift without end, so it is pinned after today's has been recorded.
    def advance_real(state: tuple[Array, Array], day: tuple[Array, Array]) -> Any:
        moved, recorded = advance(state, day[0])
        return jax.tree.map(lambda new, old: jnp.where(day[1] > 0, new, old), moved, state), recorded

    _, (means, doubts) = jax.lax.scan(advance_real, (first, first**2 / 8), (days.returns[:, 0], days.present))
    shape = means**2 / doubts + 2
    spread = 2 * means * (shape - 1) * DAY
    errors = days.returns[:, 0] - (values["drift"] - means / 2) * DAY
    # log Γ(a + ½) − log Γ(a) by its series, which is good to 1e-5 from a = 2 on and does not cancel.
    gammas = 0.5 * jnp.log(shape) - 1 / (8 * shape) + 1 / (192 * shape**3) - 1 / (640 * shape**5)
    terms = 0.5 * jnp.log(math.pi * spread) + (shape + 0.5) * jnp.log1p(errors**2 / spread) - gammas
    return Reading(terms, means, doubts)


def _heston_start(prices: Prices, stated: Values) -> Values:
    drift, vol = _moments(prices)
    return {"drift": drift[0], "kappa": 4.0, "theta": vol[0] ** 2, "xi": 2 * vol[0], "rho": -0.3}


def _heston(values: Values, days: Days) -> Reading:
    kept, theta, xi, rho = jnp.exp(-values["kappa"] * DAY), values["theta"], values["xi"], values["rho"]

    def evolve(mean: Array, doubt: Array, error: Array, move: Array) -> tuple[Array, Array]:
        return theta + kept * (mean - theta) + xi * rho * error, kept**2 * doubt + xi**2 * (
            1 - rho**2
        ) * mean * DAY

    return _filter(values, days, evolve)


def _heston_decay(values: Values, years: float) -> float:
    return values["theta"] + (values["v0"] - values["theta"]) * np.exp(-values["kappa"] * years)


def _sabr_start(prices: Prices, stated: Values) -> Values:
    return {"drift": _moments(prices)[0][0], "beta": 0.7, "nu": 0.8, "rho": -0.2}


def _sabr(values: Values, days: Days) -> Reading:
    """The filter follows the variance of log S, a²·S^(2β − 2)."""
    nu, rho = values["nu"], values["rho"]

    def evolve(mean: Array, doubt: Array, error: Array, move: Array) -> tuple[Array, Array]:
        seen = 2 * nu * rho * error / jnp.sqrt(mean) + 2 * (values["beta"] - 1) * move
        growth = jnp.exp(seen + nu**2 * (1 - 2 * rho**2) * DAY)
        return growth * mean, growth**2 * (doubt + 4 * nu**2 * (1 - rho**2) * mean**2 * DAY)

    return _filter(values, days, evolve)


def _sabr_alpha(values: Values, variance: float, level: float) -> float:
    return np.sqrt(variance) * np.exp((1 - values["beta"]) * level)


_FILTERED = "quasi-likelihood of an assumed-density filter"
LIKELIHOODS: dict[str, Likelihood] = {
    "gbm": Likelihood("maximum likelihood", _cev, _gbm_start),
    "correlated-gbm": Likelihood("maximum likelihood on shared dates", _correlated, _correlated_start),
    "cev": Likelihood("Gaussian quasi-likelihood", _cev, _cev_start),
    "heston": Likelihood(
        _FILTERED, _heston, _heston_start, ("v0", lambda _, variance, __: variance), _heston_decay
    ),
    "sabr": Likelihood(_FILTERED, _sabr, _sabr_start, ("alpha", _sabr_alpha)),
}

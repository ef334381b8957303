"""The GJR-GARCH(1,1) behind `Historical`: its filter, and its fit by Gaussian quasi-likelihood.

With e a day's simple return less the sample mean, tomorrow's variance is ω + (α + γ·[e < 0])·e² + β·h. It is
written in parameters whose ranges are a box: persistence = α + γ/2 + β, reaction = (α + γ/2)/persistence,
asymmetry = (γ/2)/(α + γ/2) and long_vol² = n·ω/(1 − persistence), with n trading days a year.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxhedge.calibration.optimiser.estimate import Estimate, Fit, likelihood_quality
from jaxhedge.calibration.optimiser.minimise import Criterion, Minimum, minimise
from jaxhedge.calibration.optimiser.uncertainty import Covariance, covariance_of, slopes_of
from jaxhedge.calibration.optimiser.unknowns import Entry, Unknowns, Values, entries_of
from jaxhedge.calibration.price_series import Prices
from jaxhedge.params import Number, Range

LEAST_RETURNS = 60
REVERSAL_MEMORY = 0.8  # The share of a shock that has yet to reverse after each day
# Each is fitted only along with the parameter that it doubts: a stated value counts as known.
ERRORS = {"vol_error": "vol", "drift_error": "drift"}
_MOST_VOL_ERROR = 0.5  # One bad row can make the residuals' kurtosis as large as it likes
_STARTS = {"persistence": 0.97, "reaction": 0.09, "asymmetry": 0.3}
_SHARPE_PRIOR = 0.5  # The standard deviation of the prior on an asset's Sharpe ratio


class Shocks(NamedTuple):
    """Daily returns less their mean.

    `waits` counts the days with no price that each return takes in, and for the last also those after it.
    """

    errors: np.ndarray
    first_variance: np.ndarray
    waits: np.ndarray
    days_a_year: int

    @classmethod
    def of(cls, prices: Prices) -> "Shocks":
        prices.require_movement(LEAST_RETURNS)
        returns = np.expm1(prices.log_returns())
        errors = returns - returns.mean(axis=0)
        waits = prices.moves.spans - 1
        waits[-1] += prices.moves.idle
        return cls(errors, early_variance(errors), waits, prices.days_a_year)


def early_variance(errors: np.ndarray) -> np.ndarray:
    """Where a filter starts: the mean square of the first rows, weighted towards the very first."""
    weights = 0.94 ** np.arange(min(75, len(errors)))
    return np.maximum(weights @ errors[: len(weights)] ** 2 / weights.sum(), 1e-3 * errors.var(axis=0))


def coefficients(values: Mapping[str, Number], days_a_year: int) -> tuple[Number, Number, Number, Number]:
    """ω, α, γ and β, for daily returns."""
    persistence, response = values["persistence"], values["persistence"] * values["reaction"]
    omega = values["long_vol"] ** 2 / days_a_year * (1 - persistence)
    return (
        omega,
        response * (1 - values["asymmetry"]),
        2 * response * values["asymmetry"],
        persistence - response,
    )


def stress(variance: Number, typical: Number) -> Number:
    """From 0 in a calm market to 1 in a wild one. Shocks reverse in proportion to it."""
    return variance / (variance + typical)


def _variances(values: Mapping[str, Number], shocks: Shocks) -> np.ndarray:
    """Each row's variance, known the day before, and then tomorrow's, as [..., rows, assets]."""
    omega, alpha, gamma, beta = coefficients(values, shocks.days_a_year)
    inflows = omega + (alpha + gamma * (shocks.errors < 0)) * shocks.errors**2
    # A day with no price brings its expected shock, which moves the variance towards its long-run level.
    kept = np.maximum(values["persistence"], 1e-12) ** shocks.waits[:, None]
    inflows = kept * inflows + (1 - kept) * values["long_vol"] ** 2 / shocks.days_a_year
    first, sums, decays = np.broadcast_arrays(
        omega + values["persistence"] * shocks.first_variance, inflows, kept * beta
    )
    sums, span = np.concatenate([first[..., :1, :], sums], axis=-2), 1
    while span < sums.shape[-2]:  # The recursion by doubling, which needs no loop over the days
        sums[..., span:, :] += decays * sums[..., :-span, :]
        decays, span = decays[..., span:, :] * decays[..., :-span, :], 2 * span
    return sums


def _terms(values: Values, shocks: Shocks) -> np.ndarray:
    variances = _variances(values, shocks)[..., :-1, :]
    return 0.5 * (np.log(2 * math.pi * variances) + shocks.errors**2 / variances)


_LIKELIHOOD = Criterion(_terms, squares=False, separable=True)


def filtered(values: Mapping[str, Number], shocks: Shocks) -> tuple[np.ndarray, np.ndarray]:
    """The shocks, and their variances with tomorrow's at the end."""
    return shocks.errors, _variances(
        {name: np.asarray(values[name]) for name in ("long_vol", *_STARTS)}, shocks
    )


def _vol_today(values: Values, prices: Prices, shocks: Shocks) -> np.ndarray:
    """Each asset's, from all of its own trades: one that is stale must not hide the others' last days."""
    if prices.assets == 1 or not prices.moves.skipped:
        return np.sqrt(prices.days_a_year * filtered(values, shocks)[1][-1])
    vols = []
    for asset in range(prices.assets):
        own = {name: np.broadcast_to(value, prices.assets)[asset] for name, value in values.items()}
        alone = prices.alone(asset)
        vols.append(_vol_today(own, alone, Shocks.of(alone)))
    return np.concatenate(vols)


def estimate(
    prices: Prices,
    stated: Mapping[str, Number],
    ranges: Mapping[str, Range],
    *,
    prior: tuple[np.ndarray, np.ndarray] | None = None,
    assess: bool = False,
) -> Estimate:
    """Every parameter of `Historical` that a history shows and `stated` lacks. `assess` adds the
    covariance."""
    shocks, count = Shocks.of(prices), prices.moves.count
    shape = () if prices.assets == 1 else (prices.assets,)
    starts = {"long_vol": np.sqrt(prices.days_a_year * shocks.errors.var(axis=0)).reshape(shape)}
    starts |= {name: np.full(shape, start) for name, start in _STARTS.items()}
    values: Values = {name: np.asarray(stated.get(name, start)) for name, start in starts.items()}
    free = [entry for name in starts if name not in stated for entry in entries_of(name, starts[name])]
    unknowns, covariance = Unknowns.of(free, ranges), Covariance()
    if free:
        minimum = minimise(_LIKELIHOOD, unknowns, values, shocks, observations=count, what="The GARCH fit")
        if assess:
            covariance = covariance_of(
                _LIKELIHOOD, unknowns, minimum, shocks, observations=count, evidence="the history"
            )
    else:
        minimum = Minimum(values, _terms(values, shocks).sum(axis=1), 0)
    values = minimum.values
    errors, variances = filtered(values, shocks)

    def vol_today(values: Values) -> np.ndarray:
        return _vol_today(values, prices, shocks).reshape(shape)

    found = {entry.name: values[entry.name] for entry in free}
    if "vol" not in stated:
        found["vol"] = vol_today(values)
        if "vol_error" not in stated:
            found["vol_error"] = _vol_error(values, errors**2 / variances[:-1]).reshape(shape)
        if assess:
            covariance = covariance.extended(
                entries_of("vol", found["vol"]), slopes_of(vol_today, unknowns, values)
            )
    if "reversal" not in stated:
        found["reversal"], variance = _reversal(errors, variances[:-1])
        covariance = covariance.beside(Covariance((Entry("reversal"),), np.full((1, 1), variance)))
    if "drift" not in stated:
        drift, matrix = _drift(prices, stated.get("rate", 0.0) - stated.get("dividend", 0.0), prior)
        found["drift"] = drift.reshape(shape)
        if "drift_error" not in stated:
            # The past's mean says little of the coming months', so the default prior keeps its full width.
            wide = _SHARPE_PRIOR * np.sqrt(prices.days_a_year * errors.var(axis=0))
            found["drift_error"] = (wide if prior is None else np.sqrt(np.diag(matrix))).reshape(shape)
        covariance = covariance.beside(Covariance(tuple(entries_of("drift", found["drift"])), matrix))

    quality = likelihood_quality(minimum.terms, errors / np.sqrt(variances[:-1]), len(free))
    fit = Fit("history", "GJR-GARCH by Gaussian quasi-likelihood", count, minimum.iterations, quality)
    return Estimate(found, fit, covariance, prices.plot_data(prices.days_a_year * variances[:-1, 0]))


def _vol_error(values: Values, squares: np.ndarray) -> np.ndarray:
    """The standard error of today's log volatility, from the squares of the standardised shocks.

    A Kalman filter that settles at the gain g, on readings of variance R, is left with an error of variance g·R.
    """
    gain = values["persistence"] * values["reaction"]
    return np.minimum(np.sqrt(gain * squares.var(axis=0)) / 2, _MOST_VOL_ERROR)


def _reversal(errors: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, float]:
    """The regression of each shock on the recent ones, pooled over assets, and its variance.

    Days count by their size in money, as in a hedge's error, so a few wild ones weigh much. A prior with the mean
    and variance of a uniform share steadies that.
    """
    weights = (1 - REVERSAL_MEMORY) * REVERSAL_MEMORY ** np.arange(100)
    errors, variances = errors / errors.std(axis=0), variances[1:] / errors.var(axis=0)
    recent = np.column_stack([np.convolve(column, weights)[: len(errors) - 1] for column in errors.T])
    pull = -recent * stress(variances, 1.0)
    # Assets move together, so they count as one.
    size, moment, noise = (
        (pull * other).mean(axis=1).sum() for other in (pull, errors[1:], pull * variances)
    )
    precision = size**2 / noise + 12
    return np.asarray(np.clip((moment * size / noise + 12 * 0.5) / precision, 0, 1)), 1 / precision


def _drift(
    prices: Prices, carry: Number, prior: tuple[np.ndarray, np.ndarray] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and covariance. The default prior is on the Sharpe ratio, and centred on 0."""
    returns = np.expm1(prices.log_returns())
    mean = prices.days_a_year * np.log1p(returns.mean(axis=0))
    annual = prices.days_a_year * np.atleast_2d(np.cov(returns.T))
    annual += 1e-10 * np.diag(np.diag(annual))  # Two histories may be the same.
    centre, spread = (
        (carry, _SHARPE_PRIOR**2 * annual) if prior is None else (prior[0], np.diag(prior[1] ** 2))
    )
    gain = np.linalg.solve(spread + annual / prices.years, spread).T
    return centre + gain @ (mean - centre), gain @ annual / prices.years

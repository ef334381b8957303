"""The parameters under P that a price history shows."""

import dataclasses

import jax
import numpy as np

from jaxhedge.calibration import garch, quasi_likelihood
from jaxhedge.calibration.family import Family
from jaxhedge.calibration.historical import require_one_each
from jaxhedge.calibration.likelihoods import LIKELIHOODS, Days, Filtered, Likelihood
from jaxhedge.calibration.optimiser.estimate import (
    DriftPrior,
    Estimate,
    Fit,
    checked_prior,
    likelihood_quality,
)
from jaxhedge.calibration.optimiser.minimise import Criterion, Minimum, Prior, minimise
from jaxhedge.calibration.optimiser.uncertainty import Covariance, covariance_of, slopes_of
from jaxhedge.calibration.optimiser.unknowns import Entry, Unknowns, Value, Values, entries_of
from jaxhedge.calibration.price_series import LEAST_RETURNS, Prices
from jaxhedge.calibration.stale_closes import HALT
from jaxhedge.errors import InputError, Notice
from jaxhedge.params import replace
from jaxhedge.runtime.programs import program

_NEVER_ASKED_FOR = ("spot", "rate", "dividend", "surge", *garch.ERRORS)


def _likelihood(family: Family) -> Likelihood:
    return family.entry_in(LIKELIHOODS) or quasi_likelihood.FIRST_DAY


def _is_generic(family: Family) -> bool:
    return not family.resamples and _likelihood(family).start is None


def objection(family: Family, assets: int) -> str | None:
    """Why the model cannot be fitted to a history of so many assets, as a sentence."""
    if not _is_generic(family) or (assets == 1 and quasi_likelihood.applies(family)):
        return None
    cause = (
        "only correlated-gbm and historical fit several assets"
        if assets > 1
        else "it has no gaussian_form, log_transform, coefficients or sampler"
    )
    return f"The {family.kind} model cannot be fitted to a history: {cause}."


def require_assets(family: Family, stated: Values, prices: Prices) -> None:
    allowed = family.ranges
    if prices.assets > 1 and not allowed["spot"].axes:
        raise InputError(
            f"There are {prices.assets} histories, and the {family.kind} model has one asset. "
            "Give one history, or use correlated-gbm or historical."
        )
    if _is_generic(family):  # Its lists need not have an entry for each asset.
        require_one_each("spot", stated.get("spot", 1.0), prices.assets)
        if family.example is not None and family.example.assets != prices.assets:
            raise InputError(f"The model has {family.example.assets} asset(s). Give one history for each.")
        return
    if prices.assets == 1 and "correlation" in allowed:
        raise InputError(
            f"The {family.kind} model needs a history for each asset. Give a list of two or more."
        )
    for name, value in stated.items():
        if allowed[name].axes < 2:
            require_one_each(name, value, prices.assets if allowed[name].axes else None)
    matrix = stated.get(
        "correlation", np.eye(2 if "rho" in stated and "correlation" in allowed else prices.assets)
    )
    if np.shape(matrix) != (prices.assets,) * 2:
        size = prices.assets
        raise InputError(
            f"There are {size} histories, so give correlation as a {size} × {size} matrix, or leave it out."
        )


def left_to_history(family: Family, stated: Values) -> list[str]:
    """The parameters that a history would be asked for."""
    if _is_generic(family):
        return [name for name in ("drift", *family.dynamics) if name in family.ranges and name not in stated]
    skipped = {*stated, *_NEVER_ASKED_FOR}
    if "correlation" in family.ranges and skipped & {"rho", "correlation"}:
        skipped |= {"rho", "correlation"}
    return [name for name in family.ranges if name not in skipped]


def least_rows(family: Family, stated: Values, assets: int) -> int:
    """How many rows it takes to complete the model from a history alone."""
    wanted = left_to_history(family, stated)
    if wanted and (reason := objection(family, assets)):
        raise InputError(f"{reason} State {', '.join(wanted)}.")
    return 1 + (garch.LEAST_RETURNS if family.resamples else LEAST_RETURNS if wanted else 0)


def fit_history(
    family: Family, stated: Values, prices: Prices, *, drift_prior: DriftPrior | None, assess: bool
) -> Estimate:
    """Estimates of what `stated` lacks. `assess` adds their covariance, which a backtest does without."""
    prior = checked_prior(drift_prior, prices.assets)
    if family.resamples:
        return garch.estimate(prices, stated, family.ranges, prior=prior, assess=assess)
    prices.require_movement()
    likelihood, days, count = _likelihood(family), Days.of(prices), prices.moves.count
    if likelihood.start is None:
        starts: Values = {name: family.start(name) for name in left_to_history(family, stated)}
        days = replace(days, model=family.build(stated | starts))
    else:
        starts = likelihood.start(prices, stated)
    values: Values = {
        name: np.asarray(stated.get(name, start), dtype=float) for name, start in starts.items()
    }
    free = [entry for name in starts if name not in stated for entry in entries_of(name, starts[name])]
    wanted = free
    notices: tuple[Notice, ...] = ()
    if likelihood.start is None:
        free, notices = quasi_likelihood.identified(family, wanted, values, days)
    unknowns, criterion = Unknowns.of(free, family.ranges), Criterion(likelihood, squares=False)
    on_drifts, covariance = _drift_prior(free, prior), Covariance()
    minimum = Minimum(values, np.zeros(0), 0)
    if free:
        what = f"The fit of the {family.kind} model to the history"
        minimum = minimise(criterion, unknowns, values, days, observations=count, prior=on_drifts, what=what)
        if assess:
            covariance = covariance_of(
                criterion,
                unknowns,
                minimum,
                days,
                observations=count,
                prior=on_drifts,
                evidence="the history",
            )
    values = minimum.values
    filtered = jax.device_get(_read(values, days, likelihood=likelihood))
    found = {entry.name: values[entry.name] for entry in wanted}
    if held := tuple(entry for entry in wanted if entry not in free):
        covariance = covariance.beside(Covariance(held, np.zeros((len(held),) * 2), frozenset(held)))

    if likelihood.state is not None and likelihood.state[0] not in stated:
        name, convert = likelihood.state
        level = np.log(stated.get("spot", prices.closes[-1, 0]))

        def state(values: Values) -> Value:
            return convert(
                values, np.asarray(_read(values, days, likelihood=likelihood).variances)[count], level
            )

        found[name] = np.asarray(state(values))
        if assess:  # Today's state is itself hidden, which adds the filter's own uncertainty.
            variance = filtered.variances[count]
            slope = (convert(values, variance * (1 + 1e-6), level) - found[name]) / (variance * 1e-6)
            slopes = slopes_of(state, unknowns, values)
            covariance = covariance.extended(
                [Entry(name)], slopes, slope**2 * filtered.state_variances[count]
            )

    returns, variances = prices.log_returns()[:, 0], filtered.variances[:count]
    standardised = (returns - returns.mean()) / np.sqrt(variances * days.day)
    quality = likelihood_quality(filtered.terms[:count], standardised, len(free))
    fit = Fit("history", likelihood.method, count, minimum.iterations, quality)
    estimate, idle = Estimate(found, fit, covariance, prices.plot_data(variances), notices), prices.moves.idle
    return aged(family, estimate, stated, idle * days.day, prices.days_a_year) if idle >= HALT else estimate


def aged(family: Family, estimate: Estimate, stated: Values, years: float, days_a_year: int) -> Estimate:
    """With today's variance moved towards its long-run level, over years of which the history shows
    nothing."""
    values = stated | estimate.values
    changed: Values = {}
    if family.resamples and "vol" in estimate.values:
        kept = values["persistence"] ** (days_a_year * years)
        changed["vol"] = np.sqrt(kept * values["vol"] ** 2 + (1 - kept) * values["long_vol"] ** 2)
    elif (likelihood := _likelihood(family)).state and likelihood.decay:
        changed[likelihood.state[0]] = likelihood.decay(values, years)
    changed = {name: np.asarray(value) for name, value in changed.items() if name not in stated}
    # The history says nothing of the variance now, so the old standard error would flatter it.
    unknown = estimate.covariance.unknown | {
        entry for entry in estimate.covariance.entries if entry.name in changed
    }
    covariance = dataclasses.replace(estimate.covariance, unknown=unknown)
    return dataclasses.replace(estimate, values=estimate.values | changed, covariance=covariance)


@program
def _read(values: Values, days: Days, *, likelihood: Likelihood) -> Filtered:
    return likelihood.read(values, days)


def _drift_prior(entries: list[Entry], prior: tuple[np.ndarray, np.ndarray] | None) -> Prior:
    on_drifts = Prior.flat(len(entries))
    for at, (name, index) in enumerate(entries):
        if name == "drift" and prior is not None:
            on_drifts.means[at], on_drifts.precisions[at] = prior[0][index or 0], prior[1][index or 0] ** -2
    return on_drifts

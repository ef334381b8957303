"""What any one fit returns."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from jaxhedge.calibration.optimiser.uncertainty import Covariance
from jaxhedge.calibration.optimiser.unknowns import Values
from jaxhedge.core.trees import Nested
from jaxhedge.errors import InputError, Notice
from jaxhedge.params import Range, as_array

# The mean and standard deviation of a normal prior on the drift: a pair, or under the keys "mean" and "sd".
DriftPrior: TypeAlias = tuple[Nested, Nested] | list[Nested] | Mapping[str, Nested]


@dataclasses.dataclass(frozen=True)
class Fit:
    """How a fit went. `source` is "history", "chain" or "hedge", and `quality` holds its measures by name."""

    source: str
    method: str
    observations: int
    iterations: int
    quality: Mapping[str, float]


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """`values` holds what was estimated, and `plot_data` the arrays that show how well it fits."""

    values: Values
    fit: Fit
    covariance: Covariance = dataclasses.field(default_factory=Covariance)
    plot_data: dict[str, np.ndarray] | None = None
    warnings: tuple[Notice, ...] = ()


def checked_prior(prior: DriftPrior | None, assets: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The mean and standard deviation of a normal prior on each asset's drift."""
    if prior is None:
        return None
    if isinstance(prior, Mapping) and set(prior) == {"mean", "sd"}:
        prior = (prior["mean"], prior["sd"])
    if not isinstance(prior, list | tuple) or len(prior) != 2:
        raise InputError(
            f"drift_prior must be a mean and a standard deviation, such as (0.05, 0.03), not {prior!r}."
        )
    mean, deviation = as_array(prior[0]), as_array(prior[1])
    Range().require("drift_prior.mean", mean)
    Range(1e-8, math.inf).require("drift_prior.sd", deviation)
    if any(np.shape(part) not in ((), (assets,)) for part in (mean, deviation)):
        raise InputError(f"drift_prior needs one mean and one sd, or one for each of the {assets} assets.")
    return np.broadcast_to(mean, assets), np.broadcast_to(deviation, assets)


def likelihood_quality(terms: np.ndarray, standardised: np.ndarray, unknowns: int) -> dict[str, float]:
    """Measures that compare models fitted to the same rows. The kurtosis is 3 if the shocks are normal."""
    log_likelihood = -float(terms.sum())
    return {
        "log_likelihood": log_likelihood,
        "aic": 2 * unknowns - 2 * log_likelihood,
        "residual_kurtosis": float(np.mean(standardised**4) / np.mean(standardised**2) ** 2),
    }

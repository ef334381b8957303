"""A hedge tried on samples of its model: its errors, and the claim's spread given the underlying."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from jaxhedge.engines.monte_carlo import simulate
from jaxhedge.errors import NoSolutionError
from jaxhedge.results.base import HedgeResult

if TYPE_CHECKING:
    from jaxhedge.calibration.optimiser.uncertainty import Covariance
    from jaxhedge.results.dated_hedge import DatedHedge

_PATHS = 2**16
_MOST_BINS = 40
_FEWEST_IN_A_BIN = 12


class Band(NamedTuple):
    """The claim's mean, and its 10th and 90th percentiles, given each value of the underlying."""

    underlying: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Outcomes(NamedTuple):
    underlying: np.ndarray
    owed: np.ndarray  # The claim, less what the extra instruments pay
    hedged: np.ndarray  # Portfolio less claim
    unhedged: np.ndarray  # The same, with only cash equal to the claim's mean
    weights: np.ndarray

    @classmethod
    def of(cls, result: HedgeResult, paths: int = _PATHS) -> "Outcomes":
        # Another seed than the engine's, so that a simulated hedge is not scored on its own paths.
        seed = (int(getattr(result.problem.engine, "seed", 0)) + 1) % 2**53
        if result.problem.instruments.form == "calendar":
            from jaxhedge.hedging.dated_outcomes import dated_outcomes

            underlying, claim, extra, hedged, weights = dated_outcomes(
                cast("DatedHedge", result), paths, seed
            )
            owed = claim - extra
        else:
            underlying, claim, extra, weights = simulate(result.problem, paths, seed=seed)
            owed = claim - extra @ np.asarray(result.extra_weights)
            hedged = np.asarray(result.profile(underlying)) - owed
        if not np.isfinite(hedged).all():
            raise NoSolutionError(
                "Some simulated outcomes are not finite. Check the model for extreme values."
            )
        return cls(underlying, owed, hedged, float(result.claim_mean) - claim, weights)

    def quantile(self, values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        return np.quantile(values, levels, weights=self.weights, method="inverted_cdf")

    def band(self) -> Band | None:
        """In even bins of the underlying; None if the samples are too few."""
        bins = min(_MOST_BINS, len(self.weights) // (4 * _FEWEST_IN_A_BIN))
        low, high = self.quantile(self.underlying, [0.003, 0.997])
        edges = np.linspace(low, high, bins + 1)
        places = np.searchsorted(edges, self.underlying)
        chosen = (places == place for place in range(1, bins + 1))
        rows = [self._bin(inside) for inside in chosen if inside.sum() >= _FEWEST_IN_A_BIN]
        return Band(*np.transpose(rows)) if len(rows) > 2 else None

    def _bin(self, inside: np.ndarray) -> tuple[float, ...]:
        s, owed, weights = self.underlying[inside], self.owed[inside], self.weights[inside]
        centre, mean = np.average(s, weights=weights), np.average(owed, weights=weights)
        # The slope across the bin is taken out: it is the hedge's to follow, and is no part of the spread.
        offsets = s - centre
        slope = (weights * offsets) @ owed / (weights @ offsets**2) if np.ptp(s) else 0.0
        low, high = np.quantile(owed - slope * offsets, [0.1, 0.9], weights=weights, method="inverted_cdf")
        return centre, mean, low, high


def error_quantiles(
    hedge: HedgeResult, levels: Sequence[float], *, paths: int = _PATHS, fit: "Covariance | None" = None
) -> np.ndarray:
    """Quantiles of what the hedge pays less what the claim pays, under P, on fresh paths.

    `fit` is the covariance of the model's fitted parameters, as in `Estimate.covariance`.
    """
    outcomes = Outcomes.of(hedge, paths)
    return outcomes.quantile(outcomes.hedged, levels)

"""The figures of a hedge's error that take a simulation."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from jaxhedge.presentation.description import Figure
from jaxhedge.presentation.formats import failure, rounded
from jaxhedge.results.base import ERROR_LEVELS, HedgeResult

if TYPE_CHECKING:
    from jaxhedge.calibration.result import Calibration
    from jaxhedge.studies.outcomes import Trial

_LOSS = "Loss, 1 in 100"


class _Figures(NamedTuple):
    quantiles: dict[str, float] | None = None
    rmse_with_fit: float | None = None
    failure: str = ""


@dataclass
class StatedError:
    """Nothing is simulated or imported until it is asked for. The JSON and the page share the paths."""

    hedge: HedgeResult
    fit: "Calibration | None" = None

    @functools.cached_property
    def trial(self) -> "Trial":
        from jaxhedge.studies.outcomes import Trial, covariance_for

        return Trial(self.hedge, covariance_for(self.hedge, self.fit))

    def loss(self, noise: float) -> Figure:
        """The shortfall that one outcome in a hundred exceeds. It has no value if there are no paths."""
        if (quantiles := self.figures.quantiles) is None:
            return Figure(_LOSS, None)
        outcomes = self.trial.mixed
        bare = outcomes.quantile(outcomes.unhedged, [0.01])[0]
        rare, common, bare = (-q if -q > noise else 0.0 for q in (quantiles["0.01"], quantiles["0.05"], bare))
        note = f"1 outcome in 100 loses more; 1 in 20, over {rounded(common)}. Unhedged: {rounded(bare)}"
        return Figure(_LOSS, rare, note, headline=True)

    @functools.cached_property
    def figures(self) -> _Figures:
        try:
            quantiles = zip(map(str, ERROR_LEVELS), self.trial.quantiles(ERROR_LEVELS).tolist(), strict=True)
            return _Figures(dict(quantiles), self.trial.rmse_with_fit())
        except Exception as error:  # The hedge stands, though its model gives no paths.
            return _Figures(failure=failure(error))

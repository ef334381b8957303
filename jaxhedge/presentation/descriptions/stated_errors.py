"""The figures of a hedge's error that take a simulation."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from jaxhedge.presentation.formats import failure
from jaxhedge.results.base import ERROR_LEVELS, HedgeResult

if TYPE_CHECKING:
    from jaxhedge.calibration.result import Calibration
    from jaxhedge.studies.outcomes import Trial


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

    @functools.cached_property
    def figures(self) -> _Figures:
        try:
            quantiles = zip(map(str, ERROR_LEVELS), self.trial.quantiles(ERROR_LEVELS).tolist(), strict=True)
            return _Figures(dict(quantiles), self.trial.rmse_with_fit())
        except Exception as error:  # The hedge stands, though its model gives no paths.
            return _Figures(failure=failure(error))

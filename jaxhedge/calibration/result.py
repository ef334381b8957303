"""A fitted model, with where each of its values came from and how well each is known."""

import dataclasses
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from jaxhedge.calibration.optimiser.estimate import Fit
from jaxhedge.calibration.optimiser.uncertainty import Covariance
from jaxhedge.calibration.optimiser.unknowns import entries_of
from jaxhedge.calibration.price_series import Prices
from jaxhedge.core.plain import Document
from jaxhedge.errors import Notice
from jaxhedge.models.base import Model
from jaxhedge.results.deferred import deferred
from jaxhedge.results.shown import Shown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxhedge.calibration.bands import Bands
    from jaxhedge.results.base import HedgeResult


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Calibration(Shown):
    """A fitted model. Pass `model` and `pricing` to `hedge` or `price`.

    Attributes:
        model: The model under P, with every value.
        pricing: The values that differ under Q, or None.
        sources: For each parameter, "stated", "default", "history", "chain" or "hedge".
        fits: The method and the quality of each fit that was run.
        warnings: What is doubtful in the data or the fits.
        volatility: The arrays that show the fit to a history, or None.
        quotes: Those that show the fit to a chain, or None.
    """

    shown_as: ClassVar[str] = "calibration"

    model: Model
    pricing: dict[str, np.ndarray] | None
    sources: dict[str, str]
    fits: tuple[Fit, ...]
    warnings: tuple[Notice, ...]
    volatility: dict[str, np.ndarray] | None
    quotes: dict[str, np.ndarray] | None
    _covariance: Covariance
    _pricing_covariance: Covariance
    _prices: Prices | None
    _today: np.datetime64 | None

    @property
    def kind(self) -> str:
        """The model's, such as "heston"."""
        return self.model.kind

    @property
    def fitted(self) -> bool:
        """Whether anything was left to fit."""
        return bool(self.fits)

    @property
    def parameters(self) -> Document:
        """Every value of the model, as plain numbers and lists."""
        return {name: np.asarray(getattr(self.model, name)).tolist() for name in self.sources}

    @property
    def standard_errors(self) -> Document:
        """Of the fitted parameters, in their shapes. An entry that has none is None."""
        return _shaped(self._covariance, self.parameters)

    @property
    def pricing_standard_errors(self) -> Document:
        """The same for the values in `pricing`."""
        return _shaped(self._pricing_covariance, self.pricing or {})

    def bands(self, hedge: "HedgeResult", *, level: float = 0.95) -> "Bands":
        """How far a hedge on this model may be off, given how well the parameters are known.

        Args:
            hedge: One hedge on listed strikes, made with `model`.
            level: The chance that a band holds the true value.
        """
        from jaxhedge.calibration.bands import bands_of

        fitted = self.model if self.fitted else None
        return bands_of(hedge, fitted, self._covariance, self._pricing_covariance, level)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each number of the model, and then for each that differs under Q."""
        import pandas as pd

        rows = {}
        for prefix, values, covariance in (
            ("", self.parameters, self._covariance),
            ("pricing.", self.pricing or {}, self._pricing_covariance),
        ):
            errors, fitted = covariance.standard_errors(), {entry.name for entry in covariance.entries}
            for name, value in values.items():
                source = self.sources[name] if not prefix else "chain" if name in fitted else "stated"
                for entry in entries_of(name, value):
                    error = errors.get(entry)
                    number = float(np.asarray(value)[entry.position])
                    rows[f"{prefix}{entry}"] = (number, np.nan if error is None else error, source)
        frame = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "standard_error", "source"])
        return frame.rename_axis("parameter")

    def to_dict(self) -> Document:
        """Plain values, ready for JSON."""
        return deferred("presentation.printing:document")(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the fit to the quotes if there was one, and otherwise the fitted volatility."""
        return deferred("presentation.plots.study_plots:plot_calibration")(self, ax)


def _shaped(covariance: Covariance, values: Document) -> Document:
    shaped: dict[str, np.ndarray] = {}
    for (name, index), error in covariance.standard_errors().items():
        errors = shaped.setdefault(
            name, np.full(np.shape(values[name]), 0.0 if len(index) == 2 else None, object)
        )
        errors[index] = errors[index[::-1]] = error
    return {name: shaped[name].tolist() for name in values if name in shaped}

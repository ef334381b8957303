"""A fitted model, with where each of its values came from and how well each is known."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge.calibration.optimiser.estimate import Fit
from jaxhedge.calibration.optimiser.uncertainty import Covariance
from jaxhedge.calibration.optimiser.unknowns import entries_of
from jaxhedge.calibration.price_series import Prices
from jaxhedge.errors import Notice
from jaxhedge.results import display

if TYPE_CHECKING:
    import pandas as pd

    from jaxhedge.calibration.bands import Bands


class Shown:
    """Prints as a title, figures, a table and notes, in a terminal or a notebook."""

    def _display(self) -> tuple[str, dict[str, float], "pd.DataFrame", list[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return display.as_text(*self._display())

    def _repr_html_(self) -> str:
        return display.as_html(*self._display())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Calibration(Shown):
    """Pass `model` and `pricing`, the values that differ under Q, to `hedge` or `price`.

    Each of `sources` is "stated", "default", "history", "chain" or "hedge". `volatility` and `quotes` hold
    the arrays that show the fit to a history and to a chain.
    """

    model: Any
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
        return self.model.kind

    @property
    def fitted(self) -> bool:
        return bool(self.fits)

    @property
    def parameters(self) -> dict[str, Any]:
        """Every value of the model, as plain numbers and lists."""
        return {name: np.asarray(getattr(self.model, name)).tolist() for name in self.sources}

    @property
    def standard_errors(self) -> dict[str, Any]:
        """Of the fitted parameters, in their shapes. An entry that has none is None."""
        return _shaped(self._covariance, self.parameters)

    @property
    def pricing_standard_errors(self) -> dict[str, Any]:
        return _shaped(self._pricing_covariance, self.pricing or {})

    def bands(self, hedge: Any, *, level: float = 0.95) -> "Bands":
        """How far a hedge on this model may be off, given how well the parameters are known."""
        from jaxhedge.calibration.bands import bands_of

        return bands_of(hedge, self, level)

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

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return {
            "kind": self.kind,
            "parameters": self.parameters,
            "standard_errors": self.standard_errors,
            "sources": dict(self.sources),
            "pricing": {name: np.asarray(value).tolist() for name, value in (self.pricing or {}).items()},
            "pricing_standard_errors": self.pricing_standard_errors,
            "fits": [dataclasses.asdict(fit) for fit in self.fits],
        }

    def plot(self, ax: Any = None) -> Any:
        """Draws the fit to the quotes if there was one, and otherwise the fitted volatility."""
        from jaxhedge.presentation.plots.study_plots import plot_calibration

        return plot_calibration(self, ax)

    def _display(self) -> tuple[str, dict[str, float], "pd.DataFrame", list[str]]:
        notes = [
            f"Fitted to the {fit.source} by {fit.method}, on {fit.observations:,} observations: "
            + ", ".join(f"{name} {display.number(value)}" for name, value in fit.quality.items())
            for fit in self.fits
        ]
        table = self.to_frame().reset_index()
        table["standard_error"] = [
            "" if np.isnan(error) else f"{error:.3g}" for error in table["standard_error"]
        ]
        return f"The {self.kind} model", {}, table, [*notes, *display.remarks(None, self.warnings)]


def _shaped(covariance: Covariance, values: Mapping[str, Any]) -> dict[str, Any]:
    shaped: dict[str, np.ndarray] = {}
    for (name, index), error in covariance.standard_errors().items():
        errors = shaped.setdefault(
            name, np.full(np.shape(values[name]), 0.0 if len(index) == 2 else None, object)
        )
        errors[index] = errors[index[::-1]] = error
    return {name: shaped[name].tolist() for name in values if name in shaped}

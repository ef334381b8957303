"""A fit's uncertainty, carried through the hedge's gradients."""

import dataclasses
import statistics
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.calibration.optimiser.uncertainty import Covariance
from jaxhedge.calibration.optimiser.unknowns import Entry, Values, place
from jaxhedge.core.plain import Document
from jaxhedge.errors import InputError, NoSolutionError, Notice
from jaxhedge.hedging.slopes import slopes as hedge_slopes
from jaxhedge.models.base import Model
from jaxhedge.params import replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.deferred import deferred
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.results.shown import Shown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_FIGURES = ("cost", "rmse", "bond", "forward")
_PARTS = ("", "_se", "_low", "_high")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bands(Shown):
    """How far a hedge's figures may be off, to first order, in their own units.

    Each figure has the hedge's own value, a standard error, and the two ends of its band.

    Attributes:
        level: The chance that a band holds the true value.
        strikes: Those of the weights.
        weights: Positive when bought; with `weights_se`, `weights_low` and `weights_high`.
        cost: Paid today; with `cost_se`, `cost_low` and `cost_high`.
        rmse: The error; with `rmse_se`, `rmse_low` and `rmse_high`.
        bond: Its units; with `bond_se`, `bond_low` and `bond_high`.
        forward: Its units; with `forward_se`, `forward_low` and `forward_high`.
        warnings: What uncertainty the bands leave out.
    """

    shown_as: ClassVar[str] = "bands"

    level: float
    strikes: np.ndarray
    weights: np.ndarray
    weights_se: np.ndarray
    weights_low: np.ndarray
    weights_high: np.ndarray
    cost: float
    cost_se: float
    cost_low: float
    cost_high: float
    rmse: float
    rmse_se: float
    rmse_low: float
    rmse_high: float
    bond: float
    bond_se: float
    bond_low: float
    bond_high: float
    forward: float
    forward_se: float
    forward_low: float
    forward_high: float
    warnings: tuple[Notice, ...]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each option."""
        import pandas as pd

        columns = zip(("weight", "standard_error", "low", "high"), _PARTS, strict=True)
        return pd.DataFrame(
            {"strike": self.strikes} | {name: getattr(self, f"weights{part}") for name, part in columns}
        )

    def to_dict(self) -> Document:
        """Plain values, ready for JSON."""
        return deferred("presentation.printing:document")(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each weight with its band, on the matplotlib axes given."""
        return deferred("presentation.plots.study_plots:plot_bands")(self, ax)


def bands_of(
    hedge: HedgeResult, fitted: Model | None, real: Covariance, quoted: Covariance, level: float
) -> Bands:
    """The variance of each figure is J·C·Jᵀ, with J its gradient in the fitted parameters and C their
    covariance: `real` under P, and `quoted` under Q."""
    if not isinstance(hedge, Hedge) or not hedge.printable:
        raise InputError(
            "Bands need one hedge on a ladder or a chain. For a strip, use a fine ladder in its place."
        )
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise InputError(f"level is {level!r}, but it must be a chance between 0 and 1, such as 0.95.")
    if fitted is None:
        raise InputError(
            "Nothing was fitted, so there are no bands. Leave a parameter out and give a history."
        )
    problem = hedge.raise_if_failed().problem
    require_fitted_model(problem.model, fitted, real)
    # A hedge on quotes, or one made without the fitted Q, does not depend on the fit to the chain.
    overrides = problem.pricing if isinstance(problem.pricing, dict) else {}
    priced = quoted.entries if all(entry.name in overrides for entry in quoted.entries) else ()
    found = hedge_slopes(hedge, _Move(real.entries, priced), len(real.entries) + len(priced))
    slopes = np.vstack([*(getattr(found, name) for name in _FIGURES), found.weights.T])
    if not np.isfinite(slopes).all():
        raise NoSolutionError(
            "The hedge has no finite gradient at the fitted values, so it has no bands. "
            "State any parameter that the fit left on a bound."
        )
    variances = np.zeros(len(slopes))
    for block, covariance in zip(np.split(slopes, [len(real.entries)], axis=1), (real, quoted), strict=True):
        if block.size:
            variances += ((block @ covariance.matrix) * block).sum(axis=1)

    errors, reach = np.sqrt(variances.clip(min=0)), statistics.NormalDist().inv_cdf((1 + level) / 2)
    values = np.concatenate([[getattr(hedge, name) for name in _FIGURES], hedge.weights])
    table = np.stack([values, errors, values - reach * errors, values + reach * errors])
    fields: Document = {}
    for part, row in zip(_PARTS, table, strict=True):
        fields |= {name + part: float(number) for name, number in zip(_FIGURES, row, strict=False)}
        fields[f"weights{part}"] = row[len(_FIGURES) :]
    fields["rmse_low"] = max(fields["rmse_low"], 0.0)

    notices = []
    if unknown := [str(entry) for entry in real.entries if entry in real.unknown] + [
        f"pricing.{entry}" for entry in priced if entry in quoted.unknown
    ]:
        message = (
            f"The bands leave out some uncertainty: there is no standard error for {', '.join(unknown)}."
        )
        notices.append(Notice("bands-incomplete", message))
    if problem.quoted or problem.limits.need_programme:
        message = (
            "The bands keep the same options in use and the same limits binding, so a weight of 0 has none."
        )
        notices.append(Notice("bands-local", message))
    return Bands(level=float(level), strikes=np.asarray(hedge.strikes), warnings=tuple(notices), **fields)


def require_fitted_model(model: Model, fitted: Model, covariance: Covariance) -> None:
    if type(model) is not type(fitted) or not all(
        np.array_equal(getattr(model, name), getattr(fitted, name)) for name, _ in covariance.entries
    ):
        raise InputError("This hedge was not made with the fitted model. Hedge the calibration's model.")


@dataclasses.dataclass(frozen=True)
class _Move:
    real: tuple[Entry, ...]
    priced: tuple[Entry, ...]

    def __call__(self, problem: Problem, steps: Array) -> Problem:
        def moved(values: Values, entries: tuple[Entry, ...], steps: Array) -> Values:
            return place(
                values, entries, jnp.array([jnp.asarray(values[name])[at] for name, at in entries]) + steps
            )

        own = {name: getattr(problem.model, name) for name, _ in self.real}
        problem = replace(
            problem, model=replace(problem.model, **moved(own, self.real, steps[: len(self.real)]))
        )
        if not isinstance(problem.pricing, dict):
            return problem
        return replace(problem, pricing=moved(problem.pricing, self.priced, steps[len(self.real) :]))

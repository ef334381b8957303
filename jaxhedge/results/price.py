"""The prices of some claims."""

from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxhedge.core.checks import Diagnostics
from jaxhedge.results.base import ShownResult, engine_used
from jaxhedge.results.deferred import deferred

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Price(ShownResult):
    """Discounted values under Q, in the order of the claims.

    Attributes:
        value: In money, with the claim's quantity and sign.
        standard_error: From simulation; 0 for an analytic engine.
        error: The engine's estimate of its absolute error; for a simulation, of all but the noise.
        engine: The kind of engine that was used.
        stood_in: Whether `auto` moved on to the second of `engines`, inside a compiled program.
        diagnostics: The checks behind `status`, `reason` and `warnings`.
    """

    shown_as: ClassVar[str] = "price"

    value: Array
    standard_error: Array
    error: Array
    stood_in: Array | None
    engines: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self, diagnostics: Diagnostics, value: Array, standard_error: Array, error: Array, engine: str
    ):
        self.diagnostics, self.value = diagnostics, value
        self.standard_error, self.error = standard_error, error
        self.stood_in, self.engines = None, (engine,)

    @property
    def engine(self) -> str:
        """The kind of engine that was used."""
        return engine_used(self.engines, self.stood_in)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each claim."""
        import pandas as pd

        return pd.DataFrame(
            {name: np.ravel(getattr(self, name)) for name in ("value", "standard_error", "error")}
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each price with its 95% interval, on the matplotlib axes given."""
        return deferred("presentation.plots.study_plots:plot_prices")(self, ax)

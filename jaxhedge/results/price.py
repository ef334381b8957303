"""The prices of some claims."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxhedge.core.checks import Diagnostics
from jaxhedge.results.base import Tabulated, engine_used

if TYPE_CHECKING:
    import pandas as pd


class Price(Tabulated):
    """Discounted values under Q, in the order of the claims."""

    value: Array
    standard_error: Array  # From simulation; 0 for an analytic engine
    error: Array  # The engine's estimate of its absolute error; for a simulation, of all but the noise
    stood_in: Array | None  # Whether `auto` moved on to the second of `engines`, inside a compiled program
    engines: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self, diagnostics: Diagnostics, value: Array, standard_error: Array, error: Array, engine: str
    ):
        self.diagnostics, self.value = diagnostics, value
        self.standard_error, self.error = standard_error, error
        self.stood_in, self.engines = None, (engine,)

    @property
    def engine(self) -> str:
        return engine_used(self.engines, self.stood_in)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each claim."""
        import pandas as pd

        return pd.DataFrame(
            {name: np.ravel(getattr(self, name)) for name in ("value", "standard_error", "error")}
        )

    def plot(self, ax: Any = None) -> Any:
        """Draws each price with its 95% interval, on the matplotlib axes given."""
        import matplotlib.pyplot as plt

        ax = plt.gca() if ax is None else ax
        table = self.to_frame()
        ax.errorbar(
            table.index, table["value"], yerr=1.96 * table["standard_error"] + table["error"], fmt="o"
        )
        ax.set(xlabel="claim", ylabel="price")
        return ax

    def _display(self) -> tuple[str, dict[str, float], "pd.DataFrame"]:
        return (
            f"Price by the {self.engine} engine",
            {},
            self.to_frame(),
        )

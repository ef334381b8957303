"""The prices of some claims."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxhedge.results import display
from jaxhedge.results.base import Result

if TYPE_CHECKING:
    import pandas as pd


class Price(Result):
    """Discounted values under Q, in the order of the claims."""

    value: Array
    standard_error: Array  # From simulation; 0 for an analytic engine
    error: Array  # An analytic engine's estimate of its absolute error
    engine: str = eqx.field(static=True)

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

    def __repr__(self) -> str:
        return display.as_text(*self._display()) if self.printable else super().__repr__()

    def _repr_html_(self) -> str | None:
        return display.as_html(*self._display()) if self.printable else None

    def _display(self) -> tuple[str, dict[str, float], "pd.DataFrame", list[str]]:
        return (
            f"Price by the {self.engine} engine",
            {},
            self.to_frame(),
            display.remarks(self.reason, self.warnings),
        )

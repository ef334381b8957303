"""What a backtest found."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge.calibration.result import Shown
from jaxhedge.errors import Notice
from jaxhedge.params import require_count
from jaxhedge.results import display
from jaxhedge.studies.backtest.comparison import Comparison

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Backtest(Shown):
    """Arrays have a row for each window. Every spot is 1 at a window's start, and money is in those units.

    `errors` are what a portfolio paid less what the claim did, so a shortfall is negative. They are keyed by
    "hedge", "rule", "forward" and "cash". `skipped` counts the windows that could not be scored.
    """

    starts: np.ndarray
    ends: np.ndarray
    underlying: np.ndarray
    payoffs: np.ndarray
    errors: dict[str, np.ndarray]
    comparisons: dict[str, Comparison]
    predicted_rmse: np.ndarray  # What the model expected of its hedge
    costs: np.ndarray
    bonds: np.ndarray
    forwards: np.ndarray
    strikes: np.ndarray
    weights: np.ndarray
    skipped: int
    warnings: tuple[Notice, ...]

    @property
    def windows(self) -> int:
        return len(self.starts)

    @property
    def rmse(self) -> dict[str, float]:
        return {name: float(np.sqrt(np.mean(errors**2))) for name, errors in self.errors.items()}

    @property
    def mean_error(self) -> dict[str, float]:
        return {name: float(errors.mean()) for name, errors in self.errors.items()}

    @property
    def verdict(self) -> str:
        """The comparison with the rule of thumb, and with any simpler hedge that did better."""
        told = {name: one for name, one in self.comparisons.items() if name == "rule" or (one.ratio or 0) > 1}
        return " ".join(one.sentence(name) for name, one in told.items())

    def to_frame(self) -> "pd.DataFrame":
        """One row for each window."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def worst(self, n: int = 5) -> "pd.DataFrame":
        """The windows with the hedge's largest errors, of either sign."""
        return self.to_frame().iloc[self._worst(n)]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        columns = {
            name: (column.astype(str) if column.dtype.kind == "M" else column).tolist()
            for name, column in self._columns().items()
        }
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return {
            "windows": self.windows,
            "skipped": self.skipped,
            "rmse": self.rmse,
            "mean_error": self.mean_error,
            "comparisons": {name: dataclasses.asdict(one) for name, one in self.comparisons.items()},
            "verdict": self.verdict,
            "worst": [rows[row] for row in self._worst(5)],
            "by_window": rows,
        }

    def plot(self, ax: Any = None) -> Any:
        """Draws each window's error, for the hedge and for the rule of thumb."""
        from jaxhedge.presentation.plots.study_plots import plot_backtest

        return plot_backtest(self, ax)

    def _columns(self) -> dict[str, np.ndarray]:
        window = {
            "start": self.starts,
            "end": self.ends,
            "underlying": self.underlying,
            "payoff": self.payoffs,
        }
        return window | self.errors | {"predicted_rmse": self.predicted_rmse, "cost": self.costs}

    def _worst(self, count: int) -> np.ndarray:
        require_count("n", count, at_least=0, at_most=10**7)
        return np.argsort(-np.abs(self.errors["hedge"]), kind="stable")[:count]

    def _display(self) -> tuple[str, dict[str, float], "pd.DataFrame", list[str]]:
        title = (
            f"Backtest on {self.windows} windows, {self.starts[0]} to {self.ends[-1]}: errors and the worst "
            "windows"
        )
        figures = {f"rmse of {name}": value for name, value in self.rmse.items()}
        worst = self.worst()[["start", "end", "underlying", "payoff", "hedge", "rule"]]
        return title, figures, worst, [self.verdict, *display.remarks(None, self.warnings)]

"""The least error at each cost."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge.errors import InputError, Notice
from jaxhedge.hedging.hedge import solve
from jaxhedge.params import replace, require_count
from jaxhedge.studies.sweep import Sweep, sweep
from jaxhedge.studies.tables import Tabular, require_one_hedge

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Tabular):
    """The best hedge for each budget, with NaN where the other limits cannot be met within it."""

    hedge: Any  # The one that the frontier is drawn for
    sweep: Sweep

    @property
    def budgets(self) -> np.ndarray:
        return self.sweep.axes["limits.budget"]

    @property
    def cost(self) -> np.ndarray:
        return self.sweep.cost

    @property
    def rmse(self) -> np.ndarray:
        return self.sweep.rmse

    @property
    def shadow_price(self) -> np.ndarray:
        """The fall in the mean squared error for one more unit of budget."""
        return self.sweep.shadow_price

    @property
    def weights(self) -> np.ndarray | None:
        return self.sweep.weights

    @property
    def ok(self) -> np.ndarray:
        return self.sweep.ok

    @property
    def warnings(self) -> tuple[Notice, ...]:  # type: ignore[override]
        return self.sweep.warnings

    def to_frame(self) -> "pd.DataFrame":
        """One row for each budget."""
        frame = self.sweep.to_frame().drop(columns="budget", errors="ignore")
        return frame.rename(columns={"limits.budget": "budget"})

    def plot(self, ax: Any = None) -> Any:
        """Draws the error against the cost, on the matplotlib axes given."""
        from jaxhedge.presentation.plots.study_plots import plot_frontier

        return plot_frontier(self, ax)

    def _display(self) -> tuple[str, "pd.DataFrame"]:
        return "Cost–error frontier", self.to_frame()[["budget", "cost", "rmse", "shadow_price"]]


def frontier(result: Any, *, points: int = 33, budgets: Any = None) -> Frontier:
    """The hedge solved again at many budgets, with its other limits as they are. One law serves them all.

    Without `budgets`, `points` of them run up to the cost with no budget. They start at 0, or lower if the
    hedge's own cost or the claim's risk calls for it: a budget below 0 asks for a net premium.
    """
    require_one_hedge("frontier", result)
    require_count("points", points, at_least=2, at_most=100_000)
    problem = result.problem
    if budgets is None:
        budgets = np.linspace(*_span(result), points)
    elif np.ndim(budgets) != 1 or not np.size(budgets):
        raise InputError("budgets must be a flat list of amounts of money, such as [0.05, 0.1].")
    swept = sweep(
        problem.model,
        problem.claims,
        problem.instruments,
        {"limits.budget": budgets},
        maturity=problem.maturity,
        limits=problem.limits,
        engine=problem.engine if problem.reserve is None else None,
        pricing=problem.pricing,
    )
    return Frontier(result, swept)


def _span(result: Any) -> tuple[float, float]:
    problem, cost = result.problem, float(result.cost)
    free = cost
    # With whole contracts or few legs a budget can bind though the hedge costs less and has no shadow price.
    if result.budget is not None and (result.shadow_price > 0 or problem.limits.need_programme):
        limits = replace(problem.limits, budget=None, budget_fraction=None)
        free = max(cost, float(solve(replace(problem, limits=limits)).raise_if_failed().cost))
    risk = float(result.claim_std) or abs(free) or 1.0
    return min(cost, 0.0 if free > 0.05 * risk else free - risk), free

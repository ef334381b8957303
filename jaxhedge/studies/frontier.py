"""The least error at each cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from jaxtyping import Array

from jaxhedge.errors import InputError, Notice
from jaxhedge.hedging.hedge import solve
from jaxhedge.params import replace, require_count
from jaxhedge.results.base import HedgeResult, require_one_hedge
from jaxhedge.results.deferred import deferred
from jaxhedge.results.shown import Shown
from jaxhedge.studies.sweep import Sweep, sweep

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Shown):
    """The best hedge for each budget, with NaN where the other limits cannot be met within it.

    Attributes:
        hedge: The one that the frontier is drawn for.
        sweep: The sweep over `limits.budget`, with every figure of each point.
    """

    shown_as: ClassVar[str] = "frontier"

    hedge: HedgeResult
    sweep: Sweep

    @property
    def budgets(self) -> np.ndarray:
        """The caps on the cost, in money."""
        return self.sweep.axes["limits.budget"]

    @property
    def cost(self) -> np.ndarray:
        """Paid today. It is below a budget that does not bind."""
        return self.sweep.cost

    @property
    def rmse(self) -> np.ndarray:
        """The root mean squared error, in money."""
        return self.sweep.rmse

    @property
    def shadow_price(self) -> np.ndarray:
        """The fall in the mean squared error for one more unit of budget."""
        return self.sweep.shadow_price

    @property
    def weights(self) -> np.ndarray | None:
        """A row for each budget and a column for each option, positive when bought."""
        return self.sweep.weights

    @property
    def ok(self) -> np.ndarray:
        """Whether each budget has a hedge."""
        return self.sweep.ok

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Those of the sweep."""
        return self.sweep.warnings

    def to_frame(self) -> "pd.DataFrame":
        """One row for each budget."""
        frame = self.sweep.to_frame().drop(columns="budget", errors="ignore")
        return frame.rename(columns={"limits.budget": "budget"})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the error against the cost, on the matplotlib axes given."""
        return deferred("presentation.plots.study_plots:plot_frontier")(self, ax)


def frontier(
    result: HedgeResult, *, points: int = 33, budgets: Sequence[float] | np.ndarray | Array | None = None
) -> Frontier:
    """The hedge solved again at many budgets, with its other limits as they are. One law serves them all.

    Args:
        result: One hedge, as `hedge` returned it.
        points: How many budgets to try, up to the cost with no budget. They start at 0, or lower if the
            hedge's own cost or the claim's risk calls for it.
        budgets: The caps on the cost, in money, in place of those. One below 0 asks for a net premium.

    Returns:
        The cost, the error and the weights at each budget.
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
        horizon=getattr(problem, "horizon", None),
        rebalance=problem.rebalance,
        holding=problem.holdings,
        fees=problem.fees,
    )
    return Frontier(result, swept)


def _span(result: HedgeResult) -> tuple[float, float]:
    problem, cost = result.problem, float(result.cost)
    free = cost
    # With whole contracts or few legs a budget can bind though the hedge costs less and has no shadow price.
    if result.budget is not None and (float(result.shadow_price) > 0 or problem.limits.need_programme):
        limits = replace(problem.limits, budget=None, budget_fraction=None)
        free = max(cost, float(solve(replace(problem, limits=limits)).raise_if_failed().cost))
    risk = float(result.claim_std) or abs(free) or 1.0
    return min(cost, 0.0 if free > 0.05 * risk else free - risk), free

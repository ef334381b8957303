"""The sections of a hedge's page that simulate or solve again."""

import numpy as np

from jaxhedge.errors import JaxhedgeError, NoSolutionError
from jaxhedge.presentation.description import Body, Column
from jaxhedge.presentation.descriptions.input_effects import OfSensitivities
from jaxhedge.presentation.descriptions.stated_errors import StatedError
from jaxhedge.presentation.formats import aligned, counted, rounded
from jaxhedge.results.base import ERROR_LEVELS
from jaxhedge.studies.frontier import frontier
from jaxhedge.studies.sensitivities import sensitivities

_WIDEST, _MOST_KINDS = 1_000, 200
_ERROR_ROWS = [
    "Root mean square",
    "1 in 100 below",
    "1 in 20 below",
    "Median",
    "1 in 20 above",
    "1 in 100 above",
]


class Analyses:
    def __init__(self, stated: StatedError) -> None:
        self.result, self.stated = stated.hedge, stated

    def payoff(self) -> Body:
        from jaxhedge.presentation.plots.hedge_plots import plot_hedge  # matplotlib is slow to load.

        caption = (
            "The hedge can follow the claim's average at each final price, but not its spread about that "
            "average."
        )
        try:
            band, reason = self.stated.trial.plain.band(), "There are too few samples."
        except JaxhedgeError as error:
            band, reason = None, str(error)
        if band is None:
            caption += f" The spread is not drawn. {reason}"
        elif not self.result.problem.extra:
            caption += f" That spread alone leaves an error of {rounded(self.result.rmse_floor)}."
        return Body(caption, lambda ax: plot_hedge(self.result, ax, band=band))

    def errors(self) -> Body:
        from jaxhedge.presentation.plots.hedge_plots import plot_errors

        outcomes = self.stated.trial.mixed
        pair = (outcomes.hedged, outcomes.unhedged)
        figures = [
            [np.sqrt(outcomes.weights @ errors**2), *outcomes.quantile(errors, ERROR_LEVELS)]
            for errors in pair
        ]
        cells = aligned(np.ravel(figures), 4, tiny=False)
        columns = [
            Column("", _ERROR_ROWS, "text"),
            Column("Hedged", cells[: len(_ERROR_ROWS)]),
            Column("Unhedged", cells[len(_ERROR_ROWS) :]),
        ]
        drawn = ", with the fitted parameters drawn from their uncertainty" * bool(self.stated.trial.models)
        caption = (
            f"On {len(outcomes.weights):,} outcomes of the model{drawn}. Below zero the portfolio falls short. "
            "Unhedged is cash equal to the claim's mean."
        )
        return Body(caption, lambda ax: plot_errors(*pair, outcomes.weights, ax), columns)

    def frontier(self) -> Body:
        result, problem = self.result, self.result.problem
        # Each point of a programme is a solve of its own, and one for legs or lots is a search.
        line = frontier(
            result, points=7 if problem.limits.is_discrete else 13 if problem.needs_programme else 33
        )
        if not line.ok.any():
            raise NoSolutionError(str(line.sweep.reason(-1)))
        caption = "The least error that each budget buys."
        if float(result.shadow_price) > 0 and float(result.rmse) > 0:
            what = "error and spread together" if problem.quoted else "error"
            slope = float(result.shadow_price) / (2 * float(getattr(result, "objective", result.rmse)))
            caption += (
                f" The budget binds: each unit more lowers the {what} at a rate of {rounded(slope, 3)}."
            )
        elif result.budget is None:
            caption += " No budget is set, so this hedge is at its end."
        if not line.ok.all():
            caption += (
                f" The limits cannot be met at {counted(int((~line.ok).sum()), 'budget')} of those tried."
            )
        return Body(caption, line.plot)

    def sensitivities(self, rows: int) -> Body:
        problem, later = (
            self.result.problem,
            "they take minutes, so they are left out. --sensitivities adds them.",
        )
        if problem.instruments.form == "calendar" and self.result.strikes.size > _WIDEST:
            return Body(f"With more than {_WIDEST:,} options across dates {later}")
        if len(problem.claims) > _MOST_KINDS:
            return Body(f"With more than {_MOST_KINDS} kinds and dates of claim {later}")
        table = sensitivities(self.result)
        return OfSensitivities(table).table(rows)._replace(warnings=table.warnings)

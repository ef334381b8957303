"""The sections of a hedge's page that simulate or solve again."""

import functools

import numpy as np

from jaxhedge.errors import JaxhedgeError, NoSolutionError
from jaxhedge.presentation.description import Body, Column
from jaxhedge.presentation.descriptions.input_effects import OfSensitivities
from jaxhedge.presentation.formats import aligned, counted, rounded
from jaxhedge.results.base import HedgeResult
from jaxhedge.studies.frontier import frontier
from jaxhedge.studies.outcomes import Outcomes
from jaxhedge.studies.sensitivities import sensitivities

_WIDEST = 1_000


class Analyses:
    def __init__(self, result: HedgeResult) -> None:
        self.result = result

    @functools.cached_property
    def outcomes(self) -> Outcomes:
        return Outcomes.of(self.result)

    def payoff(self) -> Body:
        from jaxhedge.presentation.plots.hedge_plots import plot_hedge  # matplotlib is slow to load.

        caption = (
            "The hedge can follow the claim's average at each final price, but not its spread about that "
            "average."
        )
        try:
            band, reason = self.outcomes.band(), "There are too few samples."
        except JaxhedgeError as error:
            band, reason = None, str(error)
        if band is None:
            caption += f" The spread is not drawn. {reason}"
        elif not self.result.problem.extra:
            caption += f" That spread alone leaves an error of {rounded(self.result.rmse_floor)}."
        return Body(caption, lambda ax: plot_hedge(self.result, ax, band=band))

    def errors(self) -> Body:
        from jaxhedge.presentation.plots.hedge_plots import plot_errors

        outcomes = self.outcomes
        pair = (outcomes.hedged, outcomes.unhedged)
        typical = [np.sqrt(outcomes.weights @ errors**2) for errors in pair]
        tails = np.array([outcomes.quantile(errors, [0.05, 0.01]) for errors in pair])
        cells = aligned([*typical, *tails.T.ravel()], 4, tiny=False)
        titles = ("Root mean sq.", "1 in 20 below", "1 in 100 below")
        columns = [Column("", ["Hedged", "Unhedged"], "text")]
        columns += [Column(title, cells[2 * n : 2 * n + 2], minor=n == 0) for n, title in enumerate(titles)]
        caption = (
            f"On {len(outcomes.weights):,} outcomes of the model. Below zero the portfolio falls short. "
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
        if self.result.problem.instruments.form == "calendar" and self.result.strikes.size > _WIDEST:
            return Body(
                f"With more than {_WIDEST:,} options across dates they take minutes, so they are left out. "
                "--sensitivities adds them."
            )
        table = sensitivities(self.result)
        return OfSensitivities(table).table(rows)._replace(warnings=table.warnings)

"""A hedge across dates."""

import functools

import numpy as np

from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Figure, Section
from jaxhedge.presentation.descriptions.listed_hedges import OfListedHedge
from jaxhedge.presentation.formats import years
from jaxhedge.results.dated_hedge import DatedHedge

_OF_ONE_DATE = ("rmse_floor", "worst_shortfall")  # These are of a payoff in the final price.
_NOTES = {"claim_mean": "real-world, at the horizon", "spread_paid": "in and out; part of the cost"}


class OfDatedHedge(OfListedHedge[DatedHedge]):
    def facts(self) -> list[str]:
        hedge, problem = self.hedge, self.hedge.problem
        facts = [f"{years(hedge.maturity)} to maturity", f"horizon {years(hedge.horizon)}"]
        expiries = np.unique(np.concatenate([hedge.maturities, hedge.forward_maturities]).round(9))
        if (expiry := self._sole_expiry()) is not None:
            facts.append(f"expiry {expiry}" + " days away" * isinstance(expiry, int))
        elif expiries.size:
            facts.append("1 expiry" if expiries.size == 1 else f"{expiries.size} expiries")
        facts += ["unwound at the barrier"] * problem.horizon.unwind
        return [*facts, f"{problem.model.kind} model", f"{hedge.engine} engine"]

    def opening(self) -> str:
        hedge, sentences = self.hedge, [super().opening()]
        if hedge.problem.horizon.unwind:
            sentences.append("Close it all if the barrier is hit.")
        if hedge.problem.horizon.at is not None or np.any(hedge.maturities > hedge.horizon * (1 + 1e-9)):
            sentences.append(f"Everything is valued in {years(hedge.horizon)}.")
        return " ".join(sentences)

    def figures(self) -> list[Figure]:
        figures = [
            one._replace(shown=one.shown and one.key not in _OF_ONE_DATE, note=_NOTES.get(one.key, one.note))
            for one in super().figures()
        ]
        exits = 0.0 if self.hedge.exit_spread is None else float(self.hedge.exit_spread)
        note = "mean cost of closing live options; the bond holds it"
        return [*figures, Figure("Exit spread", exits, note, "exit_spread", shown=exits > 0)]

    def sections(self) -> list[Section]:
        return [section for section in super().sections() if section.title != "Payoff"]

    def data(self) -> Document:
        hedge = self.hedge
        dates = {"horizon": hedge.horizon, "unwind": hedge.problem.horizon.unwind, "discount": hedge.discount}
        return super().data() | dates | ({"expiry": expiry} if (expiry := self._sole_expiry()) else {})

    def _sole_expiry(self) -> object:
        """As the listing gives it, if every table has the same."""
        expiries = {table.listing.expiry for table in self.hedge.problem.instruments.tables}
        return expiries.pop() if len(expiries) == 1 else None

    def _weights(self, rows: int) -> Body:
        from jaxhedge.presentation.plots.dated_plots import plot_positions

        hedge = self.hedge
        if not hedge.strikes.size and np.any(hedge.forwards):
            return Body("The forwards held. Below zero is a sale.", functools.partial(plot_positions, hedge))
        if not self.options():
            return Body("The hedge holds no options on the underlying.")
        caption = (
            f"The options held, of {hedge.strikes.size:,} on offer, by expiry and strike. A bar above its line is "
            "bought and one below is sold. Each line has its own scale, given on the right."
        )
        return Body(caption, functools.partial(plot_positions, hedge))

"""A hedge on a continuum of strikes."""

import numpy as np

from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Column, Section
from jaxhedge.presentation.descriptions.hedges import OfHedge
from jaxhedge.presentation.formats import evenly, exact
from jaxhedge.results.orders import Order, leg
from jaxhedge.results.strip_hedge import StripHedge


class OfStripHedge(OfHedge[StripHedge]):
    def data(self) -> Document:
        density = {"strikes": self.hedge.strikes, "values": self.hedge.density}
        return super().data() | {"density": density, "points": self.hedge.points()}

    def options(self) -> list[Order]:
        return [leg(one["kind"], one["weight"], strike=one["strike"]) for one in self.hedge.points()]

    def continuum(self) -> str:
        low, high = np.asarray(self.hedge.problem.instruments.strip)
        return (
            f"a strip of options struck from {exact(low)} {'up' if np.isinf(high) else f'to {exact(high)}'}"
        )

    def holdings(self) -> list[Section]:
        caption = (
            "Between two nearby strikes, hold options to the area under the curve. Below zero is a sale."
        )
        return [
            Section("Weights", lambda rows: Body(caption, self.hedge.plot), "page"),
            Section("Options held for each unit of strike", self._density, "text"),
        ]

    def _density(self, rows: int) -> Body:
        size = self.hedge.strikes.size
        shown = evenly(size, size if size <= 2 * rows else rows)
        strikes, density = (np.asarray(v)[shown].tolist() for v in (self.hedge.strikes, self.hedge.density))
        notes = [f"These are {len(shown)} of {size:,} strikes, evenly spaced."] * (len(shown) < size)
        return Body(columns=[Column("Strike", strikes), Column("Density", density)], notes=notes)

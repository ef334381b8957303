"""How a simulation across dates takes a book: which claims are netted, and which dates are paid together."""

import dataclasses
from typing import Self

import numpy as np

from jaxhedge.claims.netting import FEW_LEGS, netted
from jaxhedge.engines.books import MAX_APART
from jaxhedge.engines.dates.base import DatedExposure, Owed
from jaxhedge.params import replace


@dataclasses.dataclass(frozen=True)
class Arrangement:
    """It is settled before tracing, while dates can be compared."""

    alive: tuple[bool, ...]  # At the horizon, for each date of a staggered book
    least: int  # More legs than this of one kind are netted

    @classmethod
    def of(cls, exposure: DatedExposure) -> Self:
        book, rest = exposure.unstaggered()
        alive = () if book is None else tuple(map(exposure.outlives, book.dates))
        always = exposure.unwind or exposure.rebalance is not None
        valued = sum(claim.size for claim, date in rest.claims if always or exposure.outlives(date))
        if book is not None:
            valued += int(np.sum(book.counts, axis=0) @ alive)
        # Before maturity a leg has a formula for its value and its delta, where a netted claim has only a fit.
        return cls(alive, 4 * MAX_APART if 0 < valued <= MAX_APART else FEW_LEGS)

    def applied(self, exposure: DatedExposure) -> DatedExposure:
        book, rest = exposure.unstaggered()
        settled, kinds = [], [([claim], date) for claim, date in rest.claims]
        if book is not None:
            slots = np.flatnonzero(self.alive).tolist()
            kinds += [(list(book.in_slot(slot)), book.dates[slot, ...]) for slot in slots]
            if not all(self.alive):
                book = book.only(~np.array(self.alive)) if slots else book
                settled.append(Owed(book, book.maturity))
        apart = (Owed(claim, date) for claims, date in kinds for claim in netted(claims, least=self.least))
        return replace(exposure, claims=(*settled, *apart))

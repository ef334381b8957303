"""A hedge beside the rule of thumb, a forward alone and cash."""

import math

from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Column
from jaxhedge.presentation.formats import failure, percent
from jaxhedge.results.alternatives import Alternative, Alternatives
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.orders import DUST

_NAMES = ["this hedge", "rule of thumb", "forward alone", "cash"]
_CAPTION = (
    "The rule of thumb is the claim's payoff as guessed from the underlying's final price. The forward and "
    "the cash are the best of their kind. All are static, in the same model, and free of the limits."
)
_FROM_NOTHING = "This hedge's cost is that of its trades. The others start from an empty book."
_NO_RULE = "The rule of thumb is undefined: the claim has no formula that holds at every final price."


class SimplerHedges:
    """`omitted` says, by its key in the JSON, why a figure is missing."""

    def __init__(self, hedge: HedgeResult) -> None:
        self.hedge = hedge
        try:
            self.found = hedge.alternatives()
            self.omitted = {"alternatives.rule": _NO_RULE} if math.isnan(self.found.rule.rmse) else {}
        except Exception as error:  # The hedge is sound, and a comparison is not worth losing it for.
            self.found = Alternatives(*[Alternative(math.nan, math.nan)] * 3)
            self.omitted = {"alternatives": f"The simpler hedges could not be computed. {failure(error)}"}

    def data(self) -> Document:
        return {name: one._asdict() for name, one in self.found._asdict().items()}

    def table(self, rows: int) -> Body:
        hedge, noise = self.hedge, DUST * (float(self.hedge.claim_std) + abs(float(self.hedge.claim_mean)))
        errors, costs = (
            [0.0 if abs(value) <= noise else value for value in column]
            for column in zip((float(hedge.rmse), float(hedge.cost)), *self.found, strict=True)
        )
        shares = ["", *(f"{percent(errors[0] / error)} as much" if error > 0 else "" for error in errors[1:])]
        columns = [
            Column("", _NAMES, "text"),
            Column("Error (rmse)", errors, "figure"),
            Column("Cost", costs, "figure"),
            Column("This hedge leaves", shares, minor=True),
        ]
        notes = [*self.omitted.values(), *[_FROM_NOTHING] * holds_a_book(hedge)]
        return Body(_CAPTION, columns=columns, notes=notes, wide=True)


def holds_a_book(hedge: HedgeResult) -> bool:
    """Whether it trades from holdings."""
    return getattr(hedge, "before", None) is not None

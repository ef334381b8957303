"""The prices of some claims."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from jaxhedge.claims.base import Claim
from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Column, Description, Section
from jaxhedge.presentation.descriptions.problems import claim_names
from jaxhedge.presentation.formats import evenly, years
from jaxhedge.results.price import Price


@dataclass
class OfPrice(Description[Price]):
    """A `Price` keeps neither its claims nor its maturity, so only a command can give them."""

    claims: Sequence[Claim] = ()
    maturity: float | None = None

    def __post_init__(self) -> None:
        self.result = jax.device_get(self.result)

    def title(self) -> str:
        return "Prices" if self.maturity is None else f"Prices at {years(self.maturity)}"

    def facts(self) -> list[str]:
        return [f"{self.result.engine} engine"]

    def sections(self) -> list[Section]:
        return [Section("", self._table)]

    def data(self) -> Document:
        return {
            "engine": self.result.engine,
            "maturity": self.maturity,
            "claims": claim_names(self.claims),
            "prices": np.atleast_1d(self.result.value),
            "standard_errors": np.atleast_1d(self.result.standard_error),
            "engine_errors": np.atleast_1d(self.result.error),
        }

    def _table(self, rows: int) -> Body:
        data = self.data()
        size = len(data["prices"])
        shown = evenly(
            size, size if self.claims or size <= 2 * rows else rows
        )  # A command lists every claim.
        prices, errors, engine = (
            data[k][shown].tolist() for k in ("prices", "standard_errors", "engine_errors")
        )
        columns = [
            Column("Price", prices, digits=8 if self.claims else None),
            Column("Standard error", errors if any(errors) else (), "figure", digits=2),
            Column("Engine's error", engine if any(engine) else (), "figure", digits=2, minor=True),
            Column("Claim", data["claims"] or [str(place) for place in shown], "prose"),
        ]
        notes = [f"These are {len(shown)} of {size:,} prices, evenly spaced."] * (len(shown) < size)
        return Body(columns=[column for column in columns if column.cells], notes=notes)

"""The prices of some claims."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Column, Description, Section
from jaxhedge.presentation.descriptions.problems import claim_names
from jaxhedge.presentation.formats import evenly, years
from jaxhedge.results.price import Price


@dataclass
class OfPrice(Description[Price]):
    """A `Price` keeps neither its claims nor its maturity, so only a command can give them.

    `maturity` is that of a claim with none of its own.
    """

    claims: Sequence[Claim] = ()
    maturity: float | None = None

    def __post_init__(self) -> None:
        self.result = jax.device_get(self.result)

    def title(self) -> str:
        dates = set(self._maturities())
        return f"Prices at {years(dates.pop())}" if len(dates) == 1 else "Prices"

    def facts(self) -> list[str]:
        return [f"{self.result.engine} engine"]

    def sections(self) -> list[Section]:
        return [Section("", self._table)]

    def data(self) -> Document:
        dates = self._maturities()
        return {
            "engine": self.result.engine,
            "maturity": max(dates, default=self.maturity),
            "maturities": dates,
            "claims": claim_names(self.claims),
            "prices": np.atleast_1d(self.result.value),
            "standard_errors": np.atleast_1d(self.result.standard_error),
            "engine_errors": np.atleast_1d(self.result.error),
        }

    def _maturities(self) -> list[float]:
        """One for each price, if the claims are known."""
        return [date for one in self.claims for date in [float(maturity_of(one, self.maturity))] * one.size]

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
            Column(
                "Maturity", data["maturities"] if len(set(data["maturities"])) > 1 else (), "figure", digits=4
            ),
            Column("Claim", data["claims"] or [str(place) for place in shown], "prose"),
        ]
        notes = [f"These are {len(shown)} of {size:,} prices, evenly spaced."] * (len(shown) < size)
        return Body(columns=[column for column in columns if column.cells], notes=notes)

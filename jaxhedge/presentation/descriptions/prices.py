"""The prices of some claims."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.book import Book
from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Column, Description, Section
from jaxhedge.presentation.descriptions.problems import names_at
from jaxhedge.presentation.formats import evenly, number, years
from jaxhedge.results.price import Price

_MOST_OF_A_FILE = 100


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
        dates = np.unique(self._maturities())
        return f"Prices at {years(dates[0])}" if len(dates) == 1 else "Prices"

    def facts(self) -> list[str]:
        return [f"{self.result.engine} engine"]

    def sections(self) -> list[Section]:
        return [Section("", self._table)]

    def data(self) -> Document:
        dates = self._maturities().tolist()
        return {
            "engine": self.result.engine,
            "maturity": max(dates, default=self.maturity),
            "maturities": dates,
            "claims": names_at(self.claims, self._order()),
            **({"labels": self.claims.labels.tolist()} if isinstance(self.claims, Book) else {}),
            "prices": np.atleast_1d(self.result.value),
            "standard_errors": np.atleast_1d(self.result.standard_error),
            "engine_errors": np.atleast_1d(self.result.error),
        }

    def _order(self) -> np.ndarray:
        """The place of each price among the claims' entries."""
        claims = self.claims
        return claims.order if isinstance(claims, Book) else np.arange(sum(one.size for one in claims))

    def _maturities(self) -> np.ndarray:
        """One for each price, if the claims are known."""
        dates = np.array([maturity_of(one, self.maturity) for one in self.claims], float)
        return dates.repeat([one.size for one in self.claims])[self._order()] if self.claims else dates

    def _table(self, rows: int) -> Body:
        result, claims, dates = self.result, self.claims, self._maturities()
        size, is_book = np.size(result.value), isinstance(claims, Book)
        most = _MOST_OF_A_FILE if is_book else size if claims else 2 * rows  # A command lists every claim.
        shown = np.asarray(evenly(size, size if size <= most else rows))
        prices, errors, engine = (
            np.atleast_1d(each)[shown].tolist()
            for each in (result.value, result.standard_error, result.error)
        )
        names = names_at(claims, self._order()[shown]) if claims else [str(place) for place in shown]
        columns = [
            Column("Row", claims.labels[shown].tolist() if isinstance(claims, Book) else (), "text"),
            Column("Price", prices, digits=8 if claims else None),
            Column("Standard error", errors if any(errors) else (), "figure", digits=2),
            Column("Engine's error", engine if any(engine) else (), "figure", digits=2, minor=True),
            Column(
                "Maturity", dates[shown].tolist() if len(np.unique(dates)) > 1 else (), "figure", digits=4
            ),
            Column("Claim", names, "prose"),
        ]
        notes = [f"The {size:,} claims are worth {number(np.sum(result.value), 8)} in all."] * is_book
        if len(shown) < size:
            notes.append(
                f"These are {len(shown)} of {size:,} prices, evenly spaced."
                + " --json gives them all." * is_book
            )
        return Body(columns=[column for column in columns if column.cells], notes=notes)

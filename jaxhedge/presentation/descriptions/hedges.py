"""What all hedges show."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, SupportsFloat, cast

import jax
import numpy as np
from jaxtyping import ArrayLike
from typing_extensions import TypeVar

from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Description, Figure, Section
from jaxhedge.presentation.descriptions import trades
from jaxhedge.presentation.descriptions.crashes import CRASH, Crash
from jaxhedge.presentation.descriptions.problems import as_spec, claim_names
from jaxhedge.presentation.descriptions.simpler_hedges import SimplerHedges, holds_a_book
from jaxhedge.presentation.descriptions.stated_errors import StatedError
from jaxhedge.presentation.formats import number, years
from jaxhedge.presentation.registry import describe
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.listed_hedge import StandardErrors
from jaxhedge.results.orders import DUST, Order
from jaxhedge.results.shown import Shown

if TYPE_CHECKING:
    from jaxhedge.calibration.result import Calibration
    from jaxhedge.presentation.descriptions.hedge_analyses import Analyses
    from jaxhedge.studies.risk import Risk

_TILES = 4
HedgeT = TypeVar("HedgeT", bound=HedgeResult)


@dataclass
class OfHedge(Description[HedgeT]):
    page_name = "Static hedge"

    hedge: HedgeT = field(init=False)  # The result in NumPy's arrays, so that reading it compiles nothing
    simpler: SimplerHedges = field(init=False)
    stated: StatedError = field(init=False)

    def __post_init__(self) -> None:
        self.hedge, self.stated = jax.device_get(self.result), StatedError(self.result)
        self.simpler = SimplerHedges(self.result)  # Now, while a command still keeps the hedge's law

    def title(self) -> str:
        claims = self.hedge.problem.claims
        others = sum(claim.size for claim in claims) - 1
        return f"Hedge of {claim_names(claims, most=1)[0]}" + (f", and {others:,} more" if others else "")

    def facts(self) -> list[str]:
        hedge, problem = self.hedge, self.hedge.problem
        facts = [f"{years(hedge.maturity)} to maturity"]
        if (expiry := problem.instruments.listing.expiry) is not None:
            facts.append(f"expiry {expiry}" + " days away" * isinstance(expiry, int))
        forward = f"forward {number(hedge.forward_price, 7)}"
        return [*facts, forward, f"{problem.model.kind} model", f"{hedge.engine} engine"]

    def opening(self) -> str:
        return trades.opening(self.hedge, self.legs(), self.continuum())

    def figures(self) -> list[Figure]:
        hedge, errors = self.hedge, self.sampling_errors()
        risk, shortfall = float(hedge.claim_std), float(hedge.worst_shortfall)
        noise = self._noise

        def figure(key: str, label: str, note: str, *, headline: bool = False, shown: bool = True) -> Figure:
            value = optional(getattr(hedge, key))
            if (error := float(getattr(errors, key, 0.0))) > DUST * abs(value or 0.0):
                note = f"+/- {number(error, 2)}; {note}"
            return Figure(label, value, note, key, headline, shown, noise)

        share = f"{float(hedge.rmse) / risk:.1%} of the unhedged error" if risk else "root mean square"
        where = f"if the underlying ends at {number(hedge.worst_shortfall_at)}; one outcome can lose far more"
        where = where if shortfall > noise else "there is none at any strike; one outcome can still lose"
        shadow = "fall in squared error for one more unit of budget"
        return [
            figure(
                "cost",
                "Cost",
                "of the trades, paid today" if holds_a_book(hedge) else "paid today",
                headline=True,
            ),
            figure("budget", "Budget", "the cap on the cost"),
            figure("rmse", "Error (rmse)", share, headline=True),
            figure("rmse_floor", "Error floor", "no static hedge on the underlying does better"),
            figure("claim_std", "Unhedged error", "the claim's standard deviation", headline=True),
            figure("claim_mean", "Claim's mean", "real-world, not discounted"),
            figure("worst_shortfall", "Largest mean shortfall", where, shown=hedge.strikes.size > 0),
            figure("shadow_price", "Shadow price", shadow, shown=bool(hedge.shadow_price))._replace(
                noise=0.0
            ),
        ]

    def slow_figures(self) -> list[Figure]:
        note = "rmse, with the parameters drawn from their uncertainty"
        return [
            Figure("Error with fit uncertainty", self.stated.figures.rmse_with_fit, note, "rmse_with_fit")
        ]

    def page_figures(self) -> list[Figure]:
        """The tiles are the cost, the loss in a bad outcome, the error and the loss in a crash."""
        figures = super().page_figures()
        figures.insert([one.key for one in figures].index("rmse"), self.stated.loss(self._noise))
        figures.insert([one.key for one in figures].index("rmse") + 1, self._crash.figure())
        tiles = [one for one in figures if one.headline and one.shown and one.value is not None][:_TILES]
        return [one._replace(headline=one in tiles) for one in figures]

    def sections(self) -> list[Section]:
        analyses = functools.cache(self._analyses)
        sections = [
            Section("Orders", self.order_list, leads=True, early=True),
            Section("Against simpler hedges", self.simpler.table, early=True),
            Section("Error", lambda rows: analyses().errors(), "page"),
            Section("Payoff", lambda rows: analyses().payoff(), "page"),
            *self.holdings(),
            Section("Cost against error", lambda rows: analyses().frontier(), "page"),
        ]
        if "risk" not in self.attached:
            sections.append(Section(CRASH, lambda rows: self._crash.table(), "page", early=True))
        if "sensitivities" not in self.attached:
            sections.append(
                Section("Sensitivities", lambda rows: analyses().sensitivities(rows), "page", slow=True)
            )
        return sections

    def data(self) -> Document:
        hedge, problem = self.hedge, self.hedge.problem
        names = ("engine", "maturity", "forward_price", "bond", "forward", "worst_shortfall_at")
        body = {name: getattr(hedge, name) for name in names}
        body |= {"engine_error": hedge.error, "claims": claim_names(problem.claims)}
        if expiry := problem.instruments.listing.expiry:
            body["expiry"] = expiry
        if (errors := self.sampling_errors()) is not None:
            body["standard_errors"] = dict(vars(errors))
        extra = rows_of(name=claim_names(problem.extra), weight=hedge.extra_weights, price=hedge.extra_prices)
        stated = self.stated.figures
        omitted = self.simpler.omitted | ({"error_quantiles": stated.failure} if stated.failure else {})
        body |= {"extra": extra, "alternatives": self.simpler.data(), "error_quantiles": stated.quantiles}
        return body | ({"omitted": omitted} if omitted else {})

    def inputs(self) -> Document:
        return as_spec(self.hedge.problem)

    def legs(self) -> list[Order]:
        return trades.legs(self.hedge, self.options())

    def order_list(self, rows: int) -> Body:
        return trades.order_list(self.hedge, self.legs(), rows, beside=self.continuum())

    def options(self) -> list[Order]:
        """The single options that are held."""
        return []

    def continuum(self) -> str:
        """In words, any options that are held but cannot be listed."""
        return ""

    def holdings(self) -> list[Section]:
        return []

    def sampling_errors(self) -> StandardErrors | None:
        return None

    @property
    def _noise(self) -> float:
        return DUST * (float(self.hedge.claim_std) + abs(float(self.hedge.claim_mean)))

    @functools.cached_property
    def _crash(self) -> Crash:
        return Crash(self.result, cast("Risk", risk.result) if (risk := self.attached.get("risk")) else None)

    def _analyses(self) -> "Analyses":
        from jaxhedge.presentation.descriptions.hedge_analyses import Analyses

        return Analyses(self.stated)


def describe_hedge(
    result: HedgeResult, studies: Mapping[str, Shown], fit: "Calibration | None"
) -> Description:
    """`fit` gave the hedge its model, so its uncertainty counts in the errors."""
    description = describe(result, studies)
    if isinstance(description, OfHedge):
        description.stated.fit = fit
    return description


def optional(value: SupportsFloat | None) -> float | None:
    return None if value is None else float(value)


def rows_of(**columns: ArrayLike | list[str] | None) -> list[Document]:
    """One dict for each entry of the columns that are not None."""
    lists = {name: np.asarray(column).tolist() for name, column in columns.items() if column is not None}
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]

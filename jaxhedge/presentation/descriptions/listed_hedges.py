"""What a hedge on listed options shows beside what all hedges do."""

import functools

import numpy as np
from typing_extensions import TypeVar

from jaxhedge.core.plain import Document
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.presentation.description import Body, Column, Figure, Section
from jaxhedge.presentation.descriptions import trades
from jaxhedge.presentation.descriptions.hedges import OfHedge, optional, rows_of
from jaxhedge.presentation.formats import exact
from jaxhedge.results.listed_hedge import Hedge, StandardErrors
from jaxhedge.results.orders import Order, expiry_of, option_tables, orders, orders_csv

ListedT = TypeVar("ListedT", bound=Hedge, default=Hedge)


class OfListedHedge(OfHedge[ListedT]):
    def figures(self) -> list[Figure]:
        spread, objective = optional(self.hedge.spread_paid), float(self.hedge.objective)
        fees = optional(self.hedge.fees_paid)
        note = f"error{' and spread' if fees is None else ', spread and fees'} together"
        return [
            *super().figures(),
            Figure("Spread paid", spread, "part of the cost", "spread_paid"),
            *([Figure("Fees paid", fees, "part of the cost", "fees_paid")] if fees is not None else []),
            Figure("Objective", objective, note, "objective", shown=self.hedge.problem.is_charged),
        ]

    def data(self) -> Document:
        hedge, problem = self.hedge, self.hedge.problem
        tables, weights, contracts = option_tables(problem), hedge.weights, hedge.contracts
        held = hedge.before is not None
        if problem.quoted and not held:  # Off the order list, a weight is 0 but for rounding error.
            traded = {(one.strike, one.maturity) for one in self.options()}
            dates = [maturity for table, maturity in tables for _ in range(np.size(table.strikes))]
            kept = np.array(
                [pair in traded for pair in zip(hedge.strikes.tolist(), dates, strict=True)], bool
            )
            weights, contracts = weights * kept, contracts * kept
        counts = [np.size(table.strikes) for table, _ in tables]
        multipliers = np.repeat([table.multiplier for table, _ in tables], counts)
        in_contracts = problem.is_charged or problem.limits.whole_contracts or held
        options = rows_of(
            kind=hedge.kinds,
            strike=hedge.strikes,
            weight=weights,
            price=hedge.prices,
            bid=hedge.bids,
            ask=hedge.asks,
            contracts=contracts if in_contracts else None,
            trade=hedge.trades if held else None,
            trade_contracts=hedge.trades / multipliers if held else None,
            maturity=hedge.maturities,
        )
        for option, at in zip(options, np.repeat(np.arange(len(tables)), counts), strict=True):
            option |= _facts(tables[at][0], expiry=expiry_of(tables[at][0]))
        forwards = rows_of(
            maturity=hedge.forward_maturities,
            weight=hedge.forwards,
            price=hedge.forward_prices,
            trade=hedge.forward_trades if held else None,
        )
        for forward, at in zip(forwards, getattr(problem.instruments, "with_forward", ()), strict=False):
            forward |= _facts(tables[at][0])
        by_legs = {} if hedge.errors_by_legs is None else {"errors_by_legs": hedge.errors_by_legs}
        return (
            super().data()
            | {"options": options, "forwards": forwards}
            | by_legs
            | ({"bond_trade": hedge.bond_trade} if held else {})
        )

    def csv(self) -> str:
        return orders_csv(self.hedge, forwards=False)

    def options(self) -> list[Order]:
        return [one for one in orders(self.hedge) if one.type in ("put", "call")]

    def order_list(self, rows: int) -> Body:
        return trades.order_list(self.hedge, self.legs(), rows, offered=self.hedge.strikes.size)

    def sections(self) -> list[Section]:
        first, *others = super().sections()
        kept = Section("Kept", functools.partial(trades.kept_list, self.hedge), leads=True, early=True)
        held = self.hedge.before is not None and bool(np.any(self.hedge.before.weights))
        return [first, *[kept] * held, *others]

    def holdings(self) -> list[Section]:
        sections = [Section("Weights", self._weights, "page")]
        if self.hedge.errors_by_legs is not None and self.hedge.errors_by_legs.size:
            sections.append(Section("The best hedge with at most this many options", self._by_legs))
        return sections

    def sampling_errors(self) -> StandardErrors | None:
        return self.hedge.standard_errors

    def _weights(self, rows: int) -> Body:
        from jaxhedge.presentation.plots.hedge_plots import plot_weights

        hedge, instruments = self.hedge, self.hedge.problem.instruments
        if not np.any(hedge.weights):
            return Body("The hedge holds no options on the underlying.")
        unit = "units of the underlying"
        if instruments.quoted:
            unit = f"contracts of {exact(instruments.multiplier)} units"
        caption = f"The options held, in {unit}, of {hedge.strikes.size:,} on offer. Below zero is a sale."
        return Body(caption, functools.partial(plot_weights, hedge))

    def _by_legs(self, rows: int) -> Body:
        errors = np.asarray(self.hedge.errors_by_legs)[:rows].tolist()
        columns = [Column("Legs", range(1, len(errors) + 1)), Column("Objective", errors)]
        return Body(
            columns=columns, notes=["These are on the paths of the fit."] * self.hedge.sampled, wide=True
        )


def _facts(table: Ladder, **others: str) -> Document:
    """Those that are known, with what the table is on unless that is S."""
    facts = others | {"on": "" if table.on is None else str(table.on)}
    return {name: fact for name, fact in facts.items() if fact}

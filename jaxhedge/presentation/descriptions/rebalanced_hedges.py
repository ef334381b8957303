"""A hedge with shares that are rebalanced."""

import functools

import numpy as np

from jaxhedge.core.plain import Document
from jaxhedge.hedging.shares import share_table
from jaxhedge.instruments.rebalance import Rebalance
from jaxhedge.presentation.description import Body, Column, Figure, Section
from jaxhedge.presentation.descriptions.dated_hedges import OfDatedHedge
from jaxhedge.presentation.formats import counted, number
from jaxhedge.results.orders import DUST
from jaxhedge.results.rebalanced_hedge import RebalancedHedge


class OfRebalancedHedge(OfDatedHedge):
    page_name = "Rebalanced hedge"

    hedge: RebalancedHedge
    result: RebalancedHedge

    def facts(self) -> list[str]:
        *dates, model, engine = super().facts()
        return [*dates, f"shares traded {self._pace}", model, engine]

    def opening(self) -> str:
        return f"{super().opening()} The shares are bought with borrowed money, and traded {self._pace}."

    def figures(self) -> list[Figure]:
        trading, costly = self.hedge.rebalancing, float(self._rebalance.cost) > 0
        noise = DUST * float(self.hedge.claim_std)
        figures = [
            one._replace(shown=one.shown or costly, note="error, spread and trading cost together")
            if one.key == "objective" and costly
            else one
            for one in super().figures()
        ]
        return [
            *figures,
            Figure(
                "Shares",
                float(trading.shares),
                f"of the {self._rebalance.trade}, today",
                noise=noise / float(trading.price),
            ),
            Figure("Turnover", float(trading.turnover), "mean value of the shares traded later", noise=noise),
            Figure(
                "Trading cost",
                float(trading.cost),
                "on average; not part of the cost",
                shown=costly,
                noise=noise,
            ),
        ]

    def holdings(self) -> list[Section]:
        return [*super().holdings(), Section("Shares in the days ahead", self._shares)]

    def data(self) -> Document:
        days, prices, shares = self._table
        terms = {"trade": self._rebalance.trade, "every": self._rebalance.every}
        table = {"days": days, "prices": prices, "shares": shares}
        return super().data() | {"rebalancing": self.hedge.rebalancing._asdict() | terms | {"table": table}}

    @functools.cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return share_table(self.result)

    @property
    def _rebalance(self) -> Rebalance:
        assert self.hedge.problem.rebalance is not None
        return self.hedge.problem.rebalance

    @property
    def _pace(self) -> str:
        return "every day" if self._rebalance.every == 1 else f"every {self._rebalance.every:,} trading days"

    def _shares(self, rows: int) -> Body:
        (days, prices, shares), band = self._table, float(self.hedge.rebalancing.band)
        # Every column has the decimals that give the largest holding four digits.
        largest = max(
            np.abs(shares).max(), 1e-6 * float(self.hedge.claim_std / self.hedge.rebalancing.price), 1e-12
        )
        decimals = max(0, 3 - int(np.floor(np.log10(largest))))
        columns = [Column("Underlying", [number(price, 5) for price in prices])]
        for place, (day, held) in enumerate(zip(days, shares.round(decimals).T + 0.0, strict=True)):
            cells = [f"{each:,.{decimals}f}" for each in held]
            columns.append(
                Column(counted(int(day), "day"), cells, minor=0 < place < len(days) - 1 and place % 2 == 1)
            )
        notes = [
            f"Shares of the {self._rebalance.trade} after so many trading days, if the underlying has moved steadily "
            "to that price at today's volatility. In Python, shares(time, state) takes any state."
        ]
        if band > 0:
            notes.append(
                f"Trade only when the holding is off by more than {number(band, 3)} in value, and only back to that."
            )
        return Body(columns=columns, notes=notes, wide=True)

"""A backtest."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxhedge.core.plain import Document, json_ready
from jaxhedge.presentation.description import Body, Column, Description, Figure, Section
from jaxhedge.presentation.formats import counted, rounded
from jaxhedge.studies.backtest.result import Backtest

_WORST = 5
_TITLES = {
    "underlying": "Underlying",
    "payoff": "Claim",
    "hedge": "Hedge's error",
    "rule": "Rule's error",
    "delta": "Delta's error",
    "pnl": "Profit",
}
_ACCOUNTS = {
    "premium": "Premium at mid prices",
    "spread": "Spread",
    "fees": "Fees",
    "trading_cost": "Trading in shares",
    "pnl": "Profit and loss",
}


class OfBacktest(Description[Backtest]):
    page_name = "Backtest"

    def title(self) -> str:
        return self.page_name

    def facts(self) -> list[str]:
        result = self.result
        facts = [counted(result.windows, "window"), f"{result.starts[0]} to {result.ends[-1]}"]
        facts += [f"{result.skipped:,} skipped"] * bool(result.skipped)
        if result.horizon is not None:
            facts.append(f"horizon {result.horizon:.4g} years")
        if result.unwound is not None:
            facts.append(f"{result.unwound.sum():,} unwound at the barrier")
        return [*facts, "every spot is 1 at a window's start"]

    def summary(self) -> str:
        return self.result.verdict

    def figures(self) -> list[Figure]:
        result = self.result
        notes = {
            "hedge": f"the model expected {rounded(np.sqrt(np.mean(np.square(result.predicted_rmse))))}",
        }
        for key in {"rule", "delta"} & {*result.comparisons}:
            notes[key] = f"the hedge was closer in {counted(result.comparisons[key].wins, 'window')}"
        figures = [
            Figure(f"Error, {Backtest.LABELS[key]}", rmse, notes.get(key, ""), headline=True)
            for key, rmse in result.rmse.items()
        ]
        if result.in_band is not None:
            figures.append(
                Figure("In the band", result.in_band, "the share of windows; the model expected 0.9")
            )
        if result.turnover is not None and result.delta_turnover is not None:
            note = (
                f"shares traded in a window; the delta hedge traded {rounded(result.delta_turnover.mean())}"
            )
            figures.append(Figure("Turnover", float(result.turnover.mean()), note))
        if result.trading_costs is not None:
            figures.append(
                Figure("Trading cost", float(result.trading_costs.mean()), "in a window; part of the error")
            )
        return figures

    def sections(self) -> list[Section]:
        by_window = "What each portfolio paid less what the claim did, at the window's end. Below zero is a shortfall."
        worst, every = self.result.worst_rows(_WORST), np.arange(self.result.windows)
        across_dates = [Section("Positions by maturity", self._positions)] * (self.result.horizon is not None)
        return [
            Section("Error by window", lambda rows: Body(by_window, self.result.plot), "page"),
            Section("Realised error", self._scores, "page"),
            Section("Comparison", self._comparison),
            *[Section("After costs", self._accounts)] * (self.result.accounts is not None),
            *across_dates,
            Section(
                "Worst windows", lambda rows: self._windows(worst, "The largest errors, of either sign.")
            ),
            Section("All windows", lambda rows: self._windows(every, ""), "page"),
        ]

    def data(self) -> Document:
        result = self.result
        rows = _rows(result.by_window())
        dates: Document = {}
        if result.horizon is not None:
            options = {"maturity": result.maturities, "strike": result.strikes}
            dates = {
                "horizon": result.horizon,
                "options": _rows(options | {"mean_weight": result.weights.mean(axis=0)}),
                "by_maturity": _rows(result.by_maturity()),
            }
        return {
            **{name: getattr(result, name) for name in ("windows", "skipped", "rmse", "mean_error")},
            "comparisons": {name: dataclasses.asdict(one) for name, one in result.comparisons.items()},
            "verdict": result.verdict,
            "in_band": result.in_band,
            **dates,
            **({} if result.totals is None else {"totals": result.totals}),
            "worst": [rows[row] for row in result.worst_rows(_WORST)],
            "by_window": rows,
        }

    def csv(self) -> str:
        return self.result.to_frame().to_csv(index=False, lineterminator="\n")

    def _scores(self, rows: int) -> Body:
        from jaxhedge.presentation.plots.study_plots import plot_backtest_scores

        caption = (
            "Each hedge is fitted on earlier prices only, and its options are held to the end of its window"
        )
        caption += "." if self.result.unwound is None else ", or until the barrier is hit."
        return Body(caption, functools.partial(plot_backtest_scores, self.result))

    def _comparison(self, rows: int) -> Body:
        keys, rivals = ["hedge", *self.result.comparisons], self.result.comparisons.values()
        intervals = [None if one.low is None else f"{one.low:.2f} to {one.high:.2f}" for one in rivals]
        columns = [
            Column("", [Backtest.LABELS[key] for key in keys], "text"),
            Column("Mean error", [self.result.mean_error[key] for key in keys], digits=3, minor=True),
            Column("Ratio", ["", *(one.ratio for one in rivals)], "figure", digits=3),
            Column("95% interval", ["", *intervals]),
            Column("p-value", ["", *(one.p_value for one in rivals)], "figure", digits=2, minor=True),
            Column("Wins", ["", *(f"{one.wins:,} of {self.result.windows:,}" for one in rivals)]),
        ]
        note = (
            "An error is the portfolio less the claim. The ratio is this hedge's rmse over the other's: "
            "below 1 is better. The interval allows for overlap."
        )
        return Body(columns=columns, notes=[note], wide=True)

    def _accounts(self, rows: int) -> Body:
        totals = self.result.totals or {}
        columns = [
            Column("", [_ACCOUNTS[key] for key in totals], "text"),
            Column("In all", list(totals.values()), "figure", digits=4),
            Column(
                "A window", [total / self.result.windows for total in totals.values()], "figure", digits=4
            ),
        ]
        note = "The claim is taken as sold for the premium. The profit is at expiry, after all three costs."
        return Body(columns=columns, notes=[note])

    def _positions(self, rows: int) -> Body:
        table = self.result.by_maturity()
        columns = [
            Column("Maturity", table["maturity"].tolist(), digits=4),
            Column("Options", [f"{count:,}" for count in table["options"]], minor=True),
            *(Column(name.title(), table[name].tolist(), digits=3) for name in ("bought", "sold", "forward")),
        ]
        note = "Maturities are in years from a window's start. Positions are in units, as a mean over the windows."
        return Body(columns=columns, notes=[note])

    def _windows(self, rows: np.ndarray, caption: str) -> Body:
        table = {name: column[rows] for name, column in self.result.by_window().items()}
        columns = [
            Column(name.title(), [str(day) for day in table[name]], "text", minor=name == "start")
            for name in ("start", "end")
        ]
        if "unwound" in table:
            hits = zip(table["closed"], table["unwound"], strict=True)
            columns.append(
                Column("Unwound", [str(day) if hit else "" for day, hit in hits], "text", minor=True)
            )
        columns += [
            Column(title, table[name].tolist(), digits=4, minor=name in ("payoff", "delta"))
            for name, title in _TITLES.items()
            if name in table
        ]
        return Body(caption, columns=columns, wide=True)


def _rows(table: dict[str, np.ndarray]) -> list[Document]:
    columns: list[Any] = [
        json_ready(one)
        if one.dtype.kind == "f"
        else (one.astype(str) if one.dtype.kind == "M" else one).tolist()
        for one in table.values()
    ]
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]

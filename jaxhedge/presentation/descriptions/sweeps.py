"""Sweeps and frontiers."""

import collections
import functools
from dataclasses import dataclass

import numpy as np

from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Column, Description, Figure, Section
from jaxhedge.presentation.descriptions.problems import as_spec
from jaxhedge.presentation.formats import aligned, counted, evenly, listing
from jaxhedge.studies.frontier import Frontier
from jaxhedge.studies.sweep import Sweep

_ALWAYS_LISTED, _MOST_LISTED, _MOST_REASONS = 100, 1_000, 5
_TITLES = {
    "rmse": "Error",
    "cost": "Cost",
    "rmse_floor": "Error floor",
    "shadow_price": "Shadow price",
    "spread_paid": "Spread paid",
    "legs": "Legs",
}


@dataclass
class OfSweep(Description[Sweep]):
    page_name = "Sweep"

    weights: bool = False  # Whether the JSON holds them

    def title(self) -> str:
        return f"Sweep on a grid of {' × '.join(f'{size:,}' for size in self.result.shape)}"

    def facts(self) -> list[str]:
        sizes = [f"{key}: {counted(len(values), 'value')}" for key, values in self.result.axes.items()]
        return [*sizes, f"{self.result.engine} engine"]

    def summary(self) -> str:
        sweep = self.result
        failed = f", of which {(~sweep.ok).sum():,} failed" * (not sweep.ok.all())
        summary = f"{counted(sweep.ok.size, 'hedge')} over {listing(sweep.keys)}{failed}."
        if not sweep.ok.any():
            return summary
        errors, costs = (
            " to ".join(aligned([np.nanmin(v), np.nanmax(v)], 4, tiny=False))
            for v in (sweep.rmse, sweep.cost)
        )
        return f"{summary} The error runs from {errors}, and the cost from {costs}."

    def figures(self) -> list[Figure]:
        sweep = self.result
        if not sweep.ok.any():
            return []
        best, worst = int(np.nanargmin(sweep.rmse)), int(np.nanargmax(sweep.rmse))
        return [
            Figure("Least error", sweep.rmse.flat[best], sweep.place(best), headline=True),
            Figure("Cost at the least error", sweep.cost.flat[best], headline=True),
            Figure("Most error", sweep.rmse.flat[worst], sweep.place(worst), headline=True),
            Figure("Cost at the most error", sweep.cost.flat[worst], headline=True),
        ]

    def sections(self) -> list[Section]:
        charts = [
            Section("Error", functools.partial(self._chart, "rmse", "The root mean squared error"), "page"),
            Section("Cost", functools.partial(self._chart, "cost", "The cost"), "page"),
        ]
        failures = [] if self.result.ok.all() else [Section("Failures", self._failures, "text")]
        return [*charts * bool(self.result.ok.any()), Section("Points", self.points), *failures]

    def data(self) -> Document:
        sweep = self.result
        rows = sweep.rows(weights=self.weights)
        return {"engine": sweep.engine, "keys": sweep.keys, "shape": sweep.shape, "rows": rows}

    def inputs(self) -> Document:
        return as_spec(self.result.problem)

    def csv(self) -> str:
        return self.result.to_frame(orders=self.result.problem.quoted).to_csv(
            index=False, lineterminator="\n"
        )

    def points(self, rows: int) -> Body:
        sweep, size = self.result, self.result.ok.size
        shown = evenly(size, size if size <= _ALWAYS_LISTED else min(rows, _MOST_LISTED))
        settings = [sweep.values_at(point) for point in shown]
        columns = [Column(key, [setting[key] for setting in settings]) for key in sweep.keys]
        columns += [
            Column(title, sweep.columns[name].flat[shown].tolist(), minor=name not in ("rmse", "cost"))
            for name, title in _TITLES.items()
            if name in sweep.columns and not (name == "rmse_floor" and sweep.dated)
        ]
        remarks = [sweep.reason(at) or ", ".join(one.code for one in sweep.warnings_at(at)) for at in shown]
        if rows > _ALWAYS_LISTED and any(remarks):  # Only a page has room for each point's.
            columns.append(Column("Remarks", remarks, "prose"))
        note = f"These are {len(shown):,} evenly spaced points. to_frame(), --csv and --json hold them all."
        return Body("The last key moves fastest.", None, columns, [note] * (len(shown) < size), wide=True)

    def _chart(self, value: str, words: str, rows: int) -> Body:
        return Body(
            f"{words} of the best hedge at each point.", functools.partial(self.result.plot, value=value)
        )

    def _failures(self, rows: int) -> Body:
        reasons = collections.Counter(map(self.result.reason, np.flatnonzero(self.result.status).tolist()))
        notes = [f"{count:,} failed: {reason}" for reason, count in reasons.most_common(_MOST_REASONS)]
        if len(reasons) > _MOST_REASONS:
            notes.append("to_frame(), --csv and --json give the reason for each of the other failures.")
        return Body(notes=notes)


class OfFrontier(Description[Frontier]):
    def title(self) -> str:
        return "Cost–error frontier"

    def sections(self) -> list[Section]:
        return [Section("", OfSweep(self.result.sweep).points)]

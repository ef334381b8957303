"""The pages of a sweep and of a backtest."""

import functools
from typing import Any

import numpy as np

from jaxhedge.presentation.page.parts import (
    MISSING,
    Column,
    Figure,
    Page,
    Section,
    aligned,
    counted,
    exact,
    listing,
    number,
    section,
)
from jaxhedge.presentation.plots.study_plots import STRATEGIES, plot_backtest_scores
from jaxhedge.studies.sweep import Sweep

_MOST_ROWS = 1_000


def sweep_page(result: Sweep) -> Page:
    size, solved = result.ok.size, int(result.ok.sum())
    failures = f", of which {size - solved:,} failed" if solved < size else ""
    summary = f"{counted(size, 'hedge')} over {listing(result.keys)}{failures}."
    figures = [Figure("Solved", f"{solved:,}", f"of {counted(size, 'point')}")]
    sections = [section("Points", lambda: _points(result))]
    if solved:
        best, worst = int(np.nanargmin(result.rmse)), int(np.nanargmax(result.rmse))
        errors, costs = (aligned([np.nanmin(v), np.nanmax(v)], 4) for v in (result.rmse, result.cost))
        summary += (
            f" The error runs from {errors[0]} to {errors[1]}, and the cost from {costs[0]} to {costs[1]}."
        )
        for label, point in (("Least error", best), ("Most error", worst)):
            place = ", ".join(f"{key} = {value:.6g}" for key, value in result.values_at(point).items())
            figures.append(Figure(label, number(result.rmse.flat[point]), place))
        figures.append(Figure("Cost at the least error", number(result.cost.flat[best])))
        charts = (("Error", "rmse", "The root mean squared error"), ("Cost", "cost", "The cost"))
        sections[:0] = [section(title, functools.partial(_chart, result, *rest)) for title, *rest in charts]
    facts = [f"{key}: {counted(len(values), 'value')}" for key, values in result.axes.items()]
    return Page("Sweep", summary, [*facts, f"{result.engine} engine"], figures, sections)


def _chart(result: Sweep, value: str, words: str) -> Section:
    return Section(f"{words} of the best hedge at each point.", functools.partial(result.plot, value=value))


def _points(result: Sweep) -> Section:
    size = result.ok.size
    shown = np.unique(np.linspace(0, size - 1, min(size, _MOST_ROWS)).round().astype(int)).tolist()
    settings = [result.values_at(point) for point in shown]
    columns = [Column(key, aligned(setting[key] for setting in settings)) for key in result.keys]
    titles = {"rmse": "Error", "cost": "Cost", "rmse_floor": "Error floor", "shadow_price": "Shadow price"}
    titles |= {"spread_paid": "Spread paid", "legs": "Legs"}
    columns += [
        Column(title, aligned(result.columns[name].flat[shown]), minor=name not in ("rmse", "cost"))
        for name, title in titles.items()
        if name in result.columns
    ]
    remarks = [result.reason(p) or ", ".join(notice.code for notice in result.warnings_at(p)) for p in shown]
    if any(remarks):
        columns.append(Column("Remarks", remarks, "prose"))
    note = f"{len(shown):,} of the {size:,} points, evenly spaced. The JSON and the CSV hold them all."
    return Section(note if len(shown) < size else "The last key moves fastest.", columns=columns, wide=True)


def backtest_page(result: Any) -> Page:
    facts = [counted(result.windows, "window"), f"{result.starts[0]} to {result.ends[-1]}"]
    facts += [f"{result.skipped:,} skipped"] * bool(result.skipped) + ["every spot is 1 at a window's start"]
    predicted = np.sqrt(np.mean(np.square(result.predicted_rmse)))
    wins = result.comparisons["rule"].wins
    figures = [
        Figure("Error, hedged", number(result.rmse["hedge"]), f"the model expected {number(predicted)}"),
        Figure(
            "Rule of thumb", number(result.rmse["rule"]), f"the hedge was closer in {counted(wins, 'window')}"
        ),
        Figure("Forward only", number(result.rmse["forward"])),
        Figure("Cash only", number(result.rmse["cash"])),
    ]
    by_window = (
        "What each portfolio paid less what the claim did, at the window's end. Below zero is a shortfall."
    )
    scores = "Each hedge is fitted on earlier prices only, and held to the end of its window."
    sections = [
        section("Error by window", lambda: Section(by_window, result.plot)),
        section("Realised error", lambda: Section(scores, functools.partial(plot_backtest_scores, result))),
        section("Comparison", lambda: _comparison(result)),
        section(
            "Worst windows", lambda: _windows(result.worst(5), "The hedge's largest errors, of either sign.")
        ),
        section("All windows", lambda: _windows(result.to_frame(), "")),
    ]
    return Page("Backtest", result.verdict, facts, figures, sections)


def _comparison(result: Any) -> Section:
    names, found = list(result.comparisons), list(result.comparisons.values())
    intervals = [MISSING if one.low is None else f"{one.low:.2f} to {one.high:.2f}" for one in found]
    columns = [
        Column("Against", [STRATEGIES[name][0] for name in names], "text"),
        Column("Ratio", [number(one.ratio, 3) for one in found]),
        Column("95% interval", intervals),
        Column("p-value", [number(one.p_value, 2) for one in found], minor=True),
        Column("Wins", [f"{exact(one.wins)} of {result.windows:,}" for one in found]),
    ]
    note = "The hedge's error over that of a simpler one: below 1 is better. The interval allows for overlap."
    return Section(note, columns=columns, wide=True)


def _windows(frame: Any, note: str) -> Section:
    columns = [
        Column(name.title(), [str(day).removesuffix(" 00:00:00") for day in frame[name]], "text", minor=minor)
        for name, minor in (("start", True), ("end", False))
    ]
    titles = {"underlying": "Underlying", "payoff": "Claim", "hedge": "Hedge's error", "rule": "Rule's error"}
    columns += [
        Column(title, aligned(frame[name], 4), minor=name == "payoff") for name, title in titles.items()
    ]
    return Section(note, columns=columns, wide=True)

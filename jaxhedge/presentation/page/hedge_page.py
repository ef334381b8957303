"""The page of one hedge."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxhedge.errors import JaxhedgeError, NoSolutionError, Notice
from jaxhedge.instruments.quotes import Quotes
from jaxhedge.presentation.page import trades
from jaxhedge.presentation.page.outcomes import Outcomes
from jaxhedge.presentation.page.parts import (
    Column,
    Figure,
    Page,
    Section,
    aligned,
    counted,
    exact,
    number,
    section,
)
from jaxhedge.presentation.plots.hedge_plots import plot_errors, plot_hedge, plot_strip, plot_weights
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.studies.frontier import frontier
from jaxhedge.studies.sensitivities import sensitivities


def hedge_page(result: Any, table: Any = None) -> Page:
    listed = trades.legs(result)
    outcomes = functools.cache(lambda: Outcomes.of(result))
    warnings: list[Notice] = []
    sections = [
        section("Orders", lambda: trades.order_list(result, listed)),
        section("Payoff", lambda: _payoff(result, outcomes)),
        section("Weights", lambda: _weights(result)),
        section("Error", lambda: _errors(result, outcomes())),
        section("Cost against error", lambda: _frontier(result)),
        section("Sensitivities", lambda: _sensitivities(result, table, warnings)),
    ]
    summary = trades.opening(result, listed)
    return Page("Static hedge", summary, _facts(result), _figures(result), sections, warnings)


def _facts(result: Any) -> list[str]:
    maturity, problem = float(result.maturity), result.problem
    facts = [f"{maturity:.4g} {'year' if maturity == 1 else 'years'} to maturity"]
    if (expiry := getattr(getattr(problem.instruments, "listing", None), "expiry", None)) is not None:
        facts.append(f"expiry {expiry}" + " days away" * isinstance(expiry, int))
    forward = aligned([result.forward_price], 6)[0]
    return [*facts, f"forward {forward}", f"{problem.model.kind} model", f"{result.engine} engine"]


def _figures(result: Any) -> list[Figure]:
    spread, noise = getattr(result, "spread_paid", None), getattr(result, "standard_errors", None)
    cost_notes = [] if result.budget is None else [f"budget {number(result.budget)}"]
    cost_notes += [] if spread is None else [f"includes {number(spread)} of spread"]
    scale = float(result.claim_std) + abs(float(result.claim_mean))

    def money(value: Any) -> str:
        return number(value if abs(float(value)) > 1e-9 * scale else 0.0)

    error_note = "root mean square" + ("" if noise is None else f", ± {number(noise.rmse, 2)} from sampling")
    figures = [
        Figure("Cost", money(result.cost), "; ".join(cost_notes) or "paid today"),
        Figure(
            "Error, unhedged", money(result.claim_std), f"about a mean claim of {money(result.claim_mean)}"
        ),
        Figure("Error, hedged", money(result.rmse), error_note),
    ]
    if np.size(result.strikes):
        where = f"on average, if the underlying ends at {aligned([result.worst_shortfall_at], 6)[0]}"
        worst = money(max(float(result.worst_shortfall), 0.0))
        figures.append(
            Figure("Worst shortfall", worst, "on average, at any strike" if worst == "0" else where)
        )
    return figures


def _payoff(result: Any, outcomes: Callable[[], Outcomes]) -> Section:
    note = (
        "The hedge can follow the claim's average at each final price, but not its spread about that average."
    )
    try:
        band, reason = outcomes().band(), "There are too few samples."
    except JaxhedgeError as error:
        band, reason = None, str(error)
    if band is None:
        note += f" The spread is not drawn. {reason}"
    elif not result.problem.extra:
        note += f" That spread alone leaves an error of {number(result.rmse_floor)}."
    return Section(note, lambda ax: plot_hedge(result, ax, band=band))


def _weights(result: Any) -> Section:
    if not isinstance(result, Hedge):
        note = "Between two nearby strikes, hold options to the area under the curve. Below zero is a sale."
        return Section(note, lambda ax: plot_strip(result, ax))
    if not np.any(result.weights):
        return Section("The hedge holds no options on the underlying.")
    unit = "units of the underlying"
    if isinstance(quotes := result.problem.instruments, Quotes):
        unit = f"contracts of {exact(quotes.multiplier)} units"
    note = f"The options held, in {unit}, of {result.strikes.size:,} on offer. Below zero is a sale."
    return Section(note, lambda ax: plot_weights(result, ax))


def _errors(result: Any, outcomes: Outcomes) -> Section:
    pair = (outcomes.hedged, outcomes.unhedged)
    typical = [np.sqrt(outcomes.weights @ errors**2) for errors in pair]
    tails = np.array([outcomes.quantile(errors, [0.05, 0.01]) for errors in pair])
    cells = aligned([*typical, *tails.T.ravel()], 4)
    titles = ("Root mean sq.", "1 in 20 below", "1 in 100 below")
    columns = [Column("", ["Hedged", "Unhedged"], "text")]
    columns += [Column(title, cells[2 * at : 2 * at + 2], minor=at == 0) for at, title in enumerate(titles)]
    note = (
        f"On {len(outcomes.weights):,} outcomes of the model. Below zero the portfolio falls short. "
        "Unhedged is cash equal to the claim's mean."
    )
    return Section(note, lambda ax: plot_errors(*pair, outcomes.weights, ax), columns)


def _frontier(result: Any) -> Section:
    problem, limits = result.problem, result.problem.limits
    # Each point of a programme is a solve of its own, and one for legs or lots is a search.
    searches = limits.whole_contracts or limits.max_legs is not None
    line = frontier(result, points=7 if searches else 13 if problem.quoted or limits.need_programme else 33)
    if not line.ok.any():
        raise NoSolutionError(str(line.sweep.reason(-1)))
    note = "The least error that each budget buys."
    if result.shadow_price > 0 and result.rmse > 0:
        what = "error and spread together" if problem.quoted else "error"
        slope = float(result.shadow_price) / (2 * float(getattr(result, "objective", result.rmse)))
        note += f" The budget binds: each unit more lowers the {what} at a rate of {number(slope, 3)}."
    elif result.budget is None:
        note += " No budget is set, so this hedge is at its end."
    if not line.ok.all():
        note += f" The limits cannot be met at {counted(int((~line.ok).sum()), 'budget')} of those tried."
    return Section(note, line.plot)


def _sensitivities(result: Any, table: Any, warnings: list[Notice]) -> Section:
    table = sensitivities(result) if table is None else table
    warnings += table.warnings

    def cells(values: np.ndarray) -> list[str]:
        # Rounding error is shown as the zero that it stands for.
        effects = np.abs(values) * np.fmax(np.abs(table.values), 1.0)
        return [number(value) for value in np.where(effects < 1e-10 * float(result.claim_std), 0.0, values)]

    columns = [
        Column("Input", table.names, "text"),
        Column("Value", [aligned([value], 6)[0] for value in table.values]),
        Column("Error", cells(table.rmse)),
        Column("Cost", cells(table.cost)),
    ]
    note = (
        "How the best hedge's error and cost change for one more unit of each input, the others held fixed. "
        "The weights move with it: these are not the Greeks of a position already held."
    )
    return Section(note, table.plot, columns, wide=True)

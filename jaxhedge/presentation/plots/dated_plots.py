"""The picture of a hedge across dates."""

import numpy as np
from matplotlib.axes import Axes

from jaxhedge.presentation.formats import evenly, number
from jaxhedge.presentation.plots.hedge_plots import require_drawable
from jaxhedge.presentation.plots.style import BLUE, GREY, INK, ORANGE, canvas, finish
from jaxhedge.results.dated_hedge import DatedHedge
from jaxhedge.results.orders import DUST, expiry_of

_MOST_DOTS = 40  # On one line
_MOST_LABELS = 12


def plot_positions(result: DatedHedge, ax: Axes | None = None) -> Axes:
    """A line for each expiry, with a bar at each strike: up if bought, and down if sold. On quotes, in contracts."""
    require_drawable(result)
    ax, problem = canvas(ax), result.problem
    strikes, calls = np.asarray(result.strikes), np.asarray(result.is_call)
    amounts = np.asarray(result.contracts if problem.quoted else result.weights)
    dates, lines = np.unique(np.asarray(result.maturities).round(9), return_inverse=True)
    largest = np.abs(amounts).max(initial=0)
    held = np.abs(amounts) > DUST * largest
    tops = lines + amounts * _scale(amounts, lines, len(dates))
    thickness = float(np.clip(120 / max(len(np.unique(strikes[held])), 1), 0.8, 6))
    for line in range(len(dates)):
        ax.axhline(line, color=GREY, linewidth=0.6)
    for chosen, colour, label in ((held & ~calls, ORANGE, "puts"), (held & calls, BLUE, "calls")):
        if chosen.any():
            ax.vlines(strikes[chosen], lines[chosen], tops[chosen], color=colour, lw=thickness, label=label)
    if np.bincount(lines).max(initial=0) <= _MOST_DOTS:
        ax.plot(strikes[~held], lines[~held], ".", color=GREY, markersize=3)

    series = problem.instruments.series(problem.last_maturity)
    days = {float(np.round(date, 9)): expiry_of(table) for table, date in series if expiry_of(table)}
    shown = evenly(len(dates), _MOST_LABELS)
    ax.set_yticks(shown, [days.get(dates[line]) or number(dates[line], 3) for line in shown])
    finish(ax, x="Strike", y="Expiry" if days else "Expiry, in years", number_axes="x", legend=False)
    ax.margins(x=0.06, y=0.06)
    if held.any():
        size = f"Longest bar: {number(largest, 3)} {'contracts' if problem.quoted else 'units'}"
        ax.set_title(size, loc="left", fontsize="small", color=INK)
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "columnspacing": 1}
        ax.legend(ncols=2, fontsize="small", frameon=False, handlelength=1, **place)
    return ax


def _scale(amounts: np.ndarray, lines: np.ndarray, count: int) -> float:
    """The largest at which no bar reaches those of the next line."""
    up, down = np.zeros((2, count + 1))
    np.maximum.at(up, lines + 1, amounts)
    np.maximum.at(down, lines, -amounts)
    return 0.9 / (float((up + down).max()) or 1.0)

"""The picture of a hedge across dates."""

import numpy as np
from matplotlib.axes import Axes

from jaxhedge.presentation.formats import evenly, number
from jaxhedge.presentation.plots.hedge_plots import require_drawable
from jaxhedge.presentation.plots.style import BLUE, GREY, INK, ORANGE, canvas, finish
from jaxhedge.results.dated_hedge import DatedHedge
from jaxhedge.results.orders import DUST, expiry_of, option_tables

_MOST_DOTS = 40  # On one line
_MOST_LABELS = 16
_REACH = 0.46  # Of the longest bar, in lines


def plot_positions(result: DatedHedge, ax: Axes | None = None) -> Axes:
    """A line for each expiry, with a bar at each strike: up if bought, and down if sold.

    Each line has its own scale, since one expiry often dwarfs the rest. With no options it draws the forwards.
    """
    require_drawable(result)
    ax, quoted = canvas(ax), result.problem.quoted
    strikes, calls = np.asarray(result.strikes), np.asarray(result.is_call)
    if not strikes.size:
        return _plot_forwards(result, ax)
    amounts = np.asarray(result.contracts if quoted else result.weights)
    held = np.abs(amounts) > DUST * np.abs(amounts).max()
    dates, lines = np.unique(np.asarray(result.maturities).round(9), return_inverse=True)
    longest = np.zeros(len(dates))
    np.maximum.at(longest, lines, np.abs(amounts) * held)
    tops = lines + _REACH * amounts / np.where(held, longest[lines], np.inf)
    thickness = float(np.clip(120 / max(len(np.unique(strikes[held])), 1), 0.8, 6))
    for line in range(len(dates)):
        ax.axhline(line, color=GREY, linewidth=0.6)
    for chosen, colour, label in ((held & ~calls, ORANGE, "puts"), (held & calls, BLUE, "calls")):
        if chosen.any():
            ax.vlines(strikes[chosen], lines[chosen], tops[chosen], color=colour, lw=thickness, label=label)
    if np.bincount(lines).max() <= _MOST_DOTS:
        ax.plot(strikes[~held], lines[~held], ".", color=GREY, markersize=3)

    days = {
        np.round(years or 0, 9): day for t, years in option_tables(result.problem) if (day := expiry_of(t))
    }
    shown = evenly(len(dates), _MOST_LABELS)
    ax.set_yticks(shown, [days.get(dates[line]) or number(dates[line], 3) for line in shown])
    ax.set_ylim(-0.5, len(dates) - 0.5)
    sizes = ax.secondary_yaxis("right")
    sizes.set_yticks(shown, [number(longest[line], 3) for line in shown])
    sizes.set_ylabel(f"Longest bar, in {'contracts' if quoted else 'units'}")
    sizes.spines["right"].set_visible(False)
    if held.any():
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    return finish(ax, x="Strike", y="Expiry" if days else "Expiry, in years", number_axes="x", legend=False)


def _plot_forwards(result: DatedHedge, ax: Axes) -> Axes:
    ax.vlines(np.asarray(result.forward_maturities), 0, np.asarray(result.forwards), color=BLUE, linewidth=6)
    ax.axhline(0, color=INK, linewidth=0.8)
    return finish(ax, x="Maturity, in years", y="Forwards held")

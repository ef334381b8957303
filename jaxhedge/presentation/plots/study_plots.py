"""Pictures of prices, sensitivities, frontiers, fits and backtests."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from jaxhedge.errors import InputError, suggest
from jaxhedge.market.conventions.calendars import WEEKDAYS_A_YEAR
from jaxhedge.presentation.plots.style import BLUE, GREEN, GREY, INK, ORANGE, canvas, finish, plain

if TYPE_CHECKING:
    from jaxhedge import Backtest, Bands, Calibration, Frontier, Price, Sensitivities

MAX_BARS = 12
_COLOURS = {"hedge": BLUE, "rule": ORANGE, "forward": GREEN, "cash": GREY, "delta": INK}


def plot_prices(result: "Price", ax: Axes | None = None) -> Axes:
    """Each price with its 95% interval. Given no axes, it draws on the current ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.gca()
    table = result.to_frame()
    ax.errorbar(table.index, table["value"], yerr=1.96 * table["standard_error"] + table["error"], fmt="o")
    ax.set(xlabel="claim", ylabel="price")
    return ax


def plot_sensitivities(result: "Sensitivities", ax: Axes | None = None, *, value: str = "rmse") -> Axes:
    """The change in `value` for a rise of 1% in each input, or of 0.01 in one that is zero. Largest first."""
    choices = ("rmse", "cost", "bond", "forward")
    if value not in choices:
        raise InputError(f"Sensitivities cannot plot {value!r}. {suggest(value, choices)}")
    ax = canvas(ax)
    sizes = np.abs(np.nan_to_num(result.values))
    effects = np.nan_to_num(getattr(result, value)) * 0.01 * np.where(sizes > 0, sizes, 1.0)
    order = np.argsort(-np.abs(effects), kind="stable")[:MAX_BARS][::-1]
    order = order[np.abs(effects[order]) >= 1e-9 * np.abs(effects).max()]
    labels = [plain(result.names[i] + ("" if sizes[i] else " (+0.01)")) for i in order]
    ax.barh(range(len(order)), effects[order], color=np.where(effects[order] > 0, ORANGE, BLUE), height=0.65)
    ax.set_yticks(range(len(order)), labels)
    ax.axvline(0, color=INK, linewidth=0.8)
    finish(ax, x=f"Change in {value} for a 1% rise", y="", number_axes="x")
    reach = 1.08 * np.abs(effects).max() or 1.0
    ax.set_xlim(-reach, reach)
    ax.locator_params(axis="x", nbins=4)
    return ax


def plot_frontier(result: "Frontier", ax: Axes | None = None) -> Axes:
    """The least error at each cost, with the hedge itself and the floor that no hedge on S beats."""
    ax = canvas(ax)
    order = np.argsort(result.budgets)
    ax.plot(result.cost[order], result.rmse[order], color=BLUE, linewidth=2, label="best at each cost")
    own = result.hedge
    ax.plot(float(own.cost), float(own.rmse), "o", color=ORANGE, label="this hedge", zorder=3)
    instruments = own.problem.instruments
    # Other instruments and dates can go below it.
    if not instruments.extra and instruments.form != "calendar":
        ax.axhline(float(own.rmse_floor), color=GREY, linestyle="--", linewidth=1, label="error floor")
    return finish(ax, x="Cost", y="Root mean squared error")


def plot_calibration(result: "Calibration", ax: Axes | None = None) -> Axes:
    """The fit to quotes if there was one, else the fitted volatility, else the parameters."""
    ax = canvas(ax)
    if result.quotes is not None:
        return _plot_quotes(ax, result.quotes)
    if result.volatility is not None:
        return _plot_volatility(ax, result.volatility)
    frame = result.to_frame()
    values, errors = (np.asarray(frame[name], dtype=float) for name in ("value", "standard_error"))
    ax.errorbar(values, range(len(frame)), xerr=2 * np.nan_to_num(errors), fmt="o", color=BLUE, capsize=3)
    ax.set_yticks(range(len(frame)), [plain(name) for name in frame.index])
    ax.invert_yaxis()
    return finish(ax, x="Value ± 2 standard errors", y="", number_axes="x")


def _plot_quotes(ax: Axes, quotes: dict[str, np.ndarray]) -> Axes:
    strikes, bids, asks = quotes["strikes"], quotes["bids"], quotes["asks"]
    mids = (bids + asks) / 2
    ax.vlines(strikes, bids - mids, asks - mids, color=GREY, alpha=0.6, linewidth=2, label="bid to ask")
    ax.plot(strikes, quotes["prices"] - mids, "o", color=BLUE, markersize=3, label="fitted model")
    return finish(ax, x="Strike", y="Price less the mid")


def _plot_volatility(ax: Axes, fit: dict[str, np.ndarray]) -> Axes:
    dates = np.arange(len(fit["returns"])) if fit.get("dates") is None else np.asarray(fit["dates"])
    band = 2 * 100 * np.asarray(fit["vol"]) / np.sqrt(fit.get("days_a_year", WEEKDAYS_A_YEAR))
    ax.plot(dates, 100 * fit["returns"], ".", color=GREY, markersize=2, label="daily return")
    ax.plot(dates, np.broadcast_to(band, dates.shape), color=BLUE, linewidth=1, label="± 2 fitted deviations")
    ax.plot(dates, np.broadcast_to(-band, dates.shape), color=BLUE, linewidth=1)
    return finish(ax, x=_date_axis(ax, dates), y="Log return, %", number_axes="y")


def plot_bands(result: "Bands", ax: Axes | None = None) -> Axes:
    """Each weight, with the band that the fit's uncertainty puts around it."""
    ax = canvas(ax)
    low, high, label = result.weights_low, result.weights_high, f"{100 * result.level:g}% band"
    if len(result.strikes) > 60:
        ax.fill_between(result.strikes, low, high, color=BLUE, alpha=0.25, linewidth=0, label=label)
    else:
        ax.vlines(result.strikes, low, high, color=BLUE, alpha=0.35, linewidth=5, label=label)
    ax.plot(result.strikes, result.weights, "o", color=BLUE, markersize=3, label="weight")
    ax.axhline(0, color=INK, linewidth=0.8)
    return finish(ax, x="Strike", y="Weight")


def plot_backtest(result: "Backtest", ax: Axes | None = None) -> Axes:
    """Each window's error, and the band that the hedge's model predicted. Below zero is a shortfall."""
    ax = canvas(ax)
    ax.axhline(0, color=INK, linewidth=0.8)
    for name in ("rule", "delta", "hedge"):
        if name in result.errors:
            label, colour = f"{result.LABELS[name]} (rmse {result.rmse[name]:.3g})", _COLOURS[name]
            line, size = (".", 3) if name == "delta" else (".-", 4)
            ax.plot(
                result.ends,
                result.errors[name],
                line,
                color=colour,
                linewidth=1,
                markersize=size,
                label=label,
            )
    low, high, held = result.predicted_low, result.predicted_high, result.in_band
    if low is not None and high is not None and held is not None:
        label = f"predicted 90% band (held {held:.0%})"
        ax.fill_between(result.ends, low, high, color=BLUE, alpha=0.18, linewidth=0, label=label)
    return finish(ax, x=_date_axis(ax, result.ends), y="Portfolio less claim", number_axes="y")


def plot_backtest_scores(result: "Backtest", ax: Axes | None = None) -> Axes:
    """The realised error of the hedge beside those of the simpler ones."""
    ax = canvas(ax)
    rmse = result.rmse
    labels, colours = [result.LABELS[name] for name in rmse], [_COLOURS[name] for name in rmse]
    bars = ax.barh(labels, list(rmse.values()), color=colours, height=0.6)
    ax.bar_label(bars, fmt="%.3g", padding=3)
    ax.margins(x=0.2)
    ax.invert_yaxis()
    return finish(ax, x="Realised root mean squared error", y="", number_axes="x")


def _date_axis(ax: Axes, dates: np.ndarray) -> str:
    """Set the ticks, and return the label that the axis needs: a bare series of prices has no dates."""
    if np.asarray(dates).dtype.kind != "M":
        return "Row"
    locator = AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return ""

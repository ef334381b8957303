"""Pictures of one hedge: its payoff, its weights and its error."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from jaxhedge.errors import InputError
from jaxhedge.presentation.plots.style import BLUE, GREY, INK, ORANGE, canvas, finish
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.results.orders import DUST

if TYPE_CHECKING:
    from jaxhedge.results.strip_hedge import StripHedge
    from jaxhedge.studies.outcomes import Band

_MOST_DOTS = 40


def plot_hedge(result: HedgeResult, ax: Axes | None = None, *, band: "Band | None" = None) -> Axes:
    """The payoff of the bond, forward and options against the claim's conditional mean.

    A `band` is drawn in place of that mean, and should be net of any extra instruments.
    """
    require_drawable(result)
    ax, strikes, has_extra = canvas(ax), np.asarray(result.strikes), bool(np.size(result.extra_weights))
    low, high = _window(result) if band is None else _padded(band.underlying[0], band.underlying[-1], 0.02)
    shown = (strikes >= low) & (strikes <= high)
    s = np.union1d(np.linspace(low, high, 201), strikes[shown])
    ax.plot(s, result.profile(s), color=BLUE, linewidth=2, label="hedge" + " without extras" * has_extra)
    if band is None:
        style = "o" if shown.sum() <= _MOST_DOTS else "--"
        mean = np.asarray(result.conditional)[shown]
        ax.plot(strikes[shown], mean, style, color=ORANGE, markersize=4, label="claim, on average")
    else:
        name = "claim less extras" if has_extra else "claim"
        ax.plot(band.underlying, band.mean, "--", color=ORANGE, linewidth=1.6, label=f"{name}, on average")
        label = "80% of outcomes"
        ax.fill_between(band.underlying, band.low, band.high, color=ORANGE, alpha=0.18, lw=0, label=label)
    if low < float(result.forward_price) < high:
        ax.axvline(
            float(result.forward_price), color=GREY, linewidth=0.8, linestyle=":", label="forward price"
        )
    return finish(ax, x="Underlying at maturity", y="Payoff")


def plot_weights(result: Hedge, ax: Axes | None = None) -> Axes:
    """The weight of each option; on quotes, in contracts. Strikes far from those held are left out."""
    require_drawable(result)
    ax, strikes, calls = canvas(ax), np.asarray(result.strikes), np.asarray(result.is_call)
    quoted = result.bids is not None
    scale = 1 / float(result.problem.instruments.multiplier) if quoted else 1.0
    weights = scale * np.asarray(result.weights)
    held = np.abs(weights) > DUST * np.abs(weights).max(initial=0)
    thickness = float(np.clip(150 / max(held.sum(), 1), 0.8, 6 if len(strikes) <= _MOST_DOTS else 3))
    for chosen, colour, label in ((held & ~calls, ORANGE, "puts"), (held & calls, BLUE, "calls")):
        if chosen.sum() > 300:  # Too close to tell apart.
            ax.fill_between(strikes[chosen], weights[chosen], color=colour, linewidth=0, label=label)
        elif chosen.any():
            ax.vlines(strikes[chosen], 0, weights[chosen], color=colour, linewidth=thickness, label=label)
    if result.standard_errors is not None and 0 < held.sum() <= _MOST_DOTS:
        noise = 2 * scale * np.asarray(result.standard_errors.weights)[held]
        label = "± 2 standard errors"
        ax.errorbar(
            strikes[held], weights[held], noise, fmt="none", color=INK, lw=0.8, capsize=2, label=label
        )
    if len(strikes) <= _MOST_DOTS:
        ax.plot(strikes[~held], np.zeros((~held).sum()), ".", color=GREY)
    ax.axhline(0, color=INK, linewidth=0.8)
    return finish(ax, x="Strike", y="Contracts" if quoted else "Weight")


def plot_strip(result: "StripHedge", ax: Axes | None = None) -> Axes:
    """The density of options in the strike. A line marks each option that is held as a point mass."""
    require_drawable(result)
    ax, order = canvas(ax), np.argsort(result.strikes)
    strikes, density = np.asarray(result.strikes)[order], np.asarray(result.density)[order]
    ax.plot(strikes, density, "o-" if len(strikes) < 20 else "-", color=BLUE, linewidth=2, markersize=4)
    ax.fill_between(strikes, density, color=BLUE, alpha=0.12, linewidth=0)
    ax.axhline(0, color=INK, linewidth=0.8)
    for place, strike in enumerate(sorted({point["strike"] for point in result.points()})):
        label = None if place else "options at one strike"
        ax.axvline(strike, color=ORANGE, linewidth=1.5, label=label)
    return finish(ax, x="Strike", y="Options per unit of strike")


def plot_errors(
    hedged: np.ndarray, unhedged: np.ndarray, weights: np.ndarray, ax: Axes | None = None
) -> Axes:
    """The distributions of two samples of portfolio less claim, on a log scale that shows their tails."""
    ax = canvas(ax)
    ends = [
        np.quantile(e, [0.002, 0.998], weights=weights, method="inverted_cdf") for e in (hedged, unhedged)
    ]
    edges = np.linspace(*_padded(np.min(ends), np.max(ends), 0.02), 62)
    for errors, colour, label in ((unhedged, GREY, "unhedged"), (hedged, BLUE, "hedged")):
        shares = np.histogram(errors, edges, weights=weights)[0]
        ax.stairs(100 * shares, edges, color=colour, fill=True, alpha=0.3, linewidth=0)
        ax.stairs(100 * shares, edges, color=colour, linewidth=1.3, label=label)
    finish(ax, x="Portfolio less claim", y="Share of outcomes", number_axes="x")
    ax.set_yscale("log")
    ax.set_ylim(0.01, 130)
    ax.set_yticks([0.01, 0.1, 1, 10, 100], ["0.01%", "0.1%", "1%", "10%", "100%"])
    ax.minorticks_off()
    return ax


def require_drawable(result: HedgeResult) -> None:
    if np.ndim(result.rmse):
        raise InputError("This is a batch of hedges, and a plot shows one. Pick it, as in result[0].plot().")
    if not result.ok:
        raise InputError(f"This hedge failed, so there is nothing to plot. {result.reason}")


def _window(result: HedgeResult) -> tuple[float, float]:
    """The strikes and a margin, less the far wings of a chain, which would flatten what matters."""
    forward, strikes = float(result.forward_price), np.asarray(result.strikes)
    low, high = _padded(strikes.min(initial=forward), strikes.max(initial=forward), 0.15)
    if len(strikes) > _MOST_DOTS and (prices := getattr(result, "prices", None)) is not None:
        # An option at the money is worth about 0.4 standard deviations of the underlying.
        nearest = np.argmin(np.abs(strikes - forward))
        deviation = float(np.asarray(prices)[nearest]) / 0.4
        if abs(strikes[nearest] - forward) < deviation / 2:
            reach = np.exp(4 * deviation / forward)
            low, high = max(low, forward / reach), min(high, forward * reach)
    return max(low, 0.0), high


def _padded(low: float, high: float, share: float) -> tuple[float, float]:
    margin = share * (high - low) or 0.2 * abs(high) or 1.0
    return low - margin, high + margin

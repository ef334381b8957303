"""A sweep as a line, as a few lines, or as a heat map."""

import itertools

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import FuncFormatter

from jaxhedge.errors import InputError, suggest
from jaxhedge.presentation.plots.style import BLUE, GREY, PALE, canvas, finish, plain, tick_text
from jaxhedge.studies.sweep import Sweep

MAX_LINES = 12
_FEW_TICKS = 7


def plot_sweep(result: Sweep, ax: Axes | None = None, *, value: str = "rmse", lines: bool = False) -> Axes:
    """One column of a sweep: a line for one key and a heat map for two. A failed point leaves a gap.

    With `lines`, or with three keys or more, the key with the most values runs along the x axis, and each
    combination of the others is a line.
    """
    if value not in result.columns:
        raise InputError(f"The sweep has no column {value!r}. {suggest(value, result.columns)}")
    axes, numbers = _sorted_grid(result.axes, result.columns[value])
    if len(axes) == 2 and not lines:
        return _heat_map(canvas(ax), axes, numbers, value)
    return _lines(ax, axes, numbers, value)


def _sorted_grid(
    axes: dict[str, np.ndarray], numbers: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each key's values rising and without repeats; a key that does not move is left out."""
    distinct = {key: np.unique(values, return_index=True) for key, values in axes.items()}
    numbers = numbers[np.ix_(*(first for _, first in distinct.values()))]
    moving = {key: values for key, (values, _) in distinct.items() if len(values) > 1}
    moving = moving or {key: values for key, (values, _) in list(distinct.items())[-1:]}
    return moving, numbers.reshape([len(values) for values in moving.values()])


def _lines(ax: Axes | None, axes: dict[str, np.ndarray], numbers: np.ndarray, value: str) -> Axes:
    along = max(axes, key=lambda key: len(axes[key]))
    curves = np.moveaxis(numbers, list(axes).index(along), -1).reshape(-1, len(axes[along]))
    others = {key: values for key, values in axes.items() if key != along}
    ax = canvas(ax)
    named = len(curves) <= MAX_LINES
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(curves)))
    marker = "o" if len(axes[along]) <= 25 and named else None
    if named:
        for curve, colour, setting in zip(curves, colours, itertools.product(*others.values()), strict=True):
            label = plain(", ".join(tick_text(number) for number in setting)) or None
            ax.plot(axes[along], curve, color=colour if others else BLUE, marker=marker, ms=4, label=label)
    else:
        # Too many lines to tell apart, so show what they span.
        low, high = np.fmin.reduce(curves), np.fmax.reduce(curves)
        ax.fill_between(axes[along], low, high, color=BLUE, alpha=0.3, label="lowest to highest")
    failed = np.isnan(curves).any(axis=0)
    if failed.any():
        place = ax.get_xaxis_transform()
        ax.plot(
            axes[along][failed], np.full(failed.sum(), 0.03), "x", c=GREY, transform=place, label="failed"
        )
    finish(ax, x=along, y=value)
    if legend := ax.get_legend():
        legend.set_title(plain(", ".join(others)), prop=FontProperties(size="small"))
    if len(axes[along]) <= _FEW_TICKS and axes[along].dtype.kind == "i":
        ax.set_xticks(axes[along])
    return ax


def _heat_map(ax: Axes, axes: dict[str, np.ndarray], numbers: np.ndarray, value: str) -> Axes:
    (x_key, x), (y_key, y) = axes.items()
    colours = matplotlib.colormaps["viridis"].with_extremes(bad=PALE)
    mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(numbers.T), cmap=colours, rasterized=numbers.size > 400)
    label = value + (" (grey: failed)" if np.isnan(numbers).any() else "")
    ax.figure.colorbar(mesh, ax=ax, label=plain(label), format=FuncFormatter(tick_text))
    finish(ax, x=x_key, y=y_key)
    ax.grid(False)
    for axis, values in ((ax.xaxis, x), (ax.yaxis, y)):
        if len(values) <= _FEW_TICKS:
            axis.set_ticks(values, [tick_text(float(f"{number:.4g}")) for number in values])
    return ax

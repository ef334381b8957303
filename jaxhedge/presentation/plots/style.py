"""The colours and habits that all the pictures share. Nothing here changes matplotlib's own settings."""

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

INK, BLUE, ORANGE, GREEN, GREY, PALE = "#1c2733", "#1f63b5", "#d9661f", "#2c8a68", "#75818e", "#dfe4ea"


def canvas(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # It chooses a window system, which a caller with axes may not want.

    return plt.subplots(figsize=(7, 4.2), layout="constrained")[1]


def plain(text: object) -> str:
    """Text that matplotlib shows as it is: a pair of dollar signs would start a formula."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def tick_text(value: float, _: int | None = None) -> str:
    """A tick with its own magnitude, so that no offset or power hides in a corner of the axes."""
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if size <= abs(value) < 1e4 * size:
            return f"{value / size:.8g}{suffix}".replace("-", "−")
    return f"{value:,.8g}".replace("-", "−")


def finish(ax: Axes, *, x: str, y: str, number_axes: str = "xy", legend: bool = True) -> Axes:
    """Label the axes, and quieten all but the data."""
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(axis="y" if "y" in number_axes else "x", color=PALE, linewidth=0.7)
    for name in number_axes:
        axis = ax.xaxis if name == "x" else ax.yaxis
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(tick_text))
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return ax

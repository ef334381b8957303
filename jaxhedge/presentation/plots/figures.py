"""Pictures as files. They need no display and leave pyplot's state alone."""

import io
import os
from collections.abc import Callable
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhedge.errors import InputError

# Without a date, the same result gives the same file.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


def plot_format(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError(f"Cannot tell how to draw {path}. End its name with .png, .svg or .pdf.")
    return suffix


def render(draw: Callable[[Axes], Axes], file_format: str, *, inches: tuple[float, float]) -> bytes:
    figure = Figure(figsize=inches, layout="constrained")
    draw(figure.subplots())
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "jaxhedge"}):
        figure.savefig(stream, format=file_format, dpi=150, metadata=_METADATA[file_format])
    return stream.getvalue()


def plot_file(draw: Callable[[Axes], Axes], path: str | os.PathLike[str]) -> bytes:
    """The content of a PNG, SVG or PDF file of this name."""
    return render(draw, plot_format(path), inches=(7.5, 4.6))

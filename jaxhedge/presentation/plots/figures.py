"""Pictures as files. They need no display and leave pyplot's state alone."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhedge.core.writing import write_whole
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


def render(draw: Callable[[Axes], object], file_format: str, *, inches: tuple[float, float]) -> bytes:
    figure = Figure(figsize=inches, layout="constrained")
    draw(figure.subplots())
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "jaxhedge"}):
        figure.savefig(stream, format=file_format, dpi=150, metadata=_METADATA[file_format])
    return stream.getvalue()


def save_plot(result: Any, path: str | os.PathLike[str]) -> None:
    """Write `result.plot` to a PNG, SVG or PDF file, whole or not at all."""
    write_whole(path, render(result.plot, plot_format(path), inches=(7.5, 4.6)))

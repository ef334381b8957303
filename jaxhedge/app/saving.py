"""Saved results and specs. Files are named relative to the saved file, so a folder can move as a whole.

Nothing here imports JAX.
"""

import datetime
import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge.app.process import version
from jaxhedge.app.spec.toml_text import Value, locate, read_text
from jaxhedge.core.plain import Document
from jaxhedge.errors import InputError, Notice, suggest
from jaxhedge.presentation.documents import FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike, NDArray

MAX_SAVED_BYTES = 2**31
_FILE_KEYS = ("chain", "history", "file", "scenarios")
_OPTION_COLUMNS = {
    "kinds": "kind",
    "strikes": "strike",
    "maturities": "maturity",
    "weights": "weight",
    "prices": "price",
}


def _map_leaves(change: "Callable[[str, Value], Value]", table: Document) -> Document:
    """A copy in which `change(key, value)` stands for each value that is no table or list."""

    def changed(key: str, value: Value) -> Value:
        if isinstance(value, dict):
            return _map_leaves(change, value)
        return [changed(key, item) for item in value] if isinstance(value, list) else change(key, value)

    return {key: changed(key, value) for key, value in table.items()}


def portable(spec: Document, folder: Path) -> Document:
    """The spec as a file in `folder` must hold it."""

    def relative(key: str, value: Value) -> Value:
        if not isinstance(value, Path):
            return value
        full = value.parent.resolve() / value.name
        try:
            return Path(os.path.relpath(full, folder.resolve())).as_posix()
        except ValueError:  # Another drive.
            return full.as_posix()

    return _map_leaves(relative, spec)


def spec_text(spec: Document, path: Path, *, source: Path, heading: str) -> str:
    """The spec as the file `path` must hold it, with the comments and layout of the spec file `source`."""
    from jaxhedge.app.rewriting import rewritten

    return rewritten(source, portable(spec, path.parent), heading=heading)


def result_text(document: Document, spec: Document, path: Path) -> str:
    def in_json(key: str, value: Value) -> Value:
        if isinstance(value, datetime.date):
            return value.isoformat()
        return "inf" if value == math.inf else value

    stored = _map_leaves(in_json, portable(spec, path.parent))
    return json.dumps(document | {"jaxhedge": version(), "spec": stored}, indent=1, allow_nan=False) + "\n"


@dataclass(frozen=True, repr=False)
class Saved:
    """A result that `--output` saved. Each key of its JSON is an attribute: `saved.rmse`, `saved.options`.

    A hedge on listed strikes also has the arrays `kinds`, `strikes`, `maturities`, `weights` and `prices`,
    with one entry for each option. A positive weight is bought.

    Attributes:
        command: The command that made it, such as "hedge".
        spec: The spec that it ran, with full paths. `run_spec(saved.spec, saved.command)` computes it again;
            a sweep also needs its `vary`.
        warnings: Those of the run.
        data: The file's JSON, unchanged.
    """

    command: str
    spec: Document
    warnings: tuple[Notice, ...]
    data: Document

    def __getattr__(self, name: str) -> Any:
        data = self.__dict__.get("data", {})
        if name in data:
            return data[name]
        if "options" in data and name in _OPTION_COLUMNS:
            shared = {"maturity": data.get("maturity")}  # An older file has one for all the options.
            return np.array([(shared | option)[_OPTION_COLUMNS[name]] for option in data["options"]])
        raise AttributeError(f"This saved result has no {name}. {suggest(name, data)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.data, *(_OPTION_COLUMNS if "options" in self.data else ())]

    def profile(self, spot: "ArrayLike") -> "NDArray[np.float64]":
        """What a saved hedge's bond, forward and options pay at maturity if the underlying ends at `spot`.

        The result is in money, positive if the holder receives it, and has the shape of `spot`. Extra
        instruments are left out. Raises InputError unless this is a hedge on listed strikes of one expiry.
        """
        if "options" not in self.data:
            raise InputError("Only a saved hedge on listed strikes has a profile. Run run_spec(saved.spec).")
        dates = [*self.maturities, *(forward["maturity"] for forward in self.data.get("forwards", ()))]
        if len(set(dates)) > 1:
            raise InputError(
                "This hedge's options and forwards are of several dates, so it has no one payoff in the final "
                "price. Read its weights, maturities and forwards."
            )
        final = np.asarray(spot, dtype=float)
        paid = self.bond + self.forward * (final - self.forward_price)
        for option in self.options:
            sign = 1 if option["kind"] == "call" else -1
            paid = paid + option["weight"] * np.maximum(sign * (final - option["strike"]), 0)
        return paid

    def to_frame(self) -> "pd.DataFrame":
        """The result's main table: its options, density, prices, points, parameters or windows."""
        import pandas as pd

        data = self.data
        if self.command == "price":
            return pd.DataFrame(
                {"claim": data["claims"], "price": data["prices"], "standard_error": data["standard_errors"]}
            )
        if self.command == "calibrate":
            errors = data["standard_errors"]
            rows = [(key, value, errors.get(key)) for key, value in data["parameters"].items()]
            return pd.DataFrame(rows, columns=["parameter", "value", "standard_error"]).set_index("parameter")
        if self.command == "sweep":
            return pd.DataFrame([row["values"] | row for row in data["rows"]]).drop(columns="values")
        if "density" in data:
            return pd.DataFrame({"strike": data["density"]["strikes"], "density": data["density"]["values"]})
        return pd.DataFrame(data["by_window" if self.command == "backtest" else "options"])

    def __repr__(self) -> str:
        facts = [
            f"{key}={self.data[key]}" for key in ("engine", "cost", "rmse", "windows") if key in self.data
        ]
        return f"Saved({', '.join([self.command, *facts])})"


def load(path: str | os.PathLike[str]) -> Saved:
    """Read a result that a command saved with `--output`, in this version's format or an earlier one.

    Args:
        path: The JSON file, from `--output` or `Run.save`. The files that it names are relative to it.

    Returns:
        The saved figures. Nothing is computed, and the market files are not read.

    Raises:
        InputError: If the file is no saved result, is damaged, or has a later format.
    """
    text = read_text(path, limit=MAX_SAVED_BYTES)
    fix = "Save one with --output FILE.json."
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved result: it is not JSON ({error}). {fix}") from error
    found = data.get("format") if isinstance(data, dict) else None
    if isinstance(found, bool) or not isinstance(found, int | float) or not found >= 1:
        raise InputError(f"{path} is not a saved result: it has no format number. {fix}")
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found}, and this version reads up to {FORMAT}. Upgrade jaxhedge."
        )
    for key, kind in (("command", str), ("spec", dict), ("warnings", list)):
        if not isinstance(data.get(key), kind):
            raise InputError(f"{path} is not a saved result: it has no {key}. {fix}")

    def restore(key: str, value: Value) -> Value:
        if key in _FILE_KEYS and isinstance(value, str):
            return locate(value, Path(path).absolute().parent)
        return math.inf if key == "strip" and value == "inf" else value

    try:
        _require_figures(data)
        warnings = tuple(Notice(item["code"], item["message"]) for item in data["warnings"])
        return Saved(data["command"], _map_leaves(restore, data["spec"]), warnings, data)
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks the key {error}. {fix}") from error
    except (TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}. {fix}") from error


def _require_figures(data: Document) -> None:
    """Raises KeyError or TypeError unless a hedge has the figures that `Saved` computes with."""
    if data["command"] != "hedge":
        return
    options = [] if "density" in data else data["options"]
    figures = [(key, data[key]) for key in ("bond", "forward", "forward_price", "cost", "rmse")]
    figures += [(key, option[key]) for option in options for key in ("strike", "weight", "price")]
    figures += [("maturity", option["maturity"]) for option in options if "maturity" in option]
    figures += [(key, forward[key]) for forward in data.get("forwards", ()) for key in ("maturity", "weight")]
    for key, figure in figures:
        if type(figure) not in (int, float):
            raise TypeError(f"{key} is {figure!r:.40}, which is not a number")
    for option in options:
        if option["kind"] not in ("put", "call"):
            raise TypeError(f"an option's kind is {option['kind']!r:.40}, not put or call")

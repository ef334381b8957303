"""Sweeps, fits and backtests."""

import collections
from typing import TYPE_CHECKING

import numpy as np

from jaxhedge.presentation.documents import Document, plain
from jaxhedge.presentation.screen import Screen, column, number

if TYPE_CHECKING:
    from jaxhedge.studies.sweep import Sweep

MOST_POINTS, _SAMPLE = 100, 40
_RIVALS = {
    "hedge": "this hedge",
    "rule": "rule of thumb",
    "forward": "bond and forward",
    "cash": "bond alone",
}


def show_sweep(screen: Screen, sweep: "Sweep") -> None:
    """From the result itself: the JSON rows of a million points would take far longer than the sweep."""
    size = sweep.status.size
    screen.say(f"Sweep of {size:,} point{'s' * (size != 1)} ({sweep.engine} engine)", bold=True)
    shown = np.linspace(0, size - 1, size if size <= MOST_POINTS else _SAMPLE).round().astype(int)
    points = [sweep.values_at(point) for point in shown.tolist()]
    columns = {key: column(point[key] for point in points) for key in sweep.keys}
    columns |= {key: column(plain(sweep.columns[key].flat[shown])) for key in ("rmse", "cost")}
    if not sweep.ok.flat[shown].all():
        columns[""] = ["" if ok else "failed" for ok in sweep.ok.flat[shown]]
    screen.table(columns)
    if len(shown) < size:
        screen.say(f"These are {len(shown)} evenly spaced points. --csv and --json hold them all.")
    reasons = collections.Counter(sweep.reason(point) for point in np.flatnonzero(sweep.status).tolist())
    for reason, count in reasons.most_common(5):
        screen.say(f"{count:,} failed: {reason}")
    if len(reasons) > 5:
        screen.say("--csv and --json give the reason for each of the other failures.")


def show_calibration(screen: Screen, document: Document) -> None:
    screen.say(f"Fit of the {document['kind']} model", bold=True)
    sources = document["sources"]
    _show_parameters(screen, document["parameters"], document["standard_errors"], sources, "")
    if pricing := document.get("pricing"):
        errors = document["pricing_standard_errors"]
        origins = {key: "chain" if key in errors else "stated" for key in pricing}
        _show_parameters(screen, pricing, errors, origins, "Under the pricing measure")
    for fit in document["fits"]:
        quality = ", ".join(
            f"{key.replace('_', ' ')} {number(value)}" for key, value in fit["quality"].items()
        )
        screen.say(
            f"Fit to the {fit['source']}, by {fit['method']}: {fit['observations']:,} observations, "
            f"{fit['iterations']:,} iteration{'s' * (fit['iterations'] != 1)}; {quality}."
        )


def _show_parameters(
    screen: Screen, values: Document, errors: Document, sources: Document, title: str
) -> None:
    rows = []
    for key, value in values.items():
        spread = dict(_entries(key, errors.get(key)))
        for name, entry in _entries(key, value):
            error = (
                ""
                if key not in errors
                else "unknown"
                if spread.get(name) is None
                else number(spread[name], 3)
            )
            rows.append((name, number(entry), error, sources.get(key, "")))
    columns = dict(zip(("key", "value", "standard error", "source"), zip(*rows, strict=True), strict=True))
    screen.table(columns, left=["key", "source"], title=title)


def _entries(name: str, value: object) -> list[tuple[str, object]]:
    if not isinstance(value, list):
        return [(name, value)]
    return [entry for index, item in enumerate(value) for entry in _entries(f"{name}[{index}]", item)]


def show_backtest(screen: Screen, document: Document) -> None:
    skipped = f" ({document['skipped']:,} skipped)" if document["skipped"] else ""
    screen.say(f"Backtest on {document['windows']:,} windows{skipped}, each with its spots at 1", bold=True)
    screen.say(document["verdict"])
    comparisons = [document["comparisons"].get(key, {}) for key in _RIVALS]
    columns = {
        "": list(_RIVALS.values()),
        "rmse": column((document["rmse"][key] for key in _RIVALS), 4),
        "mean error": column((document["mean_error"][key] for key in _RIVALS), 3),
        "ratio": [number(row.get("ratio", ""), 3) for row in comparisons],
        "95% interval": [_interval(row) for row in comparisons],
        "wins": [number(row.get("wins", ""), 3) for row in comparisons],
    }
    screen.table(columns, left=[""])
    screen.say("The ratio is this hedge's rmse over the other's. An error is the portfolio less the claim.")
    worst = document["worst"]
    columns = {key: [str(row[key]) for row in worst] for key in ("start", "end")}
    columns |= {
        key: column((row[key] for row in worst), 4) for key in ("underlying", "payoff", "hedge", "rule")
    }
    screen.table(columns, left=["start", "end"], title="The worst windows")


def _interval(comparison: Document) -> str:
    if comparison.get("low") is None:
        return ""
    return f"{number(comparison['low'], 3)} to {number(comparison['high'], 3)}"

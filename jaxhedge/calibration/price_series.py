"""Price histories, in the form that a fit reads them."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np

from jaxhedge.calibration.stale_closes import Moves
from jaxhedge.errors import InputError, Notice
from jaxhedge.market.conventions.calendars import filled_days, shared_days_a_year

if TYPE_CHECKING:
    import pandas as pd
    from jaxtyping import Array

    from jaxhedge.market import History

_Closes: TypeAlias = "pd.Series | np.ndarray | Array | Sequence[float]"
OneHistory: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | History | Series | _Closes"
Histories: TypeAlias = "OneHistory | Sequence[OneHistory] | Prices"  # One for each asset
ClaimHistories: TypeAlias = "OneHistory | Sequence[OneHistory | None] | None"  # One or None for each claim

LEAST_RETURNS = 20
_LEAST_CAPACITY = 1024


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """One price a day, oldest first. Bare prices have their row numbers for `dates`."""

    dates: np.ndarray
    closes: np.ndarray
    warnings: tuple[Notice, ...] = ()

    @property
    def dated(self) -> bool:
        return self.dates.dtype.kind == "M"

    def on(self, dates: np.ndarray) -> np.ndarray:
        """The closes on those dates, with NaN where there is none."""
        rows = np.searchsorted(self.dates, dates).clip(max=len(self.dates) - 1)
        return np.where(self.dates[rows] == dates, self.closes[rows], np.nan)

    def without(self, rows: np.ndarray) -> "Series":
        return dataclasses.replace(self, dates=self.dates[~rows], closes=self.closes[~rows])


def is_many(history: "Histories | ClaimHistories") -> TypeGuard[Sequence[OneHistory]]:
    """Whether this is a list of histories, and not a list of prices."""
    return isinstance(history, list | tuple) and not all(
        isinstance(item, int | float | np.number) for item in history
    )


def as_histories(history: Histories, name: str = "history") -> list[Series]:
    """One series for each asset: from one history, a list of them, or an array with a column for each."""
    if isinstance(history, Prices):
        return [Series(history.dates, closes, history.warnings) for closes in history.closes.T]
    if isinstance(history, np.ndarray) and history.ndim == 2 and history.size:
        history = list(history.T)
    listed = [as_series(item, name) for item in (history if is_many(history) else [history])]
    require_comparable(listed)
    return listed


def as_series(history: OneHistory, name: str = "history") -> Series:
    """The trading days of a path, a `History`, a pandas series or frame, or bare prices."""
    if isinstance(history, Series):
        return history
    series = _every_row(history, name)
    return series.without(filled_days(series.dates, series.closes))


def _every_row(history: OneHistory, name: str) -> Series:
    if isinstance(history, str | os.PathLike) or hasattr(history, "columns"):
        from jaxhedge.market import read_history

        history = read_history(history)
    if hasattr(history, "closes") and hasattr(history, "dates") and hasattr(history, "warnings"):
        return Series(history.dates, history.closes, tuple(history.warnings))
    try:
        closes = np.array(history, dtype=float)
    except (TypeError, ValueError):
        closes = np.zeros(())
    if closes.ndim != 1 or not np.isfinite(closes).any() or np.isinf(closes).any():
        raise InputError(
            f"{name} must be a file, a History, a pandas series or a flat list of finite prices, "
            f"or a list with one of these for each asset, not {history!r:.80}."
        )
    from jaxhedge.market.histories.bare_series import read_series

    return Series(*read_series(closes, getattr(history, "index", None), name))


def require_comparable(series: Sequence[Series]) -> None:
    if len({one.dated for one in series}) > 1:
        raise InputError("Some histories have dates and some have none. Give dates with all, or with none.")
    if not series[0].dated and len({one.dates[-1] for one in series}) > 1:
        raise InputError(
            "Histories without dates must have the same length. Cut them to match, or give dates."
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Prices:
    """Positive closes on the dates that all assets share, with a column for each asset.

    Arrays for compiled code are padded to `capacity` rows. A cut keeps that and `days_a_year`, so every cut
    shares one program.
    """

    dates: np.ndarray
    closes: np.ndarray
    capacity: int
    days_a_year: int
    warnings: tuple[Notice, ...] = ()

    @classmethod
    def of(cls, history: Histories) -> "Prices":
        if isinstance(history, Prices):
            return history
        series = as_histories(history)
        dates = series[0].dates
        closes = np.column_stack([one.on(dates) for one in series])
        shared = ~np.isnan(closes).any(axis=1)
        usable = shared & (np.nan_to_num(closes) > 0).all(axis=1)
        if len(series) > 1 and shared.sum() < 2:
            raise InputError("The histories share no dates. Give files that cover the same period.")
        notices = [notice for one in series for notice in one.warnings]
        if (bad := shared & ~usable).any():
            message = (
                f"The fit leaves out {bad.sum()} of the rows for a price that is not positive (the first is "
                f"{dates[bad][0]}), and joins the days on either side."
            )
            notices.append(Notice("rows-left-out", message))
        capacity = max(_LEAST_CAPACITY, 1 << int(usable.sum()).bit_length())
        year = shared_days_a_year(dates[shared], [one.dates for one in series])
        return cls(dates[usable], closes[usable], capacity, year, tuple(dict.fromkeys(notices)))

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def assets(self) -> int:
        return self.closes.shape[1]

    @functools.cached_property
    def moves(self) -> Moves:
        """A cut judges which closes are stale from its own rows, so a backtest sees no later one."""
        return Moves.of(self.closes)

    @property
    def years(self) -> float:
        """The time that the returns cover."""
        return int(self.moves.rows[-1]) / self.days_a_year

    def alone(self, asset: int) -> "Prices":
        return dataclasses.replace(self, closes=self.closes[:, asset : asset + 1])

    def until(self, date: np.datetime64 | int, *, rows: int | None = None) -> "Prices":
        """The rows up to and including `date`, or the last `rows` of them."""
        stop = int(np.searchsorted(self.dates, date, side="right"))
        start = 0 if rows is None else max(stop - rows, 0)
        return dataclasses.replace(self, dates=self.dates[start:stop], closes=self.closes[start:stop])

    def rescaled(self) -> "Prices":
        """The same returns, with every last close at 1."""
        return dataclasses.replace(self, closes=self.closes / self.closes[-1])

    def log_returns(self) -> np.ndarray:
        """One for each of `moves`, on the scale of a day."""
        return self.moves.daily()

    def plot_data(self, variances: np.ndarray) -> dict[str, np.ndarray]:
        """Asset 0's returns beside the volatility that a fit gives each, from its variance per year."""
        return {
            "dates": self.dates[self.moves.rows[1:]],
            "returns": self.log_returns()[:, 0],
            "vol": np.sqrt(variances),
            "days_a_year": np.asarray(self.days_a_year),
        }

    def pad(self, rows: np.ndarray, value: float = 0.0) -> np.ndarray:
        widths = [(0, self.capacity - len(rows))] + [(0, 0)] * (rows.ndim - 1)
        return np.pad(rows, widths, constant_values=value)

    def require_movement(self, least: int = LEAST_RETURNS) -> None:
        if len(self) <= least:
            raise InputError(
                f"The history has {len(self)} usable rows, and this fit needs at least {least + 1}. "
                "Give a longer history."
            )
        if (still := np.diff(np.log(self.closes), axis=0).std(axis=0) < 1e-10).any():
            raise InputError(
                f"The returns in history {still.argmax()} never vary, so they show no volatility. "
                "Check that the right column is read."
            )
        if self.moves.count < least:
            raise InputError(
                f"Only {self.moves.count + 1} of the history's {len(self):,} rows have a new close for every "
                f"asset, and this fit needs at least {least + 1}. The rest repeat a close as if nothing had "
                "traded. Give a longer history, or that of an asset that trades more."
            )

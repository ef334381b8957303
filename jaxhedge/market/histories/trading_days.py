"""The trading day that each bar's time stamp stands for. Days are ordinals, as in `dates`."""

import math
from datetime import date, datetime
from typing import TYPE_CHECKING

import numpy as np

from jaxhedge.market.cells.dates import UNIX_DAY, DateColumn
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.conventions.calendars import (
    FRIDAY,
    MONDAY,
    SATURDAY,
    SUNDAY,
    THURSDAY,
    weekday,
)

if TYPE_CHECKING:
    import pandas as pd

# What a date of 0 turns into: in Unix time, and in the two spreadsheet conventions.
_EPOCHS = (UNIX_DAY, date(1899, 12, 30).toordinal(), date(1899, 12, 31).toordinal())
_EARLY_HOURS = 7.0
# Markets that work from Sunday to Thursday trade between these hours, in UTC or on their own clocks.
_SUNDAY_SESSIONS = (5.5, 18.0)
# The midnights in that span, in UTC, from New Zealand to Thailand.
_EASTERN_MIDNIGHTS = (11, 12, 13, 13.5, 14, 14.5, 15, 16, 17, 17.5)


def as_dates(days: np.ndarray) -> np.ndarray:
    return (days.astype(np.int64) - UNIX_DAY).astype("datetime64[D]")


def are_null_dates(stamps: np.ndarray) -> np.ndarray:
    """Which stamps are a date of 0 written out, such as 1970-01-01 with no other row near it."""
    zero = np.zeros(len(stamps), bool)
    for epoch in _EPOCHS:
        apart = np.abs(stamps - epoch)
        if not ((apart >= 1) & (apart < 400)).any():
            zero |= apart < 1
    return zero


def trading_days(stamps: np.ndarray, offsets: np.ndarray, closes: np.ndarray, reading: Reading) -> np.ndarray:
    """The date as written, unless the bars were stamped in another zone than their market's.

    That shows in the days of the week: midnight in Tokyo is 15:00 in UTC, from Sunday to Thursday. The
    close in New York is 21:00 from Monday to Friday, and a coin has all seven days.
    """
    days = np.floor(stamps + 1e-9)
    hours = _hours(stamps)
    if not hours.any():
        return days
    # A weekend that is filled, or has empty rows, would hide which days are missing.
    order, traded = np.argsort(stamps), ~np.isnan(closes)
    traded[order[1:]] &= np.diff(closes[order]) != 0

    def week(rows: np.ndarray) -> np.ndarray:
        return np.bincount(weekday(as_dates(np.unique(days[rows & traded]))), minlength=7)

    # Midnight in UTC, written in another zone; unless these are New York's weekday evenings.
    universal = stamps - offsets
    if (offsets != 0).all() and not _hours(universal).any():
        on_weekdays = _runs_into(week(traded), FRIDAY, but_not=(SATURDAY, SUNDAY))
        return days if on_weekdays else np.round(universal)
    early = hours < _EARLY_HOURS
    if early.sum() > 7 and _runs_into(week(early), SATURDAY, but_not=(SUNDAY, MONDAY)):
        reading.assume("The times run from Tuesday to Saturday morning, so each was taken as the day before.")
        return days - early
    late = ~early | (offsets < 0) & (hours > 0)  # Sydney's midnight is early in the day in California.
    if not late.any():
        return days
    # The last bar of a live download has the time of its last trade, and keeps its date.
    late &= np.abs(hours - np.sort(hours[late])[late.sum() // 2]) <= 2.5
    counts = week(late)
    a_day_early = _runs_into(counts, SUNDAY, but_not=(FRIDAY, SATURDAY)) or (
        _runs_into(counts, SATURDAY, but_not=(THURSDAY, FRIDAY))
    )
    in_london = set(hours.tolist()) == {0, 23}
    if in_london or a_day_early and not _in_sunday_session(hours[late], offsets[late]):
        reading.assume("The times fall on the eve of the trading days, so each was taken as the next day.")
        return days + late
    return days


def _hours(stamps: np.ndarray) -> np.ndarray:
    """The time of day, to the second."""
    return np.round(stamps % 1 * 86_400) % 86_400 / 3600


def _runs_into(counts: np.ndarray, day: int, *, but_not: tuple[int, int]) -> bool:
    """Whether a week has that day and lacks those, apart from a few special sessions."""
    usual = counts.sum() >= 4 and 10 * counts[day] >= counts.sum()
    return bool(usual and 4 * counts[list(but_not)].sum() < counts[day])


def _in_sunday_session(hours: np.ndarray, offsets: np.ndarray) -> bool:
    """Whether these are the true times of a market that works on Sundays, such as Riyadh or Tel Aviv."""
    opens, closes = _SUNDAY_SESSIONS
    if np.median(offsets) >= 2 / 24 and np.median(hours) < closes:
        return True
    universal = _hours(hours / 24 - offsets)
    # Riyadh closes at 12:00 all year, while New Zealand's midnight is at 11:00 in its summer.
    midnights = np.isin(universal, _EASTERN_MIDNIGHTS).mean() > 0.9 and (universal == 12).mean() < 0.9
    return bool(opens <= np.median(universal) < closes and not midnights)


def index_stamps(index: "pd.Index | None") -> tuple[np.ndarray, np.ndarray] | None:
    """The stamps and UTC offsets in a pandas index of times, ISO dates or Unix times; otherwise None.

    A label that is no date has the stamp NaN.
    """
    if index is None:
        return None
    kind = getattr(index, "inferred_type", "")
    if kind == "period":
        index = index.to_timestamp()
    elif kind in ("integer", "floating"):
        if not (len(index) > 1 and _are_dates(np.asarray(index, dtype=float))):
            return None
    elif kind == "string":
        if not all(str(label)[4:8:3] == "--" for label in index):
            return None
    elif kind not in ("datetime64", "datetime", "date"):
        return None
    if kind in ("integer", "floating", "string"):
        column = DateColumn(np.array(list(map(str, index)), object))
        stamps, offsets = column.days(None), column.offsets
    else:
        stamps, offsets = np.array([_stamp_of(label) for label in index]).reshape(-1, 2).T
    stamps = np.where(are_null_dates(stamps) | np.isinf(stamps), np.nan, stamps)
    return None if np.isnan(stamps).all() else (stamps, offsets)


def _are_dates(numbers: np.ndarray) -> bool:
    """Whether they are Unix times or YYYYMMDD. Row numbers are smaller, and closer together."""
    numbers = np.sort(numbers[numbers != 0])
    return len(numbers) > 1 and (
        np.median(np.diff(numbers)) >= 3600 or 1.7e7 < numbers[0] <= numbers[-1] < 2.2e7
    )


def _stamp_of(label: date | None) -> tuple[float, float]:
    if label is None or label != label:
        return math.nan, 0.0
    if isinstance(label, datetime):
        seconds, offset = label.hour * 3600 + label.minute * 60 + label.second, label.utcoffset()
        return label.toordinal() + seconds / 86_400, offset.total_seconds() / 86_400 if offset else 0.0
    return label.toordinal(), 0.0

"""An observable's `start`: the day on which its claim began, from which a history supplies the past."""

import dataclasses
from datetime import date, timedelta
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxhedge.app.spec.contracts import Contract, Today
from jaxhedge.app.spec.spec_table import Table
from jaxhedge.claims.base import Claim, Observable
from jaxhedge.claims.extremes import Extreme
from jaxhedge.claims.observables import Average, Realised
from jaxhedge.claims.past import Past
from jaxhedge.errors import InputError, Notice
from jaxhedge.market.conventions.calendars import WEEKDAYS_A_YEAR, days_a_year, filled_days
from jaxhedge.params import replace

if TYPE_CHECKING:
    from jaxhedge.market import History

_YEAR = 365  # Days, as in a maturity that comes from a date
_MOST_MISSED = 5  # Weekdays between the last close and today
_SAME_SCALE = 1.25  # A spot that is farther than this factor from the last close is not the same price
_ON_SCHEDULE = 0.15  # Of the time between two fixings


class Seasoned(NamedTuple):
    claim: Claim
    origins: dict[str, str]  # By the key in `on`
    warnings: list[Notice]


@dataclasses.dataclass(frozen=True)
class _Span:
    """The closes of a claim's life so far, and where to say what is doubtful in them."""

    name: str  # Of the key
    start: date
    today: date
    dates: np.ndarray
    closes: np.ndarray
    year: int  # Trading days
    warnings: list[Notice]

    @property
    def days(self) -> int:
        return (self.today - self.start).days

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code, f"{self.name} is {self.start}. {message}"))


def has_begun(item: Contract) -> bool:
    """Whether it has a past, stated or to be filled in. Its own history is then that of S, and not of a fund."""
    return "start" in item.on or "past" in item.on


def seasoned(
    item: Contract, history: "History | None", today: Today | None, *, maturity: float, spot: float | None
) -> Seasoned:
    """The claim with the past that its `start` gives. `spot` is None where strikes are multiples of it."""
    table, on = item.on, item.claim.on
    if "start" not in table:
        return Seasoned(item.claim, {}, [])
    if not isinstance(on, Average | Realised | Extreme):
        raise InputError(f"{table.name('start')} is set, but {on} has no past. Remove it.")
    if on.past is not None:
        raise InputError(f"{table.name('start')} and {table.name('past')} are both set. Keep one of them.")
    if history is None or today is None:
        raise InputError(
            f'{table.name("start")} needs the closes since that day. Give history = "prices.csv" under [model] '
            f"or beside it, or state {table.name('past')} in its place."
        )
    span = _up_to_spot(_span(table, history, today), spot, history.source)
    barrier = item.claim.barrier
    if barrier is not None and (touched := barrier.side * (span.closes - barrier.level) >= 0).any():
        span.warn(
            "barrier-touched",
            f"The close of {span.dates[touched][0]} was at or through the barrier, which is watched only from "
            f"today. If that touch counts, remove the {'claim' if barrier.knocks_out else 'barrier'}.",
        )
    past = _past(on, span, maturity)
    origins = {f"past.{key}": "history" for key, value in vars(past).items() if value is not None}
    return Seasoned(replace(item.claim, on=replace(on, past=past)), origins, span.warnings)


def record(table: Table, on: Observable) -> None:
    """In a resolved spec, the past stands in for the `start` that it came from."""
    if "start" in table:
        del table.values["start"]
        fields = vars(vars(on)["past"]).items()
        table.values["past"] = {key: np.asarray(value).item() for key, value in fields if value is not None}


def _span(table: Table, history: "History", today: Today) -> _Span:
    from jaxhedge.market.sheets.history_vocabulary import history_meaning

    name, source = table.name("start"), history.source
    start, instead = table.day("start"), f"or state {table.name('past')}"
    if start > today.day:
        raise InputError(
            f"{name} is {start}, which is after {today.source}, {today.day}. Give the day on which the claim "
            "began. One that begins later is not handled."
        )
    first = history.dates[0].item()
    if first > today.day or np.busday_count(start, first) > 0:
        raise InputError(
            f"{name} is {start}, but {source} begins on {first}. Give a longer history, {instead}."
        )
    known = ~filled_days(history.dates, history.closes) & (history.dates <= np.datetime64(today.day))
    dates, closes = history.dates[known], history.closes[known]
    last, year = dates[-1].item(), days_a_year(dates)
    if _trading_days(last, today.day, year) - 1 > _MOST_MISSED:
        raise InputError(
            f"{name} needs the closes up to {today.source}, {today.day}, but {source} has none after {last}. "
            f"Bring it up to date, {instead}."
        )
    since = dates >= np.datetime64(min(start, last))
    span = _Span(name, start, today.day, dates[since], closes[since], year, [])
    if (bad := ~(span.closes > 0)).any():
        raise InputError(
            f"{name} is {start}, and {source} has no positive close for {span.dates[bad][0]}. Mend it, {instead}."
        )
    if len(span.dates) < 0.85 * _trading_days(start, last, year) - 2:
        span.warn(
            "past-incomplete",
            f"{source} has only {len(span.dates):,} closes since then, so the past leaves out many days. Give "
            f"daily closes, {instead}.",
        )
    meaning = history_meaning(history.column)
    if (meaning and meaning.role == "adjusted") or any(
        one.code == "adjusted-close" for one in history.warnings
    ):
        span.warn(
            "past-adjusted",
            f"The closes in {source} have dividends folded in, and a claim pays on actual ones. Give those as "
            f"{table.name('history')}, {instead}.",
        )
    return span


def _trading_days(after: date, until: date, year: int) -> int:
    """Holidays count."""
    if year > WEEKDAYS_A_YEAR:
        return (until - after).days
    return int(np.busday_count(after + timedelta(1), until + timedelta(1)))


def _up_to_spot(span: _Span, spot: float | None, source: str) -> _Span:
    """In the spot's units. It stands for today's close if there is none yet, since the future starts from it."""
    last, close = span.dates[-1].item(), span.closes[-1]
    if spot is None:
        return dataclasses.replace(span, closes=span.closes / close)
    missing = _trading_days(last, span.today, span.year)
    if missing > 1:
        span.warn(
            "past-incomplete",
            f"{source} ends on {last}, so the past lacks any closes between then and {span.today}. Unless the "
            "market was shut, bring it up to date.",
        )
    if not 1 / _SAME_SCALE < spot / close < _SAME_SCALE:
        span.warn(
            "past-far-from-spot",
            f"The last close in {source} is {close:g}, but the spot is {spot:g}. Check that the two are of one "
            "asset, and in the same units.",
        )
    elif missing:
        dates = np.append(span.dates, np.datetime64(span.today))
        return dataclasses.replace(span, dates=dates, closes=np.append(span.closes, spot))
    return span


def _past(on: Average | Realised | Extreme, span: _Span, maturity: float) -> Past:
    closes, years = span.closes, span.days / _YEAR
    if isinstance(on, Extreme):
        return Past(on.side * (on.side * closes).max())
    rows = np.arange(1, len(closes)) if on.fixings is None else _fixing_rows(on, on.fixings, span, maturity)
    if isinstance(on, Realised):
        squares = np.diff(np.log(closes[np.r_[0, rows, -1]])) ** 2
        return Past((squares.sum() / years) ** (on.power / 2) if years else 0.0, years=years)
    levels = np.log(closes) if on.mean == "geometric" else closes
    if not len(rows):
        mean = levels[-1]  # It has no weight.
    else:
        mean = np.trapezoid(levels) / len(rows) if on.fixings is None else levels[rows].mean()
    value = np.exp(mean) if on.mean == "geometric" else mean
    return Past(value, years=years) if on.fixings is None else Past(value, fixings=len(rows))


def _fixing_rows(on: Average | Realised, count: int, span: _Span, maturity: float) -> np.ndarray:
    """The schedule of the `count` fixings to come, carried back to the start, which is no fixing itself."""
    stated, left = getattr(on, "next_fixing", None), maturity * _YEAR
    weekdays = _trading_days(span.today, span.today + timedelta(round(left)), span.year)
    if count >= 0.9 * weekdays - (count > 1):  # Daily, with room for holidays
        rows, gap, fits = np.arange(1, len(span.closes)), 0.0, True
    else:
        wait = left / count if stated is None else float(stated) * _YEAR
        gap = wait if stated is None else (left - wait) / (count - 1)
        if gap <= 0 or wait > 1.5 * gap:
            raise InputError(
                f"{span.name} needs evenly spaced fixings, but the next is in {wait:.3g} days and the last in "
                f"{left:.3g}. Change next_fixing, or state the past in place of start."
            )
        steps = (span.days + wait) / gap
        ago = np.rint(gap * np.arange(round(steps) - 1, 0, -1) - wait).astype(int).astype("m8[D]")
        rows = (np.searchsorted(span.dates, np.datetime64(span.today) - ago, side="right") - 1).clip(0)
        fits = abs(steps - round(steps)) < _ON_SCHEDULE
    if span.days and (count == 1 or not fits):  # One fixing shows no spacing.
        pace = f"every {gap:.3g} days" if gap else "daily"
        span.warn(
            "fixing-schedule",
            f"The fixings to come do not show those since then, which were taken to be {pace}: {len(rows):,} in "
            "all. If the contract has others, state the past, or give an average its next_fixing.",
        )
    return rows

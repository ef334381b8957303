"""Dates in any common spelling. A day is its ordinal (`date.toordinal`), with the time as a fraction."""

import math
import re
import unicodedata
from collections.abc import Iterator
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.messages import shown
from jaxhedge.market.cells.numerals import BAD, number, numbers
from jaxhedge.market.cells.text_columns import distinct, is_missing, tidy

UNIX_DAY = date(1970, 1, 1).toordinal()
# An expiry is held as an ordinal, or below this as the days to run.
FIRST_ORDINAL = 100_000
# In seconds. A smaller number, on its own, is more likely a date in digits or a spreadsheet's day.
FIRST_UNIX_TIME, _LAST_UNIX_TIME = 1e8, 5e9
_UNIX_SCALES = (1, 1e3, 1e6, 1e9)
_ZERO = re.compile(r"[0\s:./T-]+|(1899-12-3[01]|1900-01-00|0001-01-01|0?0/0?1/1900|0?1/0?0/1900)([ T].*)?")
_SHEET_DAY = date(1899, 12, 30).toordinal()
_NAMES = (
    "january januar janvier janv enero ene gennaio gen janeiro",
    "february februar fevrier fevr fev febrero febbraio fevereiro",
    "march marz mrz mars marzo marco maart",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mag maio mei",
    "june juni juin junio giugno giu junho",
    "july juli juillet juil julio luglio lug julho",
    "august aout agosto ago",
    "september sept septembre septiembre settembre set setembro",
    "october oktober okt octobre octubre ottobre ott outubro out",
    "november novembre noviembre novembro",
    "december dezember dez decembre diciembre dic dicembre dezembro",
)
MONTHS = {name: month for month, names in enumerate(_NAMES, 1) for name in (names[:3], *names.split())}
_MONTH = "|".join(sorted(MONTHS, key=len, reverse=True))
_YEAR = r"(?P<y>\d{4}|\d\d)(?![\d:])"
_IN_DIGITS = re.compile(rf"(?<![\d.])(?P<a>\d\d?)(?P<mark>[-/._]|\. )(?P<b>\d\d?)(?P=mark){_YEAR}")
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(?<!\d)(?P<y>\d{4}) ?[-/._年년] ?(?P<m>\d\d?) ?[-/._月월] ?(?P<d>\d\d?)(?!\d)[日일]?",
        rf"(?<!\d)(?P<y>\d{{4}})[-/ ]?(?P<m>{_MONTH})[-/ ]?(?P<d>\d\d?)(?![\d.]|,? '?\d)",
        rf"(?<![\d.])(?P<d>\d\d?)(?:st|nd|rd|th)?[-/._ ]{{0,2}}(?P<m>{_MONTH})[-/.,_' ]{{0,2}}{_YEAR}",
        rf"(?<![a-z])(?P<m>{_MONTH})[-/._ ]{{0,2}}(?P<d>\d\d?)(?:st|nd|rd|th)?[-/,_' ]{{1,3}}{_YEAR}",
        _IN_DIGITS.pattern,
        r"(?<![\d.])(?P<y>(?:19|20)\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)(?!\d)",
        rf"(?<![a-z])(?P<m>{_MONTH}) +(?P<d>\d\d?) [\d:]{{8}} (?:[a-z]{{3,4}} )?(?P<y>\d{{4}})",
    )
]
_TIME = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)?(?: ?(?:utc|gmt)?([-+])(\d\d):?(\d\d)?)?",
    re.I,
)
_YEARLESS = re.compile(rf"(?:\w{{3}},? )?(?:({_MONTH})[- ](\d\d?)|(\d\d?)[- ]({_MONTH}))", re.IGNORECASE)


class FoundDate(NamedTuple):
    """A date within a text, read month first, day first and year first. NaN where that is impossible."""

    month_first: float
    day_first: float
    year_first: float = math.nan
    start: int = 0
    end: int = 0

    def days(self, day_first: bool | None) -> list[float]:
        """The days that it may mean."""
        both = [day for day in dict.fromkeys(self[:2]) if not math.isnan(day)]
        return both if day_first is None or len(both) < 2 else [self[day_first]]


def ordinal(year: int, month: int, day: int) -> float:
    if year < 100:
        year += 2000 if year < 50 else 1900
    try:
        return float(date(year, month, day).toordinal()) if 1700 < year < 2200 else math.nan
    except ValueError:
        return math.nan


def to_date(day: float) -> date:
    return date.fromordinal(int(day))


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)))


def find_dates(text: str) -> Iterator[FoundDate]:
    """Every date in a title, a name or a symbol."""
    text = unaccented(text[:500])
    for form in _FORMS:
        for match in form.finditer(text):
            found = _from_match(match)
            if not all(map(math.isnan, found[:3])):
                text = text[: match.start()] + "~" * len(match[0]) + text[match.end() :]
                yield found


def _from_match(match: re.Match[str]) -> FoundDate:
    year = int(match["y"])
    if "mark" not in match.re.groupindex:
        month = int(match["m"]) if match["m"].isdigit() else MONTHS.get(match["m"].lower(), 0)
        day = ordinal(year, month, int(match["d"]))
        return FoundDate(day, day, math.nan, *match.span())
    a, b = int(match["a"]), int(match["b"])
    month_first, day_first = ordinal(year, a, b), ordinal(year, b, a)
    if "." in match["mark"] and not math.isnan(day_first):
        month_first = day_first if a <= 12 else math.nan  # No country writes the month first with dots.
    return FoundDate(
        month_first, day_first, ordinal(a, b, year) if len(match[0]) == 8 else math.nan, *match.span()
    )


def _from_number(value: float) -> float:
    """YYYYMMDD, YYMMDD, a spreadsheet's serial day, or Unix time in seconds down to nanoseconds."""
    if value.is_integer() and (1e5 <= value < 1e6 or 1.7e7 < value < 2.2e7):
        return ordinal(int(value) // 10_000, int(value) // 100 % 100, int(value) % 100)
    if 10_000 <= value < 80_000:
        return _SHEET_DAY + value
    for scale in _UNIX_SCALES:
        if FIRST_UNIX_TIME <= abs(value) / scale < _LAST_UNIX_TIME:
            return UNIX_DAY + value / scale / 86_400
    return math.nan


def early_unix_days(texts: list[str] | np.ndarray) -> np.ndarray | None:
    """The days of Unix times so near 0 that only the whole column shows what they are, and in what unit."""
    if len(texts) < 3 or not math.isfinite(number(texts[len(texts) // 2])):
        return None
    values = numbers(np.array(texts, object), ".")
    known = np.unique(values[np.isfinite(values)])
    if len(known) < 3:
        return None
    steps, largest = np.diff(known), np.abs(known).max()
    step = np.sort(steps)[(len(steps) - 1) // 2]
    daily = [scale for scale in _UNIX_SCALES if 0.9 < step / scale / 86_400 < 32]
    scale = next((scale for scale in daily or _UNIX_SCALES if largest / scale < _LAST_UNIX_TIME), None)
    # One wide gap is a placeholder, or two files in different units.
    if scale is None or np.abs(known).min() / scale >= FIRST_UNIX_TIME or steps.max() > 0.9 * np.ptp(known):
        return None
    if largest / scale < FIRST_UNIX_TIME and not (daily and step % (60 * scale) == 0):
        return None
    return np.where(np.isfinite(values) & (values != 0), UNIX_DAY + values / scale / 86_400, np.nan)


def is_no_date(cell: str) -> bool:
    """Whether the cell is empty, or is 0 as some program prints it."""
    return is_missing(cell) or _ZERO.fullmatch(tidy(cell)) is not None


def read_cell(cell: str) -> tuple[float, float, float, float]:
    """The three readings of a cell with their time of day, and its offset from UTC in days."""
    text = tidy(cell)
    if _ZERO.fullmatch(text):
        return math.nan, math.nan, math.nan, 0.0
    if len(text) >= 10 and text[4] == text[7] == "-":
        try:
            stamp = datetime.fromisoformat(text)
        except ValueError:
            pass
        else:
            day = ordinal(stamp.year, stamp.month, stamp.day)
            day += (stamp.hour * 3600 + stamp.minute * 60 + stamp.second) / 86_400
            offset = stamp.utcoffset()
            return day, day, math.nan, offset.total_seconds() / 86_400 if offset else 0.0
    if numeric := _IN_DIGITS.fullmatch(text):
        return (*_from_match(numeric)[:3], 0.0)
    if math.isfinite(value := number(text)):
        day = _from_number(value)
        return day, day, math.nan, 0.0
    found = next(find_dates(text), None)
    if found is None:
        return math.nan, math.nan, math.nan, 0.0
    time = shift = 0.0
    if clock := _TIME.search(text[found.end :]):
        hours = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        time = min(hours * 3600 + int(clock[2]) * 60 + int(clock[3] or 0), 86_399) / 86_400
        if clock[5]:
            shift = int(clock[5] + "1") * (int(clock[6]) + int(clock[7] or 0) / 60) / 24
    return found.month_first + time, found.day_first + time, found.year_first + time, shift


class DateColumn:
    """A column of dates, whose order of day and month may be in doubt."""

    def __init__(self, cells: np.ndarray) -> None:
        self.texts, self.places = distinct(cells)
        self._table = np.array([read_cell(text) for text in self.texts]).reshape(-1, 4)
        if (days := early_unix_days(self.texts)) is not None:
            self._table[:, 0] = self._table[:, 1] = days
        valid = ~np.isnan(self._table[:, :3])
        self.any = bool(valid.any())
        month_only, day_only = (valid[:, 0] & ~valid[:, 1]).sum(), (valid[:, 1] & ~valid[:, 0]).sum()
        self.day_first = None if month_only == day_only == 0 else bool(day_only > month_only)
        self.mixed = min(month_only, day_only) > 0.1 * max(month_only, day_only)
        differ = valid[:, 0] & valid[:, 1] & (self._table[:, 0] != self._table[:, 1])
        self.doubtful = self.texts[int(differ.argmax())] if differ.any() and self.day_first is None else None
        # 24-01-19 is read year first if that brings the column's dates much closer together.
        usual, by_year = self._table[:, int(bool(self.day_first))], self._table[:, 2]
        known = ~np.isnan(usual)
        self.may_be_year_first = bool(valid[:, 2].any() and (valid[:, 2] >= known).all())
        self.year_first = self.may_be_year_first and bool(
            valid[:, 2].sum() > known.sum() or 4 * np.ptp(by_year[known]) < np.ptp(usual[known])
        )
        if self.year_first:
            self.day_first, self.doubtful, self.mixed = None, None, False

    @property
    def offsets(self) -> np.ndarray:
        return self._table[self.places, 3]

    def put_year_first(self) -> None:
        if self.may_be_year_first:
            self.year_first, self.day_first, self.doubtful = True, None, None

    def day_first_to_match(self, known: np.ndarray) -> bool | None:
        """Whether the day must come first for the most dates to be among the `known` days."""
        month_first, day_first = np.count_nonzero(np.isin(np.floor(self._table[:, :2]), known), axis=0)
        return None if month_first == day_first else bool(day_first > month_first)

    def fits_year_first(self, known: np.ndarray) -> bool:
        """Whether only that reading meets any of the `known` days."""
        meets = np.isin(np.floor(self._table[:, :3]), known)
        return bool(meets[:, 2].any() and not meets[:, :2].any())

    def days(self, day_first: bool | None) -> np.ndarray:
        """NaN where a cell is empty, and BAD where it is no date."""
        order = int(bool(self.day_first if day_first is None else day_first))
        days = self._table[:, 2 if self.year_first and day_first is None else order].copy()
        for place in np.flatnonzero(np.isnan(days)):
            days[place] = math.nan if is_no_date(self.texts[place]) else BAD
        return days[self.places]


def day_or_month(name: str, example: str) -> InputError:
    return InputError(
        f"{name}: the date '{shown(example)}' may have the day or the month first, and nothing in the file "
        "settles it. Say which with day_first (--day-first or --month-first)."
    )


def without_year(cell: str, as_of: float) -> float:
    """A date like 'Jan 19', as the first such day from `as_of` on."""
    match = _YEARLESS.fullmatch(tidy(cell))
    if match is None:
        return math.nan
    month, day = MONTHS.get((match[1] or match[4]).lower(), 0), int(match[2] or match[3])
    days = (ordinal(to_date(as_of).year + ahead, month, day) for ahead in range(5))
    return next((day for day in days if day >= int(as_of)), math.nan)


def month_of(cell: str) -> float:
    """The first day of a month written JUN26, Jun-26, June 2026, 2026-06 or 202606; otherwise NaN."""
    text = unaccented(tidy(cell)).lower()
    if named := re.fullmatch(rf"({_MONTH})(?:[-']| '|)(\d\d)|({_MONTH})[- ]?(\d{{4}})", text):
        return ordinal(int(named[2] or named[4]), MONTHS[named[1] or named[3]], 1)
    digits = re.fullmatch(r"(20[1-9]\d)[-/]?([01]\d)", text)
    return ordinal(int(digits[1]), int(digits[2]), 1) if digits else math.nan


def given_day(value: object, option: str, day_first: bool | None) -> float:
    """The day that the user named."""
    found = FoundDate(*read_cell(str(value))[:3])
    days = found.days(day_first)
    if len(days) != 1:
        problem = "may have the day or the month first" if days else "is not a date"
        raise InputError(f"{option} '{shown(str(value))}' {problem}. Write it like 2026-06-18.")
    return float(math.floor(days[0]))

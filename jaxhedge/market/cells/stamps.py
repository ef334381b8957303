"""The moment that a text names, with its time zone if it has one, and the trading day of that moment."""

import math
import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from jaxhedge.market.cells.dates import FIRST_UNIX_TIME, DateColumn, FoundDate, find_dates, read_cell
from jaxhedge.market.cells.numerals import number
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.text_columns import tidy
from jaxhedge.market.conventions.markets import CHINA, TAIWAN, US, Market

# Vendors write EST all year round, so a name stands for its place and not for an offset.
_ZONES = {
    "America/New_York": "E[SD]?T|(?i:eastern)",
    "America/Chicago": "C[SD]?T",
    "America/Denver": "M[SD]?T",
    "America/Los_Angeles": "P[SD]?T",
    "Europe/London": "BST",
    "Europe/Berlin": "CES?T|MES?Z",
    "Asia/Kolkata": "IST",
    "Asia/Hong_Kong": "HKT|SGT",
    "Asia/Tokyo": "JST|KST",
    "UTC": "UTC|GMT|Z",
}
_UNIVERSAL = re.compile(r":\d\d(\.\d+)? ?[-+]00:?(00)?$")
_CLOCK = re.compile(
    r"(?<![\d:+])(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)? ?(?:(?P<half>[ap])\.?m\b\.?)?"
    r"(?: ?(?:utc|gmt)?(?P<sign>[-+])(?P<oh>\d\d?):?(?P<om>\d\d)?)?",
    re.IGNORECASE,
)
_LONG_WEEKEND = 5  # In days


def zone_in(text: str) -> tzinfo | None:
    for place, names in _ZONES.items():
        if re.search(rf"(?<![A-Za-z])({names})(?![A-Za-z])", text):
            return ZoneInfo(place)
    return None


def read_stamp(cell: str, day: date, header: str = "") -> datetime | None:
    """A time of `day` or just after it, or None. The cell may leave out the date, and its zone may be in the `header`.

    Midnight is how a bare date is often written, so it counts as no time.
    """
    text, zone = tidy(cell), zone_in(header.upper())
    days = FoundDate(*read_cell(text)[:3])[:3]
    later = sorted(one - day.toordinal() for one in days if 0 <= one - day.toordinal() < _LONG_WEEKEND)
    fractions, day = [one % 1 for one in later], day + timedelta(days=int(later[0]) if later else 0)
    if math.isfinite(value := number(text)):
        if not fractions:
            return None
        clock = (datetime.min + timedelta(seconds=min(round(86_400 * fractions[0]), 86_399))).time()
        zone = UTC if value >= FIRST_UNIX_TIME else zone
    else:
        found = next(find_dates(text), None)
        match = _CLOCK.search(text, found.end if found else 0) or _CLOCK.search(text)
        if match is None or (found is not None and not fractions):
            return None
        hour = int(match["h"]) % 12 + 12 * (match["half"] in "pP") if match["half"] else int(match["h"])
        try:
            clock = time(hour, int(match["m"]), int(match["s"] or 0))
            zone = _offset(match) or zone_in(text[match.end() :][:10].upper()) or zone
        except ValueError:
            return None
    return None if clock == time() else datetime.combine(day, clock, zone)


def quote_day(moment: datetime, market: Market | None, reading: Reading) -> float:
    """The trading day whose quotes a download shows at this moment. Midnight stands for a bare date."""
    own_clock = moment.tzinfo is None or (market is None and moment.utcoffset())
    # In the Far East, CST is China's time.
    own_clock = own_clock or (market in (CHINA, TAIWAN) and str(moment.tzinfo) == "America/Chicago")
    local = (
        moment if own_clock or moment.time() == time() else moment.astimezone(ZoneInfo((market or US).zone))
    )
    day = (market or US).trading_day(local.date(), None if local.time() == time() else local.hour)
    if market is None and local.date() != moment.date():
        reading.guess(
            "as-of-assumed",
            "The quotes' time is in UTC and nothing names their market, so the quote date is that in New York. "
            "Set it with as_of (--as-of) if that is wrong.",
        )
    elif day != moment.date():
        reading.assume("The quote date is the market's trading day at the time of the file's stamp.")
    return float(day.toordinal())


def quote_days(
    column: DateColumn, stamps: np.ndarray, header: str, market: Market | None, reading: Reading
) -> np.ndarray:
    """`quote_day` for a column's `stamps`. A bare date stands, unless it is known that the market was shut."""
    if not (known := np.isfinite(stamps)).any():
        return np.full(len(stamps), np.nan)
    example = tidy(column.texts[column.places[known.argmax()]])
    is_universal = (
        column.offsets.any() or FIRST_UNIX_TIME <= number(example) < math.inf or _UNIVERSAL.search(example)
    )
    zone = UTC if is_universal else zone_in(example.upper()) or zone_in(header.upper())
    # Within a quarter of an hour all stamps have one day, but for midnight itself.
    quarters, rest = np.divmod(np.round(stamps[known] * 86_400), 900)
    keys, places = np.unique(2 * quarters + (rest > 0) + 1j * column.offsets[known], return_inverse=True)
    days = []
    for key in keys.tolist():
        moment = datetime.min + timedelta(days=-1, seconds=900 * (key.real // 2) + key.real % 2)
        moment = moment.replace(
            tzinfo=timezone(timedelta(minutes=round(1440 * key.imag))) if 0 < abs(key.imag) < 0.9 else zone
        )
        is_stated = market is None and moment.time() == time()
        days.append(moment.toordinal() if is_stated else quote_day(moment, market, reading))
    found = np.full(len(stamps), np.nan)
    found[known] = np.array(days)[places]
    return found


def _offset(match: re.Match[str]) -> tzinfo | None:
    if not match["sign"]:
        return None
    return timezone(
        int(match["sign"] + "1") * timedelta(hours=int(match["oh"]), minutes=int(match["om"] or 0))
    )

"""The quote date and the expiry, where no column gives them: from titles, day counts and the file's name."""

import math
from datetime import datetime, time

import numpy as np

from jaxhedge.market.cells.dates import FoundDate, find_dates, to_date
from jaxhedge.market.cells.messages import shown
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.stamps import quote_day, read_stamp
from jaxhedge.market.chains.extraction import Extract
from jaxhedge.market.chains.options import Options
from jaxhedge.market.sheets.titles import BARE, SAVED, is_called_expiry

_FIX = "Set it with as_of (--as-of) if that is wrong."
# Downloads list options for a few days after they expire.
_GRACE = 7


def expiries_from_names(
    extracts: list[Extract], wanted: tuple[float, ...], as_of: float, reading: Reading
) -> None:
    """Give each table with no expiry the one in its title, or in the name of its sheet or file."""
    labels = {label for extract in extracts for label in extract.table.grid.labels}
    by_expiry = any(day in wanted for label in labels for found in find_dates(label) for day in found[:2])
    for extract in extracts:
        _expiry_from_name(extract, wanted, as_of, by_expiry, reading)


def _expiry_from_name(
    extract: Extract, wanted: tuple[float, ...], as_of: float, by_expiry: bool, reading: Reading
) -> None:
    """`by_expiry` says that some name holds a wanted expiry, so that the others' dates are expiries too."""
    options, name = extract.options, extract.table.grid.name
    if not np.isnan(options.expiry).all() or len(np.unique(options.days)) > 1:
        return
    counts_days = not np.isnan(options.days).all()
    dated = [found for trust, found, _ in extract.titles.quote_dates if trust != BARE]
    stated = [day for found in dated for day in found.days(extract.day_first)]
    past = max((day for day in (as_of, *options.date[:1], extract.last_trade, *stated) if day > 0), default=0)
    labels = [(label, "name") for label in extract.table.grid.labels] + [(extract.titles.lone_date, "title")]
    for label, origin in sorted(
        labels, key=lambda entry: ("exp" not in entry[0].lower(), entry[1] == "name")
    ):
        dates = list(find_dates(label))
        called = [found for found in dates if is_called_expiry(label, found)]
        sure = bool(called) or (extract.vendor.name_holds_expiry and origin == "name")
        choices = [found.days(extract.day_first) for found in called or dates]
        days = [day for d in choices for day in d if day in wanted] or [d[0] for d in choices if len(d) == 1]
        sure |= by_expiry
        early = not past and max(days, default=0) < min(wanted, default=0)
        if not days or (not sure and (counts_days or max(days) <= past or early)):
            continue
        options.expiry = np.full(len(options), max(days))
        sentence = f"The expiry {to_date(max(days))} is from the {origin} of {name}."
        if sure or max(days) in wanted:
            reading.assume(sentence)
        else:
            reading.guess("expiry-assumed", f"{sentence} If that is the quote date, give expiry (--expiry).")
        return


def quote_date(extracts: list[Extract], options: Options, reading: Reading) -> float:
    """The day of the quotes, or NaN."""
    if not np.isnan(options.date).all():
        return float(np.nanmax(options.date))
    expiries = np.unique(np.concatenate([extract.options.expiry for extract in extracts]))
    expiries = expiries[~np.isnan(expiries)]
    latest = expiries.min(initial=math.inf) + (_GRACE if len(expiries) > 1 else 0)
    titled = sorted(
        (
            (trust, found, text, extract)
            for extract in extracts
            for trust, found, text in extract.titles.quote_dates
        ),
        key=lambda entry: entry[0],
    )
    last = expiries.max(initial=0) or math.inf
    for trust, found, text, extract in titled:
        if trust < SAVED and (day := _one_day(found, text, extract, last, reading)) > 0:
            stamp = next((stamp for stamp in extract.titles.stamps if stamp.startswith(text)), "")
            return _trading_day(day, stamp, extract, reading)
    counted = options.expiry - np.round(options.days)
    # A fraction may be years, or trading days: only whole days give a date.
    counted[np.abs(options.days - np.round(options.days)) > 0.05] = np.nan
    counted = counted[~np.isnan(counted)]
    if len(counted) <= len(options) / 2:
        headed = [
            (found.days(one.day_first), left)
            for one in extracts
            for found, left in one.titles.called_expiries
        ]
        counted = np.array([days[0] - left for days, left in headed if len(days) == 1 and left >= 0])
    if len(counted) and np.ptp(counted) <= 1:
        reading.assume(f"The quote date {to_date(counted.min())} is the expiry less the days to run.")
        return float(counted.min())
    traded = max((extract.last_trade for extract in extracts if extract.last_trade > 0), default=0)
    hints = [
        (found, label[found.start : found.end], extract, f"the name of {extract.table.grid.name}")
        for extract in extracts
        for label in extract.table.grid.labels[-1:]
        for found in find_dates(label)
        if not is_called_expiry(label, found) and not (len(expiries) == 1 and expiries[0] in found)
        if not (found[0] in extract.options.expiry and np.ptp(extract.options.expiry) == 0)
    ]
    hints += [
        (found, text, extract, f"a title in {extract.table.grid.name}")
        for trust, found, text, extract in titled
        if trust == BARE and not np.isin(found[:2], expiries).any()
    ]
    for found, text, extract, origin in hints:
        if (day := _one_day(found, text, extract, latest, reading)) >= traded:
            day = _trading_day(day, "", extract, reading)
            reading.guess("as-of-assumed", f"The quote date {to_date(day)} is from {origin}. {_FIX}")
            return day
    if traded:
        reading.guess(
            "as-of-assumed", f"The quote date {to_date(traded)} is that of the latest trade. {_FIX}"
        )
    elif saved := [text for trust, _, text, _ in titled if trust == SAVED]:
        reading.assume(f"The file was saved on {shown(saved[0])}. If the quotes are of that day, give as_of.")
    return traded or math.nan


def _trading_day(day: float, stamp: str, extract: Extract, reading: Reading) -> float:
    moment = read_stamp(stamp, to_date(day), extract.vendor.stamp_zone) or datetime.combine(
        to_date(day), time()
    )
    return quote_day(moment, extract.market, reading)


def _one_day(found: FoundDate, text: str, extract: Extract, latest: float, reading: Reading) -> float:
    days = [day for day in found.days(extract.day_first) if day <= latest + 1]
    if len(days) > 1:
        reading.warn(
            "as-of-unknown",
            f"The date '{shown(text)}' may have the day or the month first, so it was not used. "
            "Give the quote date with as_of (--as-of), or the order with --day-first or --month-first.",
        )
    return float(math.floor(days[0])) if len(days) == 1 else math.nan

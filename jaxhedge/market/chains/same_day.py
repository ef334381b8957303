"""The time left to options that expire on the day of their quotes."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.stamps import read_stamp
from jaxhedge.market.chains.chain import EXPIRED, NO_HOUR, NO_TIME, Chain
from jaxhedge.market.chains.extraction import Extract
from jaxhedge.market.chains.options import Options
from jaxhedge.market.conventions.markets import US

_YEAR = timedelta(days=365)
_LAST_TRADE = "the latest trade"


def years_left(
    chain: Chain,
    end: datetime | None,
    given: date | str | None,
    options: Options,
    extracts: list[Extract],
    reading: Reading,
) -> float:
    """From the quotes' time to the settlement at `end`, or 0 with a warning of why not. `given` is the user's as_of."""
    vendor, day, root = extracts[int(options.table[0])].vendor, chain.as_of or date.min, chain.root
    today = f"The options expire on the quote date, {day}"
    if end is None:
        reading.warn(
            NO_HOUR, f"{today}, and the hour at which {root or 'their market'} settles is not known."
        )
        return 0.0
    for origin, texts in _time_texts(given, options, extracts):
        stamps = [stamp for text, header in texts if (stamp := read_stamp(text, day, header)) is not None]
        if not stamps:
            continue
        latest = max(stamps, key=lambda stamp: stamp.replace(tzinfo=stamp.tzinfo or end.tzinfo))
        now = latest.replace(tzinfo=latest.tzinfo or end.tzinfo).astimezone(end.tzinfo)
        if now.time() == time():  # A bare date, as the market's midnight in Unix time
            continue
        clock = f"{now:%H:%M %Z}" + ("" if now.date() == day else f" on {now.date()}")
        span = f"{origin} is {clock}, and they are taken to settle at {end:%H:%M %Z}"
        if latest.tzinfo is None:
            span += " (the time has no zone, so it is read as the market's)"
        left = end.astimezone(UTC) - now.astimezone(UTC)
        if left <= timedelta(0):
            reading.warn(EXPIRED, f"The options have expired: on {day} {span}.")
            return 0.0
        sentence = f"{today}, with {left / timedelta(hours=1):.3g} hours left: {span}."
        known_market = bool(root or vendor.name) or str(latest.tzinfo) == US.zone
        if latest.tzinfo is None or not known_market or origin == _LAST_TRADE:
            fix = "If that is wrong, give as_of (--as-of) a time and a zone, or state the maturity."
            reading.guess("time-assumed", f"{sentence} {fix}")
        else:
            reading.assume(sentence)
        return left / _YEAR
    reading.warn(NO_TIME, f"{today}, and the file gives no time of day.")
    return 0.0


def quote_time(given: date | str | None, day: date, options: Options, extracts: list[Extract]) -> str:
    """The `day` with the latest time that the user or the file gives for the quotes, if either does."""
    for origin, texts in _time_texts(given, options, extracts):
        stamps = [stamp for text, header in texts if (stamp := read_stamp(text, day, header)) is not None]
        if stamps and origin != _LAST_TRADE:
            return max(stamp.isoformat(" ") for stamp in stamps)
    return day.isoformat()


def _time_texts(
    given: date | str | None, options: Options, extracts: list[Extract]
) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """The texts that may hold the quotes' time, each with its header, the surest first."""
    used = [extracts[int(number)] for number in np.unique(options.table)]

    def cells(role: str, *, any_option: bool = False) -> list[tuple[str, str]]:
        texts = []
        for number, found in enumerate(extracts):
            if (place := found.time_columns.get(role)) is not None:
                rows = any_option | np.isin(found.table.rows, options.row[options.table == number])
                texts += [(cell, found.table.header[place]) for cell in set(found.table.column(place)[rows])]
        return texts

    yield "as_of", [] if given is None else [(str(given), "")]
    yield "the quotes' time", cells("time")
    yield "the quotes' time", cells("date")
    yield (
        "the quotes' time",
        [(text, found.vendor.stamp_zone) for found in used for text in found.titles.stamps],
    )
    # These options stop trading at the close. Only a later expiry's trades show that the file is from after it.
    yield _LAST_TRADE, cells("last_trade", any_option=True)

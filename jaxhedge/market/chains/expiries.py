"""Expiries as the user names them, and as days: ordinals, or the days to run."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import TypeAlias

from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import FIRST_ORDINAL, given_day, to_date
from jaxhedge.market.chains.chain import Expiry

Asked: TypeAlias = date | str | float | Sequence[date | str | float] | None


def is_all(expiry: Asked) -> bool:
    return isinstance(expiry, str) and expiry.strip().lower() == "all"


def asked_days(expiry: Asked, day_first: bool | None) -> tuple[float, ...]:
    """Those that are named one by one, in a list or in a text with commas."""
    if expiry is None or is_all(expiry):
        return ()
    named: list[object] = [expiry]
    if isinstance(expiry, str):
        named = [*_split(expiry)]
    elif isinstance(expiry, Iterable) and getattr(expiry, "shape", None) != ():
        named = list(expiry)
    if not named:
        raise InputError('expiry is an empty list. Give at least one date, or "all".')
    return tuple(dict.fromkeys(_day(one, day_first) for one in named))


def as_expiry(day: float) -> Expiry:
    return to_date(day) if day >= FIRST_ORDINAL else int(day) if day == int(day) else float(day)


def _split(text: str) -> list[str]:
    """One date may hold a comma too: "June 18, 2026", or "6/18/2026, 4:00 PM"."""
    parts = [part for part in text.split(",") if part.strip()]
    if len(parts) < 2 or ":" in parts[1] and ":" not in parts[0]:
        return [text]
    try:
        _day(parts[0], True)
    except InputError:
        return [text]
    return parts


def _day(expiry: object, day_first: bool | None) -> float:
    if re.fullmatch(r"\d{1,4}(\.\d+)?", str(expiry).strip()):
        return float(str(expiry))
    return given_day(str(expiry).strip(), "expiry", day_first)

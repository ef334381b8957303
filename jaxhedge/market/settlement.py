"""The time of day at which options expire."""

import re
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from jaxhedge.market.vendors import Vendor

NEW_YORK = "America/New_York"
_OPEN, _CLOSE, _EARLY_CLOSE = time(9, 30), time(16), time(13)
# Their monthly options settle on the opening prices, as do all those on the VIX.
_AT_THE_OPEN = re.compile("SPX|NDX|RUT|RUI|DJX|SOX")
_IN_INDIA = re.compile("(BANK|FIN|MIDCP)?NIFTY|SENSEX")
_ELSEWHERE = re.compile("O?DAX|OESX|SX5E|O?SMI|UKX|ESX|AEX|PXA|CAC|HSI|HHI|NKY|N225|XJO|KOSPI2?|TXO")
_THURSDAY, _FRIDAY = 3, 4


def settlement(day: date, root: str, vendor: Vendor, *, is_series: bool) -> datetime | None:
    """When options that expire on `day` settle, or None in a market whose hours are not known here.

    Options that show no sign of another market are taken to be listed in America. `is_series` says that
    `root` is the options' own, and not just their underlying's name, which the afternoon's series shares.
    """
    if vendor.settles is not None:
        return datetime.combine(day, vendor.settles[0], ZoneInfo(vendor.settles[1]))
    if _IN_INDIA.fullmatch(root):
        return datetime.combine(day, time(15, 30), ZoneInfo("Asia/Kolkata"))
    if _ELSEWHERE.fullmatch(root):
        return None
    monthly = day.weekday() == _FRIDAY and 15 <= day.day <= 21
    morning = root in ("VIX", "VIXW") or (monthly and is_series and _AT_THE_OPEN.fullmatch(root))
    clock = _OPEN if morning else _EARLY_CLOSE if _is_half_day(day) else _CLOSE
    return datetime.combine(day, clock, ZoneInfo(NEW_YORK))


def _is_half_day(day: date) -> bool:
    after_thanksgiving = day.month == 11 and day.weekday() == _FRIDAY and 23 <= day.day <= 29
    return after_thanksgiving or ((day.month, day.day) in ((7, 3), (12, 24)) and day.weekday() <= _THURSDAY)

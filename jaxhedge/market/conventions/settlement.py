"""The day and the time of day at which options expire."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from jaxhedge.market.conventions.calendars import FRIDAY, THURSDAY
from jaxhedge.market.conventions.markets import US, Market
from jaxhedge.market.conventions.products import Product

_OPEN, _EARLY_CLOSE = time(9, 30), time(13)


def monthly_expiry(month: date, market: Market) -> date:
    """The third Friday of the month, or the trading day before it if that is a holiday."""
    fifteenth = month.replace(day=15)
    return market.last_open(fifteenth + timedelta(days=(FRIDAY - fifteenth.weekday()) % 7))


def is_monthly(day: date, market: Market) -> bool:
    """Until 2015 the date of expiry was the Saturday after the settlement."""
    return 14 <= day.day <= 22 and market.last_open(day) == monthly_expiry(day, market)


def last_trading_day(expiry: date, market: Market, *, at_open: bool) -> date:
    """Options that settle at the open stop trading on the day before."""
    day = market.last_open(expiry)
    return market.last_open(day - timedelta(days=1)) if at_open else day


def expiry_after(day: date, root: str, product: Product) -> date:
    """The expiry of the monthly options at the open whose last trading day this is; or else the day itself."""
    market = product.market or US
    expiry = monthly_expiry(day, market)
    is_eve = product.settles_at_open(root) and last_trading_day(expiry, market, at_open=True) == day
    return expiry if is_eve else day


def settlement(day: date, market: Market, *, at_open: bool) -> datetime | None:
    """When options that expire on `day` settle, or None in a market whose hours are not known here."""
    clock = market.settles
    if market.zone == US.zone:
        clock = _OPEN if at_open else _EARLY_CLOSE if _is_half_day(day) else clock
    return None if clock is None else datetime.combine(day, clock, ZoneInfo(market.zone))


def _is_half_day(day: date) -> bool:
    after_thanksgiving = day.month == 11 and day.weekday() == FRIDAY and 23 <= day.day <= 29
    return after_thanksgiving or ((day.month, day.day) in ((7, 3), (12, 24)) and day.weekday() <= THURSDAY)

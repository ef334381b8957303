"""The futures that stand in for a forward on an index."""

from datetime import date
from typing import NamedTuple

from jaxhedge.market.conventions.markets import CME_EQUITY, EUROPE, Market
from jaxhedge.market.conventions.settlement import monthly_expiry

_MONTH_CODES = "FGHJKMNQUVXZ"


class Future(NamedTuple):
    """It expires on the third Friday of March, June, September and December."""

    root: str
    multiplier: float  # The money that a contract pays for one point of its price
    tick: float
    exchange: str
    market: Market = CME_EQUITY
    scale: float = 1.0  # Its price over that of the options' underlying

    @property
    def units(self) -> float:
        """Of the options' underlying, in a contract."""
        return self.multiplier * self.scale

    def expiry_from(self, day: date) -> date:
        """The first on or after that day."""
        quarters = (date(day.year + ahead, month, 1) for ahead in (0, 1) for month in (3, 6, 9, 12))
        return next(expiry for month in quarters if (expiry := monthly_expiry(month, self.market)) >= day)

    def expiry_of(self, delivery: str, today: date) -> date:
        """Of a month and year such as M26. M6 is of the nearest such year, from the last one on."""
        digits = int(delivery[1:])
        year = 2000 + digits if len(delivery) > 2 else today.year - 1 + (digits - today.year + 1) % 10
        return monthly_expiry(date(year, _MONTH_CODES.index(delivery[0]) + 1, 1), self.market)


def delivery_of(day: date) -> str:
    """M26 for June 2026."""
    return f"{_MONTH_CODES[day.month - 1]}{day.year % 100:02}"


def _scaled(futures: tuple[Future, ...], scale: float) -> tuple[Future, ...]:
    return tuple(future._replace(scale=scale) for future in futures)


_SP500 = Future("ES", 50, 0.25, "CME"), Future("MES", 5, 0.25, "CME")
_NASDAQ = Future("NQ", 20, 0.25, "CME"), Future("MNQ", 2, 0.25, "CME")
_RUSSELL = Future("RTY", 50, 0.1, "CME"), Future("M2K", 5, 0.1, "CME")
_DOW = Future("YM", 5, 1, "CBOT"), Future("MYM", 0.5, 1, "CBOT")
# By the options' underlying, the largest contract first.
FUTURES: dict[str, tuple[Future, ...]] = {
    **dict.fromkeys(("SPX", "ES", "MES"), _SP500),
    **dict.fromkeys(("XSP", "NANOS"), _scaled(_SP500, 10)),
    **dict.fromkeys(("NDX", "NQ", "MNQ"), _NASDAQ),
    "XND": _scaled(_NASDAQ, 100),
    **dict.fromkeys(("RUT", "RTY"), _RUSSELL),
    "MRUT": _scaled(_RUSSELL, 10),
    "DJX": _scaled(_DOW, 100),
    "DAX": (Future("FDAX", 25, 1, "EUREX", EUROPE), Future("FDXS", 1, 1, "EUREX", EUROPE)),
    "SX5E": (Future("FESX", 10, 1, "EUREX", EUROPE),),
}

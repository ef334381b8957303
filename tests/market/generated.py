"""One generated chain. Prices are Black-Scholes, rounded outwards."""

import math
from datetime import UTC, date, datetime
from statistics import NormalDist
from typing import NamedTuple

AS_OF, NEAR, FAR = date(2031, 3, 4), date(2031, 4, 18), date(2031, 9, 19)
SPOT, RATE = 1210.5, 0.04
STRIKES = range(900, 1551, 50)


class Option(NamedTuple):
    expiry: date
    letter: str
    strike: float
    bid: float
    ask: float

    @property
    def kind(self):
        return "call" if self.letter == "C" else "put"

    @property
    def days(self):
        return (self.expiry - AS_OF).days

    def occ(self, root="XYZ"):
        return f"{root}{self.expiry:%y%m%d}{self.letter}{round(self.strike * 1000):08d}"


def forward(expiry):
    return SPOT * math.exp(RATE * (expiry - AS_OF).days / 365)


def option(expiry, letter, strike):
    years = (expiry - AS_OF).days / 365
    price, width, sign = forward(expiry), 0.3 * years**0.5, 1 if letter == "C" else -1
    d1, cdf = math.log(price / strike) / width + width / 2, NormalDist().cdf
    value = sign * math.exp(-RATE * years) * (price * cdf(sign * d1) - strike * cdf(sign * (d1 - width)))
    return Option(expiry, letter, strike, max(round(value - 0.2, 2), 0), round(value + 0.2, 2))


PAIRS = [(option(e, "C", k), option(e, "P", k)) for e in (NEAR, FAR) for k in STRIKES]
ALL = [one for pair in PAIRS for one in pair]
FAR_PAIRS = [pair for pair in PAIRS if pair[0].expiry == FAR]
FAR_ONLY = [one for one in ALL if one.expiry == FAR]
CALLS, PUTS = FAR_ONLY[::2], FAR_ONLY[1::2]
EXPECTED = sorted((one.kind, one.strike, one.bid, one.ask) for one in FAR_ONLY)


def rows(header, write, options=ALL, footer=""):
    return "\n".join([header, *map(write, options), footer])


def wide(header, write, pairs=PAIRS, footer=""):
    return rows(header, lambda pair: write(*pair), pairs, footer)


def unix(day):
    return int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp())


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def old_cboe(o, venue=""):
    letter = chr(ord("A" if o.letter == "C" else "M") + o.expiry.month - 1)
    return f"{o.expiry:%y %b} {o.strike:.2f} (XYZ{o.expiry:%y%d}{letter}{o.strike}{venue})"


def by_expiry(write):
    return [write(e, [pair for pair in PAIRS if pair[0].expiry == e]) for e in (NEAR, FAR)]


def coin(value):
    return repr(value / forward(FAR))


PLAIN = rows("type,strike,bid,ask", lambda o: f"{o.kind},{o.strike},{o.bid},{o.ask}", FAR_ONLY)
DATED = rows(
    "quote_date,expiration,type,strike,bid,ask,underlying_price",
    lambda o: f"{AS_OF},{o.expiry},{o.kind},{o.strike},{o.bid},{o.ask},{SPOT}",
)


def quotes_of(chain):
    frame = chain.to_frame().fillna({"bid": 0})
    return sorted(frame[["kind", "strike", "bid", "ask"]].itertuples(index=False, name=None))

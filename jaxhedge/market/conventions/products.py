"""The terms of listed options, by root. docs/reference/conventions.md says where each fact was checked."""

import re
from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import Literal

from jaxhedge.market.conventions import markets
from jaxhedge.market.conventions.markets import CME, CME_EQUITY, EUROPE, INDIA, US, Market

_ALL = ".*"


@dataclass(frozen=True)
class Product:
    """Options on one underlying. None is a fact that the root does not settle."""

    underlying: str = ""
    # Patterns: the roots of its other series, and those of all its roots that settle at the open.
    series: str = ""
    at_open: str = ""
    market: Market | None = None
    # The money that a contract pays for one point of the quoted price.
    multiplier: float | None = None
    american: bool | None = None
    on: Literal["share", "index", "volatility", "future", "coin"] | None = None

    def has_root(self, root: str) -> bool:
        root = self.on == "future" and without_month(root) or root
        return root == self.underlying or bool(self.series and re.fullmatch(self.series, root))

    @property
    def always_at_open(self) -> bool:
        return self.at_open == _ALL

    def settles_at_open(self, root: str) -> bool:
        return bool(self.at_open and re.fullmatch(self.at_open, without_month(root) or root))


def _index(
    name: str, series: str = "", at_open: str = "", market: Market = US, size: float | None = 100
) -> Product:
    return Product(name, series, at_open, market, size, False, "index")


def _future(name: str, series: str, size: float) -> Product:
    return Product(name, series, "", CME, size, True, "future")


def _equity_future(name: str, quarterly: str, others: str, size: float) -> tuple[Product, Product]:
    """Its quarterly options are American and settle at the open; the others are European."""
    return (
        Product(name, quarterly, f"{name}|{quarterly}", CME_EQUITY, size, True, "future"),
        Product(name, others, "", CME_EQUITY, size, False, "future"),
    )


_PRODUCTS = (
    _index("SPX", "SPXW|SPXPM|SPXQ|GSPC", at_open="SPX"),
    _index("XSP", "XSPAM", at_open="XSPAM"),
    _index("NANOS", size=1),
    _index("NDX", "NDXP", at_open="NDX"),
    _index("RUT", "RUTW|RUTQ", at_open="RUT"),
    *(_index(name, f"{name}W", at_open=name) for name in ("DJX", "CBTX", "MBTX", "MGTN")),
    _index("SPEQX", "SPEQW", at_open="SPEQX"),
    *(_index(name, at_open=_ALL) for name in ("MNX", "RUI", "SPESG", "SOX", "OSX", "HGX", "UTY", "BKX")),
    *map(_index, ("XND", "NQX", "MRUT", "XEO", "XAU", "MXEA", "MXEF", "MXUSA", "MXACW", "MXWLD")),
    Product("OEX", "", "", US, 100, True, "index"),
    Product("VIX", "VIXW", _ALL, US, 100, False, "volatility"),
    *_equity_future("ES", "ES", r"EW\d?|E\d[A-D]|EYC", 50),
    *_equity_future("MES", "MES", r"EX\d?|X\d[A-D]", 5),
    *_equity_future("NQ", "NQ", r"QN[E\d]|Q\d[A-D]", 20),
    *_equity_future("MNQ", "MNQ", r"MQ[E\d]|D\d[A-D]", 2),
    *_equity_future("RTY", "RTO", r"R\d[A-E]|RTM", 50),
    _future("CL", r"LO\d?", 1_000),
    _future("GC", r"OG\d?", 100),
    _future("SI", r"SO\d?", 5_000),
    _future("NG", "ON", 10_000),
    Product("NG", "LNE", "", CME, 10_000, False, "future"),
    *(_future(name, f"O{name}", 1_000) for name in ("ZN", "ZB")),
    # Grains are quoted in cents a bushel, on 5,000 bushels.
    *(_future(name, f"O{name}", 50) for name in ("ZC", "ZW")),
    _future("ZS", "OZS", 50),
    Product("6E", "EUU|E6", "", CME, 125_000, False, "future"),
    _index("DAX", "ODAX|GDAXI", market=EUROPE, size=5),
    _index("SX5E", "OESX|STOXX50E", market=EUROPE, size=10),
    _index("SMI", "OSMI", market=EUROPE, size=10),
    _index("AEX", market=EUROPE),
    _index("CAC", "PXA", market=EUROPE, size=None),
    _index("UKX", "ESX|FTSE", market=markets.LONDON, size=10),
    *(_index(name, market=markets.HONG_KONG, size=50) for name in ("HSI", "HHI")),
    _index("NKY", "N225|NK225E?", at_open=_ALL, market=markets.JAPAN, size=1_000),
    _index("KOSPI2", "KOSPI(200)?", market=markets.KOREA, size=250_000),
    _index("TXO", market=markets.TAIWAN, size=50),
    _index("XJO", at_open=_ALL, market=markets.AUSTRALIA, size=10),
    *(_index(name, market=markets.CHINA) for name in ("IO", "MO", "HO")),
    # Their lots change with the years: see `lots`.
    *(
        _index(name, market=INDIA, size=None)
        for name in ("NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "SENSEX")
    ),
    *(Product(name, "", "", markets.CRYPTO, None, False, "coin") for name in ("BTC", "ETH")),
)
# Shares have these tickers too, and options struck below the level are taken to be on the share.
_ALSO_SHARES = (
    dict.fromkeys(("ES", "EW", "MES", "NQ", "EX", "GC", "DAX", "SMI", "CAC", "TXO", "BTC", "ETH"), 500.0)
    | dict.fromkeys(("ZS", "IO", "MO", "HO"), 700.0)
    | dict.fromkeys(("CL", "SI", "SO", "NG", "ON"), inf)
)
CHINESE_FUND = Product("", "", "", markets.CHINA, 10_000, False, "share")
_CHINESE_FUNDS = re.compile(r"(51|58|15)\d{4}(\.S[HSZ])?|\D*(50|100|300|500)ETF\w*")
# Listed in America, and known well enough to need no other sign of it.
_US_FUNDS = (
    "SPY QQQ IWM DIA GLD SLV TLT EEM USO TQQQ SQQQ UPRO SPXU SPXL SOXL SOXS TNA TZA SSO QLD XLE XLF GDX"
)
_US_TICKERS = frozenset(f"{_US_FUNDS} AAPL MSFT NVDA AMZN GOOG GOOGL TSLA NFLX AMD XOM JPM".split())

# These follow an index at a fraction of its level.
INDEX_FUNDS = ("SPY", "QQQ", "IWM", "DIA")

# The coins in a contract. OKX's linear options are those with _UM in their names.
_COINS: dict[str, dict[str, float]] = {
    "Deribit": {"BTC": 1, "ETH": 1, "SOL_USDC": 10, "XRP_USDC": 1_000, "MATIC_USDC": 1_000},
    "OKX": {"BTC": 0.01, "ETH": 0.1},
    "OKX, linear": {"BTC": 0.01, "ETH": 0.01},
    "Bybit": {"BTC": 1, "ETH": 1, "SOL": 1},
    "Binance": {"BTC": 1, "ETH": 1},
}

_MONTH = re.compile(r"/?([A-Z0-9]{1,4}?)(?:[FGHJKMNQUVXZ]\d\d?|=F|1!)|/([A-Z0-9]{1,4})")
# The OCC adds a digit to the root of a contract that delivers anything but 100 of the same shares.
_ADJUSTED = re.compile(r"([A-Z][A-Z.]{0,4})\d")


def product_of(root: str, strike: float, *, occ: bool = False) -> Product:
    """The product with this root and a typical `strike`. `occ` says that the symbols are the OCC's."""
    # CLF1 may be January's crude oil or an adjusted option on a share, and only its symbols tell which.
    is_share = strike < _ALSO_SHARES.get(root.rstrip("0123456789"), 0) or (occ and without_month(root))
    if not is_share and (found := _by_root(root)):
        return found
    if root.startswith("/") or root.endswith("=F"):
        return Product(without_month(root) or root, market=CME, on="future")
    if _CHINESE_FUNDS.fullmatch(root):
        return CHINESE_FUND
    if root in _US_TICKERS or (occ and root):
        return us_share(root)
    return Product()


@lru_cache(maxsize=4096)
def _by_root(root: str) -> Product | None:
    return next((product for product in _PRODUCTS if product.has_root(root)), None)


def us_share(ticker: str) -> Product:
    return Product(ticker, "", "", US, 100, True, "share")


def coin_product(exchange: str, root: str) -> Product:
    return Product(root, "", "", markets.CRYPTO, _COINS.get(exchange, {}).get(root), False, "coin")


def product_named_in(label: str, strike: float) -> Product:
    """The one well-known product among the words of a file's name."""
    words = re.findall(r"\d{6}|\d+ETF|[A-Z]{2,3}[FGHJKMNQUVXZ]\d\d(?!\d)|[A-Z]{3,}", label.upper())
    found = {one for word in words if (one := product_of(word, strike)).american is not None}
    return found.pop() if len(found) == 1 else Product()


def standard_root(root: str, strike: float, *, occ: bool) -> str | None:
    """For the root of an adjusted contract, such as SQQQ1, the one that it came from."""
    match = _ADJUSTED.fullmatch(root)
    return match[1] if match and product_of(root, strike, occ=occ).on in (None, "share") else None


def without_month(root: str) -> str | None:
    """ES, from a future's name such as ESU2, ESU22, /ES or ES=F."""
    match = _MONTH.fullmatch(root)
    return match and (match[1] or match[2])

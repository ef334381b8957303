"""What a file does not say of itself, but everyone who uses its vendor knows."""

import re
from dataclasses import dataclass

import numpy as np

from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.conventions.markets import CHINA, CRYPTO, INDIA, US, Market
from jaxhedge.market.sheets.chain_vocabulary import squash


@dataclass(frozen=True)
class Vendor:
    """`sign` is sought in the file's titles, its header without punctuation, and its first rows."""

    name: str = ""
    sign: str = ""
    day_first: bool | None = None
    # Where all its options are listed.
    market: Market | None = None
    # Sought in the header of a price history, where that has less to go by than `sign` needs.
    history_sign: str = ""
    strikes_in_thousandths: bool = False
    prices_in_billionths: bool = False
    premiums_in_coin: bool = False
    # Sizes count units of the underlying, not contracts.
    sizes_in_units: bool = False
    # For an index, its price of the underlying is each expiry's future.
    index_is_future: bool = False
    name_holds_expiry: bool = False
    root_in_name: str = ""
    # The zone of a stamp on the whole file.
    stamp_zone: str = ""
    # Headers that mean something else than elsewhere, with their roles.
    roles: tuple[tuple[str, str], ...] = ()


def _crypto(
    name: str, sign: str, *, in_coin: bool = False, in_units: bool = True, spot: str = "indexprice"
) -> Vendor:
    roles = (("underlyingprice", "forward"), ("underlying", "forward"), (spot, "spot"))
    return Vendor(name, sign, market=CRYPTO, premiums_in_coin=in_coin, sizes_in_units=in_units, roles=roles)


_STRIKE_AND_TYPE = r"-[\d.d]+-[cp]\b"
_VENDORS = (
    Vendor("Cboe", r"^(?=.*,lastsale,)(?=.*,net,)", False, US),
    Vendor("Cboe's JSON", r"^(?=.*,prevdayclose,)(?=.*,theo,)", market=US, stamp_zone="UTC"),
    Vendor("Cboe DataShop", r"^(?=.*,underlyingsymbol,)(?=.*,underlyingbid(1545|eod)?,)", market=US),
    Vendor("thinkorswim", r"option quote for|,bx,ask,ax,", False, US),
    Vendor(
        "Barchart",
        r"barchart|,midpoint,ask,",
        False,
        US,
        root_in_name=r"([a-z][a-z\d]*)-options-(?:\w+-options-)?exp",
    ),
    Vendor("Nasdaq", r"closelast|,cbid,cask,.*,copeninterest,", False, US),
    Vendor("Yahoo", r"^(?=.*,contractname,)(?=.*,lasttradedate)", False, US),
    Vendor("historicaloptiondata.com", r"optionroot,optionext", False, US),
    Vendor("ORATS", r",cbidpx,|^(?=.*,expirdate,)(?=.*,callbidprice,)", False, US, index_is_future=True),
    Vendor("IVolatility", r"^(?=.*,optionsymbol,)(?=.*,callput,)(?=.*,style,)", False, US),
    Vendor("OptionMetrics", r"^(?=.*,cpflag,)(?=.*,strikeprice,)", market=US, strikes_in_thousandths=True),
    Vendor("OptionsDX", r"^(?=.*,quotereadtime,)(?=.*,cbid,)", market=US),
    Vendor("ThetaData", r",msofday,", market=US, strikes_in_thousandths=True),
    Vendor("ThetaData", r"^(?=.*,bidexchange,)(?=.*,bidcondition,)", market=US),
    Vendor(
        "Databento",
        r",(bidpx00|levelsbidpx),|^(?=.*,tsevent,)(?=.*,rtype,)",
        history_sign=r"ts(event|recv),",
        prices_in_billionths=True,
    ),
    Vendor("NSE's bhavcopy", r",(tckrsymb|chginoi),", True, INDIA),
    Vendor(
        "NSE",
        r"ch(a?nge?)inoi|changeinopeninterest",
        True,
        INDIA,
        sizes_in_units=True,
        name_holds_expiry=True,
        root_in_name=r"option-chain-ED-([\w&]+)-\d",
    ),
    Vendor("a Chinese exchange", r"\b(1000\d{4}\.SH|9000\d{4}\.SZ)\b", market=CHINA),
    _crypto("OKX, linear", rf"\b[a-z]+-usd_um-\d{{6}}{_STRIKE_AND_TYPE}", in_units=False),
    _crypto("OKX", rf"\b[a-z]+-usd-\d{{6}}{_STRIKE_AND_TYPE}", in_coin=True, in_units=False),
    _crypto("Bybit", rf",bid1price,.*{_STRIKE_AND_TYPE}|{_STRIKE_AND_TYPE}-usd[tc]\b"),
    _crypto("Binance", rf"\b[a-z]{{3,5}}-\d{{6}}{_STRIKE_AND_TYPE}", in_coin=True, spot="exerciseprice"),
    _crypto("Deribit", rf"\b[a-z_]{{3,12}}-\d\d?[a-z]{{3}}\d\d{_STRIKE_AND_TYPE}", in_coin=True),
    _crypto("Delta Exchange", r"\b[cp]-(btc|eth)-\d+-\d{6}\b", in_units=False),
)


def vendor_of(text: str) -> Vendor:
    return next((vendor for vendor in _VENDORS if re.search(vendor.sign, text, re.IGNORECASE)), Vendor())


def header_text(header: list[str]) -> str:
    """The header as a vendor's `sign` is sought in it."""
    return f",{','.join(map(squash, header))},"


def history_vendor(header: list[str]) -> Vendor:
    text = header_text(header)
    found = (vendor for vendor in _VENDORS if vendor.history_sign and re.search(vendor.history_sign, text))
    return next(found, Vendor())


def in_billionths(vendor: Vendor, prices: np.ndarray) -> bool:
    """Databento's prices are, unless it was asked for decimals."""
    if not vendor.prices_in_billionths:
        return False
    known = prices[np.isfinite(prices)]
    return bool((known % 1 == 0).all() and np.abs(known).max(initial=0) >= 1e6)


def from_billionths(prices: np.ndarray, reading: Reading) -> np.ndarray:
    """The largest integer stands for no price."""
    reading.assume("The prices are in billionths, as Databento writes them.")
    return np.where(prices == float(2**63 - 1), np.nan, prices / 1e9)

"""What a file does not say of itself, but everyone who uses its vendor knows."""

import re
from dataclasses import dataclass
from datetime import time


@dataclass(frozen=True)
class Vendor:
    """`sign` is sought in the file's titles, its header without punctuation, and its first row."""

    name: str = ""
    sign: str = ""
    day_first: bool | None = None
    strikes_in_thousandths: bool = False
    premiums_in_coin: bool = False
    # Sizes count units of the underlying, not contracts.
    sizes_in_units: bool = False
    european: bool = False
    name_holds_expiry: bool = False
    root_in_name: str = ""
    # The time and place at which all its options settle, and the zone of a stamp on the whole file.
    settles: tuple[time, str] | None = None
    stamp_zone: str = ""


_VENDORS = (
    Vendor("Cboe", r"^(?=.*,lastsale,)(?=.*,net,)", day_first=False),
    Vendor("Cboe's JSON", r"^(?=.*,prevdayclose,)(?=.*,theo,)", stamp_zone="UTC"),
    Vendor("thinkorswim", r"option quote for|,bx,ask,ax,", day_first=False),
    Vendor("Barchart", r"barchart|,midpoint,ask,", day_first=False, root_in_name=r"([a-z]+)-options-exp"),
    Vendor("Nasdaq", r"closelast|,cbid,cask,.*,copeninterest,", day_first=False),
    Vendor("Yahoo", r"^(?=.*,contractname,)(?=.*,lasttradedate)", day_first=False),
    Vendor("historicaloptiondata.com", r"optionroot,optionext", day_first=False),
    Vendor("ORATS", r",cbidpx,", day_first=False),
    Vendor("IVolatility", r"^(?=.*,optionsymbol,)(?=.*,callput,)(?=.*,style,)", day_first=False),
    Vendor("OptionMetrics", r"^(?=.*,cpflag,)(?=.*,strikeprice,)", strikes_in_thousandths=True),
    Vendor(
        "NSE",
        r"ch(a?nge?)inoi|changeinopeninterest",
        True,
        sizes_in_units=True,
        european=True,
        name_holds_expiry=True,
        root_in_name=r"option-chain-ED-([\w&]+)-\d",
        settles=(time(15, 30), "Asia/Kolkata"),
    ),
    Vendor(
        "a crypto exchange",
        r"\b(btc|eth)(-usd)?-\w{6,7}-\d+-[cp]\b",
        premiums_in_coin=True,
        sizes_in_units=True,
        european=True,
        settles=(time(8), "UTC"),
    ),
)

# Options on these are European. Any other root in an American listed symbol is a share or a fund.
_EUROPEAN_ROOTS = re.compile(
    r"SPX(W|PM|Q)?|XSP|SPESG|NANOS|NDXP?|NQX|XND|RUTW?|MRUT|RUI|VIXW?|DJX|XEO|MXEA|MXEF|XAU|SOX|OSX|HGX|UTY|C?M?BTXW?"
    r"|GSPC|(BANK|FIN|MIDCP)?NIFTY|SENSEX|O?DAX|OESX|SX5E|O?SMI|UKX|ESX|AEX|PXA|CAC|HSI|HHI|NKY|N225|XJO|KOSPI2?|TXO"
)


_AMERICAN_FUNDS = {"SPY", "QQQ", "IWM", "DIA", "GLD", "SLV", "TLT", "EEM", "USO", "TQQQ", "SQQQ", "UPRO"}


def is_american_by_name(label: str) -> bool | None:
    """From a well-known ticker in a file's name."""
    words = re.findall("[A-Z]{3,}", label.upper())
    styles = {word in _AMERICAN_FUNDS for word in words if word in _AMERICAN_FUNDS or is_european_root(word)}
    return styles.pop() if len(styles) == 1 else None


def names_an_index(title: str) -> bool:
    name = title.partition(",")[0].upper()
    return bool(re.search(r"\bINDEX\b", name)) and not re.search(
        r"\b(FUND|FD|ETF|ETN|TRUST|TR)\b|SHARES", name
    )


def vendor_of(text: str) -> Vendor:
    return next((vendor for vendor in _VENDORS if re.search(vendor.sign, text, re.IGNORECASE)), Vendor())


def is_european_root(root: str) -> bool:
    return _EUROPEAN_ROOTS.fullmatch(root) is not None

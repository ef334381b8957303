"""Root, expiry, type and strike from an option's symbol or description."""

import math
import re
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from jaxhedge.market.cells.dates import MONTHS, find_dates, ordinal, unaccented
from jaxhedge.market.cells.numerals import number
from jaxhedge.market.cells.text_columns import code_points, distinct, tidy

CALL, PUT = 1.0, 0.0

# These are sure enough to count anywhere in a heading.
NATIVE_KINDS = dict.fromkeys(("认购", "看涨", "認購", "買權", "コール", "콜"), CALL) | dict.fromkeys(
    ("认沽", "看跌", "認沽", "賣權", "プット", "풋"), PUT
)
_CALL_WORDS = "c call calls ce ca cal calloption kauf kaufoption compra 认购期权 看涨期权"
_PUT_WORDS = "p put puts pe pa putoption verkauf verkaufsoption venda 认沽期权 看跌期权"
_KINDS = dict.fromkeys(_CALL_WORDS.split(), CALL) | dict.fromkeys(_PUT_WORDS.split(), PUT) | NATIVE_KINDS
_ROOT = r"(?:O:|US\.|[-.+$^@/ ]*)(?P<root>\d?[A-Z][A-Z0-9./]*?)"
_STRIKE = r"(?P<strike>\d+(?:[.D]\d+)?)"
_YMD = r"(?P<y>(?:20)?\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)"
_DAY_NAMED = r"(?P<d>\d\d?)(?P<m>[A-Z]{3})(?P<y>\d\d)"
_KIND = r"(?P<kind>[CP])"
_FUTURE = r"[./]*(?P<root>[A-Z\d]{2,4}[FGHJKMNQUVXZ]\d\d?)"
_FORMS = [
    re.compile(form)
    for form in (
        # OCC, and its short form: SPXW  260618C06875000, .SPY231215C450
        rf"{_ROOT}[- ]*(?P<y>\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d){_KIND}{_STRIKE}(?:-(?P<venue>\w+)|\.[A-Z]+)?",
        # Cboe until 2018: 11 Mar 1300.00 (SPX1119C1300-E)
        r".*\((?P<root>[A-Z]+\d??)(?P<y>\d\d)(?P<d>\d\d)(?P<letter>[A-X])(?P<strike>[\d.]+)(?:-(?P<venue>\w+))?\)",
        r"(?P<root>[A-Z]+\d??)(?P<y>\d\d)(?P<d>\d\d)(?P<letter>[A-X])(?P<strike>[\d.]+)(?:-(?P<venue>\w+))?",
        # Cboe until 2010: 08 Dec 900.00 (SXB LT-E)
        rf"(?P<y>\d\d) [A-Z]{{3}} {_STRIKE} \([A-Z]+ ?(?P<letter>[A-X])[A-Z](?:-(?P<venue>\w+))?\)",
        # TD Ameritrade: SPY_121523C450
        rf"{_ROOT}_(?P<m>[01]\d)(?P<d>[0-3]\d)(?P<y>\d\d){_KIND}{_STRIKE}",
        # Deribit, Bybit, OKX, Binance: BTC-8MAY26-65000-C, BTC-USD-260508-65000-C
        rf"(?P<root>[A-Z_]+)-{_DAY_NAMED}-{_STRIKE}-{_KIND}(?:-USD[TC])?",
        rf"(?P<root>[A-Z_]+)(?:-USD[TC]?(?:_UM)?)?-{_YMD}-{_STRIKE}-{_KIND}",
        rf"{_KIND}-(?P<root>[A-Z]+)-{_STRIKE}-(?P<d>\d\d)(?P<m>\d\d)(?P<y>\d\d)",
        # Barchart: $SPX|20210730|4155.00WC
        rf"{_ROOT}\|{_YMD}\|{_STRIKE}(?P<weekly>W)?{_KIND}",
        # China: 510050C2612M02500, with A or B once adjusted; IO2612-C-4000
        rf"(?P<root>\d{{6}}){_KIND}\d{{4}}(?:M|(?P<adjusted>[A-L]))(?P<thousandths>\d{{5,6}})",
        rf"(?P<root>[A-Z]{{2}})\d{{4}}-{_KIND}-{_STRIKE}(?:\.CF[EX])?",
        # On futures, where each product has its own scale of strikes: ESU2 C3970, ./ESU22C3970, ESU22|3970C
        rf"{_FUTURE} ?{_KIND}(?P<scaled>[\d.]+)(?::\w+)?",
        rf"{_FUTURE}\|(?P<scaled>[\d.]+){_KIND}",
        # India, where brokers differ on the digits' order: NIFTY25AUG24650CE
        rf"(?:\w+:)?(?P<root>[A-Z&-]+)\d[\dA-Z.-]*\d{_KIND}E",
    )
]
_WORD_KIND = re.compile(r"(?<![A-Z&])(?<!& )(CALLS?|PUTS?|[CP]E?)(?![A-Z&])")
# Beside a type and a strike, a description with no date has little more than a ticker and a month.
_MOST_WORDS = 5
_NAME = re.compile(r"\b(ETF|ETN|FUND|TRUST|CLASS|SERIES|INC|CORP|PLC|LTD|COVERED|WRITE)\b|\bS P ?\d")
_LONGEST_OCC = 32
_OCC_HEAD = re.compile(r"[^()]*\d{6}[CP]", re.IGNORECASE)


class Contract(NamedTuple):
    """What a symbol says. NaN or empty where it is silent."""

    kind: float = math.nan
    strike: float = math.nan
    expiry: float = math.nan
    root: str = ""
    venue: str = ""
    # 1 where the strike or the expiry can be read in no other way, and so overrules a column.
    firm_strike: float = 0.0
    firm_expiry: float = 0.0
    at_open: float = math.nan
    adjusted: float = math.nan


class Contracts(NamedTuple):
    kind: np.ndarray
    strike: np.ndarray
    expiry: np.ndarray
    root: np.ndarray
    venue: np.ndarray
    firm_strike: np.ndarray
    firm_expiry: np.ndarray
    at_open: np.ndarray
    adjusted: np.ndarray

    @classmethod
    def blank(cls, count: int) -> Self:
        """For a table with no symbols. Its columns take no memory."""
        return cls(*(np.broadcast_to(blank, count) for blank in Contract()))

    @classmethod
    def of(cls, contracts: list[Contract], places: np.ndarray) -> Self:
        table = np.array(contracts, object).reshape(-1, len(cls._fields))
        kinds = map(type, Contract())
        return cls(
            *(
                column.astype(kind if kind is float else object)[places]
                for column, kind in zip(table.T, kinds, strict=True)
            )
        )


def kind_of(cell: str) -> float:
    """CALL, PUT or NaN."""
    return _KINDS.get(re.sub(r"[\W_]", "", tidy(cell).lower().removeprefix("optiontype.")), math.nan)


def clean_root(cell: str) -> str:
    """The ticker without a vendor's decoration: ^SPX, $SPX.X, _SPX and 'SPX Index' are all SPX."""
    return re.sub(r"^[$^._]+|\.X?$|( [A-Z]{2})? (INDEX|EQUITY)$", "", tidy(cell).upper())


def occ_symbol(root: str, expiry: date, kind: str, strike: float) -> str:
    return f"{root:<6}{expiry:%y%m%d}{kind[0].upper()}{round(1000 * strike):08}"


def parse_symbol(cell: str, day_first: bool | None = None) -> Contract:
    text = tidy(cell).upper()[:200]
    for form in _FORMS:
        if match := form.fullmatch(text):
            return _from_parts(match.groupdict(), padded=form is _FORMS[0])
    return _from_words(unaccented(text), day_first)


def _from_parts(parts: dict[str, str], *, padded: bool) -> Contract:
    if letter := parts.get("letter"):
        is_put, month = divmod(ord(letter) - ord("A"), 12)
        kind, month = (PUT if is_put else CALL), month + 1
    else:
        named = parts.get("m", "")
        kind, month = (
            _KINDS[parts["kind"].lower()],
            int(named) if named.isdigit() else MONTHS.get(named.lower(), 0),
        )
    expiry = math.nan
    if "d" in parts:
        expiry = ordinal(int(parts["y"]), month, int(parts["d"]))
    elif "y" in parts:  # Listed options then expired on the Saturday after the third Friday.
        sixteenth = ordinal(int(parts["y"]), month, 16)
        expiry = sixteenth + (5 - date.fromordinal(int(sixteenth)).weekday()) % 7
    digits = parts.get("strike") or parts.get("scaled") or parts.get("thousandths") or ""
    strike = number(digits.replace("D", "."))
    if "thousandths" in parts or (padded and len(digits) == 8 and digits.isdigit()):
        strike /= 1000
    return Contract(
        kind,
        strike,
        expiry,
        parts.get("root", ""),
        parts.get("venue") or "",
        firm_strike="strike" in parts,
        firm_expiry="d" in parts,
        at_open=0.0 if parts.get("weekly") else math.nan,
        adjusted=1.0 if parts.get("adjusted") else math.nan,
    )


def _from_words(text: str, day_first: bool | None) -> Contract:
    """Descriptions such as 'AAPL US 8/17/18 C170 Equity', "SPY Dec15'23 450 CALL" or '4,150.00C'."""
    if not _WORD_KIND.search(text):
        return Contract()
    expiry, root, firm = math.nan, "", False
    if found := next(find_dates(text), None):
        # Brokers and Bloomberg write the month first in a ticker, wherever their user is.
        days = found.days(bool(day_first))
        expiry, firm = days[0] if days else math.nan, len(found.days(None)) == 1
        named = re.match(r"[$^.]?(?!CALL|PUT)([A-Z][A-Z0-9.]*)", text[: found.start])
        root = named[1] if named else ""
        text = text[named.end() if named else 0 : found.start] + " " + text[found.end :]
        text = re.sub(r"^ *100 (?=.*\d)", "", text)  # thinkorswim states the multiplier.
    kinds = {_KINDS[word.lower()] for word in _WORD_KIND.findall(text)}
    strikes = re.findall(r"(?:(?<![A-Z\d.,])|(?<=\b[CP]))\d[\d,]*(?:\.\d+)?", text)
    if len(kinds) != 1 or not strikes:
        return Contract()
    if not found and (_NAME.search(text) or len(re.findall(r"[A-Z]{2,}", text)) > _MOST_WORDS):
        return Contract()
    strike = number(strikes[0]) if len(strikes) == 1 else math.nan
    return Contract(kinds.pop(), strike, expiry, root, "", bool(found) and "," not in strikes[0], firm)


def _occ_parts(cells: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray] | None:
    """The different symbols with a strike of 0, each cell's place among them, and the strikes."""
    cells = cells if cells.dtype.kind == "U" else cells.astype(f"U{_LONGEST_OCC + 1}")
    lengths = np.strings.str_len(cells)
    if not len(cells) or lengths.min() < 15 or lengths.max() > _LONGEST_OCC:
        return None
    codes, digits = code_points(cells)[:, : lengths.max()].copy(), np.empty((len(cells), 8), np.uint32)
    for length in np.flatnonzero(np.bincount(lengths)):
        rows = slice(None) if lengths.min() == lengths.max() else lengths == length
        digits[rows] = codes[rows, length - 8 : length] - np.uint32(ord("0"))
        codes[rows, length - 8 : length] = ord("0")
    if digits.max() > 9:
        return None
    texts, places = distinct(codes.view(f"U{codes.shape[1]}")[:, 0])
    strikes = np.einsum("ij,j->i", digits, 10 ** np.arange(7, -1, -1, dtype=np.uint32)) / 1000
    return (texts, places, strikes) if all(_OCC_HEAD.fullmatch(text[:-8]) for text in texts) else None


def parse_symbols(cells: np.ndarray, day_first: bool | None) -> Contracts:
    """A column of symbols. OCC symbols differ mostly in their last eight digits, so those are read apart."""
    texts, places, strikes = _occ_parts(cells) or (*distinct(cells), None)
    said = Contracts.of([parse_symbol(text, day_first) for text in texts], places)
    return said if strikes is None else said._replace(strike=strikes)

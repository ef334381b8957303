"""What titles, footers and names say: the quote date, the spot, the ticker, a block's type or expiry."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxhedge.market.cells.dates import FoundDate, find_dates, read_cell, unaccented
from jaxhedge.market.cells.numerals import is_number, number
from jaxhedge.market.cells.symbols import CALL, NATIVE_KINDS, PUT, clean_root
from jaxhedge.market.cells.text_columns import tidy
from jaxhedge.market.sheets.chain_vocabulary import chain_meaning, squash
from jaxhedge.market.sheets.grid import Grid

# How far a date can be trusted to be that of the quotes, the surest first.
STATED, STAMPED, SAVED, BARE = range(4)

_EXPIRY = re.compile(
    r"(\bexp\b|expir|matur|verfall|fallig|echeance|vencim|scadenz|verval|到期|満期|限月|만기|экспирац)\D{0,14}$",
    re.IGNORECASE,
)
# The calendar days left, after a heading's expiry: (157d), (38), 38 DTE, 剩余65个自然日.
_DAYS_LEFT = re.compile(
    r"\s*\((\d{1,4})\)|\W*(?:noch |剩余|残存|残り)?(\d{1,4}) ?"
    r"(?:(?:d|dte|days?|tage|jours|d[ií]as|giorni)\b|个自然日|天|日)",
    re.IGNORECASE,
)
_MULTIPLIER = re.compile(
    r"(?:csize|contract size|lot size|multiplier|multiplikator|kontraktgr\w+|合约乘数|合约单位|取引単位)\W{0,3}"
    r"([1-9]\d{0,2}(?:,\d{3})+|\d+(?:\.\d+)?)",
    re.IGNORECASE,
)
_OTHER_KINDS = {"kaufoption": CALL, "d'achat": CALL, "de compra": CALL}
_OTHER_KINDS |= {"verkaufsoption": PUT, "de vente": PUT, "de venta": PUT, "de venda": PUT}
_KIND_WORDS = {"call": CALL, "put": PUT} | NATIVE_KINDS | _OTHER_KINDS
_KIND = re.compile(rf"(?<![a-z])({'|'.join(_KIND_WORDS)})(?:s|en)?(?![a-z])")
_NOT_OF_QUOTES = re.compile(r"div|earn|theo|since|from\W*$|start|52|next|ipo", re.IGNORECASE)
_CUES = (
    (STATED, re.compile(r"as[ _]?o[fn]\W*$", re.IGNORECASE)),
    (SAVED, re.compile(r"export|generated|created|saved|printed|report", re.IGNORECASE)),
    (STATED, re.compile(r"as[ _]?o[fn]\b|date|datum|stand\b|fecha|日期|日付|基準日", re.IGNORECASE)),
    (STAMPED, re.compile(r"time|\bon\W*$|download|fetched|retrieved", re.IGNORECASE)),
)
_SPOT = re.compile(
    r"(?<![a-z] )\b(?:last(?: price| sale| trade)?|spot(?: price)?"
    r"|(?:underlying|stock|current|index|basiswert)"
    r"(?: price| value| last| level| index)?)\s*[:=]?\s*(?:[A-Z^]+\s+)?\$?(\d(?:[\d,.]*\d)?)(?![\d/-])",
    re.IGNORECASE,
)
# thinkorswim heads each series "15 DEC 23 (38) 100 (Weeklys)".
_SERIES = re.compile(r"^\d\d? [A-Za-z]{3} \d\d +\(\d+\) +(\d.*)")
# An adjusted series names what it delivers: "25/100", or "100 (XYZ 50; US$ 12)".
_OTHER_DELIVERABLE = re.compile(r"\d+/100\b|100 .*\([^)]*[A-Z$] \d[^)]*\)")
_TICKER = r"[$^_]?[A-Z][A-Z0-9.]{0,9}"


@dataclass
class Titles:
    text: str = ""
    spot: float | None = None
    root: str = ""
    # (trust, date, the text it came from)
    quote_dates: list[tuple[int, FoundDate, str]] = field(default_factory=list)
    stamps: list[str] = field(default_factory=list)  # Such dates with any time that follows them
    # (row, value), for the rows that follow
    expiries: list[tuple[int, FoundDate, str]] = field(default_factory=list)
    kinds: list[tuple[int, float]] = field(default_factory=list)
    series: list[tuple[int, str]] = field(default_factory=list)
    multipliers: list[tuple[int, float]] = field(default_factory=list)
    at_open: list[tuple[int, float]] = field(default_factory=list)
    adjusted: list[tuple[int, float]] = field(default_factory=list)
    # Expiries that a heading calls so, or gives with the days left to them.
    called_expiries: list[tuple[FoundDate, float]] = field(default_factory=list)
    calls_first: bool | None = None
    # The one bare date above a table, which may be its expiry or its quote date.
    lone_date: str = ""

    @property
    def names_an_index(self) -> bool:
        name = self.text.partition(",")[0].upper()
        is_fund = re.search(r"\b(FUND|FD|ETF|ETN|TRUST|TR)\b|SHARES", name)
        return bool(re.search(r"\bINDEX\b", name)) and not is_fund


def under_headings(
    headings: Sequence[tuple[int, object]], rows: np.ndarray, blank: object = math.nan
) -> np.ndarray:
    """For each row, the value of the last heading above it."""
    values = np.array([blank, *(value for _, value in headings)], object if blank == "" else float)
    return values[np.searchsorted([row for row, _ in headings], rows)]


def read_titles(grid: Grid, notes: list[int], last_row: int, mark: str, span: slice = slice(None)) -> Titles:
    """`span` keeps to the columns of one block, where several stand side by side."""
    titles = Titles()
    for key, value in grid.facts:
        _read_fact(titles, key, value)
    lines = []
    for row in notes:
        cells = [tidy(cell) for cell in grid.row(row)[span]]
        filled = [cell for cell in cells if cell]
        line = (", " if grid.separator == "," else " ").join(filled)[:500]
        line = line.upper() if line.islower() else line
        lines.append(line)
        _read_dates(titles, row, line, is_footer=row > last_row)
        kinds = kinds_in(line)
        if len(kinds) == 1 and len(filled) <= 3:
            titles.kinds.append((row, kinds[0]))
        elif len(kinds) == 2:
            titles.kinds.append((row, math.nan))
            titles.calls_first = kinds[0] == CALL
        if titles.spot is None and filled:
            titles.spot = _spot(filled, cells, grid.row(row + 1) if row + 1 in notes[:50] else [], mark)
        named = re.match(rf"({_TICKER}) \(", line) or re.search(
            rf"(?i:quotes? for|chain for|underlying(?: index)?:|symbol[:,]?|ticker[:,]?) ({_TICKER})\b", line
        )
        titles.root = titles.root or (clean_root(named[1]) if named else "")
        if series := _SERIES.search(line):
            titles.series.append((row, re.sub(r"^100\b|\[AM\]", "", series[1]).strip()))
            titles.adjusted.append((row, float(_OTHER_DELIVERABLE.match(series[1]) is not None)))
            titles.at_open.append(
                (row, 1.0 if "[AM]" in series[1] else 0.0 if "(" in series[1] else math.nan)
            )
        if size := _MULTIPLIER.search(line) or series and re.match(r"(?:1/)?(\d+)(?: |$)", series[1]):
            titles.multipliers.append((row, number(size[1])))
    bare = [text for trust, _, text in titles.quote_dates if trust == BARE]
    headings = {text for _, _, text in titles.expiries}
    if len(headings) == 1 and headings <= set(bare) and not titles.series:
        titles.lone_date = headings.pop()
    titles.text = " ".join(lines[:30] + lines[-3:])
    return titles


def kinds_in(text: str) -> list[float]:
    words = _KIND.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())
    return list(dict.fromkeys(_KIND_WORDS[word] for word in words))


def is_called_expiry(text: str, found: FoundDate) -> bool:
    return _EXPIRY.search(unaccented(text)[: found.start].replace("_", " ")) is not None


def _read_dates(titles: Titles, row: int, line: str, *, is_footer: bool) -> None:
    previous = 0
    for found in sorted(find_dates(line), key=lambda found: found.start):
        before, after, text = line[previous : found.start], line[found.end :], line[found.start : found.end]
        previous = found.end
        trust = next((trust for trust, cue in _CUES if cue.search(before)), BARE)
        if trust == BARE and re.match(r"\W*(at|T)?\W*\d\d?:\d\d", after):
            trust = STAMPED
        left = (
            None
            if is_footer or trust != BARE and not is_called_expiry(line, found)
            else _DAYS_LEFT.match(after)
        )
        if is_called_expiry(line, found) or left:
            titles.expiries.append((row, found, text))
            titles.called_expiries.append((found, float(left[1] or left[2]) if left else math.nan))
        elif not _NOT_OF_QUOTES.search(before[-25:]):
            titles.quote_dates.append((trust, found, text))
            if trust < SAVED:
                titles.stamps.append(text + after[:35])
            is_heading = re.fullmatch(r"\W*((calls?|puts?)( for)?\W*)?(\w{3,9},? )?", before, re.IGNORECASE)
            if trust == BARE and is_heading and not is_footer:
                titles.expiries.append((row, found, text))


def _spot(filled: list[str], cells: list[str], below: list[str], mark: str) -> float | None:
    said = [
        match[1] for match in [_SPOT.search("; ".join(filled)) or _SPOT.search(" ".join(filled))] if match
    ]
    # A small table of the underlying's own quote.
    said += [
        value
        for name, value in zip(cells, below, strict=False)
        if squash(name) in ("last", "lastprice", "spot", "underlyingprice")
    ]
    # Cboe's "SPX (S&P 500 INDEX),1290.59,+7.24".
    if len(filled) in (2, 3) and re.fullmatch(r".+\(.+\)", filled[0]):
        said.append(filled[1])
    return next((number(text, mark) for text in said if is_number(text) and number(text, mark) > 0), None)


def _read_fact(titles: Titles, path: str, value: str) -> None:
    *folders, key = path.split(".")
    if (
        not value
        or folders
        and not re.search(r"data|result|record|quote|underl|meta|chain", folders[-1], re.I)
    ):
        return
    meaning = chain_meaning(key)
    role = meaning.role if meaning else ""
    if (role == "spot" or squash(key) in ("last", "lastprice", "price", "underlying")) and is_number(value):
        if number(value) > 0 and (role == "spot" or titles.spot is None):
            titles.spot = number(value)
    elif role in ("date", "time") or squash(key) == "regularmarkettime" or path == "time":
        found = FoundDate(*read_cell(value)[:3])
        if found.days(None):
            titles.quote_dates.append((STATED if role == "date" else STAMPED, found, value))
            titles.stamps.append(value)
    elif role == "multiplier" and is_number(value):
        titles.multipliers.append((-1, number(value)))
    elif role in ("symbol", "underlying") and re.fullmatch(_TICKER + r"(\.X)?", value):
        titles.root = titles.root or clean_root(value)
    elif squash(key) == "lasttrade":
        _read_dates(titles, -1, value, is_footer=True)
        titles.spot = titles.spot or _spot([value], [], [], ".")

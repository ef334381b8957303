"""From a table's rows to positions."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

from jaxhedge.market.cells.dates import FoundDate, find_dates, month_of, read_cell, to_date
from jaxhedge.market.cells.messages import shown
from jaxhedge.market.cells.numerals import LARGEST, number
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.symbols import CALL, Contract, clean_root, kind_of, parse_symbol
from jaxhedge.market.cells.text_columns import is_missing
from jaxhedge.market.conventions.futures import delivery_of
from jaxhedge.market.conventions.products import product_of
from jaxhedge.market.conventions.settlement import expiry_after
from jaxhedge.market.positions.position import Kind, Position
from jaxhedge.market.positions.tables import Listed

_TICKER = re.compile(r"[A-Z]{1,6}([./ -][A-Z]{1,2})?")
_FUTURE = re.compile(r"(?:^|(?<= )(?=/))[/@]?([A-Z\d]{1,4}?)([FGHJKMNQUVXZ]\d\d?)(?::\w+)?(?:\)|$)")
_OCC_WITHIN = re.compile(r"\[([A-Z]+\d? *\d{6}[CP]\d{8})")
_TOTAL = re.compile(r"(\w+ ){0,2}(sub ?)?totals?:?|totals? (for|of) .*|pending activity", re.IGNORECASE)
_CASH = re.compile(
    r"(futures |total )?cash\b.*|[A-Z]+\*\*|.*\b(money market|sweep)\b.*|USD( cash)?", re.IGNORECASE
)
_CLASSES = {
    "option": r"f?op?t|fop|.*options?",
    "future": r"fut|futures?",
    "shares": r"stk|(common )?stocks?|shares?|equit(y|ies)|etfs?\b.*",
    "other": r"other|bonds?|bill|fixed income|war|warrants?|forex|.*cfds?",
}
_SIDES = dict.fromkeys(("long", "buy", "bought", "l", "b", "+"), 1) | dict.fromkeys(
    ("short", "sell", "sold", "written", "sell short", "s", "-"), -1
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_SIDE_WITHIN = re.compile(r"\b(long|short)\b", re.IGNORECASE)


@dataclass
class _Row:
    table: Listed
    cells: list[str]
    mark: str  # The decimal one
    reading: Reading
    faults: list[str]

    def text(self, role: str) -> str:
        cell = self.table.cell(self.cells, role)
        return "" if is_missing(cell) else cell

    def number(self, role: str) -> float | None:
        value = number(cell := self.text(role), self.mark) if role in self.table.roles else math.nan
        if abs(value) >= LARGEST:
            self.faults.append(f"{role} '{shown(cell)}' is not a number")
        return value if abs(value) < LARGEST else None

    @property
    def types(self) -> list[str]:
        return [cell.lower() for cell in self.table.cells(self.cells, "type")]

    @property
    def asset_class(self) -> str:
        classes = (name for cell in self.types for name, form in _CLASSES.items() if re.fullmatch(form, cell))
        return next(classes, "")


def positions_in(table: Listed, mark: str, reading: Reading) -> Iterator[Position]:
    # thinkorswim's position statement names an underlying, and lists what is held of it below.
    is_nested = "days" in table.roles and table.header[0].lower() == "instrument"
    heading: Position | None = None
    pending = False  # Whether the heading has a quantity that no row below has repeated
    for place, cells in table.rows:
        row = _Row(table, cells, mark, reading, [])
        if (found := _position(row, place)) is None:
            continue
        if not is_nested or found.kind == "cash":
            yield found
        elif _TICKER.fullmatch(cells[0].lstrip("/")):
            yield from [heading] if heading and pending else []
            heading, pending = found, found.quantity is not None
        elif heading and found.is_option:
            yield replace(found, root="", underlying=heading.root, symbol=f"{heading.symbol} {found.symbol}")
        elif (
            heading
            and found.kind == "other"
            and found.quantity is not None
            and "$" not in row.text("quantity")
        ):
            pending = False
            yield replace(heading, quantity=found.quantity, place=place, fault=found.fault)
        else:
            pending &= found.kind != "future"
            yield found
    yield from [heading] if heading and pending else []


def _position(row: _Row, place: str) -> Position | None:
    """None for a total, a title or a notice."""
    names = [name for role in ("code", "symbol", "description", "underlying") if (name := row.text(role))]
    label = names[0] if names else ""
    quantity = _quantity(row)
    if any(map(_TOTAL.fullmatch, (label, row.cells[0]))) or _is_date(
        label
    ):  # E*TRADE names a lot by its date
        return None
    found = Position(
        label,
        "other",
        quantity,
        multiplier=row.number("multiplier"),
        currency=row.text("currency").upper(),
        place=place,
        quotes=row.text("quotes"),
    )
    if "quotes" in row.table.roles:
        found = replace(
            found, traded=row.number("traded"), paid=row.number("paid"), spent=row.number("spent")
        )
    if _CASH.fullmatch(label) and row.asset_class != "shares":
        return replace(found, kind="cash", fault=", ".join(row.faults) if found.quotes else "")
    found = _as_option(row, found, names) or _as_future(row, found, names) or _as_shares(row, found)
    if quantity is None and not row.faults:
        if found.kind == "other" or (len(row.cells) == 1 and found.kind == "shares" and not label.isupper()):
            return None if len(row.cells) < 3 or not label else found
        row.faults.append("it has no quantity")
    if len(row.cells) > len(row.table.header):
        row.faults.append("it has more cells than the header")
    return replace(found, fault=", ".join(row.faults))


def _is_date(text: str) -> bool:
    return any(found.end - found.start == len(text) for found in find_dates(text))


def _quantity(row: _Row) -> float | None:
    """Signed by any word that says long or short. A column headed Position may hold the number or the word."""
    if "quantity" not in row.table.roles:
        long, short = row.number("long"), row.number("short")
        return None if long is None and short is None else (long or 0.0) - abs(short or 0.0)
    cells = row.table.cells(row.cells, "quantity")
    words = [
        word for cell in [*cells, *row.types] for word in _SIDE_WITHIN.findall(cell) if "term" not in cell
    ]
    sides = [cell for cell in row.table.cells(row.cells, "side") if not is_missing(cell)]
    sides = [
        cell for cell in sides if not any(re.fullmatch(form, cell.lower()) for form in _CLASSES.values())
    ]
    if unknown := [cell for cell in sides if cell.lower() not in _SIDES and math.isnan(kind_of(cell))]:
        row.faults.append(f"the side '{shown(unknown[0])}' is neither long nor short")
    signs = {_SIDES[word.lower()] for word in [*words, *sides] if word.lower() in _SIDES}
    text = next((bare for cell in cells if not is_missing(bare := _SIDE_WITHIN.sub("", cell).strip())), "")
    if not text:
        return None
    if not abs(value := number(text, row.mark)) < LARGEST:
        row.faults.append(f"the quantity '{shown(text)}' is not a number")
        return None
    if (
        row.table.grid.separator == ";"
        and row.mark == "."
        and not row.reading.decimal
        and _GROUPED.fullmatch(text)
    ):
        row.faults.append(f"the point in '{text}' may group thousands: set decimal")
    if len(signs) > 1 or (signs == {1} and value < 0):
        row.faults.append("it is both long and short")
    return -abs(value) if -1 in signs else value


def _said(text: str, day_first: bool | None) -> Contract:
    if re.fullmatch(r"[A-Z]+\d{4}[A-X][\d.]+", text.upper()):
        return (
            Contract()
        )  # No broker uses Cboe's old symbols now, so this is an OCC symbol that lacks digits.
    text = within[1] if (within := _OCC_WITHIN.search(text.upper())) else text
    return parse_symbol(re.sub(r"(?<= \d{6}) ([CP]) ", r"\1", text), day_first)  # Vanguard's has spaces.


def _as_option(row: _Row, found: Position, names: list[str]) -> Position | None:
    """What a symbol says counts before a column."""
    if row.asset_class not in ("", "option"):
        return None
    said = [one for name in names if not math.isnan((one := _said(name, row.reading.day_first)).kind)]
    # A fund's name may hold "call" or "put" and a number.
    said = [one for one in said if one.expiry > 0 or not _TICKER.fullmatch(found.symbol)]
    stated = [one for one in map(kind_of, [*row.types, row.text("side")]) if not math.isnan(one)]
    kinds = [*(one.kind for one in said), *stated]
    strike = next((one.strike for one in said if one.strike > 0 and one.firm_strike), None)
    strike = strike or row.number("strike") or next((one.strike for one in said if one.strike > 0), None)
    if not kinds and not strike and row.asset_class != "option":
        return None
    root = next((one.root for one in said if one.root), "") or clean_root(row.text("root"))
    underlying = clean_root(row.text("underlying")) or ("" if root else _first_word(found.symbol))
    expiry, maturity = _term(row, said)
    # With no symbols and no such column, the options are of the instruments' expiry.
    undated = not said and not row.table.roles.keys() & {"expiry", "last_day", "maturity"}
    lacking = {"call or put": not kinds, "strike": not (strike or 0) > 0}
    lacking["expiry"] = not (expiry or maturity or undated)
    if (absent := [name for name, lacks in lacking.items() if lacks]) and not row.faults:
        row.faults.append(f"it gives no {' and no '.join(absent)}")
    if kinds and stated and kinds[0] != stated[0]:
        row.faults.append("it is both a call and a put")
    if found.quotes and strike and (written := row.number("strike")):
        if abs(written - strike) > 1e-3:
            row.faults.append("its strike is not its symbol's")
        strike = written
    is_exact = bool(found.quotes) or any(re.search(r"\d{6} ?[CP]", name.upper()) for name in names)
    if expiry and strike and not is_exact and (root or row.text("last_day")):
        expiry = _settled(row, root or underlying, strike, expiry)
    kind: Kind = "other" if not kinds else "call" if kinds[0] == CALL else "put"
    words = (root or underlying, str(expiry or ""), row.text("strike"), kind if kinds else "")
    label = found.symbol if said else " ".join(filter(None, words))
    return replace(
        found,
        symbol=label,
        kind=kind,
        root=root,
        underlying=underlying,
        strike=strike,
        expiry=expiry,
        maturity=maturity,
    )


def _term(row: _Row, said: list[Contract]) -> tuple[date | None, float | None]:
    """The expiry, or else the years to run."""
    named = next((to_date(one.expiry) for one in said if one.expiry > 0), None)
    if named and not (row.text("quotes") and row.text("expiry")):
        return named, None
    if expiry := _date(row, "expiry") or _date(row, "last_day"):
        if named and abs((named - expiry).days) > 3:  # Until 2015 symbols had the Saturday after.
            row.faults.append("its expiry is not its symbol's")
        return expiry, None
    years = number(row.text("maturity"), row.mark)
    return (None, years) if 0 < years <= 1000 else (_date(row, "maturity"), None)


def _settled(row: _Row, root: str, strike: float, day: date) -> date:
    """Some brokers date an option that settles at the open by its last trading day."""
    if (expiry := expiry_after(day, root, product_of(root, strike, occ=True))) != day:
        row.reading.guess(
            "last-trading-day",
            f"{day} was taken as the last trading day of the {shown(root)} options that expire on {expiry}. "
            "If they are another series, list them by their OCC symbols.",
        )
    return expiry


def _date(row: _Row, role: str) -> date | None:
    if not (text := row.text(role)):
        return None
    days = FoundDate(*read_cell(text)[:3]).days(row.reading.day_first)
    if len(days) > 1 and row.mark == "." and row.table.grid.separator != ";":
        # Few options expire at a weekend.
        days = [day for day in days if to_date(day).weekday() < 5] or days
    if len(days) != 1:
        fault = "may have the day or the month first: set day_first" if days else "is not a date"
        row.faults.append(f"the expiry '{shown(text)}' {fault}")
    return to_date(days[0]) if len(days) == 1 else None


def _as_future(row: _Row, found: Position, names: list[str]) -> Position | None:
    if row.asset_class not in ("", "future"):
        return None
    if match := next(filter(None, (_FUTURE.search(name.upper()) for name in names)), None):
        return replace(found, kind="future", root=match[1], delivery=match[2])
    rest = found.symbol.partition(" ")[2]
    dates = (one.month_first for name in (rest, *names[1:]) for one in find_dates(name))
    months = [month_of(text) for text in (rest, row.text("expiry"), row.text("last_day"))]
    is_dated = bool(rest) and (months[0] > 0 or _is_date(rest))
    if not (row.asset_class or found.symbol.startswith("/") or is_dated):
        return None
    found = replace(found, kind="future", root=_first_word(found.symbol))
    if day := next((day for day in (*dates, *months) if day > 0), None):
        return replace(found, delivery=delivery_of(to_date(day)))
    found = replace(
        found, expiry=_date(row, "expiry") or _date(row, "last_day"), maturity=row.number("maturity")
    )
    if not (found.expiry or found.maturity or row.faults):
        row.faults.append("it gives no month")
    return found


def _as_shares(row: _Row, found: Position) -> Position:
    ticker = clean_root(re.sub(r"(?i) (STK|stock|shares)\b.*", "", found.symbol))
    if row.asset_class == "shares" or (row.asset_class != "other" and _TICKER.fullmatch(ticker)):
        return replace(found, kind="shares", root=ticker)
    return replace(found, root="" if row.asset_class == "other" else _first_word(found.symbol))


def _first_word(symbol: str) -> str:
    match = re.match(r"[-+./@$^ ]*([A-Z][A-Z\d]*?)(?:\d{4}|[^A-Z\d]|$)", symbol.upper())
    return match[1] if match else ""

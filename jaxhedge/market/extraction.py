"""From one table's cells to options, with every bad row reported."""

import math
import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from jaxhedge.market.cells import convert, is_missing, sample, tidy
from jaxhedge.market.dates import DateColumn, day_or_month, without_year
from jaxhedge.market.kinds import infer_kinds, kinds_stated, settle_pair
from jaxhedge.market.layout import Side, find_sides
from jaxhedge.market.numerals import BAD, decimal_mark, numbers, own_mark, size
from jaxhedge.market.options import Options, first_known
from jaxhedge.market.reading import Reading
from jaxhedge.market.symbols import CALL, PUT, Contracts, clean_root, kind_of, parse_symbols
from jaxhedge.market.tables import Table
from jaxhedge.market.titles import Titles, read_titles
from jaxhedge.market.vendors import Vendor, vendor_of
from jaxhedge.market.vocabulary import Named, squash
from jaxhedge.market.wording import shown

_NO_PRICE = (-1, -99, -99.99, -999, -9999)
_PAIR = re.compile(r"\s*[x×*/|]\s*|\s+-\s+", re.IGNORECASE)
_FLAGS = {"1": CALL, "1.0": CALL, "true": CALL, "0": PUT, "0.0": PUT, "false": PUT}


@dataclass(eq=False)
class Extract:
    """A table's options, and what is known of them as a whole."""

    table: Table
    options: Options
    titles: Titles
    vendor: Vendor
    day_first: bool | None
    last_trade: float = math.nan


def extract(table: Table, notes: list[int], named: Named, wanted: float, reading: Reading) -> Extract:
    """`wanted` is the expiry that the user asked for, or NaN; it can settle the order of day and month."""
    return _Extractor(table, find_sides(table, named, reading), notes, reading).run(wanted)


class _Extractor:
    def __init__(self, table: Table, sides: list[Side], notes: list[int], reading: Reading) -> None:
        self.table, self.sides, self.reading, self.name = table, sides, reading, table.grid.name
        self.faults: list[tuple[int, str]] = list(table.misshapen().items())
        self.column = cache(table.column)
        self.date_column = cache(lambda place: DateColumn(self.column(place)))
        self.numbers = cache(lambda place: numbers(self.column(place), self._mark_of(place)))
        prices = [
            side.columns[role] for role in ("strike", "bid", "ask") for side in sides if role in side.columns
        ]
        self.mark = reading.decimal or decimal_mark(
            [self.column(place) for place in prices],
            map(table.column, range(table.grid.cells.shape[1])),
            separator=table.grid.separator,
            name=self.name,
        )
        if self.mark == ",":
            reading.assume("The comma is the decimal mark.")
        self.titles = read_titles(table.grid, notes, int(table.rows[-1]), self.mark)
        header = ",".join(map(squash, table.header))
        first_rows = " ".join(cell[:100] for row in table.rows[:3] for cell in table.grid.row(row)[:100])
        self.vendor = vendor_of(f"{self.titles.text} ,{header}, {first_rows}".replace("\n", " "))
        if self.vendor.root_in_name and table.grid.labels and not self.titles.root:
            named = re.search(self.vendor.root_in_name, table.grid.labels[-1], re.IGNORECASE)
            self.titles.root = named[1].upper() if named else ""
        self.day_first = reading.day_first

    def run(self, wanted: float) -> Extract:
        self.day_first = self._order_of_dates(wanted)
        parts = [self._side(side) for side in self.sides]
        if len(parts) == 2:
            settle_pair(*parts, self.titles.calls_first, self.name, self.reading)  # type: ignore[call-arg]
        elif np.isnan(parts[0].kind).all() and not kinds_stated(
            parts[0], self.table, self.titles, self.reading
        ):
            infer_kinds(parts[0], self.name, self.reading)
        for side, part in zip(self.sides, parts, strict=True):
            self._check(part, "type", np.isnan(part.kind), side, "is not call or put")
            self._note_columns(side, part)
        good = np.ones(len(self.table.rows), bool)
        for place, fault in sorted(self.faults, key=lambda fault: fault[0]):
            good[place] = False
            self.reading.reject(self.table.grid.place(self.table.rows[place]), fault)
        options = Options.joined([part[good & (part.strike > 0) & ~np.isnan(part.kind)] for part in parts])
        return Extract(self.table, options, self.titles, self.vendor, self.day_first, self._last_trade())

    def _mark_of(self, place: int) -> str:
        return self.reading.decimal or own_mark(self.column(place)) or self.mark

    def _side(self, side: Side) -> Options:
        options, columns = Options.blank(len(self.table.rows)), side.columns
        options.row = self.table.rows
        options.bid, options.ask = self._prices(side)
        said = self._symbols(side, options)
        options.kind = first_known(self._kinds(side), said.kind)
        options.strike = self._strikes(side, said)
        self._check(
            options,
            "strike",
            ~((options.strike > 0) & (options.strike < BAD)),
            side,
            "is not a positive number",
        )
        self._quote_dates(side, options)
        self._expiries(side, options, said)
        options.bid_size, options.ask_size = self._sizes(side)
        for role in ("spot", "multiplier"):
            if role in columns:
                setattr(options, role, self.numbers(columns[role]))
        if "spot" not in columns and {"spot_bid", "spot_ask"} <= set(columns):
            low, high = self.numbers(columns["spot_bid"]), self.numbers(columns["spot_ask"])
            options.spot = np.where((low > 0) & (high > 0), (low + high) / 2, np.nan)
        for role, name in (("root", "root"), ("underlying", "underlying"), ("exchange", "venue")):
            if role in columns:
                names = convert(
                    self.column(columns[role]), lambda c: "" if is_missing(c) else clean_root(c), object
                )
                setattr(options, name, np.where(names == "", getattr(options, name), names))
        if series := self.titles.series:
            above = np.searchsorted([row for row, _ in series], self.table.rows)
            options.venue = np.array(["", *(name for _, name in series)], object)[above]
        if "style" in columns:
            styles = {"a": 1.0, "e": 0.0}
            options.american = convert(
                self.column(columns["style"]), lambda c: styles.get(squash(c)[:1], math.nan)
            )
        return options

    def _check(self, options: Options, role: str, bad: np.ndarray, side: Side, fault: str) -> None:
        """Report rows with a bad value. A row with no quote at all loses nothing by lacking one."""
        place = side.columns.get(role, side.columns.get("symbol"))
        for row in np.flatnonzero(bad).tolist():
            cell = "" if place is None else self.column(place)[row]
            if not is_missing(cell):
                said = (
                    f"{role} '{shown(cell)}' {fault}"
                    if role in side.columns
                    else f"no {role} in '{shown(cell)}'"
                )
                self.faults.append((row, said))
            elif options.ask[row] > 0 or options.bid[row] > 0:
                self.faults.append((row, f"no {role}"))

    def _prices(self, side: Side) -> list[np.ndarray]:
        prices = []
        for half, role in enumerate(("bid", "ask")):
            place = side.columns.get(role, side.columns.get("bid_ask"))
            if place is None:
                prices.append(np.full(len(self.table.rows), np.nan))
                continue
            cells = self.column(place)
            values = self.numbers(place) if role in side.columns else numbers(_half(cells, half), self.mark)
            values = np.where(np.isin(values, _NO_PRICE), np.nan, values)
            for row in np.flatnonzero((values < 0) | (values > 1e15)).tolist():
                fault = "is negative" if values[row] < 0 else "is not a price"
                self.faults.append((row, f"{role} '{shown(cells[row])}' {fault}"))
            prices.append(values + 0.0)
        return prices

    def _symbols(self, side: Side, options: Options) -> Contracts:
        place = side.columns.get("symbol", side.columns.get("label"))
        if place is not None and "strike_symbol" not in side.columns:
            options.symbol = self.column(place)
        if "symbol" not in side.columns:
            return Contracts(options.kind, options.strike, options.expiry, options.root, options.venue)
        said = parse_symbols(self.column(side.columns["symbol"]), self.reading.day_first)
        options.root, options.venue = said.root, said.venue
        return said

    def _kinds(self, side: Side) -> np.ndarray:
        if math.isnan(side.kind) and "type" in side.columns:
            return convert(self.column(side.columns["type"]), kind_of)
        if math.isnan(side.kind) and "is_call" in side.columns:
            return convert(
                self.column(side.columns["is_call"]), lambda c: _FLAGS.get(tidy(c).lower(), math.nan)
            )
        return np.full(len(self.table.rows), side.kind)

    def _strikes(self, side: Side, said: Contracts) -> np.ndarray:
        if "strike" not in side.columns:
            return said.strike
        strikes = self.numbers(side.columns["strike"])
        both = np.isfinite(strikes) & (said.strike > 0)
        if both.any() and np.median(strikes[both] / said.strike[both]) == 1000:
            self.reading.assume("Strikes are in thousandths, as the symbols show.")
            strikes = strikes / 1000
        return (
            first_known(strikes, said.strike)
            if not both.any() or np.allclose(strikes[both], said.strike[both])
            else strikes
        )

    def _sizes(self, side: Side) -> list[np.ndarray]:
        sizes = []
        for half, role in enumerate(("bid_size", "ask_size")):
            if role in side.columns:
                sizes.append(convert(self.column(side.columns[role]), lambda cell: size(cell, self.mark)))
            elif "sizes" in side.columns:
                cells = _half(self.column(side.columns["sizes"]), half)
                sizes.append(convert(cells, lambda cell: size(cell, self.mark)))
            else:
                sizes.append(np.full(len(self.table.rows), np.nan))
        return sizes

    def _order_of_dates(self, wanted: float) -> bool | None:
        """Whether the day comes first, from any date in the table that can be read one way only."""
        if self.day_first is not None:
            return self.day_first
        columns = self.sides[0].columns
        dated = [self.date_column(columns[role]) for role in ("expiry", "date") if role in columns]
        if "last_trade" in columns:
            dated.append(DateColumn(np.array(sample(self.column(columns["last_trade"])), object)))
        clues = [column.day_first for column in dated]
        headings = [found for _, found, _ in self.titles.expiries + self.titles.quote_dates]
        clues += [
            math.isnan(f.month_first)
            for f in headings
            if math.isnan(f.month_first) != math.isnan(f.day_first)
        ]
        if "expiry" in columns and dated[0].doubtful:
            known = np.array([wanted])
            if "symbol" in columns:
                known = np.r_[known, parse_symbols(self.column(columns["symbol"]), None).expiry]
            fits = [np.isin(np.floor(dated[0].days(order)), known).sum() for order in (False, True)]
            clues.append(None if fits[0] == fits[1] else bool(fits[1] > fits[0]))
        return next((clue for clue in [*clues, self.vendor.day_first] if clue is not None), None)

    def _dates(self, place: int) -> np.ndarray:
        column = self.date_column(place)
        if column.doubtful and self.day_first is None:
            raise day_or_month(self.name, column.doubtful)
        return column.days(self.day_first if column.doubtful else self.reading.day_first)

    def _quote_dates(self, side: Side, options: Options) -> None:
        for role in ("time", "date"):
            if role in side.columns and (column := self.date_column(side.columns[role])).any:
                days = self._dates(side.columns[role])
                if role == "date":
                    self._check(options, role, days == BAD, side, "is not a date")
                days = np.where(days == BAD, np.nan, days)
                options.time = first_known(options.time, days - column.offsets)
                options.date = np.floor(days)

    def _expiries(self, side: Side, options: Options, said: Contracts) -> None:
        stated = np.full(len(options), np.nan)
        terms = [role for role in ("days", "years") if role in side.columns]
        if "expiry" in side.columns:
            cells = self.column(side.columns["expiry"])
            if self.date_column(side.columns["expiry"]).any:
                stated = np.floor(self._dates(side.columns["expiry"]))
            elif np.isfinite(self.numbers(side.columns["expiry"])).any():
                terms.append("expiry")
            else:
                stated = self._yearless(cells)
        if terms:
            options.days = self._days(terms[0], side.columns[terms[0]], quiet=not np.isnan(stated).all())
        expiry = first_known(np.where(stated == BAD, np.nan, stated), said.expiry)
        if np.isnan(expiry).all() and np.isnan(options.days).all() and not self.titles.lone_date:
            expiry = self._headings(len(options))
        options.expiry = first_known(expiry, options.date + np.round(options.days))
        unknown = np.isnan(options.expiry) & np.isnan(options.days)
        self._check(options, "expiry", unknown & ((stated == BAD) | ~unknown.all()), side, "is not a date")

    def _yearless(self, cells: np.ndarray) -> np.ndarray:
        """Nasdaq writes 'Jan 19' in the rows, and the year in a heading above them."""
        start = self._headings(len(cells))
        dated = [
            min(found.days(self.day_first)) for trust, found, _ in self.titles.quote_dates if found.days(None)
        ]
        start = first_known(start, np.full(len(cells), min(dated, default=np.nan)))
        read = cache(without_year)
        days = np.array(
            [math.nan if math.isnan(day) else read(cell, day) for cell, day in zip(cells, start, strict=True)]
        )
        return np.where(np.isnan(days) & ~convert(cells, is_missing, bool), BAD, days)

    def _days(self, role: str, place: int, *, quiet: bool) -> np.ndarray:
        values = self.numbers(place)
        values = np.where(np.abs(values) < 40_000, values, np.nan)
        known = values[~np.isnan(values)]
        whole = (known == np.round(known)).all()
        in_years = (
            role != "days"
            and known.max(initial=0) < 31
            and (not whole or role == "years" and known.max(initial=0) < 4)
        )
        if len(known) and not quiet and role != "days" and not (role == "years" and in_years):
            self.reading.guess(
                "expiry-assumed",
                f"The numbers under '{shown(self.table.header[place])}' were taken as {'years' if in_years else 'days'} "
                "to expiry. To state their unit, give --columns days=NAME or years=NAME.",
            )
        return np.round(values * 365, 2) if in_years else values

    def _headings(self, count: int) -> np.ndarray:
        """The expiry in the last heading above each row."""
        days = [math.nan]
        for _, found, text in self.titles.expiries:
            choices = found.days(self.day_first) or [math.nan]
            if len(choices) > 1:
                raise day_or_month(self.name, text)
            days.append(choices[0])
        return np.array(days)[np.searchsorted([row for row, _, _ in self.titles.expiries], self.table.rows)]

    def _last_trade(self) -> float:
        place = self.sides[0].columns.get("last_trade")
        if place is None:
            return math.nan
        column = DateColumn(np.array(sample(self.column(place), 200), object))
        if not column.any or column.doubtful and self.day_first is None:
            return math.nan
        days = column.days(self.day_first if column.doubtful else None) - column.offsets
        return float(np.floor(days[np.isfinite(days)].max(initial=0))) or math.nan

    def _note_columns(self, side: Side, options: Options) -> None:
        prefix = ("call_" if np.nanmax(options.kind, initial=0) else "put_") if len(self.sides) == 2 else ""
        for role, place in sorted(side.columns.items(), key=lambda item: item[1]):
            shared = all(other.columns.get(role) == place for other in self.sides)
            if role not in ("price", "strike_symbol"):
                name = ("" if shared else prefix) + {"label": "symbol", "is_call": "type"}.get(role, role)
                self.reading.understood.setdefault(
                    name, shown(self.table.header[place]) or f"column {place + 1}"
                )


def _half(cells: np.ndarray, half: int) -> np.ndarray:
    """One side of cells like '20 x 32'."""

    def pick(cell: str) -> str:
        parts = _PAIR.split(tidy(cell))
        return parts[half] if len(parts) == 2 and not is_missing(cell) else ""

    return convert(cells, pick, object)

"""From one table's cells to options, with every bad row reported."""

import math
import re
from dataclasses import dataclass

import numpy as np

from jaxhedge.market.cells import convert, is_missing, tidy
from jaxhedge.market.kinds import decode_kinds, infer_kinds, kinds_stated, settle_pair
from jaxhedge.market.layout import Side, find_sides
from jaxhedge.market.named import Named
from jaxhedge.market.numerals import numbers, size
from jaxhedge.market.options import Options, first_known
from jaxhedge.market.reading import Reading
from jaxhedge.market.symbols import Contracts, clean_root, kind_of, parse_symbols
from jaxhedge.market.table_cells import TableCells
from jaxhedge.market.table_dates import Asked, TableDates
from jaxhedge.market.tables import Table
from jaxhedge.market.titles import Titles, read_titles
from jaxhedge.market.vendors import Vendor, vendor_of
from jaxhedge.market.vocabulary import squash
from jaxhedge.market.wording import shown

_NO_PRICE = (-1, -99, -99.99, -999, -9999)
_LARGEST = 1e15
_PAIR = re.compile(r"\s*[x×*/|]\s*|\s+-\s+", re.IGNORECASE)


@dataclass(eq=False)
class Extract:
    """A table's options, and what is known of them as a whole."""

    table: Table
    options: Options
    titles: Titles
    vendor: Vendor
    day_first: bool | None
    clocks: dict[str, int]  # The places of the columns that may hold a time of day, by role
    last_trade: float = math.nan


def extract(table: Table, notes: list[int], named: Named, asked: Asked, reading: Reading) -> Extract:
    return _Extractor(table, find_sides(table, named, reading), notes, asked, reading).run()


class _Extractor:
    def __init__(
        self, table: Table, sides: list[Side], notes: list[int], asked: Asked, reading: Reading
    ) -> None:
        self.table, self.sides, self.reading, self.name = table, sides, reading, table.grid.name
        self.cells = TableCells(table, sides, reading)
        self.titles = read_titles(table.grid, notes, int(table.rows[-1]), self.cells.mark)
        header = ",".join(map(squash, table.header))
        first_rows = " ".join(cell[:100] for row in table.rows[:3] for cell in table.grid.row(row)[:100])
        self.vendor = vendor_of(f"{self.titles.text} ,{header}, {first_rows}".replace("\n", " "))
        if self.vendor.root_in_name and table.grid.labels and not self.titles.root:
            named = re.search(self.vendor.root_in_name, table.grid.labels[-1], re.IGNORECASE)
            self.titles.root = named[1].upper() if named else ""
        self.dates = TableDates(self.cells, sides[0], self.titles, self.vendor, asked)

    def run(self) -> Extract:
        parts = [self._side(side) for side in self.sides]
        if len(parts) == 2:
            settle_pair(parts[0], parts[1], self.titles.calls_first, self.name, self.reading)
        elif np.isnan(parts[0].kind).all() and not kinds_stated(
            parts[0], self.table, self.titles, self.reading
        ):
            infer_kinds(parts[0], self.name, self.reading)
        for side, part in zip(self.sides, parts, strict=True):
            self.cells.check(part, "type", np.isnan(part.kind), side, "is not call or put")
            self._note_columns(side, part)
        good = np.ones(len(self.table.rows), bool)
        for place, fault in sorted(self.cells.faults, key=lambda fault: fault[0]):
            good[place] = False
            self.reading.reject(self.table.grid.place(self.table.rows[place]), fault)
        options = Options.joined([part[good & (part.strike > 0) & ~np.isnan(part.kind)] for part in parts])
        columns, dates = self.sides[0].columns, self.dates
        clocks: dict[str, int] = {
            role: columns[role] for role in ("time", "date", "last_trade") if role in columns
        }
        return Extract(
            self.table, options, self.titles, self.vendor, dates.day_first, clocks, dates.last_trade()
        )

    def _side(self, side: Side) -> Options:
        options, columns = Options.blank(len(self.table.rows)), side.columns
        options.row = self.table.rows
        options.bid, options.ask = self._prices(side)
        said = self._symbols(side, options)
        options.kind = first_known(self._kinds(side), said.kind)
        options.strike = self._strikes(side, said)
        sound = (options.strike > 1 / _LARGEST) & (options.strike < _LARGEST)
        self.cells.check(options, "strike", ~sound, side, "is not a positive number")
        options.strike = np.where(sound, options.strike, np.nan)
        self.dates.fill_quote_dates(side, options)
        self.dates.fill_expiries(side, options, said)
        options.bid_size, options.ask_size = self._sizes(side)
        for role in ("spot", "multiplier"):
            if role in columns:
                values = self.cells.numbers(columns[role])
                setattr(options, role, np.where((values > 0) & (values < _LARGEST), values, np.nan))
        if "spot" not in columns and {"spot_bid", "spot_ask"} <= set(columns):
            low, high = self.cells.numbers(columns["spot_bid"]), self.cells.numbers(columns["spot_ask"])
            options.spot = np.where((low > 0) & (low <= high) & (high < _LARGEST), low / 2 + high / 2, np.nan)
        for role, name in (("root", "root"), ("underlying", "underlying"), ("exchange", "venue")):
            if role in columns:
                names = convert(
                    self.cells.column(columns[role]), lambda c: "" if is_missing(c) else clean_root(c), object
                )
                setattr(options, name, np.where(names == "", getattr(options, name), names))
        if series := self.titles.series:
            above = np.searchsorted([row for row, _ in series], self.table.rows)
            options.venue = np.array(["", *(name for _, name in series)], object)[above]
        if "am_settled" in columns:
            options.venue = np.where(
                self.cells.numbers(columns["am_settled"]) == 0, "PM-settled", options.venue
            )
        if "type_code" in columns and len(self.sides) == 1 and np.isnan(options.kind).all():
            decode_kinds(options, self.cells.column(columns["type_code"]), self.reading)
        if "style" in columns:
            styles = {"a": 1.0, "e": 0.0}
            options.american = convert(
                self.cells.column(columns["style"]), lambda c: styles.get(squash(c)[:1], math.nan)
            )
        return options

    def _prices(self, side: Side) -> list[np.ndarray]:
        prices = []
        for half, role in enumerate(("bid", "ask")):
            place = side.columns.get(role, side.columns.get("bid_ask"))
            if place is None:
                prices.append(np.full(len(self.table.rows), np.nan))
                continue
            cells = self.cells.column(place)
            values = (
                self.cells.numbers(place)
                if role in side.columns
                else numbers(_half(cells, half), self.cells.mark)
            )
            values = np.where(np.isin(values, _NO_PRICE), np.nan, values)
            for row in np.flatnonzero((values < 0) | (values > _LARGEST)).tolist():
                fault = "is negative" if values[row] < 0 else "is not a price"
                self.cells.faults.append((row, f"{role} '{shown(cells[row])}' {fault}"))
            prices.append(np.where(values > _LARGEST, np.nan, values + 0.0))
        return prices

    def _symbols(self, side: Side, options: Options) -> Contracts:
        place = side.columns.get("symbol", side.columns.get("label"))
        if place is not None and "strike_symbol" not in side.columns:
            options.symbol = self.cells.column(place)
        if "symbol" not in side.columns:
            return Contracts(options.kind, options.strike, options.expiry, options.root, options.venue)
        said = parse_symbols(self.cells.column(side.columns["symbol"]), self.reading.day_first)
        options.root, options.venue = said.root, said.venue
        return said

    def _kinds(self, side: Side) -> np.ndarray:
        if math.isnan(side.kind) and "type" in side.columns:
            return convert(self.cells.column(side.columns["type"]), kind_of)
        return np.full(len(self.table.rows), side.kind)

    def _strikes(self, side: Side, said: Contracts) -> np.ndarray:
        if "strike" not in side.columns:
            return said.strike
        strikes = self.cells.numbers(side.columns["strike"])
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
                sizes.append(
                    convert(self.cells.column(side.columns[role]), lambda cell: size(cell, self.cells.mark))
                )
            elif "sizes" in side.columns:
                cells = _half(self.cells.column(side.columns["sizes"]), half)
                sizes.append(convert(cells, lambda cell: size(cell, self.cells.mark)))
            else:
                sizes.append(np.full(len(self.table.rows), np.nan))
        return sizes

    def _note_columns(self, side: Side, options: Options) -> None:
        prefix = ("call_" if np.nanmax(options.kind, initial=0) else "put_") if len(self.sides) == 2 else ""
        for role, place in sorted(side.columns.items(), key=lambda item: item[1]):
            shared = all(other.columns.get(role) == place for other in self.sides)
            if role not in ("price", "strike_symbol"):
                name = ("" if shared else prefix) + {"label": "symbol", "type_code": "type"}.get(role, role)
                self.reading.understood.setdefault(
                    name, shown(self.table.header[place]) or f"column {place + 1}"
                )


def _half(cells: np.ndarray, half: int) -> np.ndarray:
    """One side of cells like '20 x 32'."""

    def pick(cell: str) -> str:
        parts = _PAIR.split(tidy(cell))
        return parts[half] if len(parts) == 2 and not is_missing(cell) else ""

    return convert(cells, pick, object)

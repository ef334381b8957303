"""From one table's cells to options, with every bad row reported."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from jaxhedge.market.cells.messages import counted, shown
from jaxhedge.market.cells.numerals import BAD, LARGEST, numbers, size
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.symbols import Contracts, kind_of, parse_symbols
from jaxhedge.market.cells.text_columns import convert, is_missing, tidy
from jaxhedge.market.chains.identity import identify
from jaxhedge.market.chains.option_types import (
    decode_kinds,
    fill_pair_kinds,
    infer_kinds,
    kinds_stated,
    mend_swapped_sides,
)
from jaxhedge.market.chains.options import Options, first_known
from jaxhedge.market.chains.symbol_checks import follow_symbols
from jaxhedge.market.chains.table_cells import TableCells
from jaxhedge.market.chains.table_dates import Requested, TableDates
from jaxhedge.market.chains.table_terms import fill_names, fill_terms
from jaxhedge.market.conventions.markets import Market
from jaxhedge.market.sheets.chain_vocabulary import chain_meaning, squash
from jaxhedge.market.sheets.column_roles import Side, find_sides
from jaxhedge.market.sheets.named_columns import NamedColumns
from jaxhedge.market.sheets.table_finder import Table
from jaxhedge.market.sheets.titles import Titles, read_titles, under_headings
from jaxhedge.market.sheets.vendors import Vendor, from_billionths, header_text, in_billionths, vendor_of

_NO_PRICE = (-1, -99, -99.99, -999, -9999)
_FUTURES = ("xx", "f", "ff", "fut", "future", "futures")
_SHOWN_AS = {"label": "symbol", "type_code": "type", "underlying_price": "spot"}
_PAIR = re.compile(r"\s*[x×*/|]\s*|\s+-\s+", re.IGNORECASE)


@dataclass(eq=False)
class Extract:
    """A table's options, and what is known of them as a whole."""

    table: Table
    options: Options
    titles: Titles
    vendor: Vendor
    day_first: bool | None
    time_columns: dict[str, int]  # The places of the columns that may hold a time of day, by role
    market: Market | None
    last_trade: float
    # Its dates are those of the quotes, and not of each quote's last change.
    states_days: bool
    # The expiries in a column that the symbols overruled, with the symbols' own.
    moved_expiries: dict[float, float]


def extract(
    table: Table, notes: list[int], named: NamedColumns, asked: Requested, reading: Reading
) -> Extract:
    return _Extractor(table, find_sides(table, named, reading), notes, asked, reading).run()


class _Extractor:
    def __init__(
        self, table: Table, sides: list[Side], notes: list[int], asked: Requested, reading: Reading
    ) -> None:
        self.table, self.sides, self.reading, self.name = table, sides, reading, table.grid.name
        self.cells = TableCells(table, sides, reading)
        self.titles = read_titles(table.grid, notes, int(table.rows[-1]), self.cells.mark)
        header = header_text(table.header)
        first_rows = " ".join(cell[:100] for row in table.rows[:3] for cell in table.grid.row(row)[:100])
        self.vendor = vendor_of(f"{self.titles.text} {header} {first_rows}".replace("\n", " "))
        if self.vendor.root_in_name and table.grid.labels and not self.titles.root:
            named = re.search(self.vendor.root_in_name, table.grid.labels[-1], re.IGNORECASE)
            self.titles.root = named[1].upper() if named else ""
        for word, role in self.vendor.roles:
            for side in sides:
                _give_role(
                    side, role, [place for place, name in enumerate(table.header) if squash(name) == word]
                )
        self.notes, self.moved_expiries = notes, dict[float, float]()
        self.dates = TableDates(self.cells, sides[0], self.titles, self.vendor, asked)

    def run(self) -> Extract:
        parts = [self._side(side) for side in self.sides]
        if len(parts) == 2:
            fill_pair_kinds(parts[0], parts[1], self.titles.calls_first, self.name, self.reading)
            if self.table.is_grouped:
                mend_swapped_sides(parts[0], parts[1], self.name, self.reading)
        for part in parts:
            if np.isnan(part.kind).all() and not kinds_stated(part, self.table, self.titles, self.reading):
                infer_kinds(part, self.name, self.reading)
        for side, part in zip(self.sides, parts, strict=True):
            self.cells.check(part, "type", np.isnan(part.kind), side, "is not call or put")
            self._note_columns(side, part)
        good = ~self._not_options(parts[0])
        faults = sorted((fault for fault in self.cells.faults if good[fault[0]]), key=lambda fault: fault[0])
        for place, fault in faults:
            good[place] = False
            self.reading.reject(self.table.grid.place(self.table.rows[place]), fault)
        options = Options.joined([part[good & (part.strike > 0) & ~np.isnan(part.kind)] for part in parts])
        columns, dates = self.sides[0].columns, self.dates
        time_columns: dict[str, int] = {
            role: columns[role] for role in ("time", "date", "last_trade") if role in columns
        }
        dated = chain_meaning(self.table.header[columns["date"]]) if "date" in columns else None
        return Extract(
            self.table,
            options,
            self.titles,
            self.vendor,
            dates.day_first,
            time_columns,
            dates.market,
            last_trade=dates.last_trade(),
            states_days="date" in columns and (dated is None or dated.rank == 0),
            moved_expiries=self.moved_expiries,
        )

    def _side(self, side: Side) -> Options:
        options, titles = Options.blank(len(self.table.rows)), self._titles_of(side)
        options.row = self.table.rows
        options.bid, options.ask = self._prices(side)
        said = self._symbols(side, options)
        options.kind = first_known(self._kinds(side), said.kind)
        if titles is not self.titles:
            options.kind = first_known(options.kind, under_headings(titles.kinds, self.table.rows))
        options.strike = self._strikes(side, said, options)
        fill_names(options, side, self.cells, self.titles)
        fill_terms(options, side, self.cells, titles)
        product = identify(options, self.titles, self.vendor, self.table.grid.labels, self.dates.asked.root)
        self.dates.market = product.market
        self.dates.fill(side, options, said, titles)
        if "symbol" in side.columns:
            header = self.table.header[side.columns["expiry"]] if "expiry" in side.columns else ""
            self.moved_expiries |= follow_symbols(options, said, header, product, self.name, self.reading)
        sound = (options.strike > 1 / LARGEST) & (options.strike < LARGEST)
        self.cells.check(options, "strike", ~sound, side, "is not a positive number")
        options.strike = np.where(sound, options.strike, np.nan)
        options.bid_size, options.ask_size = self._sizes(side)
        if "type_code" in side.columns and len(self.sides) == 1 and np.isnan(options.kind).all():
            decode_kinds(options, self.cells.column(side.columns["type_code"]), self.reading)
        return options

    def _titles_of(self, side: Side) -> Titles:
        """A block's own headings, or for what those leave out, the table's."""
        if side.span is None:
            return self.titles
        own = read_titles(self.table.grid, self.notes, int(self.table.rows[-1]), self.cells.mark, side.span)
        dated = own if own.expiries else self.titles
        # Whether a bare date stands alone is judged over the whole table, not one block.
        lone = self.titles.lone_date
        return replace(
            dated, kinds=own.kinds, lone_date=lone, multipliers=own.multipliers or self.titles.multipliers
        )

    def _not_options(self, options: Options) -> np.ndarray:
        """Rows of futures, which an exchange lists with its options."""
        found, columns = np.zeros(len(options), bool), self.sides[0].columns
        if len(self.sides) == 1 and "type" in columns:
            rows = np.flatnonzero(np.isnan(options.kind) & np.isnan(options.strike))
            for row, cell in zip(rows, self.cells.column(columns["type"])[rows], strict=True):
                found[row] = is_missing(cell) or squash(cell) in _FUTURES
        if found.any():
            self.reading.assume(f"Left out {counted(int(found.sum()), 'row')} with no type and no strike.")
        return found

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
                else numbers(_half_of_pair(cells, half), self.cells.mark)
            )
            values = self._in_whole_units(np.where(np.isin(values, _NO_PRICE), np.nan, values))
            for row in np.flatnonzero((values < 0) | (values > LARGEST)).tolist():
                fault = "is negative" if values[row] < 0 else "is not a price"
                self.cells.faults.append((row, f"{role} '{shown(cells[row])}' {fault}"))
            prices.append(np.where(values > LARGEST, np.nan, values + 0.0))
        return prices

    def _symbols(self, side: Side, options: Options) -> Contracts:
        place = side.columns.get("symbol", side.columns.get("label"))
        if place is not None and "strike_symbol" not in side.columns:
            options.symbol = self.cells.column(place)
        if "symbol" not in side.columns:
            return Contracts.blank(len(options))
        said = parse_symbols(self.cells.column(side.columns["symbol"]), self.reading.day_first)
        options.root, options.venue = said.root, said.venue
        options.at_open, options.adjusted = said.at_open, said.adjusted
        return said

    def _kinds(self, side: Side) -> np.ndarray:
        if math.isnan(side.kind) and "type" in side.columns:
            return convert(self.cells.column(side.columns["type"]), kind_of)
        return np.full(len(self.table.rows), side.kind)

    def _strikes(self, side: Side, said: Contracts, options: Options) -> np.ndarray:
        if "strike" not in side.columns:
            return said.strike
        strikes = self._in_whole_units(self.cells.numbers(side.columns["strike"])).copy()
        unread = strikes == BAD
        for row in np.flatnonzero(unread).tolist():
            # In China a letter after the strike marks an adjusted contract.
            if marked := re.fullmatch(
                r"(\d+\.\d+)[AB]", tidy(self.cells.column(side.columns["strike"])[row])
            ):
                strikes[row] = float(marked[1])
        options.adjusted = np.where(unread & (strikes != BAD), 1.0, options.adjusted)
        both = np.isfinite(strikes) & (said.strike > 0)
        if both.any() and np.median(strikes[both] / said.strike[both]) == 1000:
            self.reading.assume("Strikes are in thousandths, as the symbols show.")
            strikes = strikes / 1000
        agree = not both.any() or np.allclose(strikes[both], said.strike[both])
        return first_known(strikes, said.strike) if agree else strikes

    def _in_whole_units(self, values: np.ndarray) -> np.ndarray:
        return from_billionths(values, self.reading) if in_billionths(self.vendor, values) else values

    def _sizes(self, side: Side) -> list[np.ndarray]:
        sizes = []
        for half, role in enumerate(("bid_size", "ask_size")):
            if role in side.columns:
                sizes.append(
                    convert(self.cells.column(side.columns[role]), lambda cell: size(cell, self.cells.mark))
                )
            elif "sizes" in side.columns:
                cells = _half_of_pair(self.cells.column(side.columns["sizes"]), half)
                sizes.append(convert(cells, lambda cell: size(cell, self.cells.mark)))
            else:
                sizes.append(np.full(len(self.table.rows), np.nan))
        return sizes

    def _note_columns(self, side: Side, options: Options) -> None:
        prefix = ("call_" if np.nanmax(options.kind, initial=0) else "put_") if len(self.sides) == 2 else ""
        for role, place in sorted(
            side.columns.items(), key=lambda item: (item[0] == "underlying_price", item[1])
        ):
            shared = all(other.columns.get(role) == place for other in self.sides)
            if role not in ("price", "strike_symbol"):
                name = ("" if shared else prefix) + _SHOWN_AS.get(role, role)
                self.reading.understood.setdefault(
                    name, shown(self.table.header[place]) or f"column {place + 1}"
                )


def _give_role(side: Side, role: str, places: list[int]) -> None:
    """Unless the column is the strike, or the underlying's name."""
    taken = [name for name, place in side.columns.items() if place in places]
    if places and role not in side.columns and set(taken) <= {"underlying_price"}:
        side.columns = {name: place for name, place in side.columns.items() if name not in taken} | {
            role: places[0]
        }


def _half_of_pair(cells: np.ndarray, half: int) -> np.ndarray:
    """One side of cells like '20 x 32'."""

    def pick(cell: str) -> str:
        parts = _PAIR.split(tidy(cell))
        return parts[half] if len(parts) == 2 and not is_missing(cell) else ""

    return convert(cells, pick, object)

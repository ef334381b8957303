"""The quote dates and expiries of a table's rows, from columns, symbols and headings."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxhedge.market.cells.dates import (
    FIRST_ORDINAL,
    UNIX_DAY,
    DateColumn,
    day_or_month,
    month_of,
    to_date,
    without_year,
)
from jaxhedge.market.cells.messages import shown
from jaxhedge.market.cells.numerals import BAD
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.stamps import quote_days
from jaxhedge.market.cells.symbols import Contracts, parse_symbols
from jaxhedge.market.cells.text_columns import convert, is_missing, sample
from jaxhedge.market.chains.options import Options, count_distinct, first_known
from jaxhedge.market.chains.table_cells import TableCells
from jaxhedge.market.conventions.markets import US, Market
from jaxhedge.market.conventions.settlement import monthly_expiry
from jaxhedge.market.sheets.column_roles import Side
from jaxhedge.market.sheets.titles import Titles, under_headings
from jaxhedge.market.sheets.vendors import Vendor

# An earlier date is a Unix time of 0, in some zone.
_FIRST_QUOTE = UNIX_DAY + 2


class Requested(NamedTuple):
    """The expiries, quote date (or NaN) and root that the user named. They can settle how dates are read."""

    expiries: tuple[float, ...]
    as_of: float
    root: str = ""


def _plausible_dates(days: np.ndarray) -> np.ndarray:
    return np.where((days == BAD) | (days < _FIRST_QUOTE), np.nan, days)


class TableDates:
    def __init__(
        self, cells: TableCells, first: Side, titles: Titles, vendor: Vendor, asked: Requested
    ) -> None:
        self.cells, self.first, self.titles, self.vendor = cells, first, titles, vendor
        self.table, self.name, self.reading = cells.table, cells.table.grid.name, cells.reading
        self.asked = asked
        self.market: Market | None = None
        self.day_first = self._order_of_dates()

    def _order_of_dates(self) -> bool | None:
        """Whether the day comes first, from any date in the table that can be read one way only."""
        if self.reading.day_first is not None:
            return self.reading.day_first
        columns = self.first.columns
        dated = [self.cells.date_column(columns[role]) for role in ("expiry", "date") if role in columns]
        named = np.array([*self.asked.expiries, self.asked.as_of])
        if any(column.year_first or column.fits_year_first(named) for column in dated):
            for column in dated:
                column.put_year_first()
        if "last_trade" in columns:
            dated.append(DateColumn(np.array(sample(self.cells.column(columns["last_trade"])), object)))
        clues = [column.day_first for column in dated]
        headings = [found for _, found, _ in self.titles.expiries + self.titles.quote_dates]
        clues += [
            math.isnan(f.month_first)
            for f in headings
            if math.isnan(f.month_first) != math.isnan(f.day_first)
        ]
        if "expiry" in columns and dated[0].doubtful:
            known = np.array(self.asked.expiries)
            if "symbol" in columns:
                known = np.r_[known, parse_symbols(self.cells.column(columns["symbol"]), None).expiry]
            clues.append(dated[0].day_first_to_match(known))
        for role in {"date", "time"} & set(columns):
            clues.append(
                self.cells.date_column(columns[role]).day_first_to_match(np.array([self.asked.as_of]))
            )
        return next((clue for clue in [*clues, self.vendor.day_first] if clue is not None), None)

    def _dates(self, place: int) -> np.ndarray:
        column = self.cells.date_column(place)
        if column.doubtful and self.day_first is None:
            raise day_or_month(self.name, column.doubtful)
        if column.may_be_year_first and not column.year_first and "-" in column.texts[0]:
            self.reading.guess(
                "date-order", f"Dates like '{shown(column.texts[0])}' were taken to have the year last."
            )
        return column.days(self.day_first if column.doubtful else self.reading.day_first)

    def _fill_quote_dates(self, side: Side, options: Options) -> np.ndarray:
        """Returns the dates as they are written, from which a vendor counts the days to run."""
        written = np.full(len(options), np.nan)
        for role in ("time", "date"):
            if role in side.columns and (column := self.cells.date_column(side.columns[role])).any:
                days = self._dates(side.columns[role])
                if role == "date":
                    self.cells.check(options, role, days == BAD, side, "is not a date")
                days = _plausible_dates(days)
                options.time = first_known(options.time, days - column.offsets)
                traded = quote_days(
                    column, days, self.table.header[side.columns[role]], self.market, self.reading
                )
                options.date, written = (
                    first_known(traded, options.date),
                    first_known(np.floor(days), written),
                )
        if "ms_of_day" in side.columns:
            options.time = written + self.cells.numbers(side.columns["ms_of_day"]) / 86_400_000
        return written

    def fill(self, side: Side, options: Options, said: Contracts, titles: Titles) -> None:
        """The quote dates and the expiries. `titles` are those of this side."""
        written, stated = self._fill_quote_dates(side, options), np.full(len(options), np.nan)
        terms: list[str] = [role for role in ("days", "years") if role in side.columns]
        if "expiry" in side.columns:
            cells = self.cells.column(side.columns["expiry"])
            if self.cells.date_column(side.columns["expiry"]).any:
                stated = np.floor(self._dates(side.columns["expiry"]))
                stated[stated < _FIRST_QUOTE] = np.nan
            elif not np.isnan(months := convert(cells, month_of)).any():
                stated = self._in_months(months) if np.isnan(said.expiry).all() else stated
            elif np.isfinite(self.cells.numbers(side.columns["expiry"])).any():
                terms.append("expiry")
            else:
                stated = self._yearless(cells)
        if terms:
            options.days = self._days(terms[0], side.columns[terms[0]], quiet=not np.isnan(stated).all())
        expiry = first_known(np.where(stated == BAD, np.nan, stated), said.expiry)
        if np.isnan(expiry).all() and (titles.called_expiries or not (terms or titles.lone_date)):
            headed = self._headings(titles)
            # A heading speaks for its rows, unless they count different days to run.
            if not terms or count_distinct(headed, options.days) == count_distinct(headed):
                expiry = headed
        options.expiry = first_known(expiry, written + np.round(options.days))
        unknown = np.isnan(options.expiry) & np.isnan(options.days)
        self.cells.check(
            options, "expiry", unknown & ((stated == BAD) | ~unknown.all()), side, "is not a full date"
        )

    def _in_months(self, months: np.ndarray) -> np.ndarray:
        wanted = {day - to_date(day).day + 1: day for day in self.asked.expiries if day > FIRST_ORDINAL}
        if not np.isin(months, list(wanted)).any():
            self.reading.guess(
                "expiry-assumed",
                f"{self.name} gives only the month of expiry, so the third Friday was taken, or in America "
                "the day before if that is a holiday. Name another day with expiry (--expiry).",
            )
        firsts, places = np.unique(months, return_inverse=True)
        usual = [monthly_expiry(to_date(first), self.market or US).toordinal() for first in firsts]
        return np.array([wanted.get(first, day) for first, day in zip(firsts, usual, strict=True)], float)[
            places
        ]

    def _yearless(self, cells: np.ndarray) -> np.ndarray:
        """Nasdaq writes 'Jan 19' in the rows, and the year in a heading above them."""
        start = self._headings(self.titles)
        dated = [
            min(found.days(self.day_first)) for trust, found, _ in self.titles.quote_dates if found.days(None)
        ]
        near_expiry = min((day - 182 for day in self.asked.expiries if day > FIRST_ORDINAL), default=math.nan)
        start = first_known(start, *map(np.atleast_1d, (self.asked.as_of, min(dated, default=near_expiry))))
        read = cache(without_year)
        days = np.array(
            [math.nan if math.isnan(day) else read(cell, day) for cell, day in zip(cells, start, strict=True)]
        )
        return np.where(np.isnan(days) & ~convert(cells, is_missing, bool), BAD, days)

    def _days(self, role: str, place: int, *, quiet: bool) -> np.ndarray:
        values = self.cells.numbers(place)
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
                f"The numbers under '{shown(self.table.header[place])}' were taken as "
                f"{'years' if in_years else 'days'} to expiry. "
                "To state their unit, give --columns days=NAME or years=NAME.",
            )
        return np.round(values * 365, 2) if in_years else values

    def _headings(self, titles: Titles) -> np.ndarray:
        """The expiry in the last heading above each row."""
        days = []
        for row, found, text in titles.expiries:
            choices = found.days(self.day_first) or [math.nan]
            if len(choices) > 1:
                raise day_or_month(self.name, text)
            days.append((row, choices[0]))
        return under_headings(days, self.table.rows)

    def last_trade(self) -> float:
        place = self.first.columns.get("last_trade")
        if place is None:
            return math.nan
        column = DateColumn(np.array(sample(self.cells.column(place), 200), object))
        if not column.any or column.doubtful and self.day_first is None:
            return math.nan
        days = _plausible_dates(column.days(self.day_first if column.doubtful else None))
        days = quote_days(column, days, self.table.header[place], self.market, Reading())
        return float(np.nan_to_num(days).max(initial=0)) or math.nan

"""From files to a Chain."""

import math
import numbers
import re
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from jaxhedge.core.progress import doing
from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import FIRST_ORDINAL, given_day, to_date
from jaxhedge.market.cells.messages import listed
from jaxhedge.market.cells.numerals import is_number
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.symbols import clean_root
from jaxhedge.market.chains import contract_terms, selection
from jaxhedge.market.chains.adjusted import are_adjusted, are_odd_sized, without_adjusted
from jaxhedge.market.chains.chain import EXPIRED, NO_TIME, Chain, Expiry
from jaxhedge.market.chains.dating import expiries_from_names, quote_date
from jaxhedge.market.chains.extraction import Extract, extract
from jaxhedge.market.chains.identity import identify
from jaxhedge.market.chains.options import Options, first_known, names_in
from jaxhedge.market.chains.quoting import with_quotes
from jaxhedge.market.chains.same_day import years_left
from jaxhedge.market.chains.table_dates import Requested
from jaxhedge.market.chains.underlying_price import is_future_by_expiry, stated_prices
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.conventions.products import Product
from jaxhedge.market.conventions.settlement import settlement
from jaxhedge.market.sheets.chain_vocabulary import CHAIN_ROLES, chain_meaning
from jaxhedge.market.sheets.column_roles import missing_columns_message
from jaxhedge.market.sheets.containers import Source, name_of, opened
from jaxhedge.market.sheets.grid import Grid
from jaxhedge.market.sheets.named_columns import Columns, NamedColumns, named_columns
from jaxhedge.market.sheets.size_limits import MAX_STRIKES, check_size
from jaxhedge.market.sheets.table_finder import SEARCHED_ROWS, find_tables
from jaxhedge.market.sheets.vendors import Vendor


class _Expiries(NamedTuple):
    """Each is an ordinal, the days to run if the quote date is unknown, or NaN."""

    by_option: np.ndarray
    is_adjusted: np.ndarray
    offered: np.ndarray
    chosen: float

    @property
    def settled(self) -> bool:
        """Whether no choice is left to the user."""
        return len(self.offered) <= 1 or not math.isnan(self.chosen)


class _Series(NamedTuple):
    """The standard options of one root, and of one expiry if that is settled."""

    options: Options
    root: str | None
    product: Product
    vendor: Vendor
    underlying_is_future: bool


@doing("Reading the chain")
def read_chain(
    source: Source,
    *,
    expiry: date | str | float | None = None,
    root: str | None = None,
    as_of: date | str | None = None,
    columns: Columns = None,
    multiplier: float | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Chain:
    """Read option quotes from a file, a pandas frame, or a list of either.

    `expiry`, `root` and `as_of` choose among those in the file, or supply what it lacks. `day_first`,
    `decimal` and `encoding` are needed only where the file leaves them in doubt, and the error then says so.

    Args:
        source: A path or a frame, or several that make up one chain, such as the calls and the puts.
        expiry: A date, or the calendar days to run. Needed to get quotes from a file with several.
        root: The option root, such as "SPXW", or the underlying's ticker.
        as_of: The quote date. For options that expire on that day it may hold the time too, as in
            "2026-06-18 10:30 ET".
        columns: Every column's role in order ("strike,call_bid,call_ask"), or some roles' headers
            ("strike=K,ask=Offer"). A list or a dict does the same.
        multiplier: The units of the underlying in a contract. By default it is the file's, or the usual one
            for the root, or 100 with a warning.
        day_first: True if 01/02/2026 is 1 February, and False if it is 2 January.
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, such as "cp1252".

    Returns:
        The chain. Its `quotes` are None if it has several expiries and none was chosen.

    Raises:
        InputError: If a file cannot be read, or can be read in more than one way.
    """
    reading = Reading(day_first, decimal, encoding)
    named = named_columns(columns, CHAIN_ROLES)
    with opened(source, reading) as files:
        return chain_from(files, named, reading, expiry, root, as_of, multiplier)


def chain_from(
    files: list[list[Grid]],
    named: NamedColumns,
    reading: Reading,
    expiry: date | str | float | None,
    root: str | None,
    as_of: date | str | None,
    multiplier: float | None,
) -> Chain:
    """`read_chain` on files that are already open."""
    _require_multiplier(multiplier)
    name = name_of(files)
    today = math.nan if as_of is None else given_day(as_of, "as_of", reading.day_first)
    asked = Requested(_wanted(expiry, reading), today, clean_root(str(root or "")))
    extracts = [found for grids in files for found in _extracts(grids, named, asked, reading)]
    expiries_from_names(extracts, asked.expiry, today, reading)
    options = selection.one_underlying(_joined(extracts, name, reading), root, name, reading)
    options = selection.one_day(options, today, name, stated=all(found.states_days for found in extracts))
    if math.isnan(today):
        today = quote_date(extracts, options, reading)

    expiries = _choose_expiry(options, extracts, asked.expiry, today, root, name, reading)
    series = _choose_series(options, extracts, expiries, root, name, reading)
    if as_of is None and not np.isnan(series.options.date).all():
        today = float(np.nanmax(series.options.date))

    day = None if math.isnan(today) else to_date(today)
    used = [extracts[int(number)] for number in np.unique(series.options.table)]
    spot, forward = stated_prices(series.options, used, reading, is_future=series.underlying_is_future)
    chain = Chain(None, tuple(map(_as_expiry, expiries.offered)), as_of=day, spot=spot, source=name)
    chain = _with_contract_terms(
        _with_expiry(chain, expiries.chosen, today, reading), series, multiplier, reading
    )
    if expiries.settled:
        chain = _with_settlement(chain, series, as_of, extracts, reading)
        chain = with_quotes(chain, series.options, forward, series.vendor, reading)
    return replace(
        chain, understood=reading.understood, assumed=tuple(reading.assumed), warnings=tuple(reading.warnings)
    )


def _require_multiplier(multiplier: float | None) -> None:
    if multiplier is not None and (
        isinstance(multiplier, bool)
        or not (isinstance(multiplier, numbers.Real) and 0 < multiplier < math.inf)
    ):
        raise InputError(f"multiplier must be a positive number, such as 100, not {multiplier!r}.")


def _choose_expiry(
    options: Options,
    extracts: list[Extract],
    wanted: float,
    today: float,
    root: str | None,
    name: str,
    reading: Reading,
) -> _Expiries:
    by_option = _expiry_of_each(options, wanted, today, name, reading)
    chosen = _own_expiry(wanted, today, by_option, extracts)
    # An expiry that only adjusted contracts have is not offered.
    adjusted = are_adjusted(options)
    offered = np.unique(
        by_option[~np.isnan(by_option) & (~adjusted | adjusted.all() | (by_option == chosen))]
    )
    if not math.isnan(chosen) and chosen not in offered:
        of_root = f" for root {root}" if root else ""
        raise InputError(
            f"{name} has no expiry {_as_expiry(chosen)}{of_root}. "
            f"Choose expiry (--expiry) from: {listed(map(_as_expiry, offered), limit=100)}"
            f"{' (days to run)' if offered.max() < FIRST_ORDINAL else ''}."
        )
    if math.isnan(chosen) and len(offered) == 1:
        chosen = float(offered[0])
    return _Expiries(by_option, adjusted, offered, chosen)


def _choose_series(
    options: Options,
    extracts: list[Extract],
    expiries: _Expiries,
    root: str | None,
    name: str,
    reading: Reading,
) -> _Series:
    by_option, adjusted, offered, chosen = expiries
    rows = math.isnan(chosen) | (by_option == chosen) | ((len(offered) == 1) & adjusted)
    kept = without_adjusted(options[rows], adjusted[rows], root, name, reading)
    kept, found_root = selection.one_root(kept, reading if expiries.settled else Reading())
    first, asked_root = extracts[int(kept.table[0])], clean_root(str(root or ""))
    product = identify(kept, first.titles, first.vendor, first.table.grid.labels, asked_root)
    standard = ~adjusted | adjusted.all()
    is_future = is_future_by_expiry(options[standard], by_option[standard], product, first)
    if expiries.settled:
        kept = _one_of_each(kept, product, name, reading)
    return _Series(
        kept, found_root or first.titles.root or asked_root or None, product, first.vendor, is_future
    )


def _with_contract_terms(chain: Chain, series: _Series, multiplier: float | None, reading: Reading) -> Chain:
    options, product, days = series.options, series.product, (chain.as_of, _expiry_date(chain))
    return replace(
        chain,
        root=series.root,
        on=product.on,
        american=contract_terms.is_american(options, product, reading),
        multiplier=contract_terms.multiplier_of(multiplier, options, product, series.vendor, days, reading),
    )


def _with_settlement(
    chain: Chain, series: _Series, as_of: date | str | None, extracts: list[Extract], reading: Reading
) -> Chain:
    """On the day of expiry, the maturity is the time until the options settle."""
    options, product = series.options, series.product
    at_open = contract_terms.settles_at_open(options, product, chain.root or "", _expiry_date(chain), reading)
    if chain.maturity != 0 or chain.as_of is None:
        return chain
    end = settlement(chain.as_of, product.market or US, at_open=at_open)
    return replace(chain, maturity=years_left(chain, end, as_of, options, extracts, reading))


def _expiry_date(chain: Chain) -> date | None:
    return chain.expiry if isinstance(chain.expiry, date) else None


def _joined(extracts: list[Extract], name: str, reading: Reading) -> Options:
    for number, found in enumerate(extracts):
        options = found.options
        options.table = np.full(len(options), float(number))
        if found.titles.root:
            # Several roots may be several underlyings, but an index's series may have any root.
            is_one = found.titles.names_an_index or len(names_in(options.root)) < 2
            untold = (options.underlying == "") & ((options.root == "") | is_one)
            options.underlying = np.where(untold, found.titles.root, options.underlying)
    options = Options.joined([found.options for found in extracts])
    reading.report_bad_rows(len(options))
    if not len(options):
        raise _no_quotes(name)
    return options


def _own_expiry(wanted: float, today: float, expiries: np.ndarray, extracts: list[Extract]) -> float:
    """The expiry that the user means, who may have given days to run, or the date in a column."""
    if wanted < FIRST_ORDINAL and not math.isnan(today):
        return today + round(wanted)
    moved = (found.moved_expiries[wanted] for found in extracts if wanted in found.moved_expiries)
    return wanted if wanted in expiries else next(moved, wanted)


def _one_of_each(options: Options, product: Product, name: str, reading: Reading) -> Options:
    odd = are_odd_sized(options, product.multiplier)
    options = without_adjusted(options, odd, None, name, reading)
    options = selection.one_exchange(selection.one_settlement(options, reading), reading)
    options = selection.one_quote_each(options, name, reading)
    check_size(name, len(options), 2 * MAX_STRIKES, "options of one expiry")
    return options


def _wanted(expiry: date | str | float | None, reading: Reading) -> float:
    if expiry is None:
        return math.nan
    if re.fullmatch(r"\d{1,4}(\.\d+)?", str(expiry).strip()):
        return float(str(expiry))
    return given_day(expiry, "expiry", reading.day_first)


def _as_expiry(day: float) -> Expiry:
    return to_date(day) if day >= FIRST_ORDINAL else int(day) if day == int(day) else float(day)


def _extracts(grids: list[Grid], named: NamedColumns, asked: Requested, reading: Reading) -> list[Extract]:
    """Those of one file. A workbook may have sheets of other things."""
    found = [
        (table, notes) for grid in grids for tables, notes in [find_tables(grid, named)] for table in tables
    ]
    if not found:
        raise _no_chain(grids)
    if not any(len(table.rows) for table, _ in found):
        raise _no_quotes(name_of([grids]))
    return [extract(table, notes, named, asked, reading) for table, notes in found if len(table.rows)]


def _no_quotes(name: str) -> InputError:
    return InputError(f"{name} has a header but no quotes. Download or export it again.")


def _no_chain(grids: list[Grid]) -> InputError:
    """Why no table was found, from the row that is most like a header."""
    name = name_of([grids])
    rows = [grid.row(row) for grid in grids for row in range(min(len(grid), SEARCHED_ROWS))]
    width = max((sum(map(is_number, row)) for row in rows), default=0)
    wordy = [row for row in rows if sum(map(bool, row)) >= max(width - 1, 2) and not any(map(is_number, row))]

    def roles(row: list[str]) -> set[str]:
        return {meaning.role for cell in row if (meaning := chain_meaning(cell))} - {"symbol"}

    if wordy:
        header = max(wordy, key=lambda row: (len(roles(row)), len(row)))
        return InputError(missing_columns_message(name, header, roles(header)))
    return InputError(
        f"{name} has no header that says what its columns are. Give their roles in order, as in "
        "--columns strike,call_bid,call_ask,put_bid,put_ask for a chain, "
        "or --columns date,close for a history."
    )


def _expiry_of_each(options: Options, wanted: float, today: float, name: str, reading: Reading) -> np.ndarray:
    """Each option's expiry: an ordinal, or the days to run if the quote date is unknown."""
    expiries = first_known(options.expiry, today + np.round(options.days), options.days)
    unknown = np.isnan(expiries)
    known = np.unique(expiries[~unknown])
    if unknown.any() and not math.isnan(wanted):
        reading.assume(f"Options with no expiry of their own were taken to expire on {_as_expiry(wanted)}.")
        expiries[unknown] = today + round(wanted) if wanted < FIRST_ORDINAL and today > 0 else wanted
    elif unknown.any() and len(known):
        raise InputError(
            f"{name} gives the expiry of only some options. Give that of the others with expiry (--expiry)."
        )
    return expiries


def _with_expiry(chain: Chain, expiry: float, today: float, reading: Reading) -> Chain:
    if math.isnan(expiry):
        return chain
    days = expiry - today if expiry >= FIRST_ORDINAL else expiry
    if days < 0:
        reading.warn(EXPIRED, f"The options have expired: {_as_expiry(expiry)} is before the quote date.")
    elif days == 0 and chain.as_of is None:
        reading.warn(NO_TIME, "The options expire on the quote date, and the file gives no date or time.")
    return replace(chain, expiry=_as_expiry(expiry), maturity=None if math.isnan(days) else days / 365)

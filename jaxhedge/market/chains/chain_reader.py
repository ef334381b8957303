"""From files to a Chain."""

import math
import numbers
import re
from dataclasses import replace
from datetime import date

import numpy as np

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
from jaxhedge.market.chains.table_dates import Asked
from jaxhedge.market.chains.underlying_price import is_future_by_expiry, stated_prices
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.conventions.products import Product
from jaxhedge.market.conventions.settlement import settlement
from jaxhedge.market.sheets.chain_vocabulary import CHAIN_ROLES, chain_meaning
from jaxhedge.market.sheets.column_roles import lacking
from jaxhedge.market.sheets.containers import Source, name_of, opened
from jaxhedge.market.sheets.grid import Grid
from jaxhedge.market.sheets.named_columns import Columns, Named, named_columns
from jaxhedge.market.sheets.size_limits import MAX_STRIKES, check_size
from jaxhedge.market.sheets.tables import SEARCHED_ROWS, find_tables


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

    `expiry`, `root` and `as_of` choose among those in the file, or supply what it lacks. For options that
    expire on that day, `as_of` may hold the time too, as in "2026-06-18 10:30 ET". `columns` gives
    every column's role in order ("strike,call_bid,call_ask") or some headers ("strike=K,ask=Offer").
    `multiplier` is the units of the underlying in a contract: by default the file's, or the usual one
    for its root. `day_first`, `decimal` and `encoding` are needed only where the file leaves them in doubt,
    and the InputError then says so.
    """
    reading = Reading(day_first, decimal, encoding)
    named = named_columns(columns, CHAIN_ROLES)
    with opened(source, reading) as files:
        return chain_from(files, named, reading, expiry, root, as_of, multiplier)


def chain_from(
    files: list[list[Grid]],
    named: Named,
    reading: Reading,
    expiry: date | str | float | None,
    root: str | None,
    as_of: date | str | None,
    multiplier: float | None,
) -> Chain:
    if multiplier is not None and (
        isinstance(multiplier, bool)
        or not (isinstance(multiplier, numbers.Real) and 0 < multiplier < math.inf)
    ):
        raise InputError(f"multiplier must be a positive number, such as 100, not {multiplier!r}.")
    name = name_of(files)
    today = math.nan if as_of is None else given_day(as_of, "as_of", reading.day_first)
    asked = Asked(_wanted(expiry, reading), today, clean_root(str(root or "")))
    extracts = [found for grids in files for found in _extracts(grids, named, asked, reading)]
    expiries_from_names(extracts, asked.expiry, today, reading)
    options = selection.one_underlying(_joined(extracts, name, reading), root, name, reading)
    options = selection.one_day(options, today, name, stated=all(found.states_days for found in extracts))
    if math.isnan(today):
        today = quote_date(extracts, options, reading)
    terms = _terms(options, asked.expiry, today, name, reading)
    wanted = _own_expiry(asked.expiry, today, terms, extracts)
    # An expiry that only adjusted contracts have is not offered.
    odd = are_adjusted(options)
    expiries = np.unique(terms[~np.isnan(terms) & (~odd | odd.all() | (terms == wanted))])
    chain = Chain(None, tuple(map(_as_expiry, expiries)), source=name)
    if not math.isnan(wanted) and wanted not in expiries:
        of_root = f" for root {root}" if root else ""
        raise InputError(
            f"{name} has no expiry {_as_expiry(wanted)}{of_root}. "
            f"Choose expiry (--expiry) from: {listed(chain.expiries, limit=100)}"
            f"{' (days to run)' if expiries.max() < FIRST_ORDINAL else ''}."
        )
    if math.isnan(wanted) and len(expiries) == 1:
        wanted = float(expiries[0])
    chosen = len(expiries) <= 1 or not math.isnan(wanted)
    rows = math.isnan(wanted) | (terms == wanted) | ((len(expiries) == 1) & odd)
    standard = without_adjusted(options[rows], odd[rows], root, name, reading)
    standard, found_root = selection.one_root(standard, reading if chosen else Reading())
    first = extracts[int(standard.table[0])]
    product = identify(standard, first.titles, first.vendor, first.table.grid.labels, asked.root)
    is_future = is_future_by_expiry(options[~odd | odd.all()], terms[~odd | odd.all()], product, first)
    options = _one_of_each(standard, product, name, reading) if chosen else standard
    if as_of is None and not np.isnan(options.date).all():
        today = float(np.nanmax(options.date))
    used = [extracts[int(number)] for number in np.unique(options.table)]
    spot, forward = stated_prices(options, used, reading, is_future=is_future)
    day = None if math.isnan(today) else to_date(today)
    chain = _with_expiry(replace(chain, as_of=day), wanted, today, reading)
    dated = chain.expiry if isinstance(chain.expiry, date) else None
    chain = replace(
        chain,
        spot=spot,
        root=found_root or first.titles.root or asked.root or None,
        on=product.on,
        american=contract_terms.is_american(options, product, reading),
        multiplier=contract_terms.multiplier_of(
            multiplier, options, product, first.vendor, (day, dated), reading
        ),
    )
    if chosen:
        at_open = contract_terms.settles_at_open(options, product, chain.root or "", dated, reading)
        if chain.maturity == 0 and day is not None:
            end = settlement(day, product.market or US, at_open=at_open)
            chain = replace(chain, maturity=years_left(chain, end, as_of, options, extracts, reading))
        chain = with_quotes(chain, options, forward, first.vendor, reading)
    return replace(
        chain, understood=reading.understood, assumed=tuple(reading.assumed), warnings=tuple(reading.warnings)
    )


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


def _own_expiry(wanted: float, today: float, terms: np.ndarray, extracts: list[Extract]) -> float:
    """The expiry that the user means, who may have given days to run, or the date in a column."""
    if wanted < FIRST_ORDINAL and not math.isnan(today):
        return today + round(wanted)
    moved = (found.moved_expiries[wanted] for found in extracts if wanted in found.moved_expiries)
    return wanted if wanted in terms else next(moved, wanted)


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


def _as_expiry(term: float) -> Expiry:
    return to_date(term) if term >= FIRST_ORDINAL else int(term) if term == int(term) else float(term)


def _extracts(grids: list[Grid], named: Named, asked: Asked, reading: Reading) -> list[Extract]:
    """Those of one file. A workbook may have sheets of other things."""
    found = [
        (table, notes) for grid in grids for tables, notes in [find_tables(grid, named)] for table in tables
    ]
    if not found:
        raise no_chain(grids)
    if not any(len(table.rows) for table, _ in found):
        raise _no_quotes(name_of([grids]))
    return [extract(table, notes, named, asked, reading) for table, notes in found if len(table.rows)]


def _no_quotes(name: str) -> InputError:
    return InputError(f"{name} has a header but no quotes. Download or export it again.")


def no_chain(grids: list[Grid]) -> InputError:
    """Why no table was found, from the row that is most like a header."""
    name = name_of([grids])
    rows = [grid.row(row) for grid in grids for row in range(min(len(grid), SEARCHED_ROWS))]
    width = max((sum(map(is_number, row)) for row in rows), default=0)
    wordy = [row for row in rows if sum(map(bool, row)) >= max(width - 1, 2) and not any(map(is_number, row))]

    def roles(row: list[str]) -> set[str]:
        return {meaning.role for cell in row if (meaning := chain_meaning(cell))} - {"symbol"}

    if wordy:
        header = max(wordy, key=lambda row: (len(roles(row)), len(row)))
        return InputError(lacking(name, header, roles(header)))
    return InputError(
        f"{name} has no header that says what its columns are. Give their roles in order, as in "
        "--columns strike,call_bid,call_ask,put_bid,put_ask for a chain, "
        "or --columns date,close for a history."
    )


def _terms(options: Options, wanted: float, today: float, name: str, reading: Reading) -> np.ndarray:
    """Each option's expiry: an ordinal, or the days to run if the quote date is unknown."""
    terms = first_known(options.expiry, today + np.round(options.days), options.days)
    unknown = np.isnan(terms)
    known = np.unique(terms[~unknown])
    if unknown.any() and not math.isnan(wanted):
        reading.assume(f"Options with no expiry of their own were taken to expire on {_as_expiry(wanted)}.")
        terms[unknown] = today + round(wanted) if wanted < FIRST_ORDINAL and today > 0 else wanted
    elif unknown.any() and len(known):
        raise InputError(
            f"{name} gives the expiry of only some options. Give that of the others with expiry (--expiry)."
        )
    return terms


def _with_expiry(chain: Chain, expiry: float, today: float, reading: Reading) -> Chain:
    if math.isnan(expiry):
        return chain
    days = expiry - today if expiry >= FIRST_ORDINAL else expiry
    if days < 0:
        reading.warn(EXPIRED, f"The options have expired: {_as_expiry(expiry)} is before the quote date.")
    elif days == 0 and chain.as_of is None:
        reading.warn(NO_TIME, "The options expire on the quote date, and the file gives no date or time.")
    return replace(chain, expiry=_as_expiry(expiry), maturity=None if math.isnan(days) else days / 365)

"""From files to a Chain."""

import math
import numbers
from datetime import date

import numpy as np

from jaxhedge.core.progress import doing
from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import FIRST_ORDINAL, given_day
from jaxhedge.market.cells.numerals import is_number
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.symbols import clean_root
from jaxhedge.market.chains import selection
from jaxhedge.market.chains.board import Board
from jaxhedge.market.chains.chain import Chain
from jaxhedge.market.chains.dating import expiries_from_names, quote_date
from jaxhedge.market.chains.expiries import Asked, as_expiry, asked_days, is_all
from jaxhedge.market.chains.extraction import Extract, extract
from jaxhedge.market.chains.options import Options, first_known, names_in
from jaxhedge.market.chains.several import with_all, with_listed
from jaxhedge.market.chains.table_dates import Requested
from jaxhedge.market.sheets.chain_vocabulary import CHAIN_ROLES, chain_meaning
from jaxhedge.market.sheets.column_roles import missing_columns_message
from jaxhedge.market.sheets.containers import Source, name_of, opened
from jaxhedge.market.sheets.grid import Grid
from jaxhedge.market.sheets.named_columns import Columns, NamedColumns, named_columns
from jaxhedge.market.sheets.table_finder import SEARCHED_ROWS, find_tables


@doing("Reading the chain")
def read_chain(
    source: Source,
    *,
    expiry: Asked = None,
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
        expiry: A date, or the calendar days to run; a list of those; or "all", which leaves out those that
            have expired, expire on the quote date or have no usable quote.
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
        The chain. Its `quotes` are None unless it has one expiry. Several are in `by_expiry`, and if none was
        chosen, `of_expiry` gives any.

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
    expiry: Asked,
    root: str | None,
    as_of: date | str | None,
    multiplier: float | None,
) -> Chain:
    """`read_chain` on files that are already open."""
    name = name_of(files)
    today = math.nan if as_of is None else given_day(as_of, "as_of", reading.day_first)
    expiries = asked_days(expiry, reading.day_first)
    extracts = extracts_from(files, named, reading, root, multiplier, expiries, today)
    options = of_one_underlying(extracts, root, name, reading)
    options = selection.one_day(options, today, name, stated=all(found.states_days for found in extracts))
    if math.isnan(today):
        today = quote_date(extracts, options, reading)

    by_option = expiry_of_each(options, expiries, today, name, reading)
    board = Board(options, extracts, by_option, today, name, root, as_of, multiplier, reading)
    if is_all(expiry):
        return with_all(board)
    return with_listed(board, expiries)


def extracts_from(
    files: list[list[Grid]],
    named: NamedColumns,
    reading: Reading,
    root: str | None,
    multiplier: float | None,
    expiries: tuple[float, ...] = (),
    today: float = math.nan,
) -> list[Extract]:
    """The options of every table. What the user asked for can settle how it is read."""
    _require_multiplier(multiplier)
    asked = Requested(expiries, today, clean_root(str(root or "")))
    extracts = [found for grids in files for found in _extracts(grids, named, asked, reading)]
    expiries_from_names(extracts, expiries, today, reading)
    return extracts


def _require_multiplier(multiplier: float | None) -> None:
    if multiplier is not None and (
        isinstance(multiplier, bool)
        or not (isinstance(multiplier, numbers.Real) and 0 < multiplier < math.inf)
    ):
        raise InputError(f"multiplier must be a positive number, such as 100, not {multiplier!r}.")


def of_one_underlying(extracts: list[Extract], root: str | None, name: str, reading: Reading) -> Options:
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
    return selection.one_underlying(options, root, name, reading)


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


def expiry_of_each(
    options: Options, asked: tuple[float, ...], today: float, name: str, reading: Reading
) -> np.ndarray:
    """Each option's expiry: an ordinal, or the days to run if the quote date is unknown."""
    expiries = first_known(options.expiry, today + np.round(options.days), options.days)
    unknown = np.isnan(expiries)
    if unknown.any() and len(asked) == 1:
        (wanted,) = asked
        reading.assume(f"Options with no expiry of their own were taken to expire on {as_expiry(wanted)}.")
        expiries[unknown] = today + round(wanted) if wanted < FIRST_ORDINAL and today > 0 else wanted
    elif unknown.any() and asked:
        raise InputError(
            f"{name} has options with no expiry, so it cannot give several. Put each one's expiry in a column "
            "or in its file's name, or read the files one at a time."
        )
    elif unknown.any() and not unknown.all():
        raise InputError(
            f"{name} gives the expiry of only some options. Give that of the others with expiry (--expiry)."
        )
    return expiries

"""From files to a Chain."""

import math
import numbers
import re
from dataclasses import replace
from datetime import date

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market import selection
from jaxhedge.market.cells import is_missing, tidy
from jaxhedge.market.chain import EXPIRED, NO_TIME, Chain, Expiry, Quotes
from jaxhedge.market.containers import Source, load, name_of
from jaxhedge.market.dates import FIRST_ORDINAL, given_day, to_date
from jaxhedge.market.dating import expiries_from_names, quote_date
from jaxhedge.market.extraction import Extract, extract
from jaxhedge.market.grid import Grid
from jaxhedge.market.layout import lacking
from jaxhedge.market.limits import MAX_STRIKES, check_size
from jaxhedge.market.named import Columns, Named, named_columns
from jaxhedge.market.numerals import is_number
from jaxhedge.market.options import Options, first_known
from jaxhedge.market.parity import fit_parity
from jaxhedge.market.reading import Reading
from jaxhedge.market.same_day import years_left
from jaxhedge.market.symbols import clean_root
from jaxhedge.market.table_dates import Asked
from jaxhedge.market.tables import SEARCHED_ROWS, find_tables
from jaxhedge.market.units import in_common_units
from jaxhedge.market.vendors import is_american_by_name, is_european_root, names_an_index
from jaxhedge.market.vocabulary import CHAIN_ROLES, chain_meaning
from jaxhedge.market.wording import listed

_LISTED_IN_AMERICA = re.compile(r"\d{6}[CP]\d|\d{4}[A-X]\d|\d/\d\d?/\d|\|\d{8}\|", re.IGNORECASE)


def read_chain(
    source: Source,
    *,
    expiry: date | str | float | None = None,
    root: str | None = None,
    as_of: date | str | None = None,
    columns: Columns = None,
    multiplier: float = 100,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Chain:
    """Read option quotes from a file, a pandas frame, or a list of either.

    `expiry`, `root` and `as_of` choose among those in the file, or supply what it lacks. For options that
    expire on that day, `as_of` may hold the time too, as in "2026-06-18 10:30 ET". `columns` gives
    every column's role in order ("strike,call_bid,call_ask") or some headers ("strike=K,ask=Offer").
    `multiplier` is the units of the underlying in a contract. `day_first`, `decimal` and `encoding` are
    needed only where the file leaves them in doubt, and the InputError then says so.
    """
    reading = Reading(day_first, decimal, encoding)
    named = named_columns(columns, CHAIN_ROLES)
    return chain_from(load(source, encoding), named, reading, expiry, root, as_of, multiplier)


def chain_from(
    files: list[list[Grid]],
    named: Named,
    reading: Reading,
    expiry: date | str | float | None,
    root: str | None,
    as_of: date | str | None,
    multiplier: float,
) -> Chain:
    if isinstance(multiplier, bool) or not (
        isinstance(multiplier, numbers.Real) and 0 < multiplier < math.inf
    ):
        raise InputError(f"multiplier must be a positive number, such as 100, not {multiplier!r}.")
    name = name_of(files)
    wanted = _wanted(expiry, reading)
    today = math.nan if as_of is None else given_day(as_of, "as_of", reading.day_first)
    extracts = [found for grids in files for found in _extracts(grids, named, Asked(wanted, today), reading)]
    expiries_from_names(extracts, wanted, today, reading)
    for number, found in enumerate(extracts):
        found.options.table[:] = number
        if found.titles.root:
            found.options.underlying = np.where(
                found.options.underlying == "", found.titles.root, found.options.underlying
            )
    options = Options.joined([found.options for found in extracts])
    reading.report_bad_rows(len(options))
    if not len(options):
        raise _no_quotes(name)
    options = selection.one_day(selection.one_underlying(options, root, name, reading), today, name)
    if math.isnan(today):
        today = quote_date(extracts, options, reading)
    terms = _terms(options, wanted, today, name, reading)
    if wanted < FIRST_ORDINAL and not math.isnan(today):
        wanted = today + round(wanted)
    expiries = np.unique(terms[~np.isnan(terms)])
    chain = Chain(None, tuple(map(_as_expiry, expiries)), multiplier=multiplier, source=name)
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
    if chosen:
        options = options[terms == wanted] if len(expiries) else options
        options, found_root = selection.one_root(options, reading)
        options = selection.one_quote_each(selection.one_exchange(options, reading), name, reading)
        check_size(name, len(options), 2 * MAX_STRIKES, "options of one expiry")
    else:
        found_root = selection.one_root(options, Reading())[1]
    if as_of is None and not np.isnan(options.date).all():
        today = float(np.nanmax(options.date))
    used = [extracts[int(number)] for number in np.unique(options.table)]
    chain = replace(
        chain,
        as_of=None if math.isnan(today) else to_date(today),
        spot=_spot(options, used),
        root=found_root or used[0].titles.root or clean_root(str(root or "")) or None,
    )
    chain = replace(chain, american=_is_american(options, used[0], chain.root or "", reading))
    if chosen:
        chain = _with_expiry(chain, wanted, today, reading)
        if chain.maturity == 0 and chain.as_of is not None:
            left = years_left(chain.as_of, chain.root or "", as_of, options, extracts, reading)
            chain = replace(chain, maturity=left)
        chain = _with_quotes(chain, options, used[0], reading)
    return replace(
        chain, understood=reading.understood, assumed=tuple(reading.assumed), warnings=tuple(reading.warnings)
    )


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


def _spot(options: Options, used: list[Extract]) -> float | None:
    spots = options.spot[options.spot > 0]
    if len(spots):
        return float(f"{np.median(spots):.15g}")
    return next((found.titles.spot for found in used if found.titles.spot), None)


def _is_american(options: Options, found: Extract, root: str, reading: Reading) -> bool | None:
    if not np.isnan(options.american).all():
        return bool(np.nanmax(options.american))
    if root == "OEX":
        return True
    if found.vendor.european or is_european_root(root) or names_an_index(found.titles.text):
        return False
    if root and (_LISTED_IN_AMERICA.search(options.symbol[0]) or found.vendor.day_first is False):
        reading.assume(f"{root} is not a known index, so its options were taken to be American.")
        return True
    american = is_american_by_name(root or " ".join(found.table.grid.labels))
    if american is not None:
        reading.assume(f"The options were taken to be {'American' if american else 'European'}, by the name.")
    return american


def _with_expiry(chain: Chain, expiry: float, today: float, reading: Reading) -> Chain:
    if math.isnan(expiry):
        return chain
    days = expiry - today if expiry >= FIRST_ORDINAL else expiry
    if days < 0:
        reading.warn(EXPIRED, f"The options have expired: {_as_expiry(expiry)} is before the quote date.")
    elif days == 0 and chain.as_of is None:
        reading.warn(NO_TIME, "The options expire on the quote date, and the file gives no date or time.")
    return replace(chain, expiry=_as_expiry(expiry), maturity=None if math.isnan(days) else days / 365)


def _with_quotes(chain: Chain, options: Options, found: Extract, reading: Reading) -> Chain:
    lot = chain.multiplier if found.vendor.sizes_in_units else 1
    quotes = Quotes(
        options.kind == 1,
        options.strike,
        options.bid,
        options.ask,
        options.bid_size / lot,
        options.ask_size / lot,
        tuple(map(_symbol, symbols) if any(symbols := options.symbol.tolist()) else symbols),
    )
    quotes = in_common_units(quotes, chain.spot, found.vendor, chain.source, reading)
    forward, discount, doubtful = fit_parity(quotes, maturity=chain.maturity, american=chain.american)
    if doubtful:
        reading.warn(
            "forward-doubtful",
            f"The forward {forward:.7g} rests on calls and puts that disagree or are far from the money. "
            "State spot, rate and dividend, or download the quotes again while the market is open.",
        )
    carry = 0.005 + 0.08 * (2 if chain.maturity is None else max(chain.maturity, 0))
    if forward and chain.spot and abs(math.log(forward / chain.spot)) > carry:
        reading.warn(
            "stale-spot",
            f"The stated spot {chain.spot:.7g} is far from the forward {forward:.7g} of put-call parity. "
            "It may be from another time than the quotes, or the options may be on a future.",
        )
    lots = options.multiplier[options.multiplier > 0]
    if len(lots) and (stated := float(np.median(lots))) != chain.multiplier:
        reading.warn(
            "multiplier",
            f"The file's contracts are for {stated:g} units, not {chain.multiplier:g}. Set multiplier.",
        )
    elif found.vendor.sizes_in_units and chain.multiplier == 100:
        reading.warn(
            "multiplier",
            f"Contracts on {found.vendor.name} are seldom for 100 units. Set multiplier to the lot size.",
        )
    if (unquoted := int((~(quotes.asks > 0)).sum())) > len(quotes) / 2:
        reading.warn(
            "few-quotes",
            f"{unquoted} of {len(quotes)} options have no ask. The market may have been shut.",
        )
    return replace(chain, quotes=quotes, forward=forward, discount=discount)


def _symbol(cell: str) -> str:
    if cell.isalnum() and len(cell) > 8 and cell.isascii():
        return cell
    inner = re.fullmatch(r"\d+ \w{3} [\d. ]+ \((.+)\)", text := tidy(cell))
    return "" if is_missing(text) else inner[1] if inner else text

"""Files with the quotes of many days, read once and split by date."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from jaxhedge.core.progress import doing
from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import to_date
from jaxhedge.market.cells.messages import counted
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.chains.board import Board
from jaxhedge.market.chains.chain import Chain
from jaxhedge.market.chains.chain_reader import expiry_of_each, extracts_from, of_one_underlying
from jaxhedge.market.chains.dating import quote_date
from jaxhedge.market.chains.extraction import Extract
from jaxhedge.market.chains.selection import has_many_days
from jaxhedge.market.sheets.chain_vocabulary import CHAIN_ROLES
from jaxhedge.market.sheets.containers import Source, name_of, opened
from jaxhedge.market.sheets.named_columns import Columns, named_columns


@dataclass(frozen=True, eq=False, repr=False)
class _ByDate(Mapping[date, Chain]):
    rows: dict[date, np.ndarray]
    chain: Callable[[date, np.ndarray], Chain]

    def __getitem__(self, day: date) -> Chain:
        return self.chain(day, self.rows[day])

    def __contains__(self, day: object) -> bool:
        return day in self.rows

    def __iter__(self) -> Iterator[date]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"Chains({counted(len(self), 'quote date')}, {min(self)} to {max(self)})"


@doing("Reading the chains")
def read_chains(
    source: Source,
    *,
    root: str | None = None,
    columns: Columns = None,
    multiplier: float | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Mapping[date, Chain]:
    """Read the option quotes of many days, for a backtest. The arguments are those of `read_chain`.

    Returns:
        The chain of each quote date, by rising date, with no expiry chosen. Each is made when it is asked
        for, so a fault in one day's quotes is an `InputError` of that day alone.
    """
    reading = Reading(day_first, decimal, encoding)
    with opened(source, reading) as files:
        name = name_of(files)
        extracts = extracts_from(files, named_columns(columns, CHAIN_ROLES), reading, root, multiplier)
        for found in extracts:
            _date_whole_table(found, reading)
        options = of_one_underlying(extracts, root, name, reading)
    if (undated := np.isnan(options.date)).all():
        raise InputError(f"{name} gives no quote dates. Name their column, as in --columns date=NAME.")
    if undated.any():
        reading.warn("bad-rows", f"Left out {counted(int(undated.sum()), 'option')} with no quote date.")
    order = np.argsort(options.date, kind="stable")[: (~undated).sum()]
    days, firsts = np.unique(options.date[order], return_index=True)

    def chain(day: date, rows: np.ndarray) -> Chain:
        own, today, notes = options[rows], float(day.toordinal()), reading.fork()
        by_option = expiry_of_each(own, (), today, name, notes)
        return Board(own, extracts, by_option, today, name, root, None, multiplier, notes).unchosen()

    return _ByDate(dict(zip(map(to_date, days), np.split(order, firsts[1:]), strict=True)), chain)


def _date_whole_table(found: Extract, reading: Reading) -> None:
    """A table of one day has its date in a title, or has the dates of each quote's last change."""
    options = found.options
    if len(options) and not found.states_days and not has_many_days(options, stated=False):
        options.date = np.full(len(options), quote_date([found], options, reading))

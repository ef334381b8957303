"""Reading files without being told whether they hold a chain, a history or positions."""

from datetime import date

from jaxhedge.errors import InputError
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.chains.chain import Chain
from jaxhedge.market.chains.chain_reader import chain_from
from jaxhedge.market.chains.expiries import Asked
from jaxhedge.market.histories.history import History
from jaxhedge.market.histories.history_reader import history_from
from jaxhedge.market.histories.price_table import find_history
from jaxhedge.market.positions.headers import ROLES
from jaxhedge.market.positions.position import Positions
from jaxhedge.market.positions.reader import has_positions, positions_from
from jaxhedge.market.sheets.chain_vocabulary import CHAIN_ROLES, chain_meaning
from jaxhedge.market.sheets.containers import Source, name_of, opened
from jaxhedge.market.sheets.grid import Grid
from jaxhedge.market.sheets.history_vocabulary import HISTORY_ROLES, history_meaning
from jaxhedge.market.sheets.named_columns import Columns, NamedColumns, named_columns
from jaxhedge.market.sheets.table_finder import find_tables, has_symbol


def inspect_files(
    paths: Source,
    *,
    expiry: Asked = None,
    root: str | None = None,
    as_of: date | str | None = None,
    columns: Columns = None,
    column: str | None = None,
    multiplier: float | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Chain | History | Positions:
    """`read_chain`, `read_history` or `read_positions`, whichever the files call for."""
    reading = Reading(day_first, decimal, encoding)
    named = named_columns(columns, CHAIN_ROLES + HISTORY_ROLES + ROLES)
    with opened(paths, reading) as files:
        for_chain = {"expiry": expiry, "root": root, "as_of": as_of}
        is_plain = all(value is None for value in (*for_chain.values(), column, multiplier, columns))
        if "quantity" in named.roles or (is_plain and has_positions(files[0])):
            return positions_from(files, named_columns(columns, ROLES), reading)
        if _is_history(files[0], named):
            if extra := [name for name, value in for_chain.items() if value is not None]:
                raise InputError(
                    f"{name_of(files)} was read as a price history, so leave out {' and '.join(extra)}."
                )
            return history_from(files, named_columns(columns, HISTORY_ROLES), reading, column)
        chain = chain_from(
            files, named_columns(columns, CHAIN_ROLES), reading, expiry, root, as_of, multiplier
        )
        if column is not None:
            raise InputError(
                f"{name_of(files)} is an option chain, and column is for histories. Did you mean --columns?"
            )
    return chain


def _is_history(grids: list[Grid], named: NamedColumns) -> bool:
    if named.roles - {"date"}:
        return named.roles <= set(HISTORY_ROLES)
    for grid in grids:
        top = [grid.row(row) for row in range(min(len(grid), 30))]
        # NSE's file of shares has the options' header, with the strikes left empty.
        if top and "StrkPric" in top[0] and not any(grid.column(top[0].index("StrkPric"))[1:]):
            return True
        meanings = [chain_meaning(cell) for row in top for cell in row if len(cell) > 1]
        roles = {meaning.role for meaning in meanings if meaning}
        if "strike" in roles or {"ask", "type"} <= roles or any(map(has_symbol, top[-3:])):
            return False
        if find_tables(grid, NamedColumns())[0]:
            return False
    names = (history_meaning(cell) for grid in grids for cell in grid.row(0))
    return any(find_history(grid, named) for grid in grids) or {"date", "close"} <= {
        m.role for m in names if m
    }

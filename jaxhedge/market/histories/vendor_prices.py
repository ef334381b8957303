"""What a vendor's price history does not say of itself."""

import numpy as np

from jaxhedge.market.cells.numerals import numbers
from jaxhedge.market.sheets.chain_vocabulary import squash
from jaxhedge.market.sheets.table_finder import Table

_CANDLE = ["time", "open", "high", "low", "close"]


def with_candle_header(table: Table, dates: int) -> Table:
    """Bybit, Binance and OKX send candles as bare JSON arrays, which the high and the low give away."""
    width = table.grid.width
    if any(table.header) or table.grid.unit != "record" or dates or width < len(_CANDLE):
        return table
    first, high, low, last = (numbers(table.column(place), ".") for place in range(1, len(_CANDLE)))
    if not ((low <= np.minimum(first, last)) & (np.maximum(first, last) <= high)).mean() > 0.95:
        return table
    return Table(table.grid, _CANDLE + [""] * (width - len(_CANDLE)), table.rows)


def adjusts_by_default(header: list[str]) -> bool:
    """yfinance folds the dividends into Close, and then leaves Adj Close out."""
    return all(any(word in squash(name) for name in header) for word in ("dividends", "stocksplits"))

"""Every option in the files, as columns of values."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from jaxhedge.market.cells.text_columns import convert
from jaxhedge.market.chains.chain import Quotes


@dataclass(eq=False)
class Options:
    """Numbers are NaN and texts empty where unknown. Days are ordinals, as in `dates`."""

    kind: np.ndarray
    strike: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    bid_size: np.ndarray
    ask_size: np.ndarray
    expiry: np.ndarray
    days: np.ndarray
    date: np.ndarray
    time: np.ndarray
    spot: np.ndarray
    forward: np.ndarray
    # The spot or the future: its column's name does not say which.
    underlying_price: np.ndarray
    multiplier: np.ndarray
    american: np.ndarray
    at_open: np.ndarray
    # 1 where the contract delivers something else than the standard one.
    adjusted: np.ndarray
    # Which table and row it came from.
    table: np.ndarray
    row: np.ndarray
    symbol: np.ndarray
    root: np.ndarray
    underlying: np.ndarray
    venue: np.ndarray

    @classmethod
    def blank(cls, count: int) -> Self:
        """Its columns take no memory, and are replaced whole."""
        texts = ("symbol", "root", "underlying", "venue")
        text, number = (np.broadcast_to(blank, count) for blank in (np.array("", object), np.nan))
        return cls(*(text if f.name in texts else number for f in fields(cls)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, rows: np.ndarray) -> Self:
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        return type(self)(*(getattr(self, f.name)[rows] for f in fields(self)))

    def typical_row(self) -> int:
        """One with a root, or else with an underlying, if any has: a spoilt cell must not speak for all."""
        return next(
            (row for names in (self.root, self.underlying) for row, name in enumerate(names[:50]) if name), 0
        )

    def quotes(self) -> Quotes:
        columns = self.strike, self.bid, self.ask, self.bid_size, self.ask_size
        return Quotes(self.kind == 1, *columns, tuple(self.symbol.tolist()))


def first_known(*columns: np.ndarray) -> np.ndarray:
    """For each row, the first of the columns' values that is not NaN."""
    result = columns[0]
    for column in columns[1:]:
        result = np.where(np.isnan(result), column, result)
    return result


def count_distinct(*columns: np.ndarray) -> int:
    keys = np.nan_to_num(np.array(columns), nan=-1)
    keys = keys[:, np.lexsort(keys)]
    return 1 + int((keys[:, 1:] != keys[:, :-1]).any(axis=0).sum())


def names_in(column: np.ndarray) -> list[str]:
    return sorted(set(column.tolist()) - {""})


def is_among(column: np.ndarray, names: list[str]) -> np.ndarray:
    return convert(column, set(names).__contains__, bool) if names else np.zeros(len(column), bool)

"""What a table's columns and headings say of each contract and its underlying, beside its quote."""

import math
from functools import partial

import numpy as np

from jaxhedge.market.cells.numerals import LARGEST
from jaxhedge.market.cells.symbols import clean_root
from jaxhedge.market.cells.text_columns import convert, is_missing
from jaxhedge.market.chains.options import Options, first_known
from jaxhedge.market.chains.table_cells import TableCells
from jaxhedge.market.sheets.chain_vocabulary import squash
from jaxhedge.market.sheets.column_roles import Side
from jaxhedge.market.sheets.titles import Titles, under_headings

_UNSET_MULTIPLIER = 2**31 - 1
_YES_OR_NO = dict.fromkeys(("1", "10", "true", "yes", "y"), 1.0) | dict.fromkeys(
    ("0", "00", "false", "no", "n"), 0.0
)
# A column's role, the field that it fills, and what its words mean.
_FLAGS = (
    ("style", "american", {"a": 1.0, "am": 1.0, "ame": 1.0, "e": 0.0, "eu": 0.0, "eur": 0.0}),
    ("am_settled", "at_open", _YES_OR_NO | {"a": 1.0, "am": 1.0, "p": 0.0, "pm": 0.0}),
    ("non_standard", "adjusted", _YES_OR_NO),
)


def fill_names(options: Options, side: Side, cells: TableCells, titles: Titles) -> None:
    for role, name in (("root", "root"), ("underlying", "underlying"), ("exchange", "venue")):
        if role in side.columns:
            names = convert(
                cells.column(side.columns[role]),
                lambda cell: "" if is_missing(cell) else clean_root(cell),
                object,
            )
            setattr(options, name, np.where(names == "", getattr(options, name), names))
    if titles.series:
        options.venue = under_headings(titles.series, cells.table.rows, "")


def fill_terms(options: Options, side: Side, cells: TableCells, titles: Titles) -> None:
    columns, rows = side.columns, cells.table.rows
    for role in ("spot", "forward", "underlying_price", "multiplier"):
        if role in columns:
            values = cells.numbers(columns[role])
            largest = _UNSET_MULTIPLIER if role == "multiplier" else LARGEST
            setattr(options, role, np.where((values > 0) & (values < largest), values, np.nan))
    if {"spot_bid", "spot_ask"} <= set(columns):
        low, high = cells.numbers(columns["spot_bid"]), cells.numbers(columns["spot_ask"])
        middle = np.where((low > 0) & (low <= high) & (high < LARGEST), low / 2 + high / 2, np.nan)
        # Cboe's "active" price of an index may be the one that its options imply.
        is_active = (
            "underlying_price" in columns and "active" in cells.table.header[columns["underlying_price"]]
        )
        prices = (middle, options.underlying_price)
        options.underlying_price = first_known(*(prices if is_active else prices[::-1]))
    for role, name, meanings in _FLAGS:
        if role in columns:
            flags = convert(cells.column(columns[role]), partial(_flag, meanings))
            setattr(options, name, first_known(flags, getattr(options, name)))
    for name, headings in (
        ("multiplier", titles.multipliers),
        ("at_open", titles.at_open),
        ("adjusted", titles.adjusted),
    ):
        if headings:
            setattr(options, name, first_known(getattr(options, name), under_headings(headings, rows)))


def _flag(meanings: dict[str, float], cell: str) -> float:
    word = squash(cell)
    return meanings.get(word, meanings.get(word[:3], math.nan))

"""The chains and histories that a spec names."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from jaxhedge import market
from jaxhedge.app.spec.spec_table import POSITIVE, Table
from jaxhedge.errors import InputError

if TYPE_CHECKING:
    from jaxhedge.market import Chain, History, Positions

_SAME_SPOT = 0.02  # It may move this far between two downloads
SPELLING = ("day_first", "decimal", "encoding")
CHAIN_KEYS = ("expiry", "root", "as_of", "columns", "multiplier", *SPELLING)


class _Spelling(TypedDict, total=False):
    """The readers' keywords that say how a file is written."""

    columns: Sequence[str] | Mapping[str, str] | None
    day_first: bool | None
    decimal: str | None
    encoding: str | None


def read_chain(table: Table, folder: Path) -> "Chain":
    spelling, root, as_of = _spelling(table), table.get("root", str), table.date("as_of")
    expiry = table.values.get("expiry")
    named = expiry if isinstance(expiry, list) else [expiry] * (expiry is not None)
    if expiry == [] or not all(isinstance(one, date | str) or type(one) in (int, float) for one in named):
        raise table.refuse("expiry", 'a date such as 2026-06-18, the days to run, a list of those, or "all"')
    multiplier = float(table.numbers("multiplier", POSITIVE)) if "multiplier" in table else None
    paths = table.files("chain", folder)
    with chain_keys():
        return market.read_chain(
            paths, expiry=expiry, root=root, as_of=as_of, multiplier=multiplier, **spelling
        )


def read_chains(table: Table, folder: Path) -> "Mapping[date, Chain]":
    """Those of every quote date."""
    if "expiry" in table:
        raise InputError(
            f"{table.name('expiry')} and backtest.days both choose the expiry. Remove one of them."
        )
    multiplier = float(table.numbers("multiplier", POSITIVE)) if "multiplier" in table else None
    spelling, root, paths = _spelling(table), table.get("root", str), table.files("chain", folder)
    with chain_keys():
        return market.read_chains(paths, root=root, multiplier=multiplier, **spelling)


def chain_keys() -> AbstractContextManager[None]:
    return _as_keys("In a spec, write it under [instruments] as {key}.")


def is_one_spot(first: float | None, second: float | None) -> bool:
    return not first or not second or abs(first / second - 1) <= _SAME_SPOT


def require_one_market(chains: "Sequence[Chain]", on_underlying: "Sequence[Chain]") -> None:
    """The maturities of all `chains` count from one day, and those `on_underlying` have one spot."""
    for first, second in itertools.combinations(chains, 2):
        if first.as_of and second.as_of and first.as_of != second.as_of:
            raise InputError(
                f"{first.source} has quotes of {first.as_of}, and {second.source} of {second.as_of}. "
                "Give quotes of one day, or set as_of in each table."
            )
    for first, second in itertools.combinations(on_underlying, 2):
        if not is_one_spot(first.spot, second.spot):
            raise InputError(
                f"{first.source} has the spot {first.spot:.7g}, and {second.source} {second.spot:.7g}. All "
                "options must be on one underlying, and quoted at one time. Remove one of the tables or, if "
                'its options are on a fund or another asset, say so with on, as in on = "claim".'
            )


def read_histories(table: Table, folder: Path) -> "list[History]":
    """The table's `history`: a file or { file = …, column = … }, or a list of those."""
    if "history" not in table:
        return []
    value, name = table.values["history"], table.name("history")
    listed = value if isinstance(value, list) else [value]
    if not listed or not all(isinstance(entry, str | dict) for entry in listed):
        raise table.refuse("history", "a file's name in quotes, or a list with one for each asset")
    histories = []
    for index, entry in enumerate(listed):
        where = f"{name}[{index}]" if isinstance(value, list) else name
        spelling, column = _Spelling(), None
        if isinstance(entry, dict):
            source = Table(entry, where)
            source.allow(["file", "column", "columns", *SPELLING])
            if source.get("file", str) is None:
                raise source.missing("file", 'Write history = { file = "prices.csv", column = "Close" }.')
            spelling, column = _spelling(source), source.get("column", str)
            (path,) = source.files("file", folder)
        else:
            (path,) = Table({where: entry}).files(where, folder)
            listed[index] = path.absolute()
        with _as_keys("In a spec, write history = {{ file = …, {key} = … }}."):
            histories.append(market.read_history(path, column=column, **spelling))
    table.values["history"] = listed if isinstance(value, list) else listed[0]
    return histories


def read_positions(table: Table, paths: list[Path]) -> "Positions":
    with _as_keys("In a spec, write it under [holding] as {key}."):
        return market.read_positions(paths, **_spelling(table))


def read_scenarios(table: Table, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Joint samples of the underlying and of what the claim pays."""
    (path,) = table.files("scenarios", folder)
    columns = market.read_table(path)
    if absent := [name for name in ("underlying", "claim") if name not in columns]:
        raise InputError(
            f"{path} has no numeric column headed {absent[0]}; it has {', '.join(columns) or 'none'}. "
            "Head the underlying's final price underlying, and the claim's payoff claim."
        )
    return columns["underlying"], columns["claim"]


def _spelling(table: Table) -> _Spelling:
    columns = table.values.get("columns")
    names = (
        columns.values() if isinstance(columns, dict) else columns if isinstance(columns, list) else [columns]
    )
    if columns is not None and not all(isinstance(name, str) for name in names):
        raise table.refuse(
            "columns", 'a list of roles such as ["strike", "bid"], or a table of role = "Header"'
        )
    return _Spelling(
        columns=columns,
        day_first=table.get("day_first", bool),
        decimal=table.get("decimal", str),
        encoding=table.get("encoding", str),
    )


@contextmanager
def _as_keys(hint: str) -> Iterator[None]:
    """The readers' errors name options of `jaxhedge inspect`. Say which key does the same in a spec."""
    try:
        yield
    except InputError as error:
        option = re.search(r"--(expiry|root|as-of|columns?|day-first|decimal|encoding)\b", str(error))
        if option is None:
            raise
        hint = hint.format(key=option[1].replace("-", "_"))
        if re.search(r"has quotes of \d+ days\.", str(error)):
            hint += " To backtest on all of them, set backtest.days to the options' days to run."
        raise InputError(f"{error} {hint}") from error

"""The tables that describe claims: [claim] and [[instruments.extra]]."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxhedge.app.spec.spec_table import Table
from jaxhedge.claims import OBSERVABLES, PAYOFFS
from jaxhedge.claims.barrier import KINDS, Barrier
from jaxhedge.claims.base import Claim, Observable
from jaxhedge.claims.book import Book
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Extra
from jaxhedge.params import ranges, replace
from jaxhedge.problem.validation import MATURITY

if TYPE_CHECKING:
    from jaxhedge.market import Chain

MAX_CLAIMS = 100_000


@dataclass(frozen=True)
class Contract:
    """A claim, and the table that it came from."""

    claim: Claim
    table: Table

    @property
    def on(self) -> Table:
        return self.table.table("on")


@dataclass(frozen=True)
class BookTable(Table):
    """What some rows of a file share. It is no part of the spec."""

    source: str = ""
    unit: str = "line"
    lines: Sequence[int] | np.ndarray = ()
    ids: np.ndarray | None = None
    warnings: tuple[Notice, ...] = ()  # Of the whole file


class Today(NamedTuple):
    """The day from which a claim's `expiry` is counted, and what gives it."""

    day: date
    source: str


def read_contracts(parent: Table, key: str, *, also: tuple[str, ...] = ()) -> list[Contract]:
    return [Contract(read_claim(table, also), table) for table in tables_of(parent, key)]


def tables_of(parent: Table, key: str) -> list[Table]:
    tables = parent.tables(key)
    if len(tables) > MAX_CLAIMS:
        raise InputError(
            f"{parent.name(key)} has {len(tables):,} tables, and the limit is {MAX_CLAIMS:,}. "
            "Join those that differ only in strike: strike may be a list."
        )
    return tables


def read_claim(table: Table, also: tuple[str, ...] = ()) -> Claim:
    own = ["payoff", "on", "barrier", "expiry", *also]
    if "expiry" in table and "maturity" in table:
        raise InputError(
            f"{table.name('expiry')} and {table.name('maturity')} are both set. Keep one of them."
        )
    table.date("expiry")
    cls = table.kind("payoff", PAYOFFS, also=own)
    parts: dict[str, Observable | Barrier] = {}
    if isinstance(table.values.get("on"), str):
        table.values["on"] = {"kind": table.values["on"]}
    if "on" in table:
        on = table.table("on")
        others = ["kind", "history", "start"]
        parts["on"] = on.build(on.kind("kind", OBSERVABLES, also=others), also=others)
    if "barrier" in table:
        barrier = table.table("barrier")
        barrier.arguments(Barrier)
        barrier.choice("kind", KINDS)
        parts["barrier"] = barrier.build(Barrier)
    return table.build(cls, also=own, **parts)


def with_maturity(contract: Contract, today: Today | None, chains: "list[Chain]") -> Contract:
    """With its `expiry`, if it has one, as a maturity: calendar days over 365."""
    table = contract.table
    if "expiry" not in table:
        return contract
    name = "expiry" if isinstance(table, BookTable) else table.name("expiry")
    expiry = table.day("expiry", name)
    if today is None:
        raise InputError(
            f"{name} is a date, but nothing gives today's. Give {name.removesuffix('expiry')}maturity in years "
            "in its place, or a chain with a quote date (as_of), or a history."
        )
    years = (expiry - today.day).days / 365
    if years == 0:  # Options of the same day know the hours that are left.
        parts = (part for chain in chains for part in chain.by_expiry or [chain])
        years = next((part.maturity or 0.0 for part in parts if part.expiry == expiry), 0.0)
    if years <= 0:
        raise InputError(
            f"{name} is {expiry}, which is not after {today.source}, {today.day}."
            + f" Give a later date, or {table.name('maturity')} in years."
            * (not isinstance(table, BookTable))
        )
    MATURITY.require(f"The maturity from {name}", np.asarray(years))
    return Contract(replace(contract.claim, maturity=np.asarray(years)), table)


def with_maturities(
    contracts: Sequence[Contract], today: Today | None, chains: "list[Chain]"
) -> list[Contract]:
    """As `with_maturity`, but all the rows of a file that have expired make one error."""
    dated, faults = [], dict[tuple[str, str], dict[int, list[str]]]()
    for item in contracts:
        try:
            dated.append(with_maturity(item, today, chains))
        except InputError as error:
            if not isinstance(table := item.table, BookTable):
                raise
            by_line = faults.setdefault((table.source, table.unit), {})
            by_line |= {int(line): [str(error)] for line in table.lines}
    if faults:
        from jaxhedge.market.sheets.keyed_table import bad_rows

        raise InputError("\n".join(str(bad_rows(*file, by_line)) for file, by_line in faults.items()))
    return dated


def as_book(contracts: Sequence[Contract], claims: Sequence[Claim]) -> Book:
    """The `claims` of these contracts, whose rows run by table and then by line."""
    places, lines, labels, tables, warnings = [], [], [], dict[str, int](), dict[Notice, None]()
    for item in contracts:
        table, size = item.table, item.claim.size
        places.append(np.full(size, tables.setdefault(table.path, len(tables))))
        if isinstance(table, BookTable):
            lines.append(np.asarray(table.lines))
            numbered = np.strings.add(f"{table.unit} ", lines[-1].astype("U8"))
            labels.append(numbered if table.ids is None else np.where(table.ids == "", numbered, table.ids))
            warnings |= dict.fromkeys(table.warnings)
        else:
            lines.append(np.arange(size))
            labels.append(np.full(size, table.path))
    order = np.lexsort((np.concatenate(lines), np.concatenate(places)))
    return Book.of(claims, order, np.concatenate(labels)[order], tuple(warnings))


def read_extras(contracts: list[Contract]) -> tuple[Extra, ...]:
    extras = []
    for contract in contracts:
        table = contract.table
        price = table.numbers("price", ranges(Extra)["price"]) if "price" in table else None
        extras.append(table.construct(Extra, {"claim": contract.claim, "price": price}))
    return tuple(extras)

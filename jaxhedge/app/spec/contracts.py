"""The tables that describe claims: [claim] and [[instruments.extra]]."""

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxhedge.app.spec.spec_table import Table
from jaxhedge.claims import OBSERVABLES, PAYOFFS
from jaxhedge.claims.barrier import KINDS, Barrier
from jaxhedge.claims.base import Claim, Observable
from jaxhedge.errors import InputError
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


class Today(NamedTuple):
    """The day from which a claim's `expiry` is counted, and what gives it."""

    day: date
    source: str


def read_contracts(parent: Table, key: str, *, also: tuple[str, ...] = ()) -> list[Contract]:
    tables = parent.tables(key)
    if len(tables) > MAX_CLAIMS:
        raise InputError(
            f"{parent.name(key)} has {len(tables):,} tables, and the limit is {MAX_CLAIMS:,}. "
            "Join those that differ only in strike: strike may be a list."
        )
    return [Contract(_read_claim(table, also), table) for table in tables]


def _read_claim(table: Table, also: tuple[str, ...]) -> Claim:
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
    from jaxhedge.market.cells.dates import given_day, to_date

    name = table.name("expiry")
    expiry = to_date(given_day(table.date("expiry"), name, None))
    if today is None:
        raise InputError(
            f"{name} is a date, but nothing gives today's. Give {table.name('maturity')} in years in its place, "
            "or a chain with a quote date (as_of), or a history."
        )
    years = (expiry - today.day).days / 365
    if years == 0:  # Options of the same day know the hours that are left.
        parts = (part for chain in chains for part in chain.by_expiry or [chain])
        years = next((part.maturity or 0.0 for part in parts if part.expiry == expiry), 0.0)
    if years <= 0:
        raise InputError(
            f"{name} is {expiry}, which is not after {today.source}, {today.day}. Give a later date, or "
            f"{table.name('maturity')} in years."
        )
    MATURITY.require(f"The maturity from {name}", np.asarray(years))
    return Contract(replace(contract.claim, maturity=np.asarray(years)), table)


def read_extras(contracts: list[Contract]) -> tuple[Extra, ...]:
    extras = []
    for contract in contracts:
        table = contract.table
        price = table.numbers("price", ranges(Extra)["price"]) if "price" in table else None
        extras.append(table.construct(Extra, {"claim": contract.claim, "price": price}))
    return tuple(extras)

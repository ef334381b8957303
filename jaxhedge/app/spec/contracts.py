"""The tables that describe contracts: [claim] and [instruments]."""

from dataclasses import dataclass

import numpy as np

from jaxhedge.app.spec.market_files import CHAIN_KEYS
from jaxhedge.app.spec.spec_table import POSITIVE, Table, keys_of
from jaxhedge.claims import OBSERVABLES, PAYOFFS
from jaxhedge.claims.barrier import KINDS, Barrier
from jaxhedge.claims.base import Claim, Observable
from jaxhedge.errors import InputError
from jaxhedge.instruments.base import Extra, Instruments
from jaxhedge.instruments.ladder import MAX_STRIKES, Ladder
from jaxhedge.instruments.strip import Strip
from jaxhedge.params import ranges, require_count

MAX_CLAIMS = 100_000
_SOURCES = ("strikes", "strip", "chain")


@dataclass(frozen=True)
class Contract:
    """A claim, and the table that it came from."""

    claim: Claim
    table: Table

    @property
    def on(self) -> Table:
        return self.table.table("on")


def read_contracts(parent: Table, key: str, *, also: tuple[str, ...] = ()) -> list[Contract]:
    tables = parent.tables(key)
    if len(tables) > MAX_CLAIMS:
        raise InputError(
            f"{parent.name(key)} has {len(tables):,} tables, and the limit is {MAX_CLAIMS:,}. "
            "Join those that differ only in strike: strike may be a list."
        )
    return [Contract(_read_claim(table, also), table) for table in tables]


def _read_claim(table: Table, also: tuple[str, ...]) -> Claim:
    own = ["payoff", "on", "barrier", *also]
    cls = table.kind("payoff", PAYOFFS, also=own)
    parts: dict[str, Observable | Barrier] = {}
    if isinstance(table.values.get("on"), str):
        table.values["on"] = {"kind": table.values["on"]}
    if "on" in table:
        on = table.table("on")
        parts["on"] = on.build(on.kind("kind", OBSERVABLES, also=["history"]), also=["kind", "history"])
    if "barrier" in table:
        barrier = table.table("barrier")
        barrier.arguments(Barrier)
        barrier.choice("kind", KINDS)
        parts["barrier"] = barrier.build(Barrier)
    return table.build(cls, also=own, **parts)


def instruments_source(table: Table) -> str | None:
    """Which of strikes, strip and chain the table has, once its keys are known to suit that one."""
    keys = {"strikes": [*keys_of(Ladder)], "strip": ["strip", *keys_of(Strip)]}
    keys["chain"] = ["chain", *CHAIN_KEYS, "bond", "forward"]
    table.allow([*keys["strikes"], *keys["strip"], *keys["chain"], "extra"])
    given = [source for source in _SOURCES if source in table]
    if len(given) > 1:
        raise InputError(f"{table.name(given[0])} and {table.name(given[1])} are both set. Keep one of them.")
    for key in table.values if given else ():
        if key != "extra" and key not in keys[given[0]]:
            home = next(source for source in _SOURCES if key in keys[source])
            raise InputError(f"{table.name(key)} goes with {home}, and this spec has {given[0]}. Remove it.")
    return given[0] if given else None


def read_extras(contracts: list[Contract]) -> tuple[Extra, ...]:
    extras = []
    for contract in contracts:
        table = contract.table
        price = table.numbers("price", ranges(Extra)["price"]) if "price" in table else None
        extras.append(table.construct(Extra, {"claim": contract.claim, "price": price}))
    return tuple(extras)


def read_unquoted(table: Table, extra: tuple[Extra, ...]) -> Instruments:
    """A ladder or a strip, which the model prices."""
    if "strip" in table:
        ends = table.numbers("strip", axes=1)
        if ends.shape != (2,):
            raise table.refuse("strip", "the lowest and the highest strike, such as [0.0, inf]")
        return table.build(Strip, also=["strip", "extra"], strip=ends, extra=extra)
    return table.build(Ladder, also=["strikes", "extra"], strikes=_read_strikes(table), extra=extra)


def _read_strikes(table: Table) -> np.ndarray:
    if "strikes" not in table:
        return np.zeros(0)
    if not isinstance(table.values["strikes"], dict):
        return np.atleast_1d(table.numbers("strikes", ranges(Ladder)["strikes"]))
    grid = table.table("strikes")
    grid.allow(keys := ("from", "to", "count"))
    for key in keys:
        if key not in grid:
            raise grid.missing(key, "Write strikes = { from = 0.5, to = 2.0, count = 31 }.")
    count = grid.plain("count", int)
    require_count(grid.name("count"), count, at_least=0, at_most=MAX_STRIKES)
    return np.linspace(grid.numbers("from", POSITIVE), grid.numbers("to", POSITIVE), count)

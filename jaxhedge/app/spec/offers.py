"""What may be bought: [instruments], or each of [[instruments]]."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from jaxhedge.app.spec.contracts import Contract, read_contracts, read_extras
from jaxhedge.app.spec.funds import read_on
from jaxhedge.app.spec.market_files import CHAIN_KEYS
from jaxhedge.app.spec.spec_table import POSITIVE, Table, keys_of
from jaxhedge.errors import InputError
from jaxhedge.instruments.base import Extra, Instruments
from jaxhedge.instruments.ladder import KINDS, MAX_STRIKES, Ladder
from jaxhedge.instruments.strip import Strip
from jaxhedge.params import ranges, replace, require_count

if TYPE_CHECKING:
    from jaxhedge.market import Chain

_SOURCES = ("strikes", "strip", "chain")
_MOVE = "If it is the claim's, move maturity above the first table."
_FIXES = {
    ("maturity", "strip"): _MOVE,
    ("maturity", "chain"): f"{_MOVE} Choose a chain's options with expiry.",
    ("expiry", "strikes"): "Give maturity in years in its place.",
}


@dataclasses.dataclass(frozen=True)
class Offer:
    """One table. It has `unquoted` instruments, or else a `chain` once the files are read."""

    table: Table
    source: str | None  # Which of strikes, strip and chain it has
    extras: list[Contract]
    kinds: str
    bond: bool
    forward: bool
    unquoted: Instruments | None
    on: Contract | None  # A forward on what its options are on, if that is not S
    chain: "Chain | None" = None

    @property
    def is_empty(self) -> bool:
        return self.source is None and not self.extras

    def completed(self, chain: "Chain | None", extras: list[Contract], on: Contract | None) -> "Offer":
        """With what the files give: the chain, and the extras and `on` as they then are."""
        unquoted = None if self.unquoted is None else replace(self.unquoted, extra=read_extras(extras))
        if unquoted is not None and on is not None:
            unquoted = replace(unquoted, on=on.claim.on)
        return dataclasses.replace(self, chain=chain, extras=extras, unquoted=unquoted, on=on)


def read_offers(root: Table, claims: list[Contract]) -> list[Offer]:
    offers = [_read_offer(table, claims) for table in root.tables("instruments")]
    for offer in offers if len(offers) > 1 else ():
        if offer.is_empty:
            raise offer.table.missing(
                "strikes", "Give each table strikes or a chain; [] leaves its forwards."
            )
    return offers


def _read_offer(table: Table, claims: list[Contract]) -> Offer:
    source = _source(table)
    extras = read_contracts(table, "extra", also=("price",))
    kinds = table.choice("kinds", KINDS) if "kinds" in table else KINDS[0]
    bond, forward = (table.get(key, bool) is not False for key in ("bond", "forward"))
    extra = read_extras(extras)
    unquoted = None if source == "chain" else _read_unquoted(table, extra)
    return Offer(table, source, extras, kinds, bond, forward, unquoted, read_on(table, claims))


def _source(table: Table) -> str | None:
    """Which of strikes, strip and chain the table has, once its keys are known to suit that one."""
    keys = {"strikes": [*keys_of(Ladder), "on"], "strip": ["strip", *keys_of(Strip)]}
    keys["chain"] = ["chain", *CHAIN_KEYS, "kinds", "bond", "forward", "on"]
    table.allow([*keys["strikes"], *keys["strip"], *keys["chain"], "extra"])
    given = [source for source in _SOURCES if source in table]
    if len(given) > 1:
        raise InputError(f"{table.name(given[0])} and {table.name(given[1])} are both set. Keep one of them.")
    for key in table.values if given else ():
        if key != "extra" and key not in keys[given[0]]:
            home = next(source for source in _SOURCES if key in keys[source])
            fix = _FIXES.get((key, given[0]), "Remove it.")
            raise InputError(f"{table.name(key)} goes with {home}, and this table has {given[0]}. {fix}")
    return given[0] if given else None


def _read_unquoted(table: Table, extra: tuple[Extra, ...]) -> Instruments:
    """A ladder or a strip, which the model prices."""
    if "strip" in table:
        ends = table.numbers("strip", axes=1)
        if ends.shape != (2,):
            raise table.refuse("strip", "the lowest and the highest strike, such as [0.0, inf]")
        return table.build(Strip, also=["strip", "extra"], strip=ends, extra=extra)
    return table.build(Ladder, also=["strikes", "extra", "on"], strikes=_read_strikes(table), extra=extra)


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

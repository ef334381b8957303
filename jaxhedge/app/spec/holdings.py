"""What is already held: [holding], or each of [[holding]]."""

from datetime import date
from typing import NamedTuple

from jaxhedge.app.spec.contracts import Contract
from jaxhedge.app.spec.funds import read_on
from jaxhedge.app.spec.spec_table import Table
from jaxhedge.instruments.holding import Holding
from jaxhedge.params import replace


class Stake(NamedTuple):
    """One table that states a holding."""

    holding: Holding
    on: Contract | None  # A forward on what it is on, if that is not S


def read_stakes(root: Table, claims: list[Contract]) -> list[Stake]:
    return [_read_stake(table, claims) for table in root.tables("holding") if table.values]


def _read_stake(table: Table, claims: list[Contract]) -> Stake:
    if "kind" in table:
        table.choice("kind", ("call", "put"))
    holding = replace(table.build(Holding, also=["expiry", "on", "file"]), expiry=_expiry(table))
    return Stake(holding, read_on(table, claims))


def _expiry(table: Table) -> date | None:
    if "expiry" not in table:
        return None
    from jaxhedge.market.cells.dates import given_day, to_date

    return to_date(given_day(table.date("expiry"), table.name("expiry"), None))

"""What is already held: [holding], or each of [[holding]]."""

import dataclasses
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxhedge.app.spec import market_files
from jaxhedge.app.spec.contracts import Contract
from jaxhedge.app.spec.funds import read_on
from jaxhedge.app.spec.spec_table import Table, keys_of
from jaxhedge.errors import InputError
from jaxhedge.instruments.holding import Holding

if TYPE_CHECKING:
    from jaxhedge.market import Positions

_FILE_KEYS = ("file", "underlying", "as_of", "columns", *market_files.SPELLING)


class Stake(NamedTuple):
    """One table that states a holding."""

    holding: Holding
    on: Contract | None  # A forward on what it is on, if that is not S


@dataclasses.dataclass(frozen=True)
class Holdings:
    """All the tables. `positions` are the rows of all the `files`."""

    stakes: Sequence[Stake] = ()
    files: Sequence[Path] = ()
    positions: "Positions | None" = None
    underlying: str | None = None
    as_of: date | None = None

    def __bool__(self) -> bool:
        return bool(self.stakes or self.files)

    @property
    def replaceable(self) -> Path | None:
        """The file, if the positions after the trades can take its place with nothing lost or counted twice."""
        return (
            self.files[0]
            if self.positions is not None and self.positions.is_plain and not self.stakes
            else None
        )


def read_holdings(root: Table, claims: list[Contract], folder: Path) -> Holdings:
    found = Holdings()
    for table in root.tables("holding"):
        table.allow([*keys_of(Holding), "expiry", "on", *_FILE_KEYS])
        if "file" in table:
            found = _with_file(found, table, folder)
        elif stray := [key for key in _FILE_KEYS if key in table]:
            raise table.missing("file", f"{table.name(stray[0])} says how to read one.")
        elif table.values:
            found = dataclasses.replace(found, stakes=[*found.stakes, _read_stake(table, claims)])
    return found


def _with_file(found: Holdings, table: Table, folder: Path) -> Holdings:
    if stray := [key for key in table.values if key not in _FILE_KEYS]:
        raise InputError(
            f"{table.name('file')} and {table.name(stray[0])} are both set. Give each a table of its own, headed "
            "[[holding]]."
        )
    files = [*found.files, *(paths := table.files("file", folder))]
    if len({path.resolve() for path in files}) < len(files):
        raise InputError(f"{table.name('file')} names a file again, so it would count twice. Name each once.")
    read, earlier = market_files.read_positions(table, paths), found.positions
    if earlier is not None:
        source, warnings = f"{earlier.source}, {read.source}", earlier.warnings + read.warnings
        read = type(read)(earlier.rows + read.rows, source, warnings=warnings)
    underlying, as_of = table.get("underlying", str) or found.underlying, _day(table, "as_of") or found.as_of
    return Holdings(found.stakes, files, read, underlying, as_of)


def _read_stake(table: Table, claims: list[Contract]) -> Stake:
    if "kind" in table:
        table.choice("kind", ("call", "put"))
    arguments = {**table.arguments(Holding, also=["expiry", "on"]), "expiry": _day(table, "expiry")}
    with table.blame():
        holding = Holding(**arguments)  # type: ignore[arg-type]
    return Stake(holding, read_on(table, claims))


def _day(table: Table, key: str) -> date | None:
    return table.day(key) if key in table else None

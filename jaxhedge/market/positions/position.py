"""Positions as a file lists them, on any underlying."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, TypeAlias

from jaxhedge.core.plain import Document
from jaxhedge.errors import Notice

Kind: TypeAlias = Literal["call", "put", "shares", "future", "cash", "other"]


@dataclass(frozen=True)
class Position:
    """One row. What the file does not give is None or empty.

    Attributes:
        symbol: As the file has it, or else the row's description.
        kind: "call", "put", "shares", "future", "cash", or "other" for a bond and the like.
        quantity: Contracts, shares or money; below 0 if short.
        root: The option's root, such as "SPXW", the future's, such as "ES", or the shares' ticker.
        underlying: An option's, where a column gives it.
        strike: An option's.
        expiry: An option's date, or a future's.
        maturity: In place of `expiry`, the years to run.
        delivery: In place of `expiry`, a future's month and year, such as "M6" or "M26".
        multiplier: The units in a contract.
        currency: Such as "USD".
        place: The file and the line.
        fault: Why the row cannot be read, if it cannot.
        quotes: In a file that a hedge wrote, the time and the digest of the quotes that it traded on.
        traded: The contracts that were traded on those quotes.
        paid: The spreads and fees that were paid on them.
        spent: The cost of the trades on them.
    """

    symbol: str
    kind: Kind
    quantity: float | None
    root: str = ""
    underlying: str = ""
    strike: float | None = None
    expiry: date | None = None
    maturity: float | None = None
    delivery: str = ""
    multiplier: float | None = None
    currency: str = ""
    place: str = ""
    fault: str = ""
    quotes: str = ""
    traded: float | None = None
    paid: float | None = None
    spent: float | None = None

    @property
    def ticker(self) -> str:
        return self.root or self.underlying

    def facts(self) -> Document:
        """Plain values, ready for JSON."""
        terms = {"root": self.ticker, "strike": self.strike, "expiry": str(self.expiry or self.delivery)}
        terms |= {"maturity": self.maturity, "place": self.place, "fault": self.fault}
        named = {"symbol": self.symbol, "kind": self.kind, "quantity": self.quantity}
        return named | {name: value for name, value in terms.items() if value}

    @property
    def is_option(self) -> bool:
        return self.kind in ("call", "put")


@dataclass(frozen=True, repr=False)
class Positions:
    """The rows of a file of positions. Iterating gives each `Position`.

    Attributes:
        rows: In the file's order, without totals, and without lots that repeat a summary.
        source: The files' names, as messages give them.
        is_plain: Whether `rows` hold all that the file does, so that writing them again loses nothing.
        understood: The header that was taken for each role, such as "quantity".
        assumed: What the reader concluded that the file does not state, a sentence for each.
        warnings: What could not be read, or could be wrong.
    """

    rows: tuple[Position, ...]
    source: str = "The positions"
    is_plain: bool = False
    understood: Mapping[str, str] = field(default_factory=dict)
    assumed: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()

    def __iter__(self) -> Iterator[Position]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"Positions({len(self):,} rows of {self.source})"

"""What ladders, quotes and strips share."""

import dataclasses
import functools
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

import equinox as eqx
import numpy as np

from jaxhedge.claims.base import Claim
from jaxhedge.errors import InputError, Notice
from jaxhedge.params import Number, Parameterised, parameter, require_flag

if TYPE_CHECKING:
    from jaxhedge.claims.base import Observable
    from jaxhedge.instruments.held import Held
    from jaxhedge.market.chains.chain import Origin


@dataclasses.dataclass(frozen=True)
class Listing:
    """What is known of quotes beside their prices. No compiled program reads it."""

    symbols: tuple[str, ...] = ()
    expiry: date | float | None = None
    maturity: float | None = None
    american: bool | None = None
    parity_forward: float | None = None
    notices: tuple[Notice, ...] = ()
    parity_discount: float | None = None
    continues: bool = False  # Whether it is a later expiry of the chain before it, and so of the same table
    origin: "Origin | None" = None  # What the chain is on, and when it was quoted

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.symbols, self.expiry, self.parity_forward))

    def __hash__(self) -> int:
        return self._hash  # `jit` asks on every call, and there may be thousands of symbols.


UNLISTED = Listing()


class Extra(Parameterised):
    """A claim that the hedge may buy or sell beside its options. Its weight is positive when bought.

    Args:
        claim: What one unit pays at maturity. A list of strikes gives one instrument for each.
        price: Today's price of one unit in money, one for each strike. Left out, it is the model's under Q.
    """

    claim: Claim
    price: Number = parameter(default=None, axes=1, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.claim, Claim):
            raise InputError(f"An extra instrument must be a claim such as Call(1.0), not {self.claim!r}.")
        if self.price is not None and np.size(self.price) != self.claim.size:
            raise InputError(
                f"price has {np.size(self.price)} entries for {self.claim.size} strikes. Give one for each."
            )


Extras: TypeAlias = Claim | Extra | Sequence[Claim | Extra]


def as_extras(extra: Extras) -> tuple[Extra, ...]:
    listed = extra if isinstance(extra, list | tuple) else (extra,)
    return tuple(item if isinstance(item, Extra) else Extra(item) for item in listed)  # type: ignore[arg-type]


class Instruments(Parameterised):
    """Options on S, with a bond that pays 1, a forward that pays S − F, and any `extra` claims.

    They say what they are like, and solvers, studies and printers ask for that, never for their class.
    """

    form: ClassVar[str] = "strip"  # A solver lists the forms that it serves. By default, a continuum
    listed: ClassVar[bool] = False  # Whether the strikes are a finite list. Otherwise the law needs densities
    quoted: ClassVar[bool] = False  # Whether the options have a market's prices, and not the model's
    listing = UNLISTED  # The options' symbols, expiry and style. A subclass may make it a field

    if TYPE_CHECKING:  # Fields of a ladder

        @property
        def on(self) -> "Observable | None": ...

        @property
        def held(self) -> "Held | None": ...
    else:
        on = held = None

    bond: bool = eqx.field(static=True, default=True, kw_only=True)
    forward: bool = eqx.field(static=True, default=True, kw_only=True)
    extra: tuple[Extra, ...] = eqx.field(default=(), converter=as_extras, kw_only=True)

    def __check_init__(self) -> None:
        require_flag("bond", self.bond)
        require_flag("forward", self.forward)

    @property
    def listed_strikes(self) -> Number:
        """The strikes in money; none for a continuum."""
        return np.zeros(0)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """What was doubtful in the file, and which quotes were dropped."""
        return self.listing.notices

    def padded(self) -> Self:
        """The same instruments, in one of a few sizes."""
        return self

    def offered(self) -> Self:
        """The same instruments as they were offered, before any holdings were placed among them."""
        return self

    def bare(self) -> Self:
        """The same prices without the listing, so that chains of one size share a compiled program."""
        return self

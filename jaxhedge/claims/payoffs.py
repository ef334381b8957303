"""Calls, puts, digitals and forwards."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.barrier import Barrier
from jaxhedge.claims.base import Claim, Observable
from jaxhedge.claims.observables import Spot
from jaxhedge.errors import InputError
from jaxhedge.params import Number, parameter, unchecked


class StruckClaim(Claim):
    """Pays level + slope·v, where the observable v is on one `side` of the strike: +1 above, −1 below, 0 both.

    The engines integrate this form exactly.
    """

    side: ClassVar[int]
    digital: ClassVar[bool] = False

    strike: Number = parameter(at_least=0, axes=1)
    on: Observable = eqx.field(default_factory=Spot, kw_only=True)
    quantity: Number = parameter(default=1.0, axes=1, kw_only=True)
    barrier: Barrier | None = eqx.field(default=None, kw_only=True)
    maturity: Number = parameter(above=0, at_most=1000, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if np.size(self.strike) == 0:
            raise InputError("strike is an empty list. Give at least one strike.")
        if np.ndim(self.quantity) and np.ndim(self.strike) and self.quantity.shape != self.strike.shape:
            raise InputError("quantity must be one number, or a list with one for each strike.")

    @property
    def size(self) -> int:
        return max(np.size(self.strike), np.size(self.quantity))

    @property
    def power(self) -> float:
        return 0.0 if self.digital or self.side < 0 else 1.0

    @property
    def bends(self) -> bool:
        """Whether it pays on one side only."""
        return self.side != 0

    @property
    def direction(self) -> Number:
        """The sign of the payoff's slope where it pays."""
        return self.side or 1

    @property
    def strikes(self) -> Array:
        """The strike of each claim, as a vector of length `size`."""
        return jnp.broadcast_to(self.strike, (self.size,))

    def line(self) -> tuple[Array, Array]:
        """The level and the slope of each claim's payoff, where it pays."""
        quantity = jnp.broadcast_to(self.quantity, (self.size,))
        if self.digital:
            return quantity, jnp.zeros_like(quantity)
        slope = self.direction * quantity
        return -slope * self.strikes, slope

    def pay(self, value: Array) -> Array:
        level, slope = self.line()
        amount = level + slope * value
        if not self.bends:
            return amount
        return jnp.where(self.by_side(value >= self.strikes, value < self.strikes), amount, 0.0)

    def by_side(self, above: Number, below: Number) -> Number:
        """The first if it pays above the strike, and the second if below."""
        return above if self.side > 0 else below


class Call(StruckClaim):
    """Pays max(observable − strike, 0).

    Args:
        strike: At least 0, in the observable's units. A list makes one claim for each.
        on: The observable that it is written on; by default `Spot()`.
        quantity: What multiplies the payoff: positive if the user owes it. One number, or one for each
            strike.
        barrier: A `Barrier` that knocks it out or in, or None.
        maturity: When it pays, in years. Left out, it is the `maturity` given to `hedge` or `price`.
    """

    kind: ClassVar[str] = "call"
    side: ClassVar[int] = 1


class Put(StruckClaim):
    """Pays max(strike − observable, 0).

    Args:
        strike: At least 0, in the observable's units. A list makes one claim for each.
        on: The observable that it is written on; by default `Spot()`.
        quantity: What multiplies the payoff: positive if the user owes it. One number, or one for each
            strike.
        barrier: A `Barrier` that knocks it out or in, or None.
        maturity: When it pays, in years. Left out, it is the `maturity` given to `hedge` or `price`.
    """

    kind: ClassVar[str] = "put"
    side: ClassVar[int] = -1


class DigitalCall(StruckClaim):
    """Pays 1 if the observable ends at or above the strike.

    Args:
        strike: At least 0, in the observable's units. A list makes one claim for each.
        on: The observable that it is written on; by default `Spot()`.
        quantity: What multiplies the payoff: positive if the user owes it. One number, or one for each
            strike.
        barrier: A `Barrier` that knocks it out or in, or None.
        maturity: When it pays, in years. Left out, it is the `maturity` given to `hedge` or `price`.
    """

    kind: ClassVar[str] = "digital-call"
    side: ClassVar[int] = 1
    digital: ClassVar[bool] = True


class DigitalPut(StruckClaim):
    """Pays 1 if the observable ends below the strike.

    Args:
        strike: At least 0, in the observable's units. A list makes one claim for each.
        on: The observable that it is written on; by default `Spot()`.
        quantity: What multiplies the payoff: positive if the user owes it. One number, or one for each
            strike.
        barrier: A `Barrier` that knocks it out or in, or None.
        maturity: When it pays, in years. Left out, it is the `maturity` given to `hedge` or `price`.
    """

    kind: ClassVar[str] = "digital-put"
    side: ClassVar[int] = -1
    digital: ClassVar[bool] = True


class Forward(StruckClaim):
    """Pays observable − strike. On `Variance()` it is a variance swap.

    Args:
        strike: At least 0, in the observable's units. A list makes one claim for each.
        on: The observable that it is written on; by default `Spot()`.
        quantity: What multiplies the payoff: positive if the user owes it. One number, or one for each
            strike.
        barrier: A `Barrier` that knocks it out or in, or None.
        maturity: When it pays, in years. Left out, it is the `maturity` given to `hedge` or `price`.
    """

    kind: ClassVar[str] = "forward"
    side: ClassVar[int] = 0


class EitherSide(StruckClaim):
    """A call or a put whose side is data, so that both run by one compiled program."""

    kind: ClassVar[str] = "option"
    pays_above: Number = eqx.field(kw_only=True)  # 1 or 0
    digital: bool = eqx.field(static=True, kw_only=True)  # type: ignore[misc]

    @classmethod
    def of(cls, claim: Claim) -> Claim:
        """Any other claim stays as it is, a user's subclass included."""
        if not isinstance(claim, StruckClaim) or type(claim) not in (Call, Put, DigitalCall, DigitalPut):
            return claim
        return unchecked(cls, **vars(claim), pays_above=np.asarray(claim.side > 0), digital=claim.digital)

    @property
    def side(self) -> Number:  # type: ignore[override]
        return 2.0 * self.pays_above - 1

    @property
    def power(self) -> float:
        return 0.0 if self.digital else 1.0

    @property
    def exact_power(self) -> Number:
        return 0.0 if self.digital else 1.0 * self.pays_above

    @property
    def bends(self) -> bool:
        return True

    @property
    def direction(self) -> Number:
        return self.side

    def by_side(self, above: Number, below: Number) -> Number:
        return jnp.where(self.pays_above, above, below)

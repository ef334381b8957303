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
from jaxhedge.params import Number, parameter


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
    def strikes(self) -> Array:
        """The strike of each claim, as a vector of length `size`."""
        return jnp.broadcast_to(self.strike, (self.size,))

    def line(self) -> tuple[Array, Array]:
        """The level and the slope of each claim's payoff, where it pays."""
        quantity = jnp.broadcast_to(self.quantity, (self.size,))
        if self.digital:
            return quantity, jnp.zeros_like(quantity)
        slope = -quantity if self.side < 0 else quantity
        return -slope * self.strikes, slope

    def pay(self, value: Array) -> Array:
        level, slope = self.line()
        amount = level + slope * value
        if self.side == 0:
            return amount
        return jnp.where(value >= self.strikes if self.side > 0 else value < self.strikes, amount, 0.0)


class Call(StruckClaim):
    """Pays max(observable − strike, 0).

    Args:
        strike: At least 0, in the observable's units. A list makes one claim for each.
        on: The observable that it is written on; by default `Spot()`.
        quantity: What multiplies the payoff: positive if the user owes it. One number, or one for each
            strike.
        barrier: A `Barrier` that knocks it out or in, or None.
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
    """

    kind: ClassVar[str] = "forward"
    side: ClassVar[int] = 0

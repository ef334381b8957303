"""Call spreads, as indexed annuities credit them."""

from types import ModuleType
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.barrier import Barrier
from jaxhedge.claims.base import Claim, Observable
from jaxhedge.claims.observables import LETF, Spot
from jaxhedge.claims.payoffs import Call, DigitalCall, Put, StruckClaim
from jaxhedge.errors import InputError
from jaxhedge.params import Number, is_traced, parameter, unchecked

# The numbers that may be lists, with one entry for each claim.
TERMS = ("strike", "quantity", "cap", "floor", "buffer", "participation")


class CallSpread(Claim):
    """Pays strike × credit, where the credit follows the return R = observable/strike − 1:

    | | credit |
    |---|---|
    | R ≥ 0 | min(participation·R, cap) |
    | R < 0 | max(min(R + buffer, 0), floor); 0 if neither is given |

    With a cap alone it is a call at the strike less a call at strike·(1 + cap). Each number may be a list,
    which makes one claim for each entry.

    Args:
        strike: The level from which the return is counted, above 0, in the observable's units.
        cap: The largest credit, after participation, for the whole term: 0.08 is 8%. Left out, there is none.
        floor: The lowest credit, from −1 to 0: with −0.1 the holder loses at most 10%.
        buffer: The first part of a fall, which the holder does not lose, from 0 to 1: 0.1 is 10%.
        participation: The share of a rise that is credited, above 0. It does not scale a fall.
        on: The observable that it is written on; by default `Spot()`.
        quantity: What multiplies the payoff: positive if the user owes it. For an annuity it is the account
            value over the strike.
        barrier: A `Barrier` that knocks it out or in, or None.
        maturity: When it pays, in years. Left out, it is the `maturity` given to `hedge` or `price`.

    >>> spread = CallSpread(100, cap=0.1, buffer=0.15)
    >>> [round(spread.pay(np.array([level])).item(), 9) for level in (70, 95, 104, 130)]
    [-15.0, 0.0, 4.0, 10.0]
    """

    kind: ClassVar[str] = "call-spread"
    strike: Number = parameter(above=0, axes=1)
    cap: Number = parameter(at_least=0, axes=1, default=None, kw_only=True)
    floor: Number = parameter(at_least=-1, at_most=0, axes=1, default=None, kw_only=True)
    buffer: Number = parameter(at_least=0, at_most=1, axes=1, default=None, kw_only=True)
    participation: Number = parameter(above=0, axes=1, default=1.0, kw_only=True)
    on: Observable = eqx.field(default_factory=Spot, kw_only=True)
    quantity: Number = parameter(default=1.0, axes=1, kw_only=True)
    barrier: Barrier | None = eqx.field(default=None, kw_only=True)
    maturity: Number = parameter(above=0, at_most=1000, default=None, kw_only=True)

    def __check_init__(self) -> None:
        lengths = {name: np.size(value) for name in TERMS if np.ndim(value := getattr(self, name)) == 1}
        if len(set(lengths.values())) > 1 or 0 in lengths.values():
            counts = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"Each list must have one entry for each claim, but {counts}.")

    @property
    def size(self) -> int:
        return max(np.size(getattr(self, name)) for name in TERMS)

    @property
    def power(self) -> float:
        return 1.0 if self.cap is None else 0.0

    @property
    def kinks(self) -> Number:
        """The values of the observable at which some claim bends."""
        return self._xp.concatenate([leg.strike for leg in self.legs() if not leg.digital])

    def pay(self, value: Array) -> Array:
        gain = self.participation * jnp.where(value >= self.strike, value - self.strike, 0.0)
        gain = gain if self.cap is None else jnp.minimum(gain, self.cap * self.strike)
        loss = sum(sign * jnp.where(value < level, level - value, 0.0) for level, sign in self._puts())
        return self.quantity * (gain + loss)

    def legs(self) -> tuple[StruckClaim, ...]:
        """Calls and puts that pay the same. Entry i of each is part of claim i modulo `size`."""
        rate, puts = self.participation, self._puts()
        calls = [(self.strike, rate)]
        if self.cap is not None:
            calls.append((self.strike * (1 + self.cap / rate), -rate))
        if self.cap is not None and isinstance(self.on, LETF):
            # A call on a fund may have no finite variance, though the spread is bounded.
            cash = [(0.0, self.cap * self.strike)]
            return self._joined(Put, calls + puts), self._joined(DigitalCall, cash)
        return self._joined(Call, calls), *([self._joined(Put, puts)] if puts else [])

    def _puts(self) -> list[tuple[Number, Number]]:
        """The strike and the amount of each."""
        if self.floor is None and self.buffer is None:
            return []
        level = self.strike if self.buffer is None else self.strike * (1 - self.buffer)
        if self.floor is None:
            return [(level, -1.0)]
        return [(level, -1.0), (self._xp.maximum(level + self.floor * self.strike, 0.0), 1.0)]

    def _joined(self, cls: type[StruckClaim], parts: list[tuple[Number, Number]]) -> StruckClaim:
        xp, each = self._xp, np.ones(self.size)
        strike = xp.concatenate([level * each for level, _ in parts])
        quantity = xp.concatenate([self.quantity * amount * each for _, amount in parts])
        shared = {"on": self.on, "barrier": self.barrier, "maturity": self.maturity}
        return unchecked(cls, strike=strike, quantity=quantity, **shared)

    @property
    def _xp(self) -> ModuleType:
        return jnp if is_traced(self) else np  # NumPy compiles nothing.

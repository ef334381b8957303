"""Thousands of calls, puts and forwards as one payoff, which a binary search evaluates."""

from collections.abc import Sequence
from types import ModuleType
from typing import ClassVar, NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.barrier import Barrier
from jaxhedge.claims.base import Claim, Observable, maturity_of
from jaxhedge.claims.book import fingerprint, grouped, in_legs, setting
from jaxhedge.claims.payoffs import Call, EitherSide, Forward, Put, StruckClaim
from jaxhedge.claims.spreads import CallSpread
from jaxhedge.params import Number, is_traced, unchecked

FEW_LEGS = 64  # Up to here each leg is cheap enough alone.


def is_piecewise_linear(claim: Claim) -> bool:
    """Whether it has no jump, barrier apart. A user's subclass may pay anything."""
    kinds = (Call, Put, Forward, CallSpread, EitherSide)
    return type(claim) in kinds and not getattr(claim, "digital", False)


class InCalls(NamedTuple):
    """For each leg, level + slope·v + bend·max(v − strike, 0)."""

    strikes: Number
    bends: Number
    levels: Number
    slopes: Number

    @classmethod
    def of(cls, legs: Sequence[Claim]) -> "InCalls":
        xp: ModuleType = jnp if is_traced(legs) else np
        parts = []
        for leg in cast(Sequence[StruckClaim], legs):
            strikes, quantity = (number * np.ones(leg.size) for number in (leg.strike, leg.quantity))
            # Below its strike a put is a short forward.
            slopes = (leg.side - 1) / 2 * quantity if leg.bends else quantity
            parts.append((strikes, quantity * leg.bends, -slopes * strikes, slopes))
        return cls(*(xp.concatenate(column) for column in zip(*parts, strict=True)))


class WholeBook(Claim):
    """Many claims as one, for an engine. Users never see it."""

    kind: ClassVar[str] = "book"
    on: Observable
    quantity: Number
    barrier: Barrier | None
    maturity: Number

    @property
    def size(self) -> int:
        return 1

    @property
    def power(self) -> float:
        return 1.0


class Netted(WholeBook):
    """The sum of some piecewise-linear claims of one observable, barrier and date."""

    kinks: Number  # Sorted
    lines: Number  # The level and the slope before the first kink, and after each

    @classmethod
    def of(cls, legs: Sequence[Claim]) -> Self:
        calls, first = InCalls.of(legs), legs[0]
        xp: ModuleType = jnp if is_traced(calls) else np
        order = xp.argsort(calls.strikes)
        kinks, bends = calls.strikes[order], calls.bends[order]
        start = xp.stack([calls.levels.sum(), calls.slopes.sum()])
        lines = xp.cumsum(xp.vstack([start, xp.stack([-bends * kinks, bends], axis=1)]), axis=0)
        shared = {"on": first.on, "barrier": first.barrier, "maturity": maturity_of(first)}
        return unchecked(cls, kinks=kinks, lines=lines, quantity=np.ones(()), **shared)

    def pay(self, value: Array) -> Array:
        line = jnp.asarray(self.lines)[jnp.searchsorted(self.kinks, value, side="right")]
        return line[..., 0] + line[..., 1] * value


def netted(claims: Sequence[Claim], *, least: int = FEW_LEGS) -> tuple[Claim, ...]:
    """In legs, with more than `least` of one setting as one claim. Those come first."""
    legs = in_legs(claims)
    keys = (fingerprint(setting(leg)) if is_piecewise_linear(leg) else object() for leg in legs)
    groups = [[legs[at] for at in places] for places in grouped(keys)]
    large = [g for g in groups if is_piecewise_linear(g[0]) and sum(leg.size for leg in g) > least]
    gone = {id(leg) for group in large for leg in group}
    return *map(Netted.of, large), *(leg for leg in legs if id(leg) not in gone)

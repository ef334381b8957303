"""What is held of a table's instruments, and the trades that the limits then leave open."""

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple, Self

import equinox as eqx
import jax
import numpy as np

from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import namespace
from jaxhedge.instruments.limits import Limits
from jaxhedge.params import Module, Number, replace, unchecked

# How an option may be traded. One that is held but is not on offer can be closed if it has a price.
PADDING, KEPT, CLOSABLE, OFFERED = range(4)
_BY_OPTION = ("units", "traded", "sides", "access")


class Held(Module):
    """`hedge` makes one for each table from its holdings. All are floats, so that `grad` accepts it."""

    # An entry for each option
    units: Number
    traded: Number  # The units already traded on these quotes
    sides: Number  # 1 for a call, −1 for a put, and 0 to follow the table's rule
    access: Number
    # One number each
    shares: Number  # Of what the table is on
    cash: Number
    paid: Number
    spent: Number  # None unless these quotes were traded on before
    unquoted: bool = eqx.field(static=True)  # Whether the model must price some option of quotes

    @classmethod
    def joined(cls, parts: Sequence["Held"]) -> Self:
        xp, spent = namespace(*jax.tree.leaves(parts)), [one.spent for one in parts if one.spent is not None]
        return unchecked(
            cls,
            **{name: xp.concatenate([getattr(one, name) for one in parts], axis=-1) for name in _BY_OPTION},
            shares=xp.stack([one.shares for one in parts], axis=-1),
            cash=sum(one.cash for one in parts),
            paid=sum(one.paid for one in parts),
            spent=sum(spent) if spent else None,
            unquoted=any(one.unquoted for one in parts),
        )

    def padded(self, size: int) -> Self:
        count = len(self.units)
        rows, real = np.minimum(np.arange(size), count - 1), np.arange(size) < count
        columns = {name: getattr(self, name) for name in _BY_OPTION}
        changes = {name: own[rows] * real if count else np.zeros(size) for name, own in columns.items()}
        return replace(self, **changes | {"sides": self.sides[rows] if count else changes["sides"]})

    def calls(self, xp: ModuleType, by_rule: Number) -> Number:
        return xp.where(self.sides == 0, by_rule, self.sides > 0)


class Room(NamedTuple):
    """The trades in each option, in units. The limits force some, and `bounds` are on any beyond those.

    Each pair of bounds holds 0. They are by the name of their limit, and "market" is what cannot be traded.
    """

    forced: Number
    bounds: dict[str, tuple[Number, Number]]
    stuck: Number  # Whether the position stays beyond a limit

    @classmethod
    def of(
        cls,
        xp: ModuleType,
        held: Held | None,
        limits: Limits,
        *,
        can_sell: Number,
        can_buy: Number,
        sizes: tuple[Number, Number] | None,
        lots: Number,
    ) -> Self:
        """`sizes` are the contracts at the bid and at the ask, and `lots` the units in a contract."""
        units, traded = (0.0, 0.0) if held is None else (held.units, held.traded)
        low, high = xp.where(can_sell, -np.inf, 0.0), xp.where(can_buy, np.inf, 0.0)
        if held is not None:
            reach = xp.where(held.access == CLOSABLE, units, 0.0)
            low = xp.where(held.access == OFFERED, low, xp.maximum(low, xp.minimum(-reach, 0.0)))
            high = xp.where(held.access == OFFERED, high, xp.minimum(high, xp.maximum(-reach, 0.0)))
        hard, wanted = {"market": (low, high)}, {}
        if limits.quoted_sizes and sizes is not None:
            sell, buy = (
                xp.where(
                    xp.isfinite(size),
                    xp.maximum(xp.where(xp.isfinite(size), size, 0.0) * lots - xp.maximum(taken, 0.0), 0.0),
                    np.inf,
                )
                for size, taken in zip(sizes, (-traded, traded), strict=True)
            )
            hard["quoted_sizes"] = (-sell, buy)
        if limits.max_position is not None:
            wanted["max_position"] = (-limits.max_position - units, limits.max_position - units)
        if limits.long_only:
            wanted["long_only"] = (0.0 - units, np.inf)
        forced = needed = xp.zeros(np.shape(low))
        if held is None or not wanted:
            return cls(forced, hard | wanted, forced != 0)

        for least, most in wanted.values():
            needed = xp.minimum(xp.maximum(needed, least), most)
        forced = needed
        if limits.whole_contracts:
            forced = xp.sign(needed.real) * xp.ceil(abs((needed / lots).real) - 1e-9) * lots
        for least, most in hard.values():
            forced = xp.minimum(xp.maximum(forced, least), most)
        if limits.whole_contracts:
            forced = xp.trunc((forced / lots).real * (1 + 1e-12)) * lots
        # A forced trade is never undone, so its spread and that of a further one simply add up.
        hard["market"] = (xp.where(forced > 0, forced, low), xp.where(forced < 0, forced, high))
        bounds = {
            name: (xp.minimum(least - forced, 0.0), xp.maximum(most - forced, 0.0))
            for name, (least, most) in (hard | wanted).items()
        }
        return cls(forced, bounds, abs(forced) < abs(needed) * (1 - 1e-9))


def stuck_warning(stuck: Number, strikes: Number) -> Check:
    message = (
        "{:.0f} of the held options stay beyond max_position or long_only, since too few can be traded on "
        "these quotes. The first is struck at {:.10g}."
    )
    return Check.warning(
        stuck.any(), "held-beyond-limit", message, stuck.sum() * 1.0, strikes[stuck.argmax()]
    )


def budget_left(limits: Limits, budget: Number, spent: Number) -> Number:
    """After the earlier trades on these quotes. A fraction is taken to be used up, or each run would spend more."""
    if spent is None:
        return budget
    return budget - spent if limits.budget_fraction is None else 0.0 * budget

"""A continuum of strikes."""

import math

import equinox as eqx
import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.instruments.base import Extras, Instruments, as_extras
from jaxhedge.instruments.ladder import MAX_STRIKES
from jaxhedge.params import Number, Range, as_array, parameter, require_flag


class _Interval(Range):
    """Two ends in order, of which the upper may be infinite."""

    def holds(self, value: Number) -> Number:
        return (value >= 0) & (value[..., :1] < value[..., 1:])

    def __str__(self) -> str:
        return "[lowest, highest] with 0 ≤ lowest < highest, where highest may be inf"

    def require(self, name: str, value: Number) -> None:
        if not eqx.is_array(value) or value.shape[-1:] != (2,):
            raise InputError(f"{name} must be two strikes, such as [0.9, 1.1] or [0, inf], not {value}.")
        if isinstance(value, np.ndarray) and not self.holds(value).all():
            raise InputError(f"{name} is {value.tolist()}, but it must be {self}. Change {name}.")


class Strip(Instruments):
    """Options at every strike in [lowest, highest): puts below the forward price, calls from it on.

    Write `Strip([0.9, 1.1])` or `Strip(0.9, 1.1)`; `Strip()` has all strikes.

    Args:
        strip: The two ends in money, or the lowest alone if `highest` follows. The upper may be infinite.
        highest: The upper end, where `strip` is one number.
        edges: Whether the hedge may also hold a vanilla and a digital at each end, which the true optimum of
            a finite strip needs.
        at: The strikes at which the result tabulates its density. Left out, they span the law.
        bond: As for a `Ladder`.
        forward: As for a `Ladder`.
        extra: As for a `Ladder`.
    """

    strip: Number = eqx.field(converter=as_array, metadata={"range": _Interval(axes=1)})
    edges: bool = eqx.field(static=True, default=False)
    at: Number = parameter(above=0, default=None, axes=1)

    def __init__(
        self,
        strip: Number = (0.0, math.inf),
        highest: Number = None,
        *,
        edges: bool = False,
        at: Number = None,
        bond: bool = True,
        forward: bool = True,
        extra: Extras = (),
    ) -> None:
        self.strip = strip if highest is None else [strip, highest]
        self.edges, self.at, self.bond, self.forward = edges, at, bond, forward
        self.extra = as_extras(extra)

    def __check_init__(self) -> None:
        require_flag("edges", self.edges)
        if np.size(self.at) > MAX_STRIKES:
            raise InputError(f"at has {np.size(self.at):,} strikes, and the limit is {MAX_STRIKES:,}.")

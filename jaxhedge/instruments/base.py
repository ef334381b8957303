"""What ladders, quotes and strips share."""

from collections.abc import Sequence

import equinox as eqx
import numpy as np

from jaxhedge.claims.base import Claim
from jaxhedge.errors import InputError
from jaxhedge.params import Number, Parameterised, parameter, require_flag


class Extra(Parameterised):
    """Any claim as an instrument. `price`, one for each of its strikes, overrides the model's."""

    claim: Claim
    price: Number = parameter(default=None, axes=1, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.claim, Claim):
            raise InputError(f"An extra instrument must be a claim such as Call(1.0), not {self.claim!r}.")
        if self.price is not None and np.size(self.price) != self.claim.size:
            raise InputError(
                f"price has {np.size(self.price)} entries for {self.claim.size} strikes. Give one for each."
            )


def _as_extras(extra: Claim | Extra | Sequence[Claim | Extra]) -> tuple[Extra, ...]:
    listed = extra if isinstance(extra, list | tuple) else (extra,)
    return tuple(item if isinstance(item, Extra) else Extra(item) for item in listed)  # type: ignore[arg-type]


class Instruments(Parameterised):
    """Options on S, with a bond that pays 1, a forward that pays S − F, and any `extra` claims."""

    bond: bool = eqx.field(static=True, default=True, kw_only=True)
    forward: bool = eqx.field(static=True, default=True, kw_only=True)
    extra: tuple[Extra, ...] = eqx.field(default=(), converter=_as_extras, kw_only=True)

    def __check_init__(self) -> None:
        require_flag("bond", self.bond)
        require_flag("forward", self.forward)

"""A level whose crossing ends a claim or brings it to life."""

import equinox as eqx

from jaxhedge.errors import InputError, suggest
from jaxhedge.params import Number, Parameterised, parameter

KINDS = ("down-and-out", "down-and-in", "up-and-out", "up-and-in")


class Barrier(Parameterised):
    """A barrier that is watched continuously until maturity."""

    kind: str = eqx.field(static=True)
    level: Number = parameter(above=0)

    def __check_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"The barrier's kind {self.kind!r} is unknown. {suggest(str(self.kind), KINDS)}")

"""A level whose crossing ends a claim or brings it to life."""

import equinox as eqx

from jaxhedge.errors import InputError, suggest
from jaxhedge.params import Number, Parameterised, parameter

KINDS = ("down-and-out", "down-and-in", "up-and-out", "up-and-in")


class Barrier(Parameterised):
    """A barrier that is watched continuously, from today until maturity. There is no rebate.

    It watches the price that the claim is on, where that is an asset or a fund, and otherwise S.

    Args:
        kind: "down-and-out", "down-and-in", "up-and-out" or "up-and-in".
        level: The price that triggers it, above 0. A touch counts.
    """

    kind: str = eqx.field(static=True)
    level: Number = parameter(above=0)

    def __check_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"The barrier's kind {self.kind!r} is unknown. {suggest(str(self.kind), KINDS)}")

    @property
    def side(self) -> int:
        """+1 if it is touched from below, −1 if from above."""
        return 1 if self.kind.startswith("up") else -1

    @property
    def knocks_out(self) -> bool:
        """Whether a touch ends the claim, rather than bringing it to life."""
        return self.kind.endswith("out")

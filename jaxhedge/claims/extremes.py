"""The highest and lowest price of the underlying."""

from typing import ClassVar

from jaxhedge.claims.base import Exponent, Observable


class Extreme(Observable):
    """The farthest that S goes on one `side`: +1 up, −1 down. Today's price counts."""

    side: ClassVar[int]


class Maximum(Extreme):
    """The highest price of S over [0, T]."""

    kind: ClassVar[str] = "maximum"
    side: ClassVar[int] = 1


class Minimum(Extreme):
    """The lowest price of S over [0, T]."""

    kind: ClassVar[str] = "minimum"
    side: ClassVar[int] = -1

    def exponent(self, power: float) -> Exponent | None:
        return None

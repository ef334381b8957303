"""The highest and lowest price of the underlying."""

from typing import ClassVar

from jaxhedge.claims.base import Exponent, Observable


class Maximum(Observable):
    """The highest price of S over [0, T]."""

    kind: ClassVar[str] = "maximum"


class Minimum(Observable):
    """The lowest price of S over [0, T]."""

    kind: ClassVar[str] = "minimum"

    def exponent(self, power: float) -> Exponent | None:
        return None

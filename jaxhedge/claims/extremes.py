"""The highest and lowest price of the underlying."""

from typing import ClassVar

import equinox as eqx

from jaxhedge.claims.base import Exponent, Observable
from jaxhedge.claims.past import Past, in_words, price_checks, require_past
from jaxhedge.core.checks import Check
from jaxhedge.params import Number


class Extreme(Observable):
    """The farthest that S goes on one `side`: +1 up, −1 down. Today's price counts."""

    side: ClassVar[int]
    past: Past | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        require_past(self.past, f"a {self.kind}", None, is_price=True)

    @property
    def record(self) -> Number:
        """The extreme before today, or None."""
        return None if self.past is None else self.past.value

    def checks(self, spot: Number, maturity: Number) -> tuple[Check, ...]:
        return price_checks(self.past, spot)

    def __str__(self) -> str:
        return f"the {self.kind}{in_words(self.past)}"


class Maximum(Extreme):
    """The highest price of S over [0, T].

    Args:
        past: `Past(value)`, the highest price so far. Today's counts too, so a lower one changes nothing.
    """

    kind: ClassVar[str] = "maximum"
    side: ClassVar[int] = 1


class Minimum(Extreme):
    """The lowest price of S over [0, T].

    Args:
        past: `Past(value)`, the lowest price so far. Today's counts too, so a higher one changes nothing.
    """

    kind: ClassVar[str] = "minimum"
    side: ClassVar[int] = -1

    def exponent(self, power: float) -> Exponent | None:
        return None

"""What simpler hedges of the same claim would leave."""

from typing import NamedTuple


class Alternative(NamedTuple):
    """A simpler static hedge: its error under P, and what is paid for it today. NaN where it is undefined."""

    rmse: float
    cost: float


class Alternatives(NamedTuple):
    """Three simpler static hedges, in the hedge's own model and with none of its limits.

    Attributes:
        rule: The claim's payoff as a desk would guess it from the final price of the underlying.
        forward: The best with the bond and forwards alone.
        cash: The best with the bond alone, which pays the claim's mean.
    """

    rule: Alternative
    forward: Alternative
    cash: Alternative

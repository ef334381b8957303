"""What `risk` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from jaxhedge.errors import Notice
from jaxhedge.results.shown import Shown

if TYPE_CHECKING:
    import pandas as pd

SIDES = ("claims", "hedge", "net")


class Greeks(NamedTuple):
    """Under Q, in money today.

    Attributes:
        value: Today's value.
        delta: Its change for 1 more in the spot, so it is in units of the underlying.
        gamma: The change in delta for 1 more in the spot.
        vega: The change in value for 1.0 more of volatility, which is 100 points.
        theta: The change in value in a year as time passes, with every price fixed.
    """

    value: float
    delta: float
    gamma: float
    vega: float
    theta: float


class AssetGreeks(NamedTuple):
    """The net Greeks in one asset's own price and volatility, with those of the others fixed.

    Attributes:
        asset: Its index in the model.
        beta: Its return for each unit of the underlying's return.
        delta: In units of this asset.
        gamma: The change in that delta for 1 more in its price.
        vega: For 1.0 more of its volatility.
    """

    asset: int
    beta: float
    delta: float
    gamma: float
    vega: float


class Stress(NamedTuple):
    """Changes in value, with a row for each move in the spot and a column for each move in volatility.

    Attributes:
        spot_moves: Returns of the underlying: −0.2 is a fall of 20%.
        vol_moves: Changes in volatility: 0.1 is 10 points.
        claims: The change in what is owed.
        hedge: The change in the hedge.
        net: `hedge` less `claims`. Below 0 is a loss.
        standard_errors: Those of `net`; None if nothing is simulated.
        warnings: What is doubtful in the table.
    """

    spot_moves: np.ndarray
    vol_moves: np.ndarray
    claims: np.ndarray
    hedge: np.ndarray
    net: np.ndarray
    standard_errors: np.ndarray | None
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Risk(Shown):
    """The risk of a hedge whose weights, and whose forwards' strikes, stay fixed.

    Attributes:
        claims: What is owed, as a positive value.
        hedge: All that is held after the trades.
        net: `hedge` less `claims`.
        stress: The changes in value after sudden moves.
        by_asset: The net Greeks in each asset; empty if only the underlying matters.
        standard_errors: Those of "claims", "hedge" and "net"; None if nothing is simulated.
        model_less_mid: The model's value of the quoted options that are held, less their value at the mid;
            None if there are none.
        vega_moves: In words, what a move in volatility changes in this model.
        warnings: What is doubtful in the Greeks and in the stress table.
    """

    shown_as: ClassVar[str] = "risk"

    claims: Greeks
    hedge: Greeks
    net: Greeks
    stress: Stress
    by_asset: tuple[AssetGreeks, ...]
    standard_errors: dict[str, Greeks] | None
    model_less_mid: float | None
    vega_moves: str
    warnings: tuple[Notice, ...]

    def to_frame(self) -> "pd.DataFrame":
        """The Greeks, with a row each for the claims, the hedge and the net."""
        import pandas as pd

        return pd.DataFrame([self.claims, self.hedge, self.net], index=list(SIDES))

"""A price history as read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxhedge.errors import Notice

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """One price a day, oldest first. Its length is the number of days.

    Attributes:
        dates: The days, as datetime64[D].
        closes: The price on each day, in the file's currency.
        column: The header of the column that `closes` came from.
        source: The files' names, as messages give them.
        understood: The header that was taken for each role, such as "date".
        assumed: What the reader concluded that the file does not state, a sentence for each.
        warnings: What was mended or left out, or could mislead a fit.
    """

    dates: NDArray[np.datetime64]
    closes: NDArray[np.float64]
    column: str = "close"
    source: str = "The history"
    understood: Mapping[str, str] = field(default_factory=dict)
    assumed: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()

    def __len__(self) -> int:
        return len(self.dates)

    def to_frame(self) -> "pd.DataFrame":
        """A `close` column on an index of dates."""
        import pandas as pd

        return pd.DataFrame({"close": self.closes}, index=pd.DatetimeIndex(self.dates, name="date"))

    def __repr__(self) -> str:
        span = f", {self.dates[0]} to {self.dates[-1]}" if len(self) else ""
        return f"History({len(self):,} rows of {self.column!r}{span})"

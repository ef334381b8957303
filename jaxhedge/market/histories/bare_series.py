"""Prices that come as a pandas series or a bare list, read by the same rules as a file's."""

from typing import TYPE_CHECKING

import numpy as np

from jaxhedge.errors import InputError, Notice
from jaxhedge.market.cells.messages import counted
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.histories.plausibility import require_prices
from jaxhedge.market.histories.repairs import without_glitches
from jaxhedge.market.histories.trading_days import as_dates, index_stamps, trading_days

if TYPE_CHECKING:
    import pandas as pd


def read_series(
    closes: np.ndarray, index: "pd.Index | None", name: str
) -> tuple[np.ndarray, np.ndarray, tuple[Notice, ...]]:
    """The dates, the closes that are not NaN, and warnings. Row numbers stand for dates that `index` lacks."""
    reading, dates = Reading(), np.arange(len(closes))
    if (found := index_stamps(index)) is not None:
        dated = np.isfinite(found[0])
        if not dated.all():
            reading.warn(
                "bad-rows", f"Left out {counted(int((~dated).sum()), 'row')} of {name} with no date."
            )
        stamps, offsets, closes = (values[dated] for values in (*found, closes))
        dates = as_dates(trading_days(stamps, offsets, closes, reading))
        if len(np.unique(dates)) < len(dates):
            raise InputError(f"{name} has more than one price on a day. Keep one close for each day.")
    rows = np.argsort(dates)
    rows = rows[~np.isnan(closes[rows])]
    require_prices(closes[rows], name)
    closes = without_glitches(dates[rows], closes[rows], name, reading)
    return dates[rows], closes, tuple(reading.warnings)

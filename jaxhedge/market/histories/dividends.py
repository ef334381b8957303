"""Whether a close that is not named as adjusted has had the dividends folded in."""

import numpy as np

from jaxhedge.market.cells.numerals import LARGEST
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.histories.repairs import log_moves

_ROWS = 20


def check_dividends(series: dict[str, np.ndarray], name: str, reading: Reading, *, by_default: bool) -> None:
    """`series` has the roles close, adjusted and dividend, with NaN for a column that the file lacks.

    `by_default` says that the vendor adjusts the close of this layout unless told not to.
    """
    closes, adjusted = series["close"], series["adjusted"]
    known = np.isfinite(adjusted)
    if not np.allclose(closes[known], adjusted[known], rtol=1e-4):
        return
    kept, error = _dividend_share_kept(closes, series["dividend"])
    if np.isnan(kept):
        folded = not known.any() and _older_closes_are_scaled(closes)
    elif by_default and not known.any():
        folded = kept > 0.5 or 1 - kept < 2.5 * error
    else:
        folded = kept > 0.5 and kept > 3 * error
    if folded:
        reading.warn(
            "adjusted-close",
            f"The closes in {name} seem to have the dividends folded in, which overstates the price's drift; "
            "options pay on the price. Download unadjusted closes (in yfinance, auto_adjust=False).",
        )


def _dividend_share_kept(closes: np.ndarray, dividends: np.ndarray) -> tuple[float, float]:
    """The share of a dividend by which the close fails to fall on its day, and the standard error of that."""
    moves = log_moves(closes)
    paid = (dividends[1:] > 0) & np.isfinite(moves)
    if not paid.any():
        return np.nan, np.nan
    yields = np.log1p(dividends[1:][paid] / closes[1:][paid])
    weight = yields @ yields
    noise = np.nanstd(moves.clip(-0.2, 0.2))  # A split is no noise.
    return 1 + moves[paid] @ yields / weight, noise / np.sqrt(weight)


def _older_closes_are_scaled(closes: np.ndarray) -> bool:
    """Whether the latest closes are whole cents, and those before have been scaled by no split's ratio."""

    def whole(values: np.ndarray) -> np.ndarray:
        return np.abs(values - np.round(values)) <= 3e-7 * np.abs(values) + 1e-9  # Yahoo keeps float32.

    closes = closes.clip(-LARGEST, LARGEST)
    last = np.flatnonzero(~whole(100 * closes)).max(initial=0)
    if last < _ROWS or len(closes) - last <= 5:
        return False
    cents = 100 * closes[last + 1 - _ROWS : last + 1]
    if (np.abs(100 * cents - np.round(100 * cents)) < 1e-6).all():
        return False  # Four decimals are too few to tell.
    multiples = np.arange(1, 51)[:, None]
    misses = np.abs(multiples * cents - np.round(multiples * cents))
    return not ((misses <= multiples * (3e-7 * cents + 1e-4)).mean(axis=1) >= 0.9).any()

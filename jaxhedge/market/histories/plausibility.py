"""What in a price history would mislead a fit."""

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.messages import counted, listed
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.conventions.calendars import WEEKDAYS_A_YEAR, days_a_year, filled_days
from jaxhedge.market.histories.repairs import log_moves, neighbouring_moves

_SMALL_SPLITS = np.log([3 / 2, 4 / 3, 5 / 4])


def require_prices(closes: np.ndarray, name: str) -> None:
    """Refuses returns. They cross 0, or 1 if they are gross, on every other day, and no price does."""
    net, gross = closes[closes != 0], closes[closes != 1] - 1
    if len(net) >= 8 and _sign_change_rate(net) >= max(0.2, 2.5 / len(net)):
        cause, fix = "keep changing sign", "(1 + returns).cumprod()"
    # A pegged price hovers about 1 too, but more closely.
    elif (
        len(gross) >= 60 and 0.35 < _sign_change_rate(gross) < 0.65 and 0.002 < np.median(np.abs(gross)) < 0.1
    ):
        cause, fix = "scatter about 1", "returns.cumprod()"
    else:
        return
    raise InputError(
        f"{name} seems to hold returns, not prices: its values {cause}. Give the closing prices, or "
        f"compound the returns, as in {fix}."
    )


def _sign_change_rate(values: np.ndarray) -> float:
    return float(np.mean((values[1:] > 0) != (values[:-1] > 0)))


def check_history(
    dates: np.ndarray, closes: np.ndarray, others: dict[str, np.ndarray], name: str, reading: Reading
) -> None:
    if (bad := closes <= 0).any():
        days = listed(f"{day} ({close:g})" for day, close in zip(dates[bad], closes[bad], strict=True))
        reading.warn(
            "non-positive-price", f"{name} has a price that is not positive on {days}. It has no log return."
        )
    if {"high", "low"} <= set(others) and (bad := others["high"] < others["low"]).any():
        reading.warn(
            "high-below-low",
            f"In {name} the high is below the low on {counted(int(bad.sum()), 'day')} "
            f"({listed(dates[bad], limit=3)}). The header may not match the columns: check it, and choose "
            "the close with column (--column).",
        )
    _check_splits(dates, closes, name, reading)
    gaps = np.diff(dates).astype(int)
    if len(gaps) > 2 and np.median(gaps) > 4:
        reading.warn(
            "not-daily",
            f"The rows of {name} are about {np.median(gaps):g} days apart, but are used as daily prices.",
        )
    elif (long := gaps > 14).any():
        spans = listed(
            (f"{a} to {b}" for a, b in zip(dates[:-1][long], dates[1:][long], strict=True)), limit=5
        )
        reading.warn("gap", f"{name} has no prices from {spans}.")
    _note_calendar(dates, closes, reading)


def _note_calendar(dates: np.ndarray, closes: np.ndarray, reading: Reading) -> None:
    filled, weekend = filled_days(dates, closes), ~np.is_busday(dates)
    if filled.any():
        reading.assume(
            f"{counted(int(filled.sum()), 'row')} only repeat a close over a weekend or a holiday, and do not "
            "count as trading days."
        )
    if (year := days_a_year(dates[~filled])) != WEEKDAYS_A_YEAR:
        reading.assume(f"It trades at weekends, so a year has {year} days.")
    elif 0 < weekend.mean() < 0.05:
        reading.assume(
            f"Kept {counted(int(weekend.sum()), 'row')} of a weekend: {listed(dates[weekend], limit=3)}."
        )


def _check_splits(dates: np.ndarray, closes: np.ndarray, name: str, reading: Reading) -> None:
    """A jump by a factor near 2 or more, or by 3:2, 4:3 or 5:4 out of a calm market."""
    moves = log_moves(closes)
    sizes = np.abs(moves)
    found = []
    for row in np.flatnonzero(sizes > 0.2).tolist():
        around = neighbouring_moves(moves, row)
        calm = float(around.mean()) if len(around) else 0.0
        is_small_split = np.abs(sizes[row] - _SMALL_SPLITS).min() < 0.02 and sizes[row] > 14 * calm
        if is_small_split or sizes[row] > 0.6 and sizes[row] > 3 * np.median(np.r_[around, 0]):
            found.append(f"{dates[row + 1]} ({closes[row]:.6g} to {closes[row + 1]:.6g})")
    if found:
        reading.warn(
            "split",
            f"{name} jumps as at an unadjusted split on {listed(found, limit=6)}. "
            "If it is one, use split-adjusted prices, such as column = 'Adj Close' (--column).",
        )

"""An observable as a desk would guess it from the final price of the underlying alone."""

import numpy as np

from jaxhedge.calibration.realised import Observed, Today, log, observe, unit_coordinate
from jaxhedge.claims.base import Observable


def guessed(on: Observable, growth: np.ndarray, date: float, steps: int, spots: np.ndarray) -> Observed:
    """With S multiplied by each of `growth` in `date` years, and the assets starting at `spots`.

    With x that growth, a fund grows by 1 + ℓ(x − 1) and another asset by x. Variance is the log contract
    2(x − 1 − log x)/T, and any other path is a straight line of this many `steps`.
    """
    line = growth[:, None] + (1 - growth[:, None]) * np.linspace(1, 0, steps + 1)
    own, found = None, unit_coordinate(on)
    if found is not None and found.form == "fund":
        own = 1 + float(found.leverage) * (line - 1)
        if found.link != "exp":  # It needs a logarithm, so past its ruin the fund follows a power.
            own = np.where(own > 0, own, np.exp(float(found.leverage) * log(line)))
    variance = 2 * (growth - 1 - log(growth)) / date
    return observe(on, [line] * len(spots), Today(np.zeros(()), spots), date, own=own, variance=variance)

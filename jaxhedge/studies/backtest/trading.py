"""What shares that are traded from day to day come to, in money of the horizon."""

from typing import NamedTuple

import numpy as np

from jaxhedge.calibration.realised import form_of, observe, traded
from jaxhedge.claims.base import Claim
from jaxhedge.studies.backtest.closing import Closing


class Share(NamedTuple):
    prices: np.ndarray  # With the axes (window, row)
    dividend: float

    @classmethod
    def underlying(cls, closing: Closing) -> "Share":
        return cls(closing.windows.assets[0], float(closing.today.dividend))

    @classmethod
    def of(cls, closing: Closing, claim: Claim, place: int) -> "Share":
        """Of the claim's own fund or asset, or else of the underlying. `place` is as in `Closing.worth`."""
        if (found := traded(claim)) is None:
            return cls.underlying(closing)
        windows = closing.windows
        prices = observe(
            claim.on, windows.assets, closing.today, windows.horizon, own=windows.own[place]
        ).growth
        assert prices is not None
        return cls(
            prices, 0.0 if form_of(claim.on) == "fund" else closing.marker.hedger.dividend_of(found[1])
        )


class Account(NamedTuple):
    """Each has one number for each window."""

    gains: np.ndarray  # With dividends, less the interest on the money borrowed
    costs: np.ndarray  # Of every trade, the first and the closing sale too
    turnover: np.ndarray  # The value of the trades between those two

    @classmethod
    def of(cls, closing: Closing, share: Share, held: np.ndarray, cost: float) -> "Account":
        """`held` is from each row's close to the next. All is sold on the row on which the window closes."""
        times, prices, rows = closing.windows.times, share.prices, np.arange(held.shape[1] + 1)
        held = np.where(rows[:-1] < closing.rows[:, None], held, 0.0)
        interest = closing.interest(times)
        moves = prices[:, 1:] * np.exp(share.dividend * np.diff(times)) * interest[1:]
        moves -= prices[:, :-1] * interest[:-1]
        trades = np.abs(np.diff(held, prepend=0.0, append=0.0) * prices)
        between = (rows > 0) & (rows < closing.rows[:, None])
        return cls((held * moves).sum(axis=1), cost * trades @ interest, (trades * between).sum(axis=1))

"""What each contract came to in each window, in money of the horizon."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np

from jaxhedge.calibration.realised import Today, leverage_of
from jaxhedge.calibration.windows import Windows, paid, touches
from jaxhedge.claims.base import Claim
from jaxhedge.claims.observables import Spot
from jaxhedge.claims.payoffs import Call, Forward, Put
from jaxhedge.core.progress import progress
from jaxhedge.params import replace
from jaxhedge.studies.backtest.marks import Marker, Resumed, outlives
from jaxhedge.studies.backtest.pieces import in_calls, levels_of


@dataclasses.dataclass(frozen=True)
class Closing:
    """A window closes at its horizon or, with unwind, on the first row that hits the barrier."""

    windows: Windows
    today: Today
    marker: Marker
    rows: np.ndarray  # On which each window closes
    hit: np.ndarray

    @classmethod
    def of(cls, windows: Windows, marker: Marker, unwound: Sequence[Claim] = ()) -> Self:
        """The first of `unwound` with a barrier sets off the sale."""
        # The model has the rate that its class gives by default, too.
        rate = np.asarray(next(iter(marker.positions.values())).hedge.problem.model.rate)
        today = Today(rate, np.ones(len(windows.assets)), marker.hedger.dividend_of(0))
        hits = np.zeros(windows.dates.shape, bool)
        for claim, own in zip(unwound, windows.own, strict=False):
            if claim.barrier is not None:
                hits = touches(claim.barrier, windows.observed(claim, own, today))
                break
        hit = np.asarray(hits.any(axis=1))
        return cls(windows, today, marker, np.where(hit, hits.argmax(axis=1), windows.days), hit)

    @property
    def dates(self) -> np.ndarray:
        return self.windows.dates[np.arange(len(self.rows)), self.rows]

    def interest(self, date: float | np.ndarray) -> np.ndarray:
        """What 1 on that date is worth at the horizon."""
        return np.exp(self.today.rate * (self.windows.horizon - date))

    def worth(self, claim: Claim, place: int) -> np.ndarray:
        """With the axes (window, strike). `place` is its own among the claims and extras."""
        date = self.windows.date_of(claim)
        seen = self.windows.observed(claim, self.windows.own[place], self.today)
        values, alive = paid(claim, seen) * self.interest(date), self._alive(date)
        # A claim with a barrier is alive only where that was hit.
        if claim.barrier is not None and claim.barrier.knocks_out:
            values[alive] = 0.0
        elif alive.any():
            values[alive] = self._marked(replace(claim, barrier=None), place, seen.growth)[alive]
        return values

    def shares(self, dates: np.ndarray) -> np.ndarray:
        """A share that is due on each date, with the axes (window, date)."""
        found = np.zeros((len(self.rows), len(dates)))
        for column, date in enumerate(dates.tolist()):
            found[:, column] = self._price_on(date) * self.interest(date)
            if (alive := self._alive(date)).any():
                found[alive, column] = self._marked(Forward(0.0, maturity=date))[alive, 0]
        return found

    def options(self, maturities: np.ndarray, strikes: np.ndarray, is_call: np.ndarray) -> np.ndarray:
        """With the axes (window, option)."""
        sides = np.where(is_call, 1.0, -1.0)
        found = np.zeros((len(self.rows), len(strikes)))
        every, places = np.unique(strikes, return_inverse=True)  # So that all dates share a program
        for date, side in sorted({*zip(maturities.tolist(), sides.tolist(), strict=True)}):
            these = (maturities == date) & (sides == side)
            values = np.maximum(side * (self._price_on(date)[:, None] - every), 0) * self.interest(date)
            if (alive := self._alive(date)).any():
                values[alive] = self._marked((Call if side > 0 else Put)(every, maturity=date))[alive]
            found[:, these] = values[:, places[these]]
        return found

    def rule_of_thumb(self, claim: Claim, worth: np.ndarray) -> np.ndarray:
        """A payoff of S at the claim's maturity, which is sold like the hedge. `worth` is the claim's."""
        date = self.windows.date_of(claim)
        values = self.windows.rule_of_thumb(claim, self._price_on(date)) * self.interest(date)
        if not (alive := self._alive(date)).any():
            return values
        if isinstance(claim.on, Spot) and claim.barrier is None:  # The rule is the claim itself.
            return np.where(alive, worth.sum(axis=1), values)
        cash, calls = self._rule_in_calls(claim)
        return np.where(alive, cash * self.interest(date) + self._marked(calls).sum(axis=1), values)

    def _rule_in_calls(self, claim: Claim) -> tuple[float, Call]:
        """Exact for a call, put, digital or forward on a price or a fund, whose strikes are among the knots."""
        breaks = 1 + (levels_of(claim) - 1) / (leverage_of(claim.on) or 1.0)
        cash, strikes, quantities = in_calls(lambda ends: self.windows.rule_of_thumb(claim, ends), breaks)
        return cash, Call(strikes, quantity=quantities, maturity=self.windows.date_of(claim))

    def _price_on(self, date: float) -> np.ndarray:
        return self.windows.assets[0][:, min(self.windows.row(date), self.windows.days)]

    def _alive(self, date: float) -> np.ndarray:
        """Whether a contract of that maturity has yet to pay when each window closes."""
        return (self.rows < min(self.windows.row(date), self.windows.days)) | outlives(
            date, self.windows.horizon
        )

    def _marked(self, claim: Claim, place: int | None = None, growth: np.ndarray | None = None) -> np.ndarray:
        """NaN in a window that has no hedge, or in which the claim has paid."""
        windows, date, closed = self.windows, self.windows.date_of(claim), self.dates
        values = np.full((len(self.rows), claim.size), np.nan)
        alive = self._alive(date)
        numbers = [number for number in self.marker.positions if alive[number]]
        with progress("Marking", len(numbers)) as advance:
            for number in numbers:
                row = self.rows[number]
                now = float(windows.horizon * (row / windows.days))
                spots = np.array([path[number, row] for path in windows.assets])
                if (day := self.marker.day(number, closed[number], spots)) is not None:
                    on = claim.on
                    if place is not None and growth is not None:
                        on = Resumed.of(day.charged[place], self.today, growth[number, row], now, date)
                    value = self.marker.value(number, day.model, replace(claim, on=on), date - now)
                    values[number] = value * self.interest(now)
                advance(1)
        return values

"""A backtest on the chains of many days: each window buys that day's options, and holds them to expiry."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.calibration.price_series import Prices, Series
from jaxhedge.calibration.windows import MAX_ROWS, NoPrices, Windows, calendar_of
from jaxhedge.core.progress import progress
from jaxhedge.errors import InputError, NoSolutionError, Notice
from jaxhedge.market.conventions.calendars import days_a_year
from jaxhedge.studies.backtest.closing import Closing
from jaxhedge.studies.backtest.comparison import compared
from jaxhedge.studies.backtest.marks import Marker
from jaxhedge.studies.backtest.quoted_days import Market, NoDays, QuotedDays
from jaxhedge.studies.backtest.refitting import Hedger
from jaxhedge.studies.backtest.result import Backtest
from jaxhedge.studies.backtest.scoring import scored
from jaxhedge.studies.backtest.tally import Tally

# As logs of the chain's spot over the history's close. The first is for the median over all windows, in which
# the moves between a snapshot and the close cancel. The last is a change that only a split explains.
_USUALLY_SAME, _SAME, _SPLIT = 0.001, 0.02, 0.1
_MOST_SHAPES = 50  # With rebalancing, each takes some seconds to compile
_ADJUSTED = (
    "The history's closes are not on the chain's scale, so they may be adjusted for dividends or splits. {} "
    "Give unadjusted closes of the options' own underlying."
)
_BY_CHAIN = Notice(
    "adjusted-history", _ADJUSTED.format("The options settle at the chain's spot of that day.")
)
_BY_RETURN = Notice(
    "adjusted-settlement",
    _ADJUSTED.format(
        "The chain has no spot on that scale on the day of expiry, so the options settle by the history's "
        "return, and any dividends in that flatter the calls."
    ),
)


class _Window(NamedTuple):
    number: int  # Among the tally's
    market: Market
    windows: Windows  # Of this one alone
    gap: float  # The log of the chain's spot over the history's close


@dataclasses.dataclass
class OnQuotes:
    """`hedger` lacks the instruments, the maturity and the carry, which each day gives."""

    hedger: Hedger
    offered: QuotedDays
    histories: Sequence[Series]
    rows: Prices
    days: float | None
    per_contract: float
    least: int
    lookback: int | None

    def run(self, warmup: int, every: int | None, notices: Sequence[Notice]) -> Backtest:
        calendar = calendar_of(self.histories, self.hedger.funds)
        tally, found, results = Tally(self._starts(calendar, every)), list[_Window](), list[Backtest]()
        with progress("Reading the quotes", len(tally.starts)) as advance:
            for number, start in enumerate(tally.starts):
                try:
                    found.append(self._window(number, start, calendar, warmup))
                except NoDays:
                    raise
                except InputError as error:
                    code = error.code if isinstance(error, _Skip) else "no-quotes"
                    tally.add(number, [Notice(code, f"The day is skipped. {error}")])
                advance(1)
        shapes = {(one.windows.days, len(one.market.usable)) for one in found}
        if self.hedger.options["rebalance"] is not None and len(shapes) > _MOST_SHAPES:
            raise InputError(
                f"With rebalance, each count of days and strikes compiles anew. These windows have {len(shapes):,}, "
                f"and the limit is {_MOST_SHAPES}. Raise the backtest's every, or remove rebalance."
            )
        usual_gap = abs(np.median([one.gap for one in found] or [0.0]))
        with progress("Backtesting", len(found)) as advance:
            for one in found:
                try:
                    results.append(self._result(one, usual_gap > _USUALLY_SAME or abs(one.gap) > _SAME))
                    tally.add(one.number, results[-1].warnings)
                except NoSolutionError as error:  # No earlier hedge can stand in: its options were others.
                    message = f"The window has no solution, and is skipped. {error}"
                    tally.add(one.number, [Notice("window-failed", message)])
                advance(1)
        if not results:
            causes = " ".join(notice.message for notice in tally.notices())
            raise (NoSolutionError if found else InputError)(f"No quote date gives a window. {causes}")
        return _joined(results, len(tally.starts) - len(results), [*notices, *tally.notices()])

    def _starts(self, calendar: np.ndarray, every: int | None) -> np.ndarray:
        if calendar.dtype.kind != "M":
            raise InputError(
                "A backtest on quotes needs a history with dates. Give a file or a dated series."
            )
        starts = np.array(sorted(self.offered.chains), "datetime64[D]")
        if len(starts) < 2:
            raise InputError(
                "A backtest cannot use a chain that holds one day's quotes. Give a file with many quote dates, "
                "or strikes as multiples of the spot, such as [0.9, 1.0, 1.1]."
            )
        if every is None:
            return starts
        kept, first = [], 0
        for start, row in zip(starts, np.searchsorted(calendar, starts, side="right"), strict=True):
            if row >= first:
                kept.append(start)
                first = row + every
        return np.array(kept)

    def _window(self, number: int, start: np.datetime64, calendar: np.ndarray, warmup: int) -> _Window:
        row, past = int(np.searchsorted(calendar, start)), self.rows.until(start, rows=self.lookback)
        if start not in past.dates[-1:] or start not in calendar[row : row + 1]:
            raise _Skip("no-close", "The history has no close on it.")
        if row < warmup or len(past.moves.rows) < self.least:
            fix = f"It is row {row:,} of the history, and warmup is {warmup:,}; a fit needs {self.least} new closes."
            raise _Skip("short-past", fix)
        chain = self.offered.nearest(start.astype(date), self.days)
        # Until 2015 options were dated on the Saturday after their last trade.
        last = int(np.searchsorted(calendar, expiry := np.datetime64(str(chain.expiry)), side="right")) - 1
        if last == row or (expiry - calendar[last]).astype(int) > 2 * (not np.is_busday(expiry)):
            raise _Skip("no-close", f"The history has no later close for the expiry, {expiry}.")
        maturity, close = (last - row) / days_a_year(calendar), float(past.closes[-1, 0])
        market = Market.of(chain, self.hedger.stated, close, maturity, self.offered.kinds)
        try:
            windows = Windows.cut(
                self.histories,
                self.hedger.claims,
                self.hedger.funds,
                maturity=maturity,
                warmup=row,
                every=MAX_ROWS,
            )
        except NoPrices as error:
            raise _Skip("no-close", f"The claim has no price on it, or at the expiry, {expiry}.") from error
        return _Window(number, market, windows, math.log(market.spot / close))

    def _result(self, one: _Window, adjusted: bool) -> Backtest:
        market, start, base = one.market, one.windows.starts[0], self.hedger
        carry = {name: value for name, value in market.carry.items() if name in base.family.ranges}
        if "dividend" in carry and self.rows.assets > 1:  # The chain speaks for asset 0 alone.
            carry["dividend"] = np.pad([carry["dividend"]], (0, self.rows.assets - 1))
        hedger = dataclasses.replace(
            base,
            stated=base.stated | carry,
            tables=[market.quotes(self.offered, self.per_contract)],
            options=base.options | {"maturity": one.windows.maturity},
        )
        position = hedger.position(self.rows.until(start, rows=self.lookback).rescaled())
        windows, doubts = self._at_settlement(one, adjusted)
        marker = Marker(hedger, {0: position}, self.rows, self.least, self.lookback, Tally(windows.starts))
        notices = [*market.warnings, *self._far(market), *windows.warnings, *position.warnings, *doubts]
        result = scored(Closing.of(windows, marker), hedger.claims, (), notices)
        return self._with_account(
            result, market, float(position.hedge.problem.model.discount(windows.maturity))
        )

    def _at_settlement(self, one: _Window, adjusted: bool) -> tuple[Windows, list[Notice]]:
        """With an underlying that goes from the chain's spot to the price at which the options settle."""
        windows = one.windows
        change, notices = -one.gap, []
        if adjusted:
            change, notices, end = 0.0, [_BY_RETURN], windows.ends[0]
            with contextlib.suppress(InputError, KeyError):
                spot, close = self.offered.chains[end.item()].spot, self.histories[0].on(windows.ends)[0]
                if spot and close > 0 and abs(found := math.log(spot / close) - one.gap) < _SPLIT:
                    change, notices = found, [_BY_CHAIN]
        underlying = windows.assets[0] * np.exp(np.linspace(0, change, windows.days + 1))
        return dataclasses.replace(windows, assets=[underlying, *windows.assets[1:]]), notices

    def _far(self, market: Market) -> list[Notice]:
        days = round(365 * (market.chain.maturity or 0))
        if self.days is None or abs(days - self.days) <= max(7, self.days / 2):
            return []
        return [Notice("far-expiry", f"The nearest expiry to {self.days:.0f} days is {days} days away.")]

    def _with_account(self, result: Backtest, market: Market, discount: float) -> Backtest:
        usable, spot, (weights,) = market.usable, market.spot, result.weights
        spread = np.abs(weights) @ (usable.asks - usable.bids) / (2 * spot)
        fees = np.abs(weights).sum() * self.per_contract / (market.chain.multiplier * spot)
        accounts = {
            "premium": result.costs - spread - fees,
            "spread": np.array([spread]),
            "fees": np.array([fees]),
            "trading_cost": np.zeros(1) if result.trading_costs is None else result.trading_costs,
            "pnl": result.errors["hedge"] - (spread + fees) / discount,
        }
        trades = {
            "start": np.repeat(result.starts, len(weights)),
            "expiry": np.full(len(weights), np.datetime64(str(market.chain.expiry))),
            "kind": np.array(usable.kinds),
            "strike": usable.strikes,
            "weight": weights,
            "price": np.where(weights > 0, usable.asks, usable.bids),
        }
        trades = {name: column[weights != 0] for name, column in trades.items()}
        return dataclasses.replace(result, spots=np.array([spot]), accounts=accounts, trades=trades)


class _Skip(InputError):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def _joined(results: Sequence[Backtest], skipped: int, notices: Sequence[Notice]) -> Backtest:
    """Each window has strikes and a length of its own, so `trades` stands in for the table of weights."""
    none = np.zeros(0)
    fields: dict[str, Any] = {"strikes": none, "maturities": none, "weights": np.zeros((len(results), 0))}
    fields |= dict.fromkeys(("horizon", "forward_maturities", "forward_weights", "comparisons"))
    fields |= {"skipped": skipped, "warnings": tuple(dict.fromkeys(notices))}
    for name in {field.name for field in dataclasses.fields(Backtest)} - {*fields}:
        parts = [getattr(result, name) for result in results]
        if isinstance(parts[0], dict):
            fields[name] = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        else:
            fields[name] = None if parts[0] is None else np.concatenate(parts)
    overlap = (np.searchsorted(fields["starts"], fields["ends"]) - np.arange(1, len(results) + 1)).max()
    fields["comparisons"] = compared(fields["errors"], fields["payoffs"], int(overlap))
    return Backtest(**fields)

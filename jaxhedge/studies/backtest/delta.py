"""The desk's usual hedge: each claim's Black–Scholes premium, and its delta in shares every day."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from jaxhedge.calibration.price_series import Series
from jaxhedge.calibration.realised import Observed, assets_of, form_of, leverage_of, observe
from jaxhedge.calibration.windows import Windows, paid, touches
from jaxhedge.claims.barrier import Barrier
from jaxhedge.claims.base import Claim
from jaxhedge.claims.observables import LETF, Asset, Average, Spot
from jaxhedge.market.conventions.calendars import days_a_year
from jaxhedge.params import replace
from jaxhedge.studies.backtest.closing import Closing
from jaxhedge.studies.backtest.pieces import in_calls, levels_of
from jaxhedge.studies.backtest.trading import Account, Share

_HALF_LIFE = 21  # Rows
_LONG_RUN = 756
_TINY = 1e-12  # Stands for a variance or a price of 0

Valued = tuple[np.ndarray, np.ndarray]  # A mean payoff and its slope


def delta_hedge(closing: Closing, claims: Sequence[Claim], cost: float) -> tuple[np.ndarray, np.ndarray]:
    """What it came to at the horizon in each window, and its turnover. A book nets its shares."""
    windows = closing.windows
    total, turnover = np.zeros((2, len(windows.starts)))
    books: dict[bytes, tuple[Share, np.ndarray]] = {}
    for place, claim in enumerate(claims):
        share, (mean, slope) = _valued(closing, claim, place)
        rows, date = slope.shape[1], windows.date_of(claim)
        total += mean[:, 0] * closing.interest(date)
        _, held = books.setdefault(share.prices.tobytes(), (share, np.zeros((len(total), windows.days))))
        held[:, :rows] += slope * np.exp(-closing.today.rate * (date - windows.times[:rows]))
    for share, held in books.values():
        account = Account.of(closing, share, held, cost)
        total += account.gains - account.costs
        turnover += account.turnover
    return total, turnover


def variance_forecast(series: Series, dates: np.ndarray) -> np.ndarray:
    """Per year, from the closes up to each date: half an exponential average of the squared log returns, and
    half their mean over three years. NaN before the first return."""
    known = series.without(~(series.closes > 0))
    squares = np.diff(np.log(known.closes)) ** 2
    if not len(squares):
        return np.full(dates.shape, np.nan)
    counts = np.arange(1, len(squares) + 1)
    decay = 0.5 ** (np.arange(min(len(squares), 50 * _HALF_LIFE)) / _HALF_LIFE)
    recent = np.convolve(squares, decay)[: len(squares)] / decay.cumsum()[np.minimum(counts, len(decay)) - 1]
    sums, first = np.append(0.0, squares.cumsum()), np.maximum(counts - _LONG_RUN, 0)
    daily = np.append([np.nan, np.nan], (recent + (sums[1:] - sums[first]) / (counts - first)) / 2)
    return days_a_year(known.dates) * daily[np.searchsorted(known.dates, dates, side="right")]


@dataclasses.dataclass(frozen=True)
class _Calls:
    """A payoff, as in `in_calls`."""

    cash: float
    strikes: np.ndarray
    quantities: np.ndarray

    @classmethod
    def of(cls, payoff: Callable[[np.ndarray], np.ndarray], breaks: np.ndarray) -> "_Calls":
        return cls(*in_calls(lambda knots: np.nan_to_num(payoff(knots), posinf=0, neginf=0), breaks))

    @classmethod
    def paid_by(cls, claim: Claim) -> "_Calls":
        """Of its observable. With a barrier, as if only the last value could touch it."""
        return cls.of(lambda v: paid(claim, Observed(v, v[:, None])).sum(axis=1), levels_of(claim))

    def black(self, forward: np.ndarray, variance: np.ndarray, known: np.ndarray | float = 0.0) -> Valued:
        """Of `known` plus a lognormal with this mean and log variance. The slope is in that mean."""
        from scipy.special import ndtr

        mean, slope, std = np.full(forward.shape, self.cash), np.zeros(forward.shape), np.sqrt(variance)
        for strike, quantity in zip(self.strikes, self.quantities, strict=True):
            left = strike - known
            score = np.where(left > 0, np.log(forward / np.maximum(left, _TINY)) / std + std / 2, np.inf)
            above = ndtr(score)
            mean += quantity * (forward * above - left * ndtr(score - std))
            slope += quantity * above
        return mean, slope


def _valued(closing: Closing, claim: Claim, place: int) -> tuple[Share, Valued]:
    """The claim's mean payoff under Q and its slope in the share's price, on each row before it pays."""
    windows, on, date = closing.windows, claim.on, closing.windows.date_of(claim)
    own = isinstance(on, Spot | Asset | LETF)
    share = Share.of(closing, claim, place) if own else Share.underlying(closing)
    last = windows.row(date)
    rows = min(last, windows.days)
    prices, rows_left = np.maximum(share.prices[:, :rows], _TINY), last - np.arange(rows)
    yearly = _forecast(windows, claim if own else None, place)[:, :rows]
    variance = yearly * rows_left / windows.days_a_year
    carry = float(closing.today.rate) - share.dividend
    growth = np.exp(carry * (date - windows.times[:rows]))

    if form_of(on) == "variance":  # In Black–Scholes it is known, so no shares are held.
        one_move = np.exp(np.sqrt(yearly[:, :1] * date) * [0, 1])
        seen = observe(on, [one_move] * len(windows.assets), closing.today, date)
        return share, (paid(claim, seen).sum(axis=1, keepdims=True), np.zeros(prices.shape))
    if isinstance(on, Average) and claim.barrier is None:
        step = date / last
        return share, _of_average(_Calls.paid_by(claim), on, prices, yearly * step, carry * step, last)
    if own and claim.barrier is not None:
        return share, _with_barrier(claim, claim.barrier, prices, growth, variance)
    if own:
        calls = _Calls.paid_by(claim)
    else:
        calls = _Calls.of(lambda ends: windows.rule_of_thumb(claim, ends), levels_of(claim))
    mean, slope = calls.black(prices * growth, variance)
    return share, (mean, slope * growth)


def _forecast(windows: Windows, claim: Claim | None, place: int) -> np.ndarray:
    """For the claim's fund or asset, or with None the underlying. A fund with no past has ℓ² times the index's."""
    asset, leverage = (0, None) if claim is None else (assets_of(claim.on)[0], leverage_of(claim.on))
    found = np.full(windows.dates.shape, np.nan)
    if claim is not None and (own := windows.own_histories[place]) is not None:
        found = variance_forecast(own, windows.dates)
    if np.isnan(found).any() and asset < len(windows.histories):
        scale = 1.0 if leverage is None else leverage**2
        found = np.where(
            np.isnan(found), scale * variance_forecast(windows.histories[asset], windows.dates), found
        )
    return np.fmax(found, _TINY)


def _with_barrier(
    claim: Claim, barrier: Barrier, prices: np.ndarray, growth: np.ndarray, variance: np.ndarray
) -> Valued:
    """By reflection: a knock-out is its payoff on the near side of the barrier, less the image of that."""
    out = replace(barrier, kind=barrier.kind.replace("-in", "-out"))
    near = _Calls.paid_by(replace(claim, barrier=out))
    ratio, power = barrier.level / prices, 2 * np.log(growth) / variance - 1
    mean, slope = near.black(prices * growth, variance)
    image, image_slope = near.black(barrier.level * ratio * growth, variance)
    weight = np.exp(np.minimum(power * np.log(ratio), 10))  # Past that, the image is nothing but rounding.
    alive = ~np.logical_or.accumulate(touches(barrier, Observed(prices[:, -1], prices)), axis=1)
    mean = alive * (mean - weight * image)
    slope = alive * (slope * growth + weight * (power * image / prices + ratio**2 * growth * image_slope))
    if barrier.knocks_out:
        return mean, slope
    whole, whole_slope = _Calls.paid_by(replace(claim, barrier=None)).black(prices * growth, variance)
    return whole - mean, whole_slope * growth - slope


def _of_average(
    calls: _Calls, on: Average, prices: np.ndarray, variance: np.ndarray, carry: float, last: int
) -> Valued:
    """The fixings to come are taken for lognormal. `variance` and `carry` are those of one row."""
    if on.fixings is None:
        weights = np.r_[0.5, np.ones(last - 1), 0.5] / last
    else:
        weights = np.bincount(np.rint(np.linspace(0, last, on.fixings + 1)[1:]).astype(int)) / on.fixings
    rows = prices.shape[1]

    def later(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values[::-1])[::-1]

    open_ = later(weights[1:])  # The weight of the fixings after each row
    spread = variance * later(open_**2)[:rows]
    if on.mean == "geometric":
        logs = (weights[:rows] * np.log(prices)).cumsum(axis=1) + open_[:rows] * np.log(prices)
        forward = np.exp(logs + (carry - variance / 2) * later(open_)[:rows] + spread / 2)
        mean, slope = calls.black(forward, spread)
        return mean, slope * open_[:rows] * forward / prices
    grown = np.exp(carry * np.arange(last + 1))
    growth = later((weights * grown)[1:])[:rows] / grown[:rows]
    known = (weights[:rows] * prices).cumsum(axis=1)
    mean, slope = calls.black(prices * growth, spread / open_[:rows] ** 2, known)
    return mean, slope * growth

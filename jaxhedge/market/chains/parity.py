"""Forward and discount from put-call parity, C - P = discount * (forward - K), unmoved by stale quotes."""

import math
from typing import NamedTuple

import numpy as np

from jaxhedge.market.chains.chain import Quotes
from jaxhedge.market.chains.early_exercise import Carry, evenly_spaced

NEAR_THE_MONEY = 6
_MOST_PAIRS = 200


class Pairs(NamedTuple):
    """Strikes with both options quoted: C - P at mid prices, the half-width of its spread, and the mid price
    of the one that is out of the money."""

    strikes: np.ndarray
    gaps: np.ndarray
    widths: np.ndarray
    outer: np.ndarray
    both_bid: np.ndarray


def pairs_of(quotes: Quotes) -> Pairs:
    bids = np.nan_to_num(quotes.bids)
    quoted = (quotes.asks > 0) & (bids <= quotes.asks)
    calls, puts = np.flatnonzero(quoted & quotes.is_call), np.flatnonzero(quoted & ~quotes.is_call)
    strikes, left, right = np.intersect1d(quotes.strikes[calls], quotes.strikes[puts], return_indices=True)
    calls, puts = calls[left], puts[right]
    mids, halves = (quotes.asks + bids) / 2, (quotes.asks - bids) / 2
    # With no bid on either side, the mid prices say nothing.
    firm = (bids[calls] > 0) | (bids[puts] > 0)
    calls, puts = calls[firm], puts[firm]
    outer, both_bid = np.minimum(mids[calls], mids[puts]), (bids[calls] > 0) & (bids[puts] > 0)
    return Pairs(strikes[firm], mids[calls] - mids[puts], halves[calls] + halves[puts], outer, both_bid)


def rough_forward(quotes: Quotes) -> float | None:
    """K + C - P at the money, with no discount."""
    pairs = pairs_of(quotes)
    near = np.argsort(np.abs(pairs.gaps))[:3]
    forward = float(np.median((pairs.strikes + pairs.gaps)[near])) if len(near) else 0.0
    return forward if forward > 0 else None


def robust_line(pairs: Pairs) -> tuple[float, float] | None:
    """Intercept and slope of C - P against K by repeated medians, which bear almost half being false."""
    count = len(pairs.strikes)
    if count < 2:
        return None
    some = evenly_spaced(count, _MOST_PAIRS)
    x, y = pairs.strikes[some], pairs.gaps[some]
    others = ~np.eye(len(x), dtype=bool)
    slopes = ((y - y[:, None])[others] / (x - x[:, None])[others]).reshape(len(x), -1)
    slope = float(np.median(np.median(slopes, axis=1)))
    return float(np.median(y - slope * x)), slope


class Parity(NamedTuple):
    forward: float | None = None
    discount: float | None = None
    # The pairs are far from the money, or disagree by much more than their spreads.
    doubtful: bool = False
    # Where the prices hold a premium for early exercise, the terms on which it was taken out.
    exercise: Carry | None = None


def fit_parity(quotes: Quotes, *, maturity: float | None) -> Parity:
    """For European options. The discount is None unless the quotes pin it down."""
    pairs = pairs_of(quotes)
    if not len(pairs.strikes):
        return Parity()
    line = robust_line(pairs)
    discount = None if line is None else _discount(pairs, line, maturity)
    slope = discount or 1.0
    if line and not discount and len(pairs.strikes) > NEAR_THE_MONEY and -1 < line[1] < -0.5:
        slope = -line[1]
    found = near_the_money(pairs, slope)
    if found.forward is None:
        return found
    far = discount is None and np.abs(pairs.strikes / found.forward - 1).min() > 0.25
    return Parity(found.forward, discount, bool(far or found.doubtful))


def near_the_money(pairs: Pairs, discount: float) -> Parity:
    """The forward, read where spreads are tight and an error in the discount matters least."""
    implied = pairs.strikes + pairs.gaps / discount
    near = np.argsort(np.abs(pairs.strikes - np.median(implied)), kind="stable")[:NEAR_THE_MONEY]
    widths = pairs.widths[near] + 1e-6 * pairs.strikes[near]
    off = np.abs(implied[near] - np.sort(implied[near])[len(near) // 2])
    agree = off <= np.maximum(widths, 2 * np.median(off))
    weights = np.maximum(widths, np.median(widths) / 2) ** -2.0
    forward = float(np.average(implied[near][agree], weights=weights[agree]))
    return Parity(forward, None, bool(np.median(off - widths) > 0.005 * forward)) if forward > 0 else Parity()


def _discount(pairs: Pairs, line: tuple[float, float], maturity: float | None) -> float | None:
    """Weighted least squares on the pairs that agree with the robust line."""
    x, y, widths = pairs[:3]
    off = np.abs(y - line[0] - line[1] * x)
    agree = off <= np.maximum(widths, 3 * np.median(off)) + 1e-12 * x
    if agree.sum() < 3:
        return None
    x, y, widths = x[agree], y[agree], widths[agree]
    weights = (np.maximum(widths, np.median(widths) / 2) + 1e-9 * x.mean()) ** -2.0
    dx, dy = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    discount = -float(weights @ (dx * dy) / (weights @ dx**2))
    error = math.sqrt(weights @ (dy + discount * dx) ** 2 / (len(x) - 2) / (weights @ dx**2))
    return discount if is_firm(discount, error, maturity) else None


def is_firm(discount: float, error: float, maturity: float | None) -> bool:
    """Whether the rate is known to a point, and is one that some currency has had."""
    years = max(maturity, 1 / 365) if maturity is not None else 1.0
    return error <= 0.01 * years and math.exp(-0.6 * years) < discount < math.exp(min(0.02 * years, 1))

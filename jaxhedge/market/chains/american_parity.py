"""Put-call parity for American options: the forward and the rate at which, with each option's premium for
early exercise taken out, C - P = discount * (forward - K)."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxhedge.market.chains.chain import Chain, Quotes
from jaxhedge.market.chains.early_exercise import Carry, evenly_spaced, implied_deviations, premiums
from jaxhedge.market.chains.parity import (
    NEAR_THE_MONEY,
    Pairs,
    Parity,
    fit_parity,
    is_firm,
    near_the_money,
    pairs_of,
)

_MOST_PAIRS, _FEWEST_TO_COMPARE = 20, 5
_REACH = 2.0  # In standard deviations: further out, one option is at its intrinsic value or has no bid.
_ROUNDS = 30
_NUDGE, _SETTLED, _LONGEST_STEP = 2e-5, 2e-6, 0.03
_NOISE = 1e-5  # Of the tree, as a share of the forward
# What is believed of a rate or a dividend that the quotes leave open, a year.
_USUAL_RATE, _USUAL_DIVIDEND, _DOUBT = 0.03, 0.01, 0.03
# With no spot, a high dividend is found only from a start near it. A miss of so many half spreads calls for one.
_HIGH_DIVIDENDS, _POOR = (0.07, 0.25), 0.1
_HIGHEST_GUESSED_RATE = 0.1
# One style is believed over another if the other misses the quotes by this many times as much.
_CLEARLY = 2.5


class Known(NamedTuple):
    """What is known apart from the quotes. Rates are a year's."""

    spot: float | None = None
    rate: float | None = None
    dividend: float | None = None
    on_future: bool = False


def guessed_rate(carry: float) -> float:
    """Where the quotes do not give the rate, it is the carry, within what rates usually are."""
    return min(max(carry, 0.0), _HIGHEST_GUESSED_RATE)


def fit_any_style(quotes: Quotes, maturity: float | None, american: bool | None, known: Known) -> Parity:
    """Parity for the stated style, unless the quotes clearly follow the other."""
    plain = fit_parity(quotes, maturity=maturity)
    if american is False or plain.forward is None or (maturity is not None and maturity < 1 / 365):
        return plain
    pairs = _informative_pairs(pairs_of(quotes), plain.forward)
    comparable = len(pairs.strikes) >= _FEWEST_TO_COMPARE
    years = 1.0 if maturity is None else maturity
    if not len(pairs.strikes) or not (american or comparable):
        return plain._replace(discount=None) if american else plain
    line = _Fit(pairs, plain.forward, years, Known(dividend=0.0), early=False)
    if not american and line.miss <= _CLEARLY * line.least_miss:
        return plain
    tree = _Fit(pairs, plain.forward, years, known, early=True)
    for dividend in _HIGH_DIVIDENDS:
        if comparable and tree.free_dividend and tree.miss > max(_POOR, _CLEARLY * tree.least_miss):
            other = _Fit(pairs, plain.forward, years, known, early=True, dividend=dividend)
            tree = other if _CLEARLY * other.miss < tree.miss else tree
    if comparable and (_CLEARLY * line.miss < tree.miss if american else line.miss < _CLEARLY * tree.miss):
        # Just before a dividend, American prices lie on a line too, but not at the rate's slope.
        return plain._replace(discount=None) if american and years < 1 / 12 else plain
    carry = Carry(*(float(np.ravel(term)[0]) for term in tree.carry(tree.point[None])))
    discount = math.exp(-carry.interest)
    found = near_the_money(pairs._replace(gaps=tree.european_gaps), discount)
    # Dividends on set dates bend the whole line, so the pairs' errors are not independent.
    error = tree.rate_error * math.sqrt(len(pairs.strikes))
    firm = len(pairs.strikes) > 3 and is_firm(discount, error, maturity) and carry.dividends > -0.005 * years
    if found.forward is None:
        return Parity()
    return Parity(found.forward, discount if firm else None, found.doubtful or plain.doubtful, carry)


def refitted(chain: Chain, known: Known) -> Chain:
    """With more known than the file says, which changes the premiums for early exercise."""
    if chain.exercise is None:
        return chain
    found = fit_any_style(chain.require_quotes(), chain.maturity, True, known)
    return replace(chain, forward=found.forward, discount=found.discount, exercise=found.exercise)


def _informative_pairs(pairs: Pairs, forward: float) -> Pairs:
    """Those nearest the money, and some more from far enough either side to show the rate."""
    deviations = implied_deviations(
        pairs.strikes, pairs.strikes >= forward, pairs.outer, Carry(forward, 0.0, 0.0)
    )
    distances = np.abs(np.log(pairs.strikes / forward))
    # With no bid, half the ask is no measure of an option's value.
    sound = np.flatnonzero(pairs.both_bid | ~pairs.both_bid.any())
    nearest = sound[np.argsort(distances[sound], kind="stable")[:NEAR_THE_MONEY]]
    within = sound[(distances <= _REACH * np.maximum(deviations, np.median(deviations[nearest])))[sound]]
    rows = np.union1d(nearest, within[evenly_spaced(len(within), _MOST_PAIRS)])
    return Pairs(*(column[rows[deviations[rows] < 5]] for column in pairs))


class _Fit:
    """Gauss and Newton's method in log forward, interest and dividends, with stale pairs weighed down.

    Each strike's volatility is that of its out-of-the-money option, and is refined in the same rounds.
    """

    def __init__(
        self,
        pairs: Pairs,
        forward: float,
        years: float,
        known: Known,
        *,
        early: bool,
        dividend: float = _USUAL_DIVIDEND,
    ) -> None:
        self.pairs, self.years, self.known, self.early = pairs, years, known, early
        self.outer_is_call = pairs.gaps <= 0
        self.widths = np.maximum(pairs.widths, np.median(pairs.widths) / 2) + _NOISE * forward
        self.least_miss = _NOISE * forward / float(np.median(self.widths))
        rate = _USUAL_RATE if known.spot is None else math.log(forward / known.spot) / years
        rate = guessed_rate(rate) if known.rate is None else known.rate
        dividend = dividend if known.dividend is None else known.dividend
        self.point = np.array([math.log(forward), rate * years, dividend * years])
        self.free_dividend = known.spot is None and known.dividend is None and not known.on_future
        self._solve(np.flatnonzero([True, known.rate is None, self.free_dividend]))

    def carry(self, points: np.ndarray) -> Carry:
        forward, interest, dividends = np.exp(points[:, :1]), points[:, 1:2], points[:, 2:]
        if self.known.on_future:
            dividends = interest
        elif self.known.spot is not None:
            # Over a few days, a spot from another minute would pass for a vast dividend.
            most = min(0.15 + 2 * self.years, 1.0) * self.years
            dividends = np.clip(interest - np.log(forward / self.known.spot), -0.05 * self.years, most)
        return Carry(forward, interest, dividends)

    def _solve(self, free: np.ndarray) -> None:
        belief = self.point[free].copy()
        precision = np.where(free > 0, (_DOUBT * self.years) ** -2.0, 0.0)
        nudges = _NUDGE * np.vstack([np.zeros(3), np.eye(3)[free]])
        european = np.tile(self.pairs.outer, (len(nudges), 1))
        pace, previous = 1.0, np.zeros(len(free))
        for _ in range(_ROUNDS):
            carry = self.carry(self.point + nudges)
            gaps, refined = self._european_gaps(european, carry)
            misses = (gaps - np.exp(-carry.interest) * (carry.forward - self.pairs.strikes)) / self.widths
            slopes = (misses[1:] - misses[0]) / _NUDGE
            noise = (
                1.0 if len(gaps[0]) <= len(free) + 1 else max(self._noise(misses[0], free), self.least_miss)
            )
            weighted = slopes / (noise**2 + (misses[0] / 2.4) ** 2)  # Cauchy's weights
            information = weighted @ slopes.T + np.diag(precision)
            step = np.linalg.solve(
                information, precision * (belief - self.point[free]) - weighted @ misses[0]
            )
            # The weights and the tree's kinks can make it swing about the answer.
            pace = pace / 2 if step @ previous < -0.5 * previous @ previous else pace
            previous, step = step, pace * step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
            self.point[free] += step
            moved, european = np.abs(refined - european).max() / math.exp(self.point[0]), refined
            if max(np.abs(step).max(), moved) < _SETTLED:
                break
        self.european_gaps = gaps[0]
        self.miss = max(float(np.quantile(np.abs(misses[0]), 0.85)), self.least_miss)
        settled = 1 in free and np.abs(step).max() < 100 * _SETTLED
        self.rate_error = math.sqrt(np.linalg.inv(information)[1, 1]) if settled else math.inf

    @staticmethod
    def _noise(misses: np.ndarray, free: np.ndarray) -> float:
        """Their typical size. A fit can bring as many to 0 as it has unknowns, so those do not count."""
        return 1.48 * float(np.median(np.sort(np.abs(misses))[len(free) :]))

    def _european_gaps(self, european: np.ndarray, carry: Carry) -> tuple[np.ndarray, np.ndarray]:
        """C - P without the premiums, and better European prices of the out-of-the-money options."""
        strikes, gaps, outer = self.pairs.strikes, self.pairs.gaps, self.pairs.outer
        if not self.early:
            return gaps[None], european
        deviations = implied_deviations(strikes, self.outer_is_call, european, carry)
        calls, puts = premiums(strikes, np.array([True, False])[:, None, None], deviations, carry)
        refined = outer * european / (european + np.where(self.outer_is_call, calls, puts))
        return gaps - calls + puts, refined

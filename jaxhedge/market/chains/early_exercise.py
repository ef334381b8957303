"""What the right to exercise early adds to an option, by Leisen and Reimer's tree.

Only totals over the option's life matter: rate·T, dividend·T and σ√T. So no maturity is needed.
"""

import math
from typing import NamedTuple

import numpy as np

# The error falls as 1/steps, so two trees are extrapolated.
_STEPS = (65, 129)
_MOST_STRIKES = 48
_ROUNDS = 12

Values = float | np.ndarray


class Carry(NamedTuple):
    """The forward price, and the interest and dividends until expiry, as continuous rates times years."""

    forward: Values
    interest: Values
    dividends: Values


def premiums(strikes: np.ndarray, is_call: np.ndarray, deviations: np.ndarray, carry: Carry) -> np.ndarray:
    """The American price less the European one, where log S has these standard deviations at expiry."""
    strikes, is_call, deviations, *terms = np.broadcast_arrays(strikes, is_call, deviations, *carry)
    earned, lost = np.where(is_call, terms[2], terms[1]), np.where(is_call, terms[1], terms[2])
    early = (earned > 0) | (lost < earned)
    found = np.zeros(strikes.shape)
    if early.any():
        options = strikes[early], is_call[early], deviations[early], Carry(*(term[early] for term in terms))
        few, many = (steps * _american(*options, steps) for steps in _STEPS)
        found[early] = np.maximum((many - few) / (_STEPS[1] - _STEPS[0]) - _european(*options), 0)
    return found


def implied_deviations(
    strikes: np.ndarray, is_call: np.ndarray, prices: np.ndarray, carry: Carry
) -> np.ndarray:
    """Black's σ√T of European prices: by bisection, and then by Newton's method within the bracket."""
    shape = np.broadcast(prices, *carry).shape
    low, high = np.full(shape, 1e-4), np.full(shape, 10.0)
    for _ in range(9):
        middle = np.sqrt(low * high)
        dear = _european(strikes, is_call, middle, carry) > prices
        low, high = np.where(dear, low, middle), np.where(dear, middle, high)
    found = np.sqrt(low * high)
    for _ in range(3):
        upper = np.log(carry.forward / strikes) / found + found / 2
        vega = carry.forward * np.exp(-carry.interest - upper**2 / 2) / math.sqrt(2 * math.pi)
        found = np.clip(
            found + (prices - _european(strikes, is_call, found, carry)) / (vega + 1e-200), low, high
        )
    return found


def european_shares(strikes: np.ndarray, is_call: np.ndarray, prices: np.ndarray, carry: Carry) -> np.ndarray:
    """The part of each American price that a European option is worth, at the price's own volatility.

    The strikes rise, and the options are out of the money or near it. The share is smooth in the strike, so
    in a long chain it is interpolated.
    """
    shares = np.ones(len(strikes))
    for side in (is_call, ~is_call):
        if not len(rows := np.flatnonzero(side & (prices > 0))):
            continue
        rows = rows[evenly_spaced(len(rows), _MOST_STRIKES)]
        options, quoted, share = (strikes[rows], is_call[rows]), prices[rows], np.ones(len(rows))
        for _ in range(_ROUNDS):
            european, previous = share * quoted, share
            extra = premiums(*options, implied_deviations(*options, european, carry), carry)
            share = european / (european + extra)
            if np.abs(share - previous).max() < 1e-5:
                break
        shares[side] = np.interp(strikes[side], strikes[rows], share)
    return shares


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """At most so many of `count` places, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def _european(strikes: np.ndarray, is_call: np.ndarray, deviations: np.ndarray, carry: Carry) -> np.ndarray:
    sign = np.where(is_call, 1.0, -1.0)
    upper = np.log(carry.forward / strikes) / deviations + deviations / 2
    owed = strikes * _normal_cdf(sign * (upper - deviations))
    return sign * np.exp(-carry.interest) * (carry.forward * _normal_cdf(sign * upper) - owed)


def _normal_cdf(x: np.ndarray) -> np.ndarray:
    # SciPy's takes longer to import than a chain takes to read.
    return np.fromiter(map(math.erfc, (-x.ravel() / math.sqrt(2)).tolist()), float).reshape(x.shape) / 2


def _american(
    strikes: np.ndarray, is_call: np.ndarray, deviations: np.ndarray, carry: Carry, steps: int
) -> np.ndarray:
    def up_probability(distance: np.ndarray) -> np.ndarray:
        """Peizer and Pratt's inversion: the step's chance for which the tree ends in the money as often."""
        exponent = (distance / (steps + 1 / 3 + 0.1 / (steps + 1))) ** 2 * (steps + 1 / 6)
        return 0.5 + 0.5 * np.sign(distance) * np.sqrt(-np.expm1(-exponent))

    lower = np.clip(np.log(carry.forward / strikes) / deviations - deviations / 2, -8, 8)
    rise, weighted = up_probability(lower), up_probability(lower + deviations)
    drift, discount = carry.interest - carry.dividends, np.exp(-carry.interest / steps)
    up, down = np.exp(drift / steps) * weighted / rise, np.exp(drift / steps) * (1 - weighted) / (1 - rise)
    sign, rises = np.where(is_call, 1.0, -1.0), np.arange(steps + 1)[:, None]
    prices = sign * carry.forward * np.exp(rises * np.log(up / down) + steps * np.log(down) - drift)
    strikes, if_up, if_down, back = sign * strikes, discount * rise, discount * (1 - rise), 1 / down
    values = np.maximum(prices - strikes, 0)
    # Flat and in place, which is a third faster. Most of the time to read many expiries goes here.
    width = len(strikes)
    strikes, if_up, if_down, back = (np.tile(row, steps) for row in (strikes, if_up, if_down, back))
    prices, values, spare = prices.ravel(), values.ravel(), np.empty(steps * width)
    for size in range(steps * width, 0, -width):
        now, held, other = prices[:size], values[:size], spare[:size]
        now *= back[:size]
        np.multiply(if_up[:size], values[width : size + width], out=other)
        held *= if_down[:size]
        held += other
        np.maximum(held, np.subtract(now, strikes[:size], out=other), out=held)
    return values[:width]

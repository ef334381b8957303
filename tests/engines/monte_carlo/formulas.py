"""Closed forms for a spot of 1 and no rates."""

import numpy as np
from scipy import stats


def black_put(strike, forward, variance):
    deviation = np.sqrt(variance)
    distance = np.log(strike / forward) / deviation + deviation / 2
    return strike * stats.norm.cdf(distance) - forward * stats.norm.cdf(distance - deviation)


def merton_put(strike, vol, jump_rate, maturity, jump_mean, jump_vol):
    counts, growth = np.arange(3000), jump_mean + jump_vol**2 / 2
    forwards = np.exp(counts * growth - jump_rate * maturity * np.expm1(growth))
    puts = black_put(strike, forwards, vol**2 * maturity + counts * jump_vol**2)
    return stats.poisson.pmf(counts, jump_rate * maturity) @ puts

"""Prices at a spot of 1 with no carry, by NumPy and SciPy alone, and by other methods than the engines'."""

import numpy as np
from scipy import integrate, special, stats


def black(forward, strike, variance):
    deviation = np.sqrt(np.maximum(variance, 1e-300))
    upper = np.log(forward / strike) / deviation + deviation / 2
    return forward * special.ndtr(upper) - strike * special.ndtr(upper - deviation)


def merton(strike, maturity, vol, jump_rate, jump_mean, jump_vol):
    counts, growth = np.arange(2000), jump_mean + jump_vol**2 / 2
    forwards = np.exp(np.clip(counts * growth - jump_rate * maturity * np.expm1(growth), -300, 300))
    calls = black(forwards, strike, vol**2 * maturity + counts * jump_vol**2)
    return stats.poisson.pmf(counts, jump_rate * maturity) @ calls


def schroder(strike, maturity, vol, beta):
    power = 1 - beta
    scale = 1 / (power**2 * vol**2 * maturity)
    reach = strike ** (2 * power) * scale
    return stats.ncx2.sf(reach, 1 / power + 2, scale) - strike * stats.ncx2.cdf(scale, 1 / power, reach)


def _heston(a, b, span, later, kappa, theta, xi, rho):
    """The transform's level and its loading on v, from the loading at the span's end (Albrecher and others)."""
    pull = kappa - rho * xi * a
    root = np.sqrt(pull**2 - xi**2 * (a * a - a + 2 * b) + 0j)
    ratio, decay = (pull - root - xi**2 * later) / (pull + root - xi**2 * later), np.exp(-root * span)
    level = (pull - root) * span - 2 * np.log((1 - ratio * decay) / (1 - ratio))
    loading = (pull - root - (pull + root) * ratio * decay) / (1 - ratio * decay)
    return kappa * theta * level / xi**2, loading / xi**2


def log_transform(a, b, maturity, fixings=1, v0=0, vol=0, jump_rate=0, jump_mean=0, jump_vol=0, **heston):
    """log E[exp(a·the mean of log S at the fixings + b·realised variance)]."""
    span, total, loading = maturity / fixings, 0, 0
    for left in range(1, fixings + 1):  # Backwards: a period's return enters every fixing that is left.
        weight = a * left / fixings
        if heston:
            level, loading = _heston(weight, b, span, loading, **heston)
        else:
            level = vol**2 * span * ((weight**2 - weight) / 2 + b)
        total = total + level + jump_rate * span * _jump(weight, b, jump_mean, jump_vol)
    return total + v0 * loading


def _jump(a, b, jump_mean, jump_vol):
    room = 1 - 2 * b * jump_vol**2 + 0j
    jump = np.exp((a * jump_mean + (a * jump_vol) ** 2 / 2 + b * jump_mean**2) / room) / np.sqrt(room)
    return jump - 1 - a * np.expm1(jump_mean + jump_vol**2 / 2)


def _rule(edges):
    nodes, weights = np.polynomial.legendre.leggauss(16)
    widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + widths * (nodes + 1)).ravel(), (widths * weights).ravel()


def lewis(strike, maturity, **model):
    u, weights = _rule(np.concatenate([np.linspace(0, 4, 16, endpoint=False), np.arange(4, 30000, 2.0)]))
    waves = np.exp(log_transform(0.5 + 1j * u, 0, maturity, **model) - 1j * u * np.log(strike)).real
    mean = np.exp(log_transform(1, 0, maturity, **model).real) if "fixings" in model else 1
    return mean - np.sqrt(strike) / np.pi * weights @ (waves / (u**2 + 0.25))


def heston_fund(strike, maturity, leverage, v0, kappa, theta, xi, rho):
    """The fund follows Heston's model too."""
    scaled = {"v0": leverage**2 * v0, "theta": leverage**2 * theta, "xi": abs(leverage) * xi}
    return lewis(strike, maturity, kappa=kappa, rho=np.sign(leverage) * rho, **scaled)


def variance_swap(maturity, v0=0, kappa=1, theta=0, vol=0, jump_rate=0, jump_mean=0, jump_vol=0, **_):
    memory = -np.expm1(-kappa * maturity) / (kappa * maturity)
    return vol**2 + theta + (v0 - theta) * memory + jump_rate * (jump_mean**2 + jump_vol**2)


def variance_deviation(maturity, v0, kappa, theta, xi, **_):
    """Of the realised variance, by Itô's isometry."""

    def rate(t):
        mean = theta + (v0 - theta) * np.exp(-kappa * t)
        return mean * (xi * np.expm1(-kappa * (maturity - t)) / kappa) ** 2

    return np.sqrt(integrate.quad(rate, 0, maturity, epsabs=0, epsrel=1e-12)[0]) / maturity


def volatility_swap(maturity, **model):
    """√v is a mixture of 1 − exp(−s·v). Below the range, that is s·v."""
    low, high = -13.0, 40.0
    t, weights = _rule(np.linspace(low, high, 99))
    inside = weights @ (
        -np.expm1(log_transform(0, -np.exp(t) / maturity, maturity, **model).real) * np.exp(-t / 2)
    )
    beyond = 2 * np.exp(low / 2) * variance_swap(maturity, **model) + 2 * np.exp(-high / 2)
    return (inside + beyond) / (2 * np.sqrt(np.pi))


def variance_put(strike, maturity, **model):
    """Abate and Whitt's inversion of the Laplace transform, with Euler's summation."""
    k = np.arange(3000)
    s = (10 + 1j * np.pi * k) / strike
    terms = (-1.0) ** k * (np.exp(log_transform(0, -s / maturity, maturity, **model)) / s**2).real
    sums = np.cumsum(terms) - terms[0] / 2
    return np.exp(10) / strike * stats.binom.pmf(np.arange(21), 20, 0.5) @ sums[-21:]


def merton_variance_put(strike, maturity, vol, jump_rate, jump_mean, jump_vol):
    """Given their count, the squared jumps add up to a noncentral chi-square."""
    counts, unit = np.arange(1, 600), jump_vol**2 / maturity
    room, shift = max(strike - vol**2, 0) / unit, counts * (jump_mean / jump_vol) ** 2
    below = [stats.ncx2.cdf(room, counts + more, shift) for more in (0, 2, 4)]
    puts = np.append(room, room * below[0] - counts * below[1] - shift * below[2])
    return unit * stats.poisson.pmf(np.arange(600), jump_rate * maturity) @ puts


def down_and_out(strike, level, variance):
    """A call under GBM, struck above the barrier."""
    return black(1, strike, variance) - black(level**2, strike, variance) / level


def maximum(variance):
    """The mean of the highest price under GBM."""
    half = np.sqrt(variance) / 2
    return (2 + 2 * half**2) * special.ndtr(half) + 2 * half * stats.norm.pdf(half)

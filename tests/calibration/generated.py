"""Generated histories and chains, from known parameters."""

import datetime

import numpy as np

from jaxhedge.market.chains.chain import Chain, Quotes
from jaxhedge.market.histories.history import History

DAY = 1 / 252
# Most histories have about this many rows, so that they share compiled programs.
ROWS = 4000


def dated(closes, start="2001-01-02"):
    return History(np.busday_offset(start, np.arange(len(closes)), roll="forward"), np.asarray(closes))


def compound(returns, spot=100.0):
    return spot * np.cumprod(np.insert(1 + returns, 0, 1.0, axis=0), axis=0)


def gbm(seed, *, drift=0.08, vol=0.2, correlation=((1.0,),), rows=ROWS):
    root = np.linalg.cholesky(correlation)
    shocks = np.random.default_rng(seed).standard_normal((rows - 1, len(root))) @ root.T
    drift, vol = np.asarray(drift), np.asarray(vol)
    return compound(np.expm1((drift - vol**2 / 2) * DAY + vol * np.sqrt(DAY) * shocks)).squeeze()


def cev(seed, *, drift, vol, beta, rows=ROWS, substeps=4):
    step, price, closes = DAY / substeps, 100.0, [100.0]
    for day in np.random.default_rng(seed).standard_normal((rows - 1, substeps)):
        for shock in day:
            price += drift * price * step + vol * price**beta * np.sqrt(step) * shock
        closes.append(price)
    return np.array(closes)


def heston(seed, *, drift, kappa, theta, xi, rho, rows=ROWS, substeps=4):
    """The prices, and the last variance."""
    step, level, variance, levels = DAY / substeps, 0.0, theta, [0.0]
    for day in np.random.default_rng(seed).standard_normal((rows - 1, substeps, 2)).tolist():
        for first, second in day:
            deviation = (variance * step) ** 0.5
            level += (drift - variance / 2) * step + deviation * first
            noise = xi * deviation * (rho * first + (1 - rho**2) ** 0.5 * second)
            variance = abs(variance + kappa * (theta - variance) * step + noise)
        levels.append(level)
    return 100 * np.exp(levels), variance


def sabr(seed, *, drift, alpha, beta, nu, rho, rows=ROWS):
    """The prices, and the last a."""
    closes = [100.0]
    for first, second in np.random.default_rng(seed).standard_normal((rows - 1, 2)) * np.sqrt(DAY):
        local = alpha * closes[-1] ** (beta - 1)
        closes.append(closes[-1] * np.exp((drift - local**2 / 2) * DAY + local * first))
        alpha *= np.exp(nu * (rho * first + np.sqrt(1 - rho**2) * second) - nu**2 / 2 * DAY)
    return np.array(closes), alpha


def merton(seed, *, drift, vol, jump_rate, jump_mean, jump_vol, rows=ROWS):
    random = np.random.default_rng(seed)
    jumps = random.poisson(jump_rate * DAY, rows - 1)
    growth = drift - vol**2 / 2 - jump_rate * np.expm1(jump_mean + jump_vol**2 / 2)
    deviations = np.sqrt(vol**2 * DAY + jumps * jump_vol**2)
    return compound(np.expm1(random.normal(growth * DAY + jumps * jump_mean, deviations)))


def gjr(seed, *, omega=3e-6, alpha=0.03, gamma=0.11, beta=0.89, reversal=0.0, rows=ROWS):
    typical = omega / (1 - alpha - gamma / 2 - beta)
    variance, pending, returns = typical, 0.0, []
    for shock in np.random.default_rng(seed).standard_normal(rows - 1):
        error = np.sqrt(variance) * shock
        returns.append(3e-4 + error - 0.2 * pending)
        pending = 0.8 * pending + reversal * variance / (variance + typical) * error
        variance = omega + (alpha + gamma * (error < 0)) * error**2 + beta * variance
    return compound(np.array(returns))


def fund(closes, leverage, *, fee=0.0):
    return compound((1 + leverage * (closes[1:] / closes[:-1] - 1)) * np.exp(-fee * DAY) - 1, spot=50.0)


def chain(strikes, prices, *, forward, maturity, half_spread, spot=100.0, discount=None, as_of=None):
    """Out-of-the-money quotes around `prices`."""
    unknown = np.full(len(strikes), np.nan)
    bids, asks = prices - half_spread, prices + half_spread
    quotes = Quotes(strikes >= forward, strikes, bids, asks, unknown, unknown, ("",) * len(strikes))
    as_of = as_of and datetime.date.fromisoformat(str(as_of))
    return Chain(quotes, as_of=as_of, maturity=maturity, spot=spot, forward=forward, discount=discount)

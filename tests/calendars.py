"""Hedges across dates that several tests share, and one written out from its definition."""

import numpy as np
from scipy.stats import norm

import jaxhedge as jh
from tests.solvers.programme.markets import black

DRIFT, RATE, DIVIDEND, VOL = 0.08, 0.03, 0.01, 0.2
CARRY = {"spot": 100.0, "drift": DRIFT, "rate": RATE, "dividend": DIVIDEND}
STRIKES, DATES, HORIZON = np.array([80.0, 90, 105, 110, 120]), np.array([0.25, 0.5]), 0.25
UNWIND = jh.Horizon(unwind=True)
DOWN_AND_IN = jh.Call(100.0, barrier=jh.Barrier("down-and-in", 90.0))


def gbm(**changes):
    return jh.GBM(**CARRY | {"vol": VOL} | changes)


def held(model=None, instruments=None, *, claim=None, at=HORIZON, **terms):
    """One-year calls, hedged for three months with options of three and six."""
    model, claim = model or gbm(), claim or jh.Call(100.0, quantity=10.0)
    instruments = instruments or jh.Ladder(STRIKES, maturity=DATES)
    return jh.hedge(model, claim, instruments, maturity=1.0, horizon=jh.Horizon(at=at), **terms)


def unwound(model=None, *, claim=DOWN_AND_IN, strikes=(69.0, 81.0, 95.0), **terms):
    return jh.hedge(model or gbm(), claim, jh.Ladder(strikes), maturity=1.0, horizon=UNWIND, **terms)


def value(spot, strike, years, is_call=True):
    forward = spot * np.exp((RATE - DIVIDEND) * years)
    return np.exp(-RATE * years) * black(forward, strike, VOL * np.sqrt(max(years, 1e-30)), is_call)


def written_out():
    """For `held`: rows whose squares sum to an expectation, and today's prices.

    The columns are the bond, the forwards, the options, and last the claim.
    """
    mean, std = np.log(100) + (DRIFT - VOL**2 / 2) * HORIZON, VOL * np.sqrt(HORIZON)
    edges = np.union1d(np.linspace(-9, 9, 19), (np.log(STRIKES) - mean) / std)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    z = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    chances = (np.diff(edges)[:, None] * weights / 2).ravel() * norm.pdf(z)

    def values(spot, now):
        forwards = [
            spot * np.exp(-DIVIDEND * (date - now)) - 100 * np.exp(RATE * now - DIVIDEND * date)
            for date in DATES
        ]
        options = [value(spot, strike, date - now, strike > 100) for date in DATES for strike in STRIKES]
        bond = np.exp(-RATE * (HORIZON - now)) + 0 * spot
        return np.array([bond, *forwards, *options, 10 * value(spot, 100.0, 1 - now)]).T

    return np.sqrt(chances)[:, None] * values(np.exp(mean + std * z), HORIZON), values(100.0, 0.0)


def holdings(hedge):
    return np.hstack([hedge.bond, hedge.forwards, hedge.weights])

"""Options held and shares rebalanced: a call on a +3 fund under Heston, against the same fit in NumPy."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

import jaxhedge as jh
from benchmarks.dates import BLOCK, least_squares, require_agreement
from benchmarks.harness import Row, in_turns, peak_memory, speedup

HESTON = {"spot": 1.0, "drift": 0.0, "v0": 0.04, "kappa": 3.0, "theta": 0.04, "xi": 0.45, "rho": -0.7}
STRIKES, LEVERAGE, DAYS, PATHS = np.array([0.8, 0.9, 1.0, 1.1, 1.2]), 3, 63, 2**16
SEEDS = 40


def run() -> Iterator[Row]:
    ours, once = in_turns(hedge, lambda: least_squares(_paths, PATHS), rounds=5)
    (rmse, noise), (theirs, their_noise) = (
        np.sqrt(np.mean([np.square(fit(seed)) for seed in range(SEEDS)], axis=0))
        for fit in (hedge, lambda seed: least_squares(_paths, PATHS, seed))
    )
    require_agreement(rmse, theirs, 0.005 * rmse)
    name = "A +3 fund under Heston with daily shares, against the same fit in NumPy"
    note = (
        f"the rmse is {rmse:.3g} against {theirs:.3g}; the simulation is scaled from a standard error of "
        f"{their_noise:.2g} to our {noise:.2g}"
    )
    yield speedup(name, ours=ours, baseline=once * (their_noise / noise) ** 2, at_least=10, note=note)
    yield speedup(f"The same, on {PATHS:,} paths each", ours=ours, baseline=once, at_least=None)
    memory = peak_memory("from benchmarks.rebalancing import hedge\nhedge()")
    yield Row("The process's peak memory for that hedge, in GB", memory, "", at_most=1.5)


def hedge(seed: int | None = None) -> tuple[float, float]:
    """The rmse and its standard error."""
    model, claim = jh.Heston(**HESTON), jh.Call(1.0, on=jh.LETF(LEVERAGE))
    engine = None if seed is None else jh.MonteCarlo(paths=PATHS, seed=seed)
    found = jh.hedge(
        model, claim, jh.Ladder(STRIKES), maturity=DAYS / 252, engine=engine, rebalance=jh.Rebalance()
    )
    return float(found.rmse), float(found.standard_errors.rmse)


def _paths(random: np.random.Generator) -> np.ndarray:
    """Euler's scheme. The columns are the bond, the corrections' gains, and the options and the claim, each less
    the gains of its Black delta."""
    kappa, theta, xi, rho = (HESTON[name] for name in ("kappa", "theta", "xi", "rho"))
    logs, fund, variance = np.zeros(BLOCK), np.zeros(BLOCK), np.full(BLOCK, HESTON["v0"])
    kinks, puts = np.log(STRIKES)[:, None], STRIKES[:, None] < 1
    deltas, corrections = np.zeros((len(STRIKES) + 1, BLOCK)), np.zeros((3, 2 * len(STRIKES) + 5, BLOCK))
    for day in range(DAYS):
        years, used = (DAYS - day) / 252, np.maximum(variance, 0)
        forecast = theta + (used - theta) * -np.expm1(-kappa * years) / (kappa * years)
        std, price, exposed = np.sqrt(forecast * years), np.exp(logs), LEVERAGE * np.exp(fund)
        scores = np.vstack([(logs - kinks) / std + std / 2, fund / (LEVERAGE * std) + LEVERAGE * std / 2])
        sizes = np.vstack([np.broadcast_to(price, (len(STRIKES), BLOCK)), exposed])
        held, bumps = sizes * ndtr(scores), sizes * np.exp(-(scores**2) / 2)
        held[:-1] -= puts * price

        (along, across), root = random.standard_normal((2, BLOCK)), np.sqrt(used / 252)
        move = root * (rho * along + np.sqrt(1 - rho**2) * across)
        logs += move - root**2 / 2
        fund += LEVERAGE * move - (LEVERAGE * root) ** 2 / 2
        variance += kappa * (theta - used) / 252 + xi * root * along

        returns, left = np.expm1(move - root**2 / 2), np.sqrt(1 - day / DAYS)
        deltas += held * returns
        shapes = np.vstack([bumps, bumps * scores, held[-1], price, np.ones(BLOCK)])
        for total, bend in zip(
            corrections, (1.0, left, left / np.sqrt(0.1 + 0.9 * forecast / theta)), strict=True
        ):
            total += shapes * (bend * returns)
    paid = np.maximum(
        np.vstack([np.where(puts, -1, 1) * (np.exp(logs) - STRIKES[:, None]), np.expm1(fund)]), 0
    )
    return np.vstack([np.ones(BLOCK), corrections.reshape(-1, BLOCK), paid - deltas]).T

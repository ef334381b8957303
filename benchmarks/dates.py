"""Hedges across dates: against NumPy simulations with least squares at equal accuracy, and as they grow."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import ndtr

import jaxhedge as jh
from benchmarks.harness import Row, in_turns, peak_memory, slowdown, speedup

RATE, DIVIDEND, VOL, BARRIER = np.log(1.05), np.log(1.03), 0.15, 120.0
SIXTHS, QUARTERS = np.arange(1, 7) / 6, np.arange(1, 5) / 4
HESTON = {"spot": 100.0, "drift": 0.06, "v0": 0.04, "kappa": 3.0, "theta": 0.04, "xi": 0.45, "rho": -0.7}
ASIAN = jh.Call(100.0, on=jh.Average("arithmetic", 12))
STRIKES = np.linspace(80, 120, 50)
PATHS, BLOCK, STEPS = 2**18, 2**13, 96
DIGITS = 5e-4  # The relative standard error in the rmse that the up-and-out simulation must reach


def run() -> Iterator[Row]:
    yield from _up_and_out()
    yield from _asian()
    for name, model in (("The Asian under Heston", "Heston"), ("A correlated call, exactly", "GBM")):
        many, one = in_turns(*(quoted(model, expiries) for expiries in (8, 1)), rounds=2)
        yield slowdown(
            f"{name}, 8 expiries of 200 quotes with a budget, against one",
            ours=many,
            baseline=one,
            at_most=20,
        )
        memory = peak_memory(f"from benchmarks.dates import quoted\nquoted({model!r}, 8)()")
        yield Row("The process's peak memory for those, in GB", memory, "", at_most=2)


def _up_and_out() -> Iterator[Row]:
    def hedge() -> float:
        model = jh.GBM(spot=100.0, rate=RATE, dividend=DIVIDEND, vol=VOL)
        claim = jh.Call(100.0, barrier=jh.Barrier("up-and-out", BARRIER))
        calls = {"kinds": "calls", "forward": False}
        tables = [jh.Ladder([100.0], **calls), jh.Ladder([BARRIER], maturity=SIXTHS, **calls)]
        return float(jh.hedge(model, claim, tables, maturity=1.0, horizon=jh.Horizon(unwind=True)).rmse)

    ours, once = in_turns(hedge, lambda: least_squares(_barrier_paths), rounds=3)
    rmse, noise = least_squares(_barrier_paths)
    require_agreement(hedge(), rmse, noise)
    name = "An up-and-out call on six expiries, against NumPy"
    note = f"the simulation is scaled to a standard error of {DIGITS:g} of the rmse, from {noise / rmse:.2g}"
    yield speedup(name, ours=ours, baseline=once * (noise / rmse / DIGITS) ** 2, at_least=100, note=note)
    yield speedup(
        f"The same, against its {PATHS:,} paths as they are", ours=ours, baseline=once, at_least=None
    )


def _asian() -> Iterator[Row]:
    def hedge(seed: int = 0) -> float:
        ladder, engine = jh.Ladder(STRIKES, maturity=QUARTERS), jh.MonteCarlo(seed=seed)
        return float(jh.hedge(jh.Heston(**HESTON), ASIAN, ladder, maturity=1.0, engine=engine).rmse)

    ours, once = in_turns(hedge, lambda: least_squares(_asian_paths), rounds=2)
    (rmse, noise), seeds = least_squares(_asian_paths), [hedge(seed) for seed in range(12)]
    own = np.std(seeds, ddof=1)
    require_agreement(np.mean(seeds), rmse, noise + 0.003 * rmse)  # Euler's steps have a bias.
    name = "An Asian under Heston on 4 expiries of 50 strikes, against NumPy"
    note = f"the simulation is scaled from a standard error of {noise:.2g} to our {own:.2g}"
    yield speedup(name, ours=ours, baseline=once * (noise / own) ** 2, at_least=5, note=note)
    yield speedup(
        f"The same, against its {PATHS:,} paths as they are", ours=ours, baseline=once, at_least=None
    )


def quoted(kind: str, expiries: int) -> Callable[[], float]:
    """A hedge on generated quotes, of which the last expire with the claim."""
    strikes, tables = np.linspace(60, 150, 200), []
    for maturity in np.arange(8 - expiries + 1, 9) / 8:
        side, vol = np.where(strikes >= 100, 1, -1), 0.2 - 0.1 * np.log(strikes / 100)
        fair = _black(100.0, strikes, vol * np.sqrt(maturity), side)
        half = 0.01 + fair * np.random.default_rng(0).uniform(0.002, 0.01, len(strikes))
        tables.append(
            jh.Quotes(strikes, bids=np.maximum(fair - half, 0), asks=fair + half, maturity=maturity)
        )
    model, claim, budget = jh.Heston(**HESTON), ASIAN, 3.0
    if kind == "GBM":
        model, claim, budget = (
            jh.CorrelatedGBM(spot=[100, 100], vol=[0.2, 0.25], rho=0.9),
            jh.Call(100.0, on=jh.Asset(1)),
            6.0,
        )
    return lambda: float(jh.hedge(model, claim, tables, maturity=1.0, limits=jh.Limits(budget=budget)).rmse)


def require_agreement(ours: float, theirs: float, noise: float) -> None:
    if abs(ours - theirs) > 4 * noise:
        raise RuntimeError(f"The rmse is {ours}, and the simulation's is {theirs} ± {noise}.")


def _black(
    forward: np.ndarray | float, strike: np.ndarray | float, std: np.ndarray, side: np.ndarray | int = 1
) -> np.ndarray:
    score = np.log(forward / strike) / std + std / 2
    return side * (forward * ndtr(side * score) - strike * ndtr(side * (score - std)))


def least_squares(
    paths: Callable[[np.random.Generator], np.ndarray], count: int = PATHS, seed: int = 0
) -> tuple[float, float]:
    """The rmse and its standard error. `paths` gives a block, with the claim in the last column."""
    random = np.random.default_rng(seed)
    grams = np.array([(block := paths(random)).T @ block / BLOCK for _ in range(count // BLOCK)])
    gram = grams.mean(axis=0)
    error = np.append(np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=1e-13)[0], -1)
    squares = grams @ error @ error
    rmse = np.sqrt(squares.mean())
    return rmse, squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * rmse)


def _barrier_paths(random: np.random.Generator) -> np.ndarray:
    """With no bias: the time of the hit is drawn from the bridge between two expiries."""
    variance, level, carry = VOL**2 / 6, np.log(BARRIER / 100), RATE - DIVIDEND
    moves = carry / 6 - variance / 2 + np.sqrt(variance) * random.standard_normal((BLOCK, 6))
    room = level - np.cumsum(np.pad(moves, [(0, 0), (1, 0)]), axis=1)
    touched = random.standard_exponential((BLOCK, 6)) > 2 * room[:, :-1] * room[:, 1:] / variance
    rows = np.flatnonzero(touched.any(axis=1))
    step = touched[rows].argmax(axis=1)
    near, far = room[rows, step], abs(room[rows, step + 1])
    odds = random.wald(near / far, near**2 / variance)
    left = np.append(1.0, SIXTHS) - (step + odds / (1 + odds))[:, None] / 6
    years = np.maximum(left, 1e-12)
    calls = _black(BARRIER * np.exp(carry * years), np.array([100, *[BARRIER] * 6]), VOL * np.sqrt(years))
    block = np.zeros((BLOCK, 9))
    block[:, 0], block[:, 1] = 1.0, np.maximum(BARRIER * np.exp(-room[:, -1]) - 100, 0)
    block[:, 8] = block[:, 1]
    block[rows, 1:8], block[rows, 8] = (left > 0) * calls * np.exp(RATE * (1 - np.append(1.0, SIXTHS))), 0.0
    return block


def _asian_paths(random: np.random.Generator) -> np.ndarray:
    """Euler's scheme, with the variance floored at zero."""
    drift, kappa, theta, xi, rho = (HESTON[name] for name in ("drift", "kappa", "theta", "xi", "rho"))
    logs, variance, fixings = np.zeros(BLOCK), np.full(BLOCK, HESTON["v0"]), []
    for step in range(1, STEPS + 1):
        (along, across), used = random.standard_normal((2, BLOCK)), np.maximum(variance, 0) / STEPS
        root = np.sqrt(used)
        logs += drift / STEPS - used / 2 + root * (rho * along + np.sqrt(1 - rho**2) * across)
        variance += kappa * (theta / STEPS - used) + xi * root * along
        if step % (STEPS // 12) == 0:
            fixings.append(100 * np.exp(logs))
    finals, side = np.array(fixings[2::3]).T, np.where(STRIKES >= 100, 1, -1)
    options = np.maximum(side * (finals[..., None] - STRIKES), 0).reshape(BLOCK, -1)
    return np.column_stack(
        [np.ones(BLOCK), finals - 100, options, np.maximum(np.mean(fixings, axis=0) - 100, 0)]
    )

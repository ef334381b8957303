"""A book of indexed annuities, read from a file and hedged on twelve expiries of quotes, against NumPy and CVXPY."""

import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

import jaxhedge as jh
from benchmarks.harness import Row, duration, in_turns, peak_memory, seconds, slowdown, speedup

SPOT, RATE, DRIFT, VOL = 5000.0, 0.04, 0.07, 0.18
HESTON = {"v0": VOL**2, "kappa": 3.0, "theta": VOL**2, "xi": 0.4, "rho": -0.7}
MONTHS = np.arange(1, 13) / 12
CLAIMS, PATHS, BLOCK, STEPS = 10_000, 2**18, 2**12, 8  # Heston takes that many steps a month.
# Each expiry's strikes, which widen with time as an exchange's do.
STRIKES = np.round(SPOT * np.exp(np.outer(0.1 + 0.25 * np.sqrt(MONTHS), np.linspace(-1, 0.8, 100))))
FORWARDS, GROWTHS = SPOT * np.exp(RATE * MONTHS), np.exp(RATE * (1 - MONTHS))
SIDES = np.where(FORWARDS[:, None] <= STRIKES, 1.0, -1.0)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small, large, daily = (Path(folder) / f"{name}.csv" for name in ("small", "large", "daily"))
        for path, count, dates in ((small, CLAIMS, 12), (large, 10 * CLAIMS, 12), (daily, 10 * CLAIMS, 252)):
            write_book(path, count, dates)
        for kind, at_least in (("GBM", 20), ("Heston", None)):
            ours, tenfold = in_turns(
                *(functools.partial(hedge, kind, path) for path in (small, large)), rounds=3
            )
            found: list[Baseline] = []
            theirs = seconds(lambda: found.append(baseline(kind, small)), repeats=1, warm=False)  # noqa: B023
            note = require_same(hedge(kind, small), found[0], kind, small)
            name = f"{CLAIMS:,} annuities on 12 dates and 1,200 quotes under {kind}, against NumPy and CVXPY"
            yield speedup(name, ours=ours, baseline=theirs, at_least=at_least, note=note)
            yield slowdown("Ten times the claims, against those", ours=tenfold, baseline=ours, at_most=12)
            memory = peak_memory(f"from benchmarks.annuities import hedge\nhedge({kind!r}, {str(large)!r})")
            yield Row(f"The process's peak memory for {10 * CLAIMS:,}, in GB", memory, "", at_most=2)
            spread = seconds(functools.partial(hedge, kind, daily), repeats=1)
            yield slowdown(
                "The same claims on 252 dates, against 12", ours=spread, baseline=tenfold, at_most=None
            )
        reading = seconds(lambda: jh.read_claims(large), repeats=3)
        yield Row(f"Reading {10 * CLAIMS:,} rows, in seconds", reading, duration(reading))


def write_book(path: Path, count: int, dates: int) -> None:
    """Generated policies: half with a cap alone, a quarter with a buffer too, and a quarter with a floor."""
    random = np.random.default_rng(0)
    columns = (
        random.lognormal(11.5, 0.6, count),
        SPOT * random.uniform(0.85, 1.1, count),
        random.integers(1, dates + 1, count) / dates,
        random.uniform(0.06, 0.16, count),
        random.uniform(0.8, 1.2, count),
        random.choice([",", ",", "-0.1,", ",0.1"], count),
    )
    rows = (
        "call-spread,{:.2f},{:.2f},{:.15f},{:.4f},{:.2f},{}".format(*row)
        for row in zip(*columns, strict=True)
    )
    path.write_text("\n".join(["payoff,notional,strike,maturity,cap,participation,floor,buffer", *rows]))


@functools.cache
def quotes() -> tuple[np.ndarray, np.ndarray]:
    """The generated mids and half spreads, on a skewed smile."""
    forwards, years = FORWARDS[:, None], MONTHS[:, None]
    std = (VOL - 0.1 * np.log(STRIKES / forwards)) * np.sqrt(years)
    score = np.log(forwards / STRIKES) / std + std / 2
    mids = (
        SIDES
        * (forwards * ndtr(SIDES * score) - STRIKES * ndtr(SIDES * (score - std)))
        * np.exp(-RATE * years)
    )
    return mids + 0.1, 0.1 + 0.004 * mids


def hedge(kind: str, path: Path | str) -> jh.Hedge:
    """All that a user writes, the reading of the file included."""
    market = {"spot": SPOT, "rate": RATE, "drift": DRIFT}
    model = jh.GBM(**market, vol=VOL) if kind == "GBM" else jh.Heston(**market, **HESTON)
    tables = [
        jh.Quotes(strikes, bids=mids - half, asks=mids + half, maturity=maturity)
        for strikes, mids, half, maturity in zip(STRIKES, *quotes(), MONTHS, strict=True)
    ]
    result = jh.hedge(model, jh.read_claims(path), tables)
    result.weights.block_until_ready()
    return result


class Baseline(NamedTuple):
    amounts: np.ndarray  # Of the options, the forwards and the bond
    objective: float


def baseline(kind: str, path: Path) -> Baseline:
    """Each date's claims are summed into one payoff first, so that a path does not pay for each of them."""
    import cvxpy

    gram = _gram(kind, _payoffs(path), seed=0)
    scales = np.sqrt(np.diag(gram))
    # Less its last row, which is the claim's, this is the Cholesky factor of the instruments.
    factor = np.linalg.cholesky(gram / np.outer(scales, scales) + 1e-13 * np.eye(len(gram))).T
    amounts, unit = cvxpy.Variable(len(gram) - 1), 1e3
    spread = (quotes()[1].ravel() / scales[: STRIKES.size]) @ cvxpy.abs(amounts[: STRIKES.size])
    error = cvxpy.sum_squares(factor[:-1, :-1] @ amounts - unit * factor[:-1, -1])
    cvxpy.Problem(cvxpy.Minimize(error + cvxpy.square(spread))).solve(solver="CLARABEL")
    found = amounts.value / unit * scales[-1] / scales[:-1]
    return Baseline(found, _objective(gram, found))


def require_same(ours: jh.Hedge, theirs: Baseline, kind: str, path: Path) -> str:
    """On fresh paths, the two must pay alike, and ours must do as well and as it says."""
    gram, own = _gram(kind, _payoffs(path), seed=1), np.r_[ours.weights, ours.forwards, ours.bond]
    mine, other = _objective(gram, own), _objective(gram, theirs.amounts)
    gap = np.sqrt((own - theirs.amounts) @ gram[:-1, :-1] @ (own - theirs.amounts)) / float(ours.claim_std)
    if gap > 1e-3 or mine > 1.002 * other or abs(mine / float(ours.objective) - 1) > 0.01:
        raise RuntimeError(
            f"The hedges differ by {gap:.2g} of the claim's risk. On fresh paths our objective, {ours.objective}, "
            f"comes to {mine}, and the baseline's to {other}."
        )
    return (
        f"the payoffs differ by {gap:.1g} of the claim's risk, and the objectives by {other / mine - 1:+.2%}"
    )


def _objective(gram: np.ndarray, amounts: np.ndarray) -> float:
    error = np.append(amounts, -1.0)
    return float(np.sqrt(error @ gram @ error + (quotes()[1].ravel() @ np.abs(amounts[: STRIKES.size])) ** 2))


def _payoffs(path: Path) -> list[Callable[[np.ndarray], np.ndarray]]:
    """What each month's claims pay, as a function of the index."""
    import pandas as pd

    payoffs = []
    for _, book in pd.read_csv(path).groupby("maturity"):
        strike, cap, rate = (book[name].to_numpy() for name in ("strike", "cap", "participation"))
        units, buffer = book["notional"].to_numpy() / strike, book["buffer"].fillna(0.0).to_numpy()
        low = np.where(buffer > 0, 0.0, strike * (1 + book["floor"].fillna(0.0).to_numpy()))
        kinks = np.concatenate([low, strike * (1 - buffer), strike, strike * (1 + cap / rate)])
        bends = np.concatenate([units, -units, rate * units, -rate * units])[order := np.argsort(kinks)]
        values = np.cumsum(
            np.append(units @ (low - strike * (1 - buffer)), np.cumsum(bends)[:-1] * np.diff(kinks[order]))
        )
        payoffs.append(functools.partial(np.interp, xp=kinks[order], fp=values))
    return payoffs


def _gram(kind: str, payoffs: list[Callable[[np.ndarray], np.ndarray]], seed: int) -> np.ndarray:
    """The mean products of the options, the forwards, the bond and the book, in money of the last date."""
    random, size = np.random.default_rng(seed), STRIKES.size
    gram, block = np.zeros((size + 14, size + 14)), np.ones((size + 14, BLOCK))
    options = block[:size].reshape(*STRIKES.shape, BLOCK)
    for _ in range(PATHS // BLOCK):
        prices = SPOT * np.exp(np.cumsum(_moves(kind, random), axis=0))
        np.subtract(prices[:, None], STRIKES[..., None], out=options)
        options *= (SIDES * GROWTHS[:, None])[..., None]
        np.maximum(options, 0.0, out=options)
        block[size:-2] = GROWTHS[:, None] * (prices - FORWARDS[:, None])
        block[-1] = GROWTHS @ [pay(price) for pay, price in zip(payoffs, prices, strict=True)]
        gram += block @ block.T
    return gram / PATHS


def _moves(kind: str, random: np.random.Generator) -> np.ndarray:
    """Of the log price in each month. Under Heston by Euler's scheme, with the variance floored at zero."""
    if kind == "GBM":
        return (DRIFT - VOL**2 / 2) / 12 + VOL / np.sqrt(12) * random.standard_normal((12, BLOCK))
    kappa, theta, xi, rho = (HESTON[name] for name in ("kappa", "theta", "xi", "rho"))
    moves, variance, span = np.zeros((12, BLOCK)), np.full(BLOCK, HESTON["v0"]), 1 / (12 * STEPS)
    for step in range(12 * STEPS):
        (along, across), used = random.standard_normal((2, BLOCK)), np.maximum(variance, 0) * span
        root = np.sqrt(used)
        moves[step // STEPS] += DRIFT * span - used / 2 + root * (rho * along + np.sqrt(1 - rho**2) * across)
        variance += kappa * (theta * span - used) + xi * root * along
    return moves

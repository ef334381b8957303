"""The paper's Figure 4 by the expansion at order 4, against a NumPy simulation with least squares."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import jaxhedge as jh
from benchmarks.harness import Row, seconds, slowdown, speedup

DRIFT, VOL, BETA = 0.1, 0.2, 0.7
STRIKES = np.arange(7, 14) / 10
# From a spectral solution of the forward equation, which shares no code with either method.
TRUE_WEIGHTS = [0.002562266, 0.040536370, 0.129011582, 0.162154178, 0.089298695, 0.037776527, -0.036158662]
INSTRUMENTS = {"ladder": jh.Ladder(STRIKES), "strip": jh.Strip(at=STRIKES)}

_FIRST_CALL = """
import sys, time, jax
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_enable_compilation_cache", False)
from benchmarks.expansion import expand
start = time.perf_counter()
expand(sys.argv[1])
print(time.perf_counter() - start)
"""


def expand(instruments: str) -> np.ndarray:
    model, claim = jh.CEV(spot=1, drift=DRIFT, vol=VOL, beta=BETA), jh.Call(1.0, on=jh.Average())
    result = jh.hedge(model, claim, INSTRUMENTS[instruments], maturity=1.0, engine=jh.Expansion(4))
    return np.asarray(jax.block_until_ready(result).weights)


def simulate(paths: int, steps: int = 64, seed: int = 0) -> np.ndarray:
    """Euler steps in log S, the trapezium rule for its mean, and a regression on the payoffs."""
    random, x, total = np.random.default_rng(seed), np.zeros(paths), np.zeros(paths)
    for _ in range(steps):
        vol = VOL * np.exp((BETA - 1) * x)
        x += (DRIFT - vol * vol / 2) / steps + vol * random.standard_normal(paths) / np.sqrt(steps)
        total += x
    s, claim = np.exp(x), np.maximum(np.exp((total - x / 2) / steps) - 1, 0)
    options = np.maximum(np.where(STRIKES < 1, -1, 1) * (s[:, None] - STRIKES), 0)
    payoffs = np.column_stack([np.ones(paths), s - 1, options])
    return np.linalg.solve(payoffs.T @ payoffs, payoffs.T @ claim)[2:]


def first_call(instruments: str) -> float:
    """In a new process, with no compilation cache."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    command, root = [sys.executable, "-c", _FIRST_CALL, instruments], Path(__file__).parents[1]
    return float(subprocess.run(command, cwd=root, env=environment, check=True, capture_output=True).stdout)


def run(paths: int = 2**20) -> Iterator[Row]:
    simulated: list[np.ndarray] = []
    baseline = seconds(lambda: simulated.append(simulate(paths, seed=len(simulated))), repeats=3, warm=False)
    for name in INSTRUMENTS:
        warm = seconds(lambda name=name: expand(name))  # type: ignore[misc]
        yield speedup(
            f"Figure 4 on a {name}, warm: times faster than NumPy", ours=warm, baseline=baseline, at_least=100
        )
        label = f"Figure 4 on a {name}, first call: NumPy simulations"
        yield slowdown(label, ours=first_call(name), baseline=baseline, at_most=10)
    ours = np.abs(expand("ladder") - TRUE_WEIGHTS).max()
    theirs = np.median(np.abs(np.array(simulated) - TRUE_WEIGHTS).max(axis=1))
    detail = f"largest error in the weights {ours:.2g} against {theirs:.2g}"
    yield Row(
        "Figure 4 on a ladder: times more accurate than NumPy", float(theirs / ours), detail, at_least=1
    )

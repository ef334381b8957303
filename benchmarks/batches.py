"""Thousands of hedges by `jax.vmap`, and the cost of a gradient."""

import functools
import sys
from collections.abc import Iterator

import jax
import numpy as np
from scipy.special import ndtr

import jaxhedge as jh
from benchmarks import baselines
from benchmarks.harness import Row, in_turns, peak_memory, seconds, slowdown, speedup
from benchmarks.hedges import CORRELATED, FIGURE_3, SKEWED

STRIKES, BUDGET = np.linspace(0.5, 2, 501), 0.07
_MANY_CLAIMS = """
from benchmarks.batches import *
batch = {}()
jax.block_until_ready(jax.jit(lambda *given: figures(batch(*given)))(CORRELATED, claims(100_000)))
"""


def waiting(function, *arguments):
    return lambda: jax.block_until_ready(function(*arguments))


def figures(result: jh.Hedge):
    return result.weights, result.bond, result.forward, result.cost, result.rmse


def calls_on(instruments, limits=None):
    """Hedges of correlated calls, with the model an argument as it is in any fit."""

    def one(model, strike):
        claim = jh.Call(strike, on=jh.Asset(1))
        return jh.hedge(model, claim, instruments, maturity=baselines.MATURITY, limits=limits)

    return jax.vmap(one, (None, 0))


def on_ladder():
    return calls_on(jh.Ladder(STRIKES))


def on_quotes():
    return calls_on(generated_quotes(), jh.Limits(budget=BUDGET))


def generated_quotes() -> jh.Quotes:
    """175 options with a skew, and a spread of 1 to 6% and a tick."""
    strikes = np.linspace(0.3, 1.5, 175)
    vol, side = 0.21 - 0.15 * np.log(strikes), np.where(strikes >= 1, 1, -1)
    d = -np.log(strikes) / vol + vol / 2
    fair = side * (ndtr(side * d) - strikes * ndtr(side * (d - vol)))
    half = 1e-5 + fair * np.random.default_rng(0).uniform(0.005, 0.03, len(strikes))
    return jh.Quotes(strikes, bids=fair - half, asks=fair + half)


def claims(count: int) -> np.ndarray:
    return np.linspace(0.7, 1.4, count)


def correlated_calls() -> Iterator[Row]:
    batch, claim_strikes = on_ladder(), claims(4096)
    ours = jax.jit(lambda *given: figures(batch(*given)))
    baseline = functools.partial(baselines.tridiagonal_hedges, STRIKES, claim_strikes, 0.9)
    gap = np.abs(ours(CORRELATED, claim_strikes)[0] - baseline()).max()
    if gap > 1e-7:
        raise ArithmeticError(f"The weights differ by {gap:.1e}.")
    time, whole, theirs = in_turns(
        waiting(ours, CORRELATED, claim_strikes), waiting(batch, CORRELATED, claim_strikes), baseline
    )
    label, note = "4,096 calls × 501 strikes, against tridiagonal NumPy", f"the weights agree to {gap:.0e}"
    yield speedup(label, ours=time, baseline=theirs, at_least=10, note=note)
    yield speedup("the same with no `jit`, keeping every field", ours=whole, baseline=theirs, at_least=None)
    yield from scaling(on_ladder, ours, 4096)


def quoted_calls() -> Iterator[Row]:
    batch, quotes, claim_strikes = on_quotes(), generated_quotes(), claims(1024)
    ours = jax.jit(lambda *given: figures(batch(*given)))
    baseline = functools.partial(
        baselines.clarabel_hedges, quotes.strikes, quotes.bids, quotes.asks, claim_strikes, 0.9, BUDGET
    )
    found = batch(CORRELATED, claim_strikes)
    gap = np.abs(np.sqrt(baseline() + found.claim_mean**2 + found.claim_std**2) / found.objective - 1).max()
    if not gap < 1e-5:
        raise ArithmeticError(f"The objectives differ by {gap:.1e}.")
    jax.export.export(ours, platforms=["cuda"])(CORRELATED, claim_strikes)
    time, theirs = seconds(waiting(ours, CORRELATED, claim_strikes)), seconds(baseline, repeats=3, warm=False)
    note = f"the objectives agree to {gap:.0e}; the budget binds on {np.mean(found.shadow_price > 0):.0%}"
    label = "1,024 calls on 175 quotes with a budget, against a loop over Clarabel"
    yield speedup(label, ours=time, baseline=theirs, at_least=5, note=note)
    yield from scaling(on_quotes, ours, 1024)


def scaling(make, ours, count: int) -> Iterator[Row]:
    """The gradient of a batch, ten times its claims, and the memory of 100,000."""
    batch = make()
    gradient = jax.jit(jax.grad(lambda *given: batch(*given).rmse.sum()))
    time, backward, longer = in_turns(
        waiting(ours, CORRELATED, claims(count)),
        waiting(gradient, CORRELATED, claims(count)),
        waiting(ours, CORRELATED, claims(10 * count)),
        rounds=3,
    )
    yield slowdown(
        "the gradient of their summed error, over the batch", ours=backward, baseline=time, at_most=3
    )
    yield slowdown("ten times the claims, over the batch", ours=longer, baseline=time, at_most=12)
    if sys.platform == "linux":
        peak = peak_memory(_MANY_CLAIMS.format(make.__name__))
        yield Row(
            "100,000 claims with their weights, peak memory in GB", peak, "the whole process", at_most=2
        )


def fund_calls() -> Iterator[Row]:
    ladder, claim_strikes = jh.Ladder(np.linspace(0.7, 1.3, 201)), np.linspace(0.7, 1.4, 1024)
    for name, parameters in (("Figure 3", FIGURE_3), ("ξ = 0.5, ρ = −0.7", SKEWED)):
        model = jh.Heston(spot=1.0, **parameters)

        def one(strike, model=model):
            return jh.hedge(model, jh.Call(strike, on=jh.LETF(3)), ladder, maturity=0.25)

        batch = jax.vmap(one)
        gap = np.abs(batch(claim_strikes).weights[400] - one(claim_strikes[400]).weights).max()
        many, single = in_turns(waiting(batch, claim_strikes), waiting(one, 1.0), rounds=3)
        yield slowdown(
            f"1,024 fund calls × 201 strikes ({name}), over one",
            ours=many,
            baseline=single,
            at_most=30,
            note=f"the weights agree to {gap:.0e}",
        )


def gradients() -> Iterator[Row]:
    problems = {
        "correlated call, 501 strikes": (CORRELATED, jh.Asset(1), np.linspace(0.5, 2, 501), 1.0),
        "Figure 3 fund call, 41 strikes": (
            jh.Heston(spot=1.0, **FIGURE_3),
            jh.LETF(3),
            np.linspace(0.8, 1.2, 41),
            0.25,
        ),
    }
    for name, (model, on, strikes, maturity) in problems.items():
        claim, ladder = jh.Call(1.0, on=on), jh.Ladder(strikes)

        def solve(model, claim=claim, ladder=ladder, maturity=maturity):
            return jh.hedge(model, claim, ladder, maturity=maturity)

        gradient = jax.jit(jax.grad(lambda model, solve=solve: solve(model).rmse))
        value = jax.jit(lambda model, solve=solve: figures(solve(model)))
        backward, forward = in_turns(waiting(gradient, model), waiting(value, model))
        yield slowdown(
            f"gradient of the error ({name}), over the hedge",
            ours=backward,
            baseline=forward,
            at_most=2.5,
        )


def run() -> Iterator[Row]:
    yield from correlated_calls()
    yield from quoted_calls()
    yield from fund_calls()
    yield from gradients()

"""Thousands of hedges by `jax.vmap`, and the cost of a gradient."""

from collections.abc import Iterator

import jax
import numpy as np

import jaxhedge as jh
from benchmarks import baselines
from benchmarks.harness import Row, in_turns, slowdown, speedup
from benchmarks.hedges import CORRELATED, FIGURE_3, SKEWED


def waiting(function, *arguments):
    return lambda: jax.block_until_ready(function(*arguments))


def figures(result: jh.Hedge):
    return result.weights, result.bond, result.forward, result.cost, result.rmse


def correlated_calls() -> Iterator[Row]:
    strikes, claim_strikes = np.linspace(0.5, 2, 501), np.linspace(0.7, 1.4, 4096)
    ladder = jh.Ladder(strikes)

    def one(strike):
        return jh.hedge(CORRELATED, jh.Call(strike, on=jh.Asset(1)), ladder, maturity=baselines.MATURITY)

    ours = jax.jit(jax.vmap(lambda strike: figures(one(strike))))
    gap = np.abs(ours(claim_strikes)[0] - baselines.tridiagonal_hedges(strikes, claim_strikes, 0.9)).max()
    if gap > 1e-7:
        raise ArithmeticError(f"The weights differ by {gap:.1e}.")
    time, whole, baseline = in_turns(
        waiting(ours, claim_strikes),
        waiting(jax.vmap(one), claim_strikes),
        lambda: baselines.tridiagonal_hedges(strikes, claim_strikes, 0.9),
    )
    label, note = "4,096 calls × 501 strikes, against tridiagonal NumPy", f"the weights agree to {gap:.0e}"
    yield speedup(label, ours=time, baseline=baseline, at_least=6, note=note)
    yield speedup("the same with no `jit`, keeping every field", ours=whole, baseline=baseline, at_least=None)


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
            at_most=3,
        )


def run() -> Iterator[Row]:
    yield from correlated_calls()
    yield from fund_calls()
    yield from gradients()

"""A sweep of ρ and the budget against a loop of dense solves."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
import scipy.linalg

import jaxhedge as jh
from benchmarks.harness import Row, seconds, speedup


def dense_loop(systems: list, fractions: np.ndarray) -> np.ndarray:
    """The paper's method at each point: factor Ψ, and solve for the free hedge and the price direction.

    Ψ, γ and z̃ are given, so the time to build them is not charged.
    """
    weights = []
    for gram, target, prices in systems:
        for fraction in fractions:
            factors = scipy.linalg.lu_factor(gram, check_finite=False)
            free, direction = scipy.linalg.lu_solve(factors, np.column_stack([target, prices])).T
            weights.append(free + min(0, (fraction - 1) * (prices @ free) / (prices @ direction)) * direction)
    return np.reshape(weights, (len(systems), len(fractions), -1))


def run(side: int = 64, strikes: int = 501) -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    market = functools.partial(jh.CorrelatedGBM, spot=[1, 1], drift=0.12, vol=0.2)
    claim, ladder = jh.Call(1.0, on=jh.Asset(1)), jh.Ladder(np.linspace(0.5, 2.0, strikes))
    rhos, fractions = np.linspace(0.3, 0.95, side), np.linspace(0.5, 1.0, side)
    vary = {"model.rho": rhos, "limits.budget_fraction": fractions}

    def swept() -> np.ndarray:
        return jh.sweep(market(rho=0.9), claim, ladder, vary, maturity=1.0).weights

    systems = [jh.hedge(market(rho=rho), claim, ladder, maturity=1.0).system() for rho in rhos]
    systems = [tuple(map(np.asarray, (system.gram, system.target, system.prices))) for system in systems]
    ours, found = seconds(swept), []
    baseline = seconds(lambda: found.append(dense_loop(systems, fractions)), repeats=1, warm=False)
    # Ψ is ill conditioned, so the dense weights have lost about half their digits.
    gap = np.abs(found[0][..., -strikes:] - swept()).max()
    if not gap < 1e-5:
        raise ArithmeticError(f"The sweep's weights differ from the dense solves' by {gap:.3g}.")
    yield speedup(
        f"{side} × {side} sweep of ρ and the budget on {strikes} strikes, against a loop of dense solves",
        ours=ours,
        baseline=baseline,
        at_least=200,
        note=f"weights agree to {gap:.0e}",
    )

"""Figure 2 of Leung and Lorig: the call of Figure 1, hedged with a bond and a few options, and no forward.

Run `python examples/figure_2.py [picture.png]`. The paper's drift of 0.1 is that of the logarithm, so it is 0.12
here. The paper names no strikes: these are 0.7, 0.8, …, 1.3.
"""

import sys

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)
strikes, prices = np.arange(7, 14) / 10, np.linspace(0.5, 1.6, 221)


def hedge(rho, share=1.0, forward=False):
    model = jh.CorrelatedGBM(spot=[1, 1], drift=0.12, vol=0.2, rho=rho)
    ladder, limits = jh.Ladder(strikes, forward=forward), jh.Limits(budget_fraction=share)
    return jh.hedge(model, jh.Call(1.0, on=jh.Asset(1)), ladder, maturity=1.0, limits=limits)


by_correlation = {f"ρ = {rho}": hedge(rho) for rho in (0.9, 0.7, 0.5)}
by_budget = {f"budget = {share:.0%} of the cost": hedge(0.9, share) for share in (1.0, 0.75, 0.5)}

figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
titles = ("Correlation", "Budget, at ρ = 0.9")
for (top, bottom), hedges, title in zip(axes.T, (by_correlation, by_budget), titles, strict=True):
    bottom.plot(prices, np.maximum(prices - 1, 0), "k", linewidth=1, label="the call, on its own asset")
    for (label, result), style, shift in zip(hedges.items(), ("--", "-.", ":"), (-1, 0, 1), strict=True):
        top.bar(strikes + 0.025 * shift, result.weights, 0.025, label=label)
        bottom.plot(prices, result.profile(prices), style, label=label)
    top.axhline(0, color="grey", linewidth=0.5)
    top.set(title=title, xlabel="Strike", ylabel="Options held")
    bottom.set(xlabel="Price at maturity", ylabel="Payoff")
    top.legend(fontsize="small")
    bottom.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "figure_2.png")

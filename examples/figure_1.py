"""Figure 1 of Leung and Lorig: a call on one asset, hedged with a strip of options on a correlated one.

Run `python examples/figure_1.py [picture.png]`. The paper's drift of 0.1 is that of the logarithm, so it is 0.12
here. The paper names no strikes: this strip has them all.
"""

import sys

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)
prices = np.linspace(0.6, 1.6, 201)


def hedge(rho, share=1.0):
    model = jh.CorrelatedGBM(spot=[1, 1], drift=0.12, vol=0.2, rho=rho)
    limits = jh.Limits(budget_fraction=share)
    return jh.hedge(model, jh.Call(1.0, on=jh.Asset(1)), jh.Strip(at=prices), maturity=0.5, limits=limits)


by_correlation = {f"ρ = {rho}": hedge(rho) for rho in (0.9, 0.7, 0.5)}
by_budget = {f"budget = {share:.0%} of the cost": hedge(0.55, share) for share in (1.0, 0.75, 0.5)}

figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
titles = ("Correlation", "Budget, at ρ = 0.55")
for (top, bottom), hedges, title in zip(axes.T, (by_correlation, by_budget), titles, strict=True):
    bottom.plot(prices, np.maximum(prices - 1, 0), "k", linewidth=1, label="the call, on its own asset")
    for (label, result), style in zip(hedges.items(), ("--", "-.", ":"), strict=True):
        top.plot(prices, result.density, style, label=label)
        bottom.plot(prices, result.profile(prices), style, label=label)
    top.axhline(0, color="grey", linewidth=0.5)
    top.set(title=title, xlabel="Strike", ylabel="Density of options")
    bottom.set(xlabel="Price at maturity", ylabel="Payoff")
    top.legend()
    bottom.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "figure_1.png")

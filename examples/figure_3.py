"""Figure 3 of Leung and Lorig: calls on +3× and −3× funds under Heston, hedged with options on the index.

Run `python examples/figure_3.py [picture.png]`. As in the paper there is a bond and no forward. The paper names
no strikes: these are 0.8, 0.85, …, 1.2.
"""

import sys

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)
model = jh.Heston(spot=1, drift=0.1, v0=0.04, kappa=1, theta=0.04, xi=0.1, rho=0)
ladder, prices = jh.Ladder(np.linspace(0.8, 1.2, 9), forward=False), np.linspace(0.75, 1.25, 201)
hedges = {
    leverage: jh.hedge(model, jh.Call(1.0, on=jh.LETF(leverage)), ladder, maturity=0.25)
    for leverage in (3, -3)
}

figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
for (top, bottom), (leverage, result) in zip(axes.T, hedges.items(), strict=True):
    for kind in ("put", "call"):
        chosen = result.kinds == kind
        top.bar(result.strikes[chosen], result.weights[chosen], 0.03, label=f"{kind}s")
    top.axhline(0, color="grey", linewidth=0.5)
    top.set(title=f"Call on the {leverage:+d}× fund", xlabel="Strike", ylabel="Options held")
    top.legend()
    bottom.plot(prices, result.profile(prices))
    bottom.set(xlabel="Index at maturity", ylabel="Payoff")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "figure_3.png")

"""Figure 4 of Leung and Lorig: a geometric Asian call under CEV, hedged with options at all strikes.

Run `python examples/figure_4.py [picture.png]`. The paper names no order for its expansion: this is order 6.
"""

import sys

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)
prices = np.linspace(0.5, 1.8, 261)
model = jh.CEV(spot=1, drift=0.1, vol=0.2, beta=0.7)
claim = jh.Call(1.0, on=jh.Average("geometric"))
result = jh.hedge(model, claim, jh.Strip(at=prices), maturity=1.0, engine=jh.Expansion(order=6))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
result.plot(left)
right.plot(prices, result.profile(prices), label="the hedge")
right.plot(prices, np.maximum(prices - 1, 0), "k", linewidth=1, label="a European call")
right.set(xlabel="Price at maturity", ylabel="Payoff")
right.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "figure_4.png")

"""Draw the README's picture from a made-up model: `python examples/picture.py docs/hedge.png`."""

import sys

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxhedge as jh
from jaxhedge.presentation.plots.hedge_plots import plot_errors, plot_hedge, plot_weights
from jaxhedge.studies.outcomes import Outcomes

jax.config.update("jax_enable_x64", True)


def main(path: str = "hedge.png") -> jh.Hedge:
    model = jh.CorrelatedGBM(spot=[100, 100], drift=[0.07, 0.07], vol=[0.2, 0.25], rho=0.95)
    ladder = jh.Ladder(np.arange(70, 131, 10))
    result = jh.hedge(model, jh.Call(100, on=jh.Asset(1)), ladder, maturity=1.0)
    outcomes = Outcomes.of(result)

    figure = Figure(figsize=(11, 3.3), layout="constrained")
    payoff, weights, errors = figure.subplots(1, 3)
    plot_hedge(result, payoff, band=outcomes.band()).set_title("A call on a correlated asset", loc="left")
    plot_weights(result, weights).set_title("The options that hedge it", loc="left")
    plot_errors(outcomes.hedged, outcomes.unhedged, outcomes.weights, errors)
    errors.set_title("The error left (generated data)", loc="left")
    figure.savefig(path, dpi=110)
    return result


if __name__ == "__main__":
    main(*sys.argv[1:2])

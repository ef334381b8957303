"""Draw the hedge of one of `jaxhedge init`'s generated examples: `python examples/starter.py letf letf.png`."""

import sys
import tempfile
from pathlib import Path

import jax
from matplotlib.figure import Figure

import jaxhedge as jh
from jaxhedge.app.starters import write_starter
from jaxhedge.presentation.plots.hedge_plots import plot_errors, plot_hedge, plot_weights
from jaxhedge.studies.outcomes import Outcomes

jax.config.update("jax_enable_x64", True)


def main(name: str = "letf", path: str = "starter.png") -> jh.HedgeResult:
    with tempfile.TemporaryDirectory() as folder:
        result = jh.run_spec(write_starter(name, Path(folder))[0]).result
    outcomes = Outcomes.of(result)

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    if isinstance(result, jh.DatedHedge):
        weights, errors = figure.subplots(1, 2, width_ratios=(3, 2))
        result.plot(weights)
    else:
        payoff, weights, errors = figure.subplots(1, 3)
        plot_hedge(result, payoff, band=outcomes.band()).set_title("What is paid", loc="left")
        plot_weights(result, weights)
    weights.set_title("The options", loc="left")
    plot_errors(outcomes.hedged, outcomes.unhedged, outcomes.weights, errors)
    errors.set_title("The error left (generated data)", loc="left")
    figure.savefig(path, dpi=120)
    return result


if __name__ == "__main__":
    main(*sys.argv[1:3])

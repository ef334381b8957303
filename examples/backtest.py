"""Backtest a fund call's hedge on generated prices, and draw it: `python examples/backtest.py [picture.png]`."""

import sys
import tempfile
from pathlib import Path

import jax
from matplotlib.figure import Figure

import jaxhedge as jh
from jaxhedge.app.starters import write_starter
from jaxhedge.presentation.plots.study_plots import plot_backtest_scores

jax.config.update("jax_enable_x64", True)


def main(path: str = "backtest.png", overrides: dict[str, object] | None = None) -> jh.Backtest:
    with tempfile.TemporaryDirectory() as folder:
        write_starter("letf", Path(folder))
        result = jh.run_spec(Path(folder, "letf-backtest.toml"), "backtest", overrides=overrides or {}).result
    print(result.verdict)

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    windows, scores = figure.subplots(1, 2, width_ratios=(2, 1))
    result.plot(windows).set_title("Each window (generated data)", loc="left")
    plot_backtest_scores(result, scores).set_title("All windows", loc="left")
    figure.savefig(path, dpi=120)
    return result


if __name__ == "__main__":
    main(*sys.argv[1:2])

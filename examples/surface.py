"""Draw the error of a hedge over ρ and the budget: `python examples/surface.py [picture.png]`."""

import sys

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)


def main(path: str = "surface.png", side: int = 64) -> np.ndarray:
    # A call on asset 1, which has no options of its own, is hedged with options on asset 0.
    model = jh.CorrelatedGBM(spot=[1, 1], drift=[0.12, 0.12], vol=[0.2, 0.2], rho=0.9)
    claim = jh.Call(1.0, on=jh.Asset(1))
    ladder = jh.Ladder(np.linspace(0.7, 1.3, 7))
    vary = {"model.rho": np.linspace(0.3, 0.99, side), "limits.budget_fraction": np.linspace(0, 1, side)}

    surface = jh.sweep(model, claim, ladder, vary, maturity=1.0, progress=True)

    figure, ax = plt.subplots(layout="constrained")
    surface.plot(ax)
    figure.savefig(path, dpi=110)
    plt.close(figure)
    print(f"Drew {surface.rmse.size:,} hedges to {path}.")
    print(f"The error runs from {surface.rmse.min():.4f} to {surface.rmse.max():.4f}.")
    return surface.rmse


if __name__ == "__main__":
    main(*sys.argv[1:2])

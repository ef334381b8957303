"""Two classic hedges across dates, beside least squares on their options.

Run `python examples/classic_hedges.py [picture.png]`.
"""

import sys

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)

CALLS = {"kinds": "calls", "forward": False}


def call(spot: float, strike: float, years: float, **market: float) -> float:
    return float(jh.price(jh.GBM(spot=spot, **market), jh.Call(strike), maturity=years).value)


def beside(title: str, hedge: jh.DatedHedge, classic: np.ndarray, ax: Axes) -> tuple[float, float]:
    """Prints and draws both sets of weights, and returns their errors."""
    gram, target, prices = hedge.system()
    held = np.append(0.0, classic)  # Neither method holds the bond.
    error = float(np.sqrt(held @ gram @ held - 2 * held @ target + hedge.claim_std**2 + hedge.claim_mean**2))
    print(f"{title}\n{'maturity':>9} {'strike':>8} {'classic':>9} {'best':>9}")
    for row in zip(hedge.maturities, hedge.strikes, classic, hedge.weights, strict=True):
        print("{:9.3f} {:8.2f} {:9.4f} {:9.4f}".format(*row))
    for name, *pair in (
        ("bond", 0, hedge.bond),
        ("cost", held @ prices, hedge.cost),
        ("rmse", error, hedge.rmse),
    ):
        print("{:>18} {:9.4f} {:9.4f}".format(name, *pair))

    places = np.arange(len(classic))
    ax.bar(places - 0.2, classic, 0.4, color="#75818e", label=f"classic: rmse {error:.3f}")
    ax.bar(places + 0.2, hedge.weights, 0.4, color="#1f63b5", label=f"jaxhedge: rmse {hedge.rmse:.3f}")
    options = zip(hedge.strikes, hedge.maturities, strict=True)
    ax.set_xticks(places, [f"{strike:.0f}\n{12 * years:.0f} m" for strike, years in options])
    ax.axhline(0, color="k", linewidth=0.8)
    ax.set(title=title, xlabel="Strike, and months to expiry", ylabel="Calls held")
    ax.legend()
    return error, float(hedge.rmse)


def derman_ergener_kani(ax: Axes) -> tuple[float, float]:
    """An up-and-out call. From the last date back, calls at the barrier make the hedge worth nothing there."""
    market = {"rate": np.log(1.05), "dividend": np.log(1.03), "vol": 0.15}
    strike, barrier, dates = 100.0, 120.0, np.arange(7) / 6
    held = [(1.0, strike, 1.0)]
    for start, expiry in zip(dates[-2::-1], dates[:0:-1], strict=True):
        worth = sum(weight * call(barrier, struck, due - start, **market) for weight, struck, due in held)
        held.insert(1, (-worth / call(barrier, barrier, expiry - start, **market), barrier, expiry))

    hedge = jh.hedge(
        jh.GBM(spot=100.0, **market),
        jh.Call(strike, barrier=jh.Barrier("up-and-out", barrier), maturity=1.0),
        [jh.Ladder([strike], **CALLS), jh.Ladder([barrier], maturity=dates[1:], **CALLS)],
        horizon=jh.Horizon(unwind=True),
    )
    return beside("Derman, Ergener and Kani", hedge, np.array(held)[:, 0], ax)


def carr_wu(ax: Axes) -> tuple[float, float]:
    """A one-year call, held for a month. Its gamma then, by Gauss-Hermite quadrature, gives five one-month calls."""
    rate, dividend, vol, strike, month = 0.06, 0.02, 0.27, 100.0, 1 / 12
    nodes, weights = np.polynomial.hermite.hermgauss(5)
    left = 1 - month
    strikes = strike * np.exp(nodes * vol * np.sqrt(2 * left) + (dividend - rate - vol**2 / 2) * left)

    hedge = jh.hedge(
        jh.GBM(spot=100.0, drift=0.08, rate=rate, dividend=dividend, vol=vol),
        jh.Call(strike, maturity=1.0),
        jh.Ladder(strikes, maturity=month, **CALLS),
        horizon=jh.Horizon(at=month),
    )
    return beside("Carr and Wu", hedge, np.exp(-dividend * left) * weights / np.sqrt(np.pi), ax)


def main(path: str = "classic_hedges.png") -> list[tuple[float, float]]:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    errors = [derman_ergener_kani(left), carr_wu(right)]
    figure.savefig(path, dpi=120)
    return errors


if __name__ == "__main__":
    main(*sys.argv[1:2])

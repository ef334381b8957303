"""Two classic hedges across dates, beside least squares on their options: `python examples/classic_hedges.py`."""

import jax
import numpy as np

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)

CALLS = {"kinds": "calls", "forward": False}


def call(spot: float, strike: float, years: float, **market: float) -> float:
    return float(jh.price(jh.GBM(spot=spot, **market), jh.Call(strike), maturity=years).value)


def beside(title: str, hedge: jh.DatedHedge, classic: np.ndarray) -> tuple[float, float]:
    """Prints both sets of weights, and returns their errors."""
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
    return error, float(hedge.rmse)


def derman_ergener_kani() -> tuple[float, float]:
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
    return beside("Derman, Ergener and Kani", hedge, np.array(held)[:, 0])


def carr_wu() -> tuple[float, float]:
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
    return beside("Carr and Wu", hedge, np.exp(-dividend * left) * weights / np.sqrt(np.pi))


def main() -> list[tuple[float, float]]:
    return [derman_ergener_kani(), carr_wu()]


if __name__ == "__main__":
    main()

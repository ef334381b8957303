"""Hedge 4,096 calls on a 3× fund under Heston, in one batch: `python examples/batch_of_funds.py`."""

import jax
import numpy as np

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)


def main(count: int = 4096, options: int = 41) -> jh.Hedge:
    model = jh.Heston(spot=1.0, drift=0.07, v0=0.04, kappa=2.0, theta=0.04, xi=0.3, rho=-0.7)
    fund = jh.LETF(leverage=3, spot=1.0)
    ladder = jh.Ladder(np.linspace(0.8, 1.2, options))
    strikes = np.linspace(0.6, 1.4, count)

    # Only the strike is mapped over, so the law of the index and the factorisation are computed once.
    hedges = jax.vmap(lambda strike: jh.hedge(model, jh.Call(strike, on=fund), ladder, maturity=0.25))(
        strikes
    )

    print(f"{int(hedges.ok.sum()):,} of {count:,} calls hedged, each with {options} options on the index")
    print(f"{'strike':>8} {'cost':>8} {'unhedged':>9} {'hedged':>8}")
    rows = np.column_stack([strikes, hedges.cost, hedges.claim_std, hedges.rmse])
    for strike, cost, unhedged, hedged in rows[np.unique(np.linspace(0, count - 1, 9).astype(int))]:
        print(f"{strike:8.3f} {cost:8.4f} {unhedged:9.4f} {hedged:8.4f}")
    return hedges


if __name__ == "__main__":
    main()

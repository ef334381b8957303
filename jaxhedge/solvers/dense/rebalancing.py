"""From the options' weights to the shares that are traded around them."""

from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.engines.dates.base import TYPICAL_TRADE, Corrections, DenseMoments, Strategy
from jaxhedge.engines.dates.simulation import DatedMonteCarlo
from jaxhedge.instruments.rebalance import Rebalance
from jaxhedge.params import Number, unchecked
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.problem.other_underlyings import for_the_engine
from jaxhedge.results.base import blank_if_failed
from jaxhedge.results.dated_hedge import DatedHedge
from jaxhedge.results.rebalanced_hedge import RebalancedHedge, Rebalancing
from jaxhedge.solvers.dense.system import DenseSystem

# One path in so many, and at least so many, are traded with the band, for the turnover and the costs.
_TRIED, _FEWEST_TRIED = 32, 2048


def with_shares(
    hedge: DatedHedge, problem: DatedProblem, moments: DenseMoments, system: DenseSystem, amounts: Array
) -> RebalancedHedge:
    fitted, cost = cast(Corrections, moments.corrections), cast(Rebalance, problem.rebalance).cost
    engine, weights = cast(DatedMonteCarlo, problem.engine), system.error_weights(amounts)
    spread, own = system.charges(amounts), for_the_engine(weights, problem.instruments)
    band = _band(fitted, safe_sqrt(weights @ fitted.turnover @ weights), cost, system.aversion, spread)
    strategy = Strategy(-jnp.concatenate([own, fitted.weights @ weights]), band)
    exposure = problem.dated_exposure()
    outcomes, account = engine.traded(
        exposure, own[None], max(engine.paths // _TRIED, _FEWEST_TRIED), strategy, problem.model
    )
    chances, mean_cost = outcomes.weights, outcomes.weights @ account.costs
    # The fit's error is that with no band and no cost. These few paths only give the change that those make.
    change = account.gains - account.ideal - account.costs + mean_cost
    ideal = outcomes.combinations[0] + account.ideal
    rmse = safe_sqrt(hedge.rmse**2 + chances @ (change * (change + 2 * ideal)))
    shares, price = engine.basis(exposure).opening(strategy)
    numbers = {
        "rmse": rmse,
        "objective": safe_sqrt(rmse**2 + (system.aversion * (spread + mean_cost)) ** 2),
        "rebalancing": Rebalancing(shares, chances @ account.turnover, mean_cost, price, band),
        "strategy": strategy,
    }
    return unchecked(RebalancedHedge, **vars(hedge) | blank_if_failed(hedge.diagnostics, numbers))


def _band(fitted: Corrections, turnover: Array, cost: Number, aversion: Number, spread: Array) -> Array:
    """The half-width, in money, at which a wider band adds as much error as it saves in costs.

    It is Whalley and Wilmott's cube root, or less where the target moves by more than that between trades.
    """
    trade, variance = turnover / (TYPICAL_TRADE * fitted.trades), fitted.variance / fitted.trades

    def better(_: int, band: Array) -> Array:
        paid = cost * turnover * safe_divide(trade, trade + 2 * TYPICAL_TRADE * band)
        narrow = safe_divide(aversion**2 * (spread + paid) * cost, variance)
        cube = 1.5 * narrow * trade**2
        return jnp.minimum(narrow, jnp.where(cube > 0, jnp.cbrt(jnp.where(cube > 0, cube, 1.0)), narrow))

    return jax.lax.fori_loop(0, 6, better, jnp.zeros(()))

"""A hedge across dates, tried on fresh paths."""

import jax
import numpy as np

from jaxhedge.engines.dates.base import Columns
from jaxhedge.engines.dates.samples import outcomes
from jaxhedge.models.base import Model
from jaxhedge.params import Number, replace
from jaxhedge.problem.other_underlyings import for_the_engine
from jaxhedge.results.dated_hedge import DatedHedge
from jaxhedge.results.rebalanced_hedge import RebalancedHedge


def dated_outcomes(result: DatedHedge, paths: int, seed: int, world: Model) -> tuple[Number, ...]:
    """On each path: S at the exit; the claim, the extras held and the error, at the horizon; and a weight.

    The paths are those of `world`. Any shares still follow the hedge's own model.
    """
    result, problem = jax.device_get(result), result.problem.simplified()
    exposure, calendar = problem.dated_exposure(), problem.instruments
    counts = [np.size(series.table.strikes) for series in calendar.series(0.0)]
    columns = Columns.of(sum(counts), len(counts), len(result.extra_weights))
    claim, extra, error = amounts = np.zeros((3, columns.claim + 1))
    claim[columns.claim], extra[columns.extra] = 1.0, result.extra_weights
    error[:] = extra - claim
    error[columns.options], error[columns.bond] = result.weights, result.bond
    error[columns.forwards][list(calendar.with_forward)] = result.forwards
    fees = 0.0 if problem.fees is None else problem.fees.per_contract / result.legs.multipliers
    spreads = abs(result.weights) * (np.nan_to_num(result.legs.asks - result.legs.bids) / 2 + fees)
    error[columns.exits] = -np.bincount(np.repeat(np.arange(len(counts)), counts), spreads, len(counts))
    shares = (result.strategy, problem.model) if isinstance(result, RebalancedHedge) else None
    exposure, amounts = replace(exposure, model=world), for_the_engine(amounts, calendar)
    underlying, combinations, weights = outcomes(exposure, problem.engine, amounts, paths, seed, shares)
    return underlying, *combinations, weights

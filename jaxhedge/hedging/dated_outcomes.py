"""A hedge across dates, tried on fresh paths."""

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxhedge.core.progress import doing
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.simulation import DatedMonteCarlo, Outcomes
from jaxhedge.results.dated_hedge import DatedHedge
from jaxhedge.runtime.programs import program


def dated_outcomes(result: DatedHedge, paths: int, seed: int) -> tuple[np.ndarray, ...]:
    """On each path: S when the hedge is closed; the claim, the extras held and the error, at the horizon; and a weight."""
    result, problem = jax.device_get(result), result.problem.simplified()
    exposure, calendar = problem.dated_exposure(), problem.instruments
    columns, counts = exposure.columns(), [np.size(series.table.strikes) for series in calendar.series(0.0)]
    claim, extra, error = amounts = np.zeros((3, columns.claim + 1))
    claim[columns.claim], extra[columns.extra] = 1.0, result.extra_weights
    error[:] = extra - claim
    error[columns.options], error[columns.bond] = result.weights, result.bond
    error[columns.forwards][list(calendar.with_forward)] = result.forwards
    spreads = np.nan_to_num(abs(result.weights) * (result.legs.asks - result.legs.bids) / 2)
    error[columns.exits] = -np.bincount(np.repeat(np.arange(len(counts)), counts), spreads, len(counts))

    # Live values that come from a regression need as many paths as the hedge had.
    own, steps = getattr(problem.engine, "paths", paths), getattr(problem.engine, "steps", None)
    engine = DatedMonteCarlo(paths=max(own, paths), steps=steps, seed=seed).plan_dates(exposure)
    with doing("Simulating"):
        underlying, combinations, weights = jax.device_get(_draw(engine, exposure, amounts, paths=paths))
    return underlying, *combinations, weights


@program
def _draw(engine: DatedMonteCarlo, exposure: DatedExposure, amounts: ArrayLike, *, paths: int) -> Outcomes:
    return engine.outcomes(exposure, jax.numpy.asarray(amounts), paths)

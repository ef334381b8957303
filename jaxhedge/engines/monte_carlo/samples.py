"""Plain samples under P, for histograms and for checking a hedge on fresh paths."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.progress import doing
from jaxhedge.engines.base import Exposure
from jaxhedge.engines.monte_carlo.engine import FEWEST_PATHS, MonteCarlo
from jaxhedge.errors import InputError
from jaxhedge.params import replace, require_count, require_x64
from jaxhedge.runtime.programs import program

_MOST_SAMPLES = 2**24


class HasExposure(Protocol):
    """A hedging problem, such as a result's `problem`."""

    def exposure(self) -> Exposure: ...


class Samples(NamedTuple):
    """Outcomes at maturity, one to a row. Weight every mean over them by `weights`."""

    underlying: Float[np.ndarray, " paths"]
    claim: Float[np.ndarray, " paths"]  # What the whole book pays
    extra: Float[np.ndarray, "paths extra"]
    weights: Float[np.ndarray, " paths"]  # They add up to 1


def simulate(problem: HasExposure | Exposure, paths: int = 2**15, *, seed: int = 1) -> Samples:
    """Samples under P of the underlying, the claim and the extra instruments, at maturity.

    Across dates they are the underlying when the hedge is closed, and values in money of the horizon.

    Args:
        problem: A hedge's `problem`, or an `Exposure`.
        paths: The least number of samples, from 64 to 2²⁴. Scenarios give their own rows instead.
        seed: A whole number. A hedge's own simulation has 0 by default, so 1 gives fresh paths.

    Returns:
        NumPy arrays with one row for each sample: `underlying`, `claim` (what the whole book pays), `extra`
        (a column for each extra instrument) and `weights`, which add up to 1. Nothing is discounted.
    """
    require_x64()
    require_count("paths", paths, at_least=FEWEST_PATHS, at_most=_MOST_SAMPLES)
    if across_dates := getattr(problem, "samples", None):
        return Samples(*across_dates(paths, seed))
    exposure = problem if isinstance(problem, Exposure) else problem.exposure()
    exposure = replace(exposure, needs_pricing=False)
    engine = MonteCarlo(paths=paths, seed=seed)
    if (reason := engine.objection(exposure.model, exposure.claims + exposure.extra)) is not None:
        raise InputError(f"This problem cannot be simulated: {reason}. Change the model or the claim.")
    engine = engine.plan_law(exposure).padded(exposure.models)
    exposure = replace(exposure, claims=tuple(map(engine.shared, exposure.claims)))
    with doing("Simulating"):
        columns = jax.device_get(draw_samples(engine, exposure))
    underlying, claim, extra, weights = (column[columns[-1] != 0] for column in columns)
    return Samples(underlying, claim, extra, weights / weights.sum())


@program
def draw_samples(engine: MonteCarlo, exposure: Exposure) -> tuple[Array, ...]:
    source = engine.source(exposure.model, exposure.claims + exposure.extra, exposure.maturity)
    owed = sum(claim.size for claim in exposure.claims)

    def draw(number: Array) -> tuple[Array, ...]:
        batch = source.batch(number)
        return batch.underlying, batch.payments[:owed].sum(axis=0), batch.payments[owed:].T, batch.weights

    blocks = jax.lax.map(draw, jnp.arange(source.blocks))
    return tuple(column.reshape(blocks[0].size, *column.shape[2:]) for column in blocks)

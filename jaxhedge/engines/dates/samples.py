"""Fresh paths across dates, for histograms and for checking a hedge."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxhedge.core.progress import doing
from jaxhedge.engines.base import Engine
from jaxhedge.engines.dates.base import DatedExposure, Strategy
from jaxhedge.engines.dates.simulation import DatedMonteCarlo, Outcomes
from jaxhedge.errors import InputError
from jaxhedge.models.base import Model
from jaxhedge.runtime.programs import program


def outcomes(
    exposure: DatedExposure,
    used: Engine,
    amounts: np.ndarray,
    paths: int,
    seed: int,
    shares: tuple[Strategy, Model] | None = None,
) -> Outcomes:
    """What each row of amounts of `Columns` comes to. `used` is the engine of the hedge.

    `shares` is a strategy and the model that it was made in. The last row gets its gains, less the amount by
    which its costs pass their mean.
    """
    # Live values that come from a regression need as many paths as the hedge had.
    own, steps = getattr(used, "paths", paths), getattr(used, "steps", None)
    engine = DatedMonteCarlo(paths=max(own, paths), steps=steps, seed=seed)
    if (reason := engine.objection_across_dates(exposure)) is not None:
        raise InputError(f"This problem cannot be simulated: {reason}. Change the model or the claim.")
    with doing("Simulating"):
        return jax.device_get(_draw(engine.plan_dates(exposure), exposure, amounts, shares, paths=paths))


@program
def _draw(
    engine: DatedMonteCarlo,
    exposure: DatedExposure,
    amounts: ArrayLike,
    shares: tuple[Strategy, Model] | None,
    *,
    paths: int,
) -> Outcomes:
    if shares is None:
        return engine.outcomes(exposure, jnp.asarray(amounts), paths)
    found, account = engine.traded(exposure, jnp.asarray(amounts), paths, *shares)
    gains = account.gains - account.costs + found.weights @ account.costs
    return found._replace(combinations=found.combinations.at[-1].add(gains))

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
from jaxhedge.runtime.programs import program


def outcomes(
    exposure: DatedExposure,
    used: Engine,
    amounts: np.ndarray,
    paths: int,
    seed: int,
    strategy: Strategy | None = None,
) -> Outcomes:
    """What each row of amounts of `Columns` comes to. `used` is the engine of the hedge.

    The last row also gets the gains of a `strategy`'s shares, less the amount by which their costs pass the mean.
    """
    # Live values that come from a regression need as many paths as the hedge had.
    own, steps = getattr(used, "paths", paths), getattr(used, "steps", None)
    engine = DatedMonteCarlo(paths=max(own, paths), steps=steps, seed=seed)
    if (reason := engine.objection_across_dates(exposure)) is not None:
        raise InputError(f"This problem cannot be simulated: {reason}. Change the model or the claim.")
    with doing("Simulating"):
        return jax.device_get(_draw(engine.plan_dates(exposure), exposure, amounts, strategy, paths=paths))


@program
def _draw(
    engine: DatedMonteCarlo,
    exposure: DatedExposure,
    amounts: ArrayLike,
    strategy: Strategy | None,
    *,
    paths: int,
) -> Outcomes:
    if strategy is None:
        return engine.outcomes(exposure, jnp.asarray(amounts), paths)
    found, account = engine.traded(exposure, jnp.asarray(amounts), strategy, paths)
    gains = account.gains - account.costs + found.weights @ account.costs
    return found._replace(combinations=found.combinations.at[-1].add(gains))

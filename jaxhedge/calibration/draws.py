"""Models that a fit's data could as well have come from."""

import numpy as np

from jaxhedge.calibration.historical import Historical
from jaxhedge.calibration.optimiser.uncertainty import Covariance
from jaxhedge.calibration.optimiser.unknowns import Unknowns, place
from jaxhedge.errors import InputError
from jaxhedge.models.base import Model
from jaxhedge.params import ranges, replace, revalidate

_ROOM = 0.95  # The most that a draw covers of the way to a bound
_HALVINGS = 8


def drawn_models(model: Model, fit: Covariance, count: int) -> list[Model]:
    """`count` normal draws about the model, in opposite pairs. There are none if nothing is in doubt.

    The historical model's own paths carry the doubt about its fit, so it has none either.
    """
    if isinstance(model, Historical) or not np.any(fit.matrix) or not np.isfinite(fit.matrix).all():
        return []
    unknowns = Unknowns.of(fit.entries, ranges(type(model)))
    values = {name: getattr(model, name) for name, _ in fit.entries}
    centre = unknowns.read(values)
    # Orthonormal columns give so few draws the fit's covariance exactly, unless there are more parameters.
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=(count // 2, len(centre))), False)
    normals = left @ right * np.sqrt(max(count // 2, len(centre)))
    sizes = np.sqrt(np.diag(fit.matrix).clip(1e-300))
    variances, directions = np.linalg.eigh(fit.matrix / np.outer(sizes, sizes))
    steps = normals @ (directions * np.sqrt(variances.clip(0))) @ directions.T * sizes
    # Both of a pair stop as far short, so that a bound does not shift their mean.
    low, high = np.transpose([(allowed.low, allowed.high) for allowed in unknowns.ranges])
    room = _ROOM * np.minimum(centre - low, high - centre)

    def moved(step: np.ndarray) -> Model:
        for _ in range(_HALVINGS):  # Such as for a correlation matrix, whose entries are bound together
            try:
                revalidate(drawn := replace(model, **place(values, fit.entries, centre + step)))
                return drawn
            except InputError:
                step = step / 2
        return model

    return [moved(side * step) for step in steps.clip(-room, room) for side in (1, -1)]

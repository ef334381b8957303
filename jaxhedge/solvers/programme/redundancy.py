"""Extra instruments that the others replicate. The engine's error in their prices would look like free money."""

import numpy as np

from jaxhedge.params import replace
from jaxhedge.solvers.programme.statement import Programme
from jaxhedge.solvers.programme.support import Conditions, Factored


def redundant_extras(programme: Programme) -> np.ndarray:
    """Which extras add nothing to the span of the bond, forward, options and the extras before them."""
    layout = programme.layout
    redundant = np.zeros(layout.extra, bool)
    if not layout.extra:
        return redundant
    conditions = Conditions.of(np, replace(programme, aversion=np.zeros(())), np.ones(layout.knots))
    lower, upper = programme.bounds["market"]
    free, size = lower < upper, layout.size + layout.equations
    free[layout["extra"]] = False
    factored = Factored(conditions, free, layout.equations)
    units = [1.0 * (np.arange(layout.size) == place) for place in layout["extra"]]
    border = np.stack([conditions.curvature.times(np, unit, size) for unit in units])
    left = programme.fit.gram - border @ np.column_stack([factored.solve(row) for row in border])
    for index in range(layout.extra):
        redundant[index] = left[index, index] <= programme.tolerance
        if not redundant[index]:
            left = left - np.outer(left[index], left[index]) / left[index, index]
    return redundant

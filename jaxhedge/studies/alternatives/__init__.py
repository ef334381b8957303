"""The rule of thumb, a forward alone and cash, in the model of a hedge."""

import math

import numpy as np

from jaxhedge.results.alternatives import Alternative, Alternatives
from jaxhedge.results.base import HedgeResult, require_one_hedge


def alternatives(hedge: HedgeResult) -> Alternatives:
    """See `HedgeResult.alternatives`."""
    require_one_hedge("alternatives", hedge)
    if hedge.problem.instruments.form == "calendar":
        from jaxhedge.studies.alternatives.across_dates import compare
    else:
        from jaxhedge.studies.alternatives.one_date import compare

    with np.errstate(all="ignore"):  # A rule that is somewhere undefined has NaN for its figures.
        found = compare(hedge)
    if math.isfinite(sum(found.rule)):
        return found
    return found._replace(rule=Alternative(math.nan, math.nan))

"""Where two dates agree, a hedge has a kink in either one alone, and so no derivative."""

from collections.abc import Iterator

import numpy as np

from jaxhedge.claims.base import maturity_of
from jaxhedge.instruments.calendar import SAME_DATE
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.studies.keys import Key

_STEP = 1e-6


def kink(problem: DatedProblem, key: Key) -> str | None:
    """The two dates that the key would part, in words; None if there are none."""
    names, dates = zip(*_dates(problem), strict=True)
    moved = key.write(problem, _STEP, add=True)
    assert isinstance(moved, DatedProblem)
    order = np.argsort(dates, kind="stable")
    before, after = np.array(dates)[order], np.array([date for _, date in _dates(moved)])[order]
    parted = (np.diff(before) <= SAME_DATE * before[1:]) & (np.abs(np.diff(after - before)) > 1e-4 * _STEP)
    if not parted.any():
        return None
    at = parted.argmax()
    return f"{names[order[at]]} and {names[order[at + 1]]}, which are both at time {before[at]:g}"


def _dates(problem: DatedProblem) -> Iterator[tuple[str, float]]:
    for owner, claims in (("a claim's", problem.claims), ("an extra's", problem.extra)):
        for claim in claims:
            maturity, count = (
                float(maturity_of(claim, problem.maturity)),
                getattr(claim.on, "fixings", 0) or 0,
            )
            yield f"{owner} maturity", maturity
            first = getattr(claim.on, "next_fixing", None)
            fixings = np.linspace(maturity / max(count, 1) if first is None else first, maturity, count)
            yield from ((f"{owner} fixing", float(time)) for time in fixings[:-1])
    yield "the horizon", float(problem.end)
    yield from (("an expiry", float(date)) for _, date in problem.instruments.series(problem.last_maturity))

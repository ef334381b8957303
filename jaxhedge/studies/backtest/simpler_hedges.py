"""The best that a bond, or a bond and forwards, can do, from the moments that the hedge has measured."""

from typing import NamedTuple

import numpy as np

from jaxhedge.engines.dates.base import Columns, DenseMoments
from jaxhedge.instruments.calendar import Expiries
from jaxhedge.law import Moments
from jaxhedge.params import replace
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.studies.alternatives.one_date import Gaps

_COLLINEAR = 1e-10  # Forwards that outlive the horizon all move as one.


class Line(NamedTuple):
    """Pays mean + slopes·(U − centres), where U is the worth at the horizon of a share due on each of `dates`."""

    mean: float
    dates: np.ndarray
    centres: np.ndarray
    slopes: np.ndarray


def best_line(moments: Moments, maturity: float) -> Line:
    """E[Ξ], E[S] and Cov(Ξ, S)/Var(S), from the sums by gap."""
    factors = moments.factors
    target = np.asarray(moments.target if factors is None else factors.target @ factors.mix)
    centre, variance, covariance = Gaps.of([replace(moments, target=target)]).regression()
    slope = covariance / variance if variance > 0 else 0.0
    return Line(float(target[0].sum()), *np.array([[maturity], [centre], [slope]]))


def best_line_across_dates(problem: DatedProblem, moments: DenseMoments, expiries: Expiries) -> Line:
    """With a forward at each of the options' maturities, whether or not the hedge may hold it."""
    extra = sum(claim.size for claim in problem.extra)
    columns = Columns.of(sum(expiries.counts), len(expiries.counts), extra)
    dates, series = np.unique(expiries.maturities, return_index=True)
    places = np.append(columns.forwards.start + series, columns.claim)
    grams = np.asarray(moments.grams if moments.static is None else moments.static)
    means = grams[:, columns.bond, places].mean(axis=0)
    covariance = grams[:, places[:, None], places].mean(axis=0) - np.outer(means, means)
    slopes = np.linalg.lstsq(covariance[:-1, :-1], covariance[:-1, -1], rcond=_COLLINEAR)[0]
    struck = np.asarray(expiries.forward_prices)[series] * np.exp(problem.model.rate * (problem.end - dates))
    return Line(float(means[-1]), dates, means[:-1] + struck, slopes)

"""One window's hedge, from the rows up to its start."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxhedge.calibration import history_fit
from jaxhedge.calibration.family import Family
from jaxhedge.calibration.funds import observed_fee
from jaxhedge.calibration.optimiser.estimate import DriftPrior
from jaxhedge.calibration.optimiser.unknowns import Values
from jaxhedge.calibration.price_series import Prices, Series
from jaxhedge.calibration.realised import has_own, leverage_of, traded
from jaxhedge.claims.base import Claim
from jaxhedge.engines.monte_carlo import MonteCarlo
from jaxhedge.errors import Notice
from jaxhedge.hedging.hedge import Options, measure, prepare, solve
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.law import Moments
from jaxhedge.models.base import Model
from jaxhedge.params import replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult

# A backtest's score averages the sampling noise over its windows, so each needs fewer paths than one hedge.
PATHS = 2**15
_ENOUGH_PATHS = 50


class Position(NamedTuple):
    """A hedge, and the best that a bond (`mean`) or a bond and a forward (the line through `centre`) can
    do."""

    hedge: HedgeResult
    mean: float
    centre: float
    slope: float
    warnings: tuple[Notice, ...]


@dataclasses.dataclass
class Hedger:
    """Keeps the engine's plan from the first window, so that all windows run one compiled program."""

    family: Family
    stated: Values
    claims: tuple[Claim, ...]
    funds: Sequence[Series | None]  # For each claim, the history that its fee is fitted to
    instruments: Instruments
    drift_prior: DriftPrior | None
    options: Options
    planned: Problem | None = None
    default_paths: bool = False  # Whether the backtest, and not the user, chose the paths

    def position(self, past: Prices) -> Position:
        values, notices = self.stated, past.moves.warnings()
        if history_fit.left_to_history(self.family, values):
            fit = history_fit.fit_history(
                self.family, values, past, drift_prior=self.drift_prior, assess=False
            )
            values, notices = values | fit.values, notices + fit.warnings
        problem = self._problem(self.family.build(values, past), past)
        measured = measure(problem)
        if measured is not None and self.default_paths:
            measured = (_with_reached_strikes(measured[0]), measured[1])
        hedge = solve(problem, measured)
        # A strip has no sums between strikes to share with the simpler hedges.
        measured = measured or measure(replace(problem, instruments=Ladder([1.0])))
        assert measured is not None
        hedge.raise_if_failed()
        notices = tuple(dict.fromkeys((*notices, *hedge.warnings)))
        return Position(hedge, *_best_line(jax.device_get(measured[0])), notices)

    def _problem(self, model: Model, past: Prices) -> Problem:
        fees: dict[Hashable, np.ndarray | None] = {}
        for claim, fund in zip(self.claims, self.funds, strict=True):
            if fund is not None and (leverage := leverage_of(claim.on)) is not None:
                fees[id(claim)] = fees[traded(claim)] = observed_fee(fund, past, leverage, float(model.rate))

        def charged(claim: Claim, key: Hashable) -> Claim:
            if fees.get(key) is None or not has_own(claim.on, "fee"):
                return claim
            return replace(claim, on=replace(claim.on, fee=fees[key]))

        claims = tuple(charged(claim, id(claim)) for claim in self.claims)
        extra = tuple(
            replace(item, claim=charged(item.claim, traded(item.claim))) for item in self.instruments.extra
        )
        instruments = replace(self.instruments, extra=extra)
        if self.planned is None:
            self.planned = prepare(model, claims, instruments, **self.options)
            chosen = not isinstance(self.options["engine"], MonteCarlo)
            self.default_paths = chosen and isinstance(self.planned.engine, MonteCarlo)
            if self.default_paths:
                options = self.options | {"engine": MonteCarlo(paths=PATHS)}
                self.planned = prepare(model, claims, instruments, **options)
        return replace(self.planned, model=model, claims=claims, instruments=instruments)


def _with_reached_strikes(moments: Moments) -> Moments:
    """Keeps each strike with enough paths on both sides of it.

    With so few paths the engine would drop tail strikes for their noise, which `hedge`, with more, would
    hold.
    """
    reached = np.asarray(moments.mass)[0] * PATHS >= _ENOUGH_PATHS
    return replace(moments, resolved=np.asarray(moments.resolved) | (reached[:-1] & reached[1:]))


def _best_line(moments: Moments) -> tuple[float, float, float]:
    """E[Ξ], E[S] and Cov(Ξ, S)/Var(S), from the sums by gap."""
    mass, factors = np.asarray(moments.mass), moments.factors
    target = np.asarray(moments.target if factors is None else factors.target @ factors.mix)
    origins = np.concatenate([moments.knots[:1], moments.knots])
    centre = (origins @ mass[0] + mass[1].sum()) / mass[0].sum()
    shift = origins - centre
    variance = np.sum(mass[2] + shift * (2 * mass[1] + shift * mass[0]))
    covariance = np.sum(target[1] + shift * target[0])
    return float(target[0].sum()), float(centre), float(covariance / variance) if variance > 0 else 0.0

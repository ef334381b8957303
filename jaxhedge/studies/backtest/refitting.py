"""One window's hedge, from the rows up to its start."""

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhedge.calibration import history_fit
from jaxhedge.calibration.family import Family
from jaxhedge.calibration.funds import observed_fee
from jaxhedge.calibration.optimiser.estimate import DriftPrior
from jaxhedge.calibration.optimiser.unknowns import Value, Values
from jaxhedge.calibration.price_series import Prices, Series
from jaxhedge.calibration.realised import has_own, leverage_of, traded
from jaxhedge.claims.base import Claim, Observable
from jaxhedge.engines.monte_carlo import MonteCarlo
from jaxhedge.errors import Notice
from jaxhedge.hedging.hedge import Options, measure, prepare, solve
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.law import Moments
from jaxhedge.models.base import Model
from jaxhedge.params import replace
from jaxhedge.problem.checked import Problem
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.results.base import HedgeResult
from jaxhedge.studies.backtest.simpler_hedges import Line, best_line, best_line_across_dates

# A backtest's score averages the sampling noise over its windows, so each needs fewer paths than one hedge.
PATHS = 2**15
_ENOUGH_PATHS = 50


class Position(NamedTuple):
    """A hedge, and the best that a bond and forwards can do."""

    hedge: HedgeResult
    line: Line
    warnings: tuple[Notice, ...]


@dataclasses.dataclass
class Hedger:
    """Keeps the engine's plan from the first window, so that all windows run one compiled program."""

    family: Family
    stated: Values
    claims: tuple[Claim, ...]
    funds: Sequence[Series | None]  # For each claim, the history that its fee is fitted to
    tables: Sequence[Instruments]
    drift_prior: DriftPrior | None
    options: Options
    planned: Problem | None = None
    default_paths: bool = False  # Whether the backtest, and not the user, chose the paths

    @property
    def extra(self) -> tuple[Claim, ...]:
        return tuple(item.claim for table in self.tables for item in table.extra)

    def position(self, past: Prices) -> Position:
        model, notices = self.fitted(past, self.stated["spot"])
        problem = self._problem(model, past)
        hedge, line = (
            self._across_dates(problem) if isinstance(problem, DatedProblem) else self._on_one_date(problem)
        )
        return Position(hedge, line, tuple(dict.fromkeys((*notices, *hedge.warnings))))

    def fitted(self, past: Prices, spot: Value) -> tuple[Model, tuple[Notice, ...]]:
        """`past` ends at `spot`."""
        values, notices = self.stated | {"spot": spot}, past.moves.warnings()
        if history_fit.left_to_history(self.family, values):
            fit = history_fit.fit_history(
                self.family, values, past, drift_prior=self.drift_prior, assess=False
            )
            values, notices = values | fit.values, notices + fit.warnings
        return self.family.build(values, past), notices

    def charged(self, model: Model, past: Prices) -> list[Observable]:
        """What each claim and then each extra instrument is on, with the fee that a fund's past shows."""
        fees: dict[Hashable, np.ndarray | None] = {}
        for claim, fund in zip(self.claims, self.funds, strict=True):
            if fund is not None and (leverage := leverage_of(claim.on)) is not None:
                fees[id(claim)] = fees[traded(claim)] = observed_fee(fund, past, leverage, float(model.rate))

        def with_fee(on: Observable, key: Hashable) -> Observable:
            return on if fees.get(key) is None or not has_own(on, "fee") else replace(on, fee=fees[key])

        owed = [with_fee(claim.on, id(claim)) for claim in self.claims]
        return owed + [with_fee(claim.on, traded(claim)) for claim in self.extra]

    def _on_one_date(self, problem: Problem) -> tuple[HedgeResult, Line]:
        measured = measure(problem)
        if measured is not None and self.default_paths:
            measured = (_with_reached_strikes(measured[0]), measured[1])
        hedge = solve(problem, measured)
        # A strip has no sums between strikes to share with the simpler hedges.
        measured = measured or measure(replace(problem, instruments=Ladder([1.0])))
        assert measured is not None
        return hedge.raise_if_failed(), best_line(jax.device_get(measured[0]), float(problem.maturity))

    @staticmethod
    def _across_dates(problem: DatedProblem) -> tuple[HedgeResult, Line]:
        measured: Any = measure(problem)
        hedge = solve(problem, measured).raise_if_failed()
        return hedge, best_line_across_dates(problem, *jax.device_get(measured))

    def _problem(self, model: Model, past: Prices) -> Problem:
        charged = self.charged(model, past)
        if self.planned is None:
            ons = iter(charged)
            claims, tables = _claims_on(self.claims, ons), [_extra_on(table, ons) for table in self.tables]
            self.planned = prepare(model, claims, tables, **self.options)
            chosen = not isinstance(self.options["engine"], MonteCarlo)
            self.default_paths = chosen and isinstance(self.planned.engine, MonteCarlo)
            if self.default_paths:
                options = self.options | {"engine": MonteCarlo(paths=PATHS)}
                self.planned = prepare(model, claims, tables, **options)
        planned, ons = self.planned, iter(charged)
        claims = _claims_on(planned.claims, ons)
        return replace(planned, model=model, claims=claims, instruments=_extra_on(planned.instruments, ons))


def _claims_on(claims: Sequence[Claim], ons: Iterator[Observable]) -> tuple[Claim, ...]:
    return tuple(replace(claim, on=next(ons)) for claim in claims)


def _extra_on(table: Instruments, ons: Iterator[Observable]) -> Instruments:
    extra = (replace(item, claim=replace(item.claim, on=next(ons))) for item in table.extra)
    return replace(table, extra=tuple(extra))


def _with_reached_strikes(moments: Moments) -> Moments:
    """Keeps each strike with enough paths on both sides of it.

    With so few paths the engine would drop tail strikes for their noise, which `hedge`, with more, would
    hold.
    """
    reached = np.asarray(moments.mass)[0] * PATHS >= _ENOUGH_PATHS
    return replace(moments, resolved=np.asarray(moments.resolved) | (reached[:-1] & reached[1:]))

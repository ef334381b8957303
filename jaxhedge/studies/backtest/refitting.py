"""One window's hedge, from the rows up to its start."""

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhedge.calibration import history_fit
from jaxhedge.calibration.family import Family
from jaxhedge.calibration.funds import fund_parameters, lacks_tracking
from jaxhedge.calibration.optimiser.estimate import DriftPrior
from jaxhedge.calibration.optimiser.uncertainty import Covariance
from jaxhedge.calibration.optimiser.unknowns import Value, Values
from jaxhedge.calibration.price_series import Prices, Series
from jaxhedge.calibration.realised import has_own, traded
from jaxhedge.claims.base import Claim, Observable
from jaxhedge.engines.monte_carlo import MonteCarlo
from jaxhedge.errors import InputError, NoSolutionError, Notice
from jaxhedge.hedging.hedge import Options, measure, prepare, solve
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.law import Moments
from jaxhedge.models.base import Model
from jaxhedge.params import replace
from jaxhedge.problem.checked import Problem
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.rebalanced_hedge import RebalancedHedge
from jaxhedge.studies.backtest.simpler_hedges import Line, best_line, best_line_across_dates
from jaxhedge.studies.outcomes import error_quantiles

# A backtest's score averages the sampling noise over its windows, so each needs fewer paths than one hedge.
PATHS = 2**15
_REBALANCED_PATHS = 2**14  # Shares take out most of the noise
_ENOUGH_PATHS = 50
_BAND, _BAND_PATHS = (0.05, 0.95), 2**13


class Position(NamedTuple):
    """A hedge, and the best that a bond and forwards can do."""

    hedge: HedgeResult
    line: Line
    band: np.ndarray  # That should hold nine in ten of its errors
    warnings: tuple[Notice, ...]


@dataclasses.dataclass
class Hedger:
    """Keeps the engine's plan from the first window, so that all windows run one compiled program."""

    family: Family
    stated: Values
    claims: tuple[Claim, ...]
    funds: Sequence[Series | None]  # For each claim, the history of its fund or asset
    fit_fee: bool
    tables: Sequence[Instruments]
    drift_prior: DriftPrior | None
    options: Options
    planned: Problem | None = None
    default_paths: bool = False  # Whether the backtest, and not the user, chose the paths

    @property
    def extra(self) -> tuple[Claim, ...]:
        return tuple(item.claim for table in self.tables for item in table.extra)

    def dividend_of(self, asset: int) -> float:
        """As stated: one for all assets, or one each."""
        stated = np.ravel(self.stated.get("dividend", 0.0))
        return float(stated[min(asset, len(stated) - 1)])

    def position(self, past: Prices) -> Position:
        # The paths of a model that resamples its history already carry the doubt about its fit.
        model, fit, notices = self.fitted(past, self.stated["spot"], assess=not self.family.resamples)
        problem = self._problem(model, past)
        hedge, line = (
            self._across_dates(problem) if isinstance(problem, DatedProblem) else self._on_one_date(problem)
        )
        try:
            band = error_quantiles(hedge, _BAND, paths=_BAND_PATHS, fit=fit)
        except (InputError, NoSolutionError) as error:  # The hedge stands, though its model gives no paths.
            band = np.full(2, np.nan)
            notices += (Notice("no-band", f"The hedge's error has no predicted band. {error}"),)
        if isinstance(hedge, RebalancedHedge):  # The realised error bears it, and the model's does not.
            band = band - float(hedge.rebalancing.cost)
        return Position(hedge, line, band, tuple(dict.fromkeys((*notices, *hedge.warnings))))

    def fitted(
        self, past: Prices, spot: Value, *, assess: bool = False
    ) -> tuple[Model, Covariance | None, tuple[Notice, ...]]:
        """`past` ends at `spot`. `assess` asks for the covariance of what is fitted."""
        values, covariance, notices = self.stated | {"spot": spot}, None, past.moves.warnings()
        if history_fit.left_to_history(self.family, values):
            fit = history_fit.fit_history(
                self.family, values, past, drift_prior=self.drift_prior, assess=assess
            )
            values, notices = values | fit.values, notices + fit.warnings
            covariance = fit.covariance if assess else None
        return self.family.build(values, past), covariance, notices

    def charged(self, model: Model, past: Prices) -> list[Observable]:
        """What each claim and then each extra instrument is on, with the fee and tracking of a fund's past."""
        found: dict[Hashable, dict[str, np.ndarray]] = {}
        for claim, fund in zip(self.claims, self.funds, strict=True):
            if fund is not None:
                on = claim.on
                fit_fee = self.fit_fee and has_own(on, "fee") and vars(on)["fee"] == 0
                # A past too short to show it must leave the problem's structure, and its program, the same.
                fields = {"tracking": np.zeros(())} if lacks_tracking(on) else {}
                found[id(claim)] = fields | fund_parameters(
                    on, fund, past, float(model.rate), fit_fee=fit_fee
                )
                found[traded(claim)] = found.get(traded(claim), {}) | found[id(claim)]

        def filled(on: Observable, key: Hashable) -> Observable:
            takes = {"fee": has_own(on, "fee"), "tracking": lacks_tracking(on)}
            fields = {name: value for name, value in found.get(key, {}).items() if takes.get(name)}
            return replace(on, **fields) if fields else on

        owed = [filled(claim.on, id(claim)) for claim in self.claims]
        return owed + [filled(claim.on, traded(claim)) for claim in self.extra]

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
                paths = PATHS if self.planned.rebalance is None else _REBALANCED_PATHS
                options = self.options | {"engine": MonteCarlo(paths=paths)}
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

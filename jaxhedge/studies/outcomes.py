"""A hedge tried on samples of its model: its errors, and the claim's spread given the underlying."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import jax
import numpy as np

from jaxhedge.engines.monte_carlo import MonteCarlo, simulate
from jaxhedge.engines.monte_carlo.engine import FEWEST_PATHS
from jaxhedge.engines.monte_carlo.needs import PathNeeds
from jaxhedge.engines.monte_carlo.samples import draw_samples
from jaxhedge.errors import InputError, NoSolutionError
from jaxhedge.models.base import Model
from jaxhedge.params import Range, as_array, replace, require_count
from jaxhedge.results.base import HedgeResult, require_one_hedge

if TYPE_CHECKING:
    from jaxhedge.calibration.optimiser.uncertainty import Covariance
    from jaxhedge.calibration.result import Calibration
    from jaxhedge.results.dated_hedge import DatedHedge

_PATHS, _MOST_PATHS = 2**16, 2**24
_MOST_WORK, _FEWER_PATHS = 2**29, 2**12  # Paths × fixings and claims; and the least that it leaves
_DRAWS = 32  # Of the fitted parameters
_REGRESSION_PATHS = 2**14  # For each draw, to value what is alive at the horizon
_MOST_BINS = 40
_FEWEST_IN_A_BIN = 12


class Band(NamedTuple):
    """The claim's mean, and its 10th and 90th percentiles, given each value of the underlying."""

    underlying: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Outcomes(NamedTuple):
    underlying: np.ndarray
    owed: np.ndarray  # The claim, less what the extra instruments pay
    hedged: np.ndarray  # Portfolio less claim
    unhedged: np.ndarray  # The same, with only cash equal to the claim's mean
    weights: np.ndarray

    @classmethod
    def of(cls, result: HedgeResult, paths: int = _PATHS, models: Sequence[Model] = ()) -> "Outcomes":
        """`models` each take an equal share of the paths, in place of the hedge's own."""
        # Another seed than the engine's, so that a simulated hedge is not scored on its own paths.
        seed = (int(getattr(result.problem.engine, "seed", 0)) + 1) % (2**53 - len(models))
        run = _across_dates if result.problem.instruments.form == "calendar" else _on_one_date
        underlying, claim, owed, hedged, weights = run(result, paths, seed, models)
        if not np.isfinite(hedged).all():
            raise NoSolutionError(
                "Some simulated outcomes are not finite. Check the model for extreme values."
            )
        return cls(underlying, owed, hedged, float(result.claim_mean) - claim, weights / weights.sum())

    @property
    def mean_square(self) -> float:
        return float(self.weights @ self.hedged**2)

    def quantile(self, values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        return np.quantile(values, levels, weights=self.weights, method="inverted_cdf")

    def band(self) -> Band | None:
        """In even bins of the underlying; None if the samples are too few."""
        bins = min(_MOST_BINS, len(self.weights) // (4 * _FEWEST_IN_A_BIN))
        low, high = self.quantile(self.underlying, [0.003, 0.997])
        edges = np.linspace(low, high, bins + 1)
        places = np.searchsorted(edges, self.underlying)
        chosen = (places == place for place in range(1, bins + 1))
        rows = [self._bin(inside) for inside in chosen if inside.sum() >= _FEWEST_IN_A_BIN]
        return Band(*np.transpose(rows)) if len(rows) > 2 else None

    def _bin(self, inside: np.ndarray) -> tuple[float, ...]:
        s, owed, weights = self.underlying[inside], self.owed[inside], self.weights[inside]
        centre, mean = np.average(s, weights=weights), np.average(owed, weights=weights)
        # The slope across the bin is taken out: it is the hedge's to follow, and is no part of the spread.
        offsets = s - centre
        slope = (weights * offsets) @ owed / (weights @ offsets**2) if np.ptp(s) else 0.0
        low, high = np.quantile(owed - slope * offsets, [0.1, 0.9], weights=weights, method="inverted_cdf")
        return centre, mean, low, high


def _on_one_date(result: HedgeResult, paths: int, seed: int, models: Sequence[Model]) -> list[np.ndarray]:
    if models:  # On one plan, so that all run by one program.
        exposure = replace(result.problem.exposure(), needs_pricing=False)
        engine = _plan_for_draws(result, paths // len(models))
        exposure = replace(exposure, claims=tuple(map(engine.shared, exposure.claims)))
        parts = [
            draw_samples(replace(engine, seed=np.asarray(seed + at, float)), replace(exposure, model=model))
            for at, model in enumerate(models)
        ]
        underlying, claim, extra, weights = map(np.concatenate, zip(*jax.device_get(parts), strict=True))
    else:
        underlying, claim, extra, weights = simulate(result.problem, paths, seed=seed)
    owed = claim - extra @ np.asarray(result.extra_weights)
    return [underlying, claim, owed, np.asarray(result.profile(underlying)) - owed, weights]


def _across_dates(result: HedgeResult, paths: int, seed: int, models: Sequence[Model]) -> list[np.ndarray]:
    from jaxhedge.engines.dates.lives import Lives
    from jaxhedge.hedging.dated_outcomes import dated_outcomes

    problem = result.problem
    if models:
        paths = max(paths // len(models), FEWEST_PATHS)
        steps = getattr(problem.engine, "steps", None) or _plan_for_draws(result, paths).steps
        regresses = Lives.of(cast("DatedHedge", result).problem.dated_exposure()).needs_later_paths
        engine = MonteCarlo(paths=_REGRESSION_PATHS if regresses else paths, steps=steps)
        # What is alive at the horizon is valued as before: only the real world is in doubt.
        problem = replace(problem, engine=engine, pricing=problem.pricing_model())
    hedge = cast("DatedHedge", replace(result, problem=problem))
    parts = [
        dated_outcomes(hedge, paths, seed + at, world) for at, world in enumerate(models or [problem.model])
    ]
    underlying, claim, extra, hedged, weights = map(np.concatenate, zip(*parts, strict=True))
    return [underlying, claim, claim - extra, hedged, weights]


def _plan_for_draws(result: HedgeResult, paths: int) -> MonteCarlo:
    """With the steps that all the paths together would take."""
    problem, paths = result.problem, max(paths, FEWEST_PATHS)
    exposure = replace(
        problem.exposure(), maturity=getattr(problem, "end", problem.maturity), needs_pricing=False
    )
    engine = MonteCarlo(paths=paths * _DRAWS)
    if (reason := engine.objection(exposure.model, exposure.claims + exposure.extra)) is not None:
        raise InputError(f"This problem cannot be simulated: {reason}. Change the model or the claim.")
    return replace(engine.plan_law(exposure), paths=paths)


class Trial:
    """A hedge held fixed, in its own model and in models drawn from the uncertainty of its `fit`.

    Each is simulated once, when it is first needed. Left out, the `paths` are fewer where each is costly.
    """

    def __init__(self, hedge: HedgeResult, fit: "Covariance | None" = None, paths: int | None = None) -> None:
        problem, self.models = hedge.problem, []
        if paths is None:
            claims = problem.claims + problem.extra
            work = sum(PathNeeds.of(problem.model, claims).fixings) + sum(claim.size for claim in claims)
            paths = int(np.clip(2 ** int(math.log2(_MOST_WORK / work)), _FEWER_PATHS, _PATHS))
        if fit is not None:
            from jaxhedge.calibration.draws import drawn_models

            self.models = drawn_models(problem.model, fit, _DRAWS)
        self.hedge, self.paths = hedge, paths

    @functools.cached_property
    def plain(self) -> Outcomes:
        # On the same random numbers as `mixed`, so that little noise is left in their difference.
        return Outcomes.of(self.hedge, self.paths, [self.hedge.problem.model] * len(self.models))

    @functools.cached_property
    def mixed(self) -> Outcomes:
        return Outcomes.of(self.hedge, self.paths, self.models) if self.models else self.plain

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        return self.mixed.quantile(self.mixed.hedged, levels)

    def rmse_with_fit(self) -> float | None:
        """The engine's error, and what the draws add to its square. None if nothing is drawn."""
        if not self.models:
            return None
        added = self.mixed.mean_square - self.plain.mean_square
        return math.sqrt(max(float(self.hedge.rmse) ** 2 + added, 0.0))


def error_quantiles(
    hedge: HedgeResult, levels: Sequence[float], *, paths: int = _PATHS, fit: "Covariance | None" = None
) -> np.ndarray:
    """Quantiles of what the hedge pays less what the claim pays, under P, on fresh paths.

    `fit` is the covariance of the model's fitted parameters, as in `Estimate.covariance`.
    """
    return Trial(hedge, fit, paths).quantiles(levels)


def quantiles_by_level(
    hedge: HedgeResult, levels: Sequence[float], paths: int | None, fit: "Calibration | None"
) -> dict[float, float]:
    """See `HedgeResult.error_quantiles`."""
    require_one_hedge("error_quantiles", hedge)
    Range(0, 1).require("levels", as_array(levels))
    if paths is not None:
        require_count("paths", paths, at_least=FEWEST_PATHS, at_most=_MOST_PATHS)
    levels = np.ravel(levels).tolist()
    return dict(
        zip(levels, Trial(hedge, covariance_for(hedge, fit), paths).quantiles(levels).tolist(), strict=True)
    )


def covariance_for(hedge: HedgeResult, fit: "Calibration | None") -> "Covariance | None":
    """That of the parameters under P, if this is the fit that gave the hedge its model."""
    if fit is None:
        return None
    from jaxhedge.calibration.bands import require_fitted_model
    from jaxhedge.calibration.result import Calibration

    if not isinstance(fit, Calibration):
        raise InputError(f"fit must be what calibrate() returns, not a {type(fit).__name__}.")
    require_fitted_model(hedge.problem.model, fit.model, fit._covariance)
    return fit._covariance

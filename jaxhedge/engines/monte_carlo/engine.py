"""The engine: its settings, its plan, and the sources that it draws from."""

import math
from typing import ClassVar, Self, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Claim
from jaxhedge.core.progress import on_terminal
from jaxhedge.engines.base import Engine, Estimate, Exposure
from jaxhedge.engines.monte_carlo.generic import DiffusionModel, GenericSteps
from jaxhedge.engines.monte_carlo.law import SampledLaw
from jaxhedge.engines.monte_carlo.means import estimate_means
from jaxhedge.engines.monte_carlo.needs import PathNeeds, fixing_shares
from jaxhedge.engines.monte_carlo.paths import Paths
from jaxhedge.engines.monte_carlo.source import Rows, Source
from jaxhedge.engines.monte_carlo.time_grid import Grid
from jaxhedge.engines.monte_carlo.timeline import ClaimGrid
from jaxhedge.errors import InputError
from jaxhedge.models.base import HasCoefficients, Model
from jaxhedge.models.sampling import HasSampler, Sampler
from jaxhedge.models.scenarios import HasRows, Sampled
from jaxhedge.params import Number, concrete, is_traced, parameter, replace, require_count

FEWEST_PATHS, MAX_PATHS = 64, 2**32
MAX_STEPS = 100_000
MAX_PATH_STEPS = 2**40
_USUAL_PATHS = 2**18
_USUAL_STEPS = 128  # Where a sampler does not say
_TRACED_STEPS = (128, 512)  # Where it says so only inside the program. Each is one more copy to compile.
_MOST_CHOSEN_STEPS = 4096
_DAY_SIZES = (128, 512, 2048)
# What an exact scheme needs: the trapezium rule for a mean over time, and bridges short enough that the
# highest and the lowest point of one are nearly independent.
_STEPS_FOR_MEANS, _STEPS_FOR_EXTREMES = 64, 16
# A bar needs a callback, which keeps a program out of the compilation cache. Only runs that dwarf a compile get one.
_LONG_RUN = 2**32


class MonteCarlo(Engine):
    """Simulation, for any model and any claim, on every device that JAX has.

    A result's `error` estimates the bias that is left. A price that one step gives exactly takes no more.

    Args:
        paths: The least number of paths, from 64 to 2³². It is rounded up to fill whole blocks.
        steps: No step is longer than maturity/steps, and every fixing is on the grid. It is at most 100,000.
            Left out, it is chosen to keep the bias below the noise.
        seed: A whole number from 0 to 2⁵³. A new one compiles nothing.
    """

    kind: ClassVar[str] = "monte-carlo"
    either_side: ClassVar[bool] = True
    uses_devices: ClassVar[bool] = True
    paths: int = eqx.field(static=True, default=_USUAL_PATHS, kw_only=True)
    steps: int | None = eqx.field(static=True, default=None, kw_only=True)
    seed: Number = parameter(at_least=0, at_most=2**53, default=0, kw_only=True)
    _bar: bool = eqx.field(static=True, default=False, init=False, repr=False)
    _tiers: tuple[int, ...] = eqx.field(static=True, default=(), init=False, repr=False)
    _days: Number = eqx.field(
        default=None, init=False, repr=False
    )  # If set, the steps beyond these are padding

    def __check_init__(self) -> None:
        require_count("paths", self.paths, at_least=FEWEST_PATHS, at_most=MAX_PATHS)
        if self.steps is not None:
            require_count("steps", self.steps, at_least=1, at_most=MAX_STEPS)
            self._require_feasible(self.steps)
        if eqx.is_array(self.seed) and (seed := concrete(self.seed)) is not None and np.any(seed % 1 > 0):
            raise InputError(f"seed is {seed}, but it must be a whole number.")

    def objection(self, model: Model, claims: tuple[Claim, ...]) -> str | None:
        if isinstance(model, HasRows):
            return model.objection(claims)
        if any(isinstance(claim.on, Sampled) for claim in claims):
            return None  # The model may only be pricing the options; `tracker_for` refuses otherwise.
        if not isinstance(model, HasSampler | HasCoefficients):
            return "the model has neither a sampler nor a drift and volatility"
        return None

    def plan_law(self, exposure: Exposure) -> Self:
        return self._plan(exposure.models, exposure.claims + exposure.extra, exposure.maturity)

    def plan_means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Self:
        if _exact_sampler(model, claims) is not None:
            return replace(self, steps=1)._plan((model,), claims, maturity)
        return self._plan((model,), claims, maturity)

    def padded(self, models: tuple[Model, ...]) -> Self:
        # A model that steps by days takes one fewer each day.
        by_days = all(not isinstance(model, HasRows) and sampler_of(model).discrete for model in models)
        if not by_days or self.steps is None or self._days is not None or self.steps > _DAY_SIZES[-1]:
            return self
        size = next(size for size in _DAY_SIZES if size >= self.steps)
        return replace(self, steps=size, _days=np.asarray(self.steps))

    def tiers(
        self, models: tuple[Model, ...], claims: tuple[Claim, ...], maturity: Number
    ) -> tuple[Array | int, tuple[Self, ...]]:
        if not self._tiers:
            return 0, (self,)
        needs = PathNeeds.of(models[0], claims)
        samplers = [sampler_of(model) for model in models if not isinstance(model, HasRows)]
        wanted = [wanted_steps(sampler, needs, maturity) for sampler in samplers]
        plans = tuple(replace(self, steps=steps) for steps in self._tiers)
        return jnp.array(wanted).max() > _TRACED_STEPS[0], plans

    def law(self, exposure: Exposure) -> SampledLaw:
        claims, maturity = exposure.claims + exposure.extra, exposure.maturity
        pricing = None
        if exposure.needs_pricing:
            pricing = self.source(exposure.pricing, exposure.extra, maturity, grid_for=claims)
        return SampledLaw(
            real=self.source(exposure.model, claims, maturity),
            pricing=pricing,
            claims=exposure.claims,
            forward_price=exposure.model.forward_price(maturity),
            extra=exposure.extra,
            bar=self._bar,
        )

    def means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Estimate:
        inputs = (self, model, claims, maturity)
        return estimate_means(MonteCarlo._source_of_means, inputs, claims, bar=self._bar)

    def source(
        self,
        model: Model,
        claims: tuple[Claim, ...],
        maturity: Number,
        *,
        grid_for: tuple[Claim, ...] | None = None,
    ) -> Source:
        """Samples of the claims under one measure. One seed and one grid give P and Q the same draws."""
        if isinstance(model, HasRows):
            return Rows(claims, model)
        sampler = sampler_of(model)
        steps, read = self.steps or _USUAL_STEPS, () if sampler.discrete else grid_for or claims
        grid = _grid(steps, model, read, maturity) if self._days is None else Grid.padded(self._days, steps)
        return Paths.of(sampler, model, claims, maturity, grid, paths=int(self.paths), seed=self.seed)

    def _source_of_means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Source:
        if (sampler := _exact_sampler(model, claims)) is None:
            return self.source(model, claims, maturity)
        grid = _grid(1, model, claims, maturity)
        return Paths.of(sampler, model, claims, maturity, grid, paths=int(self.paths), seed=self.seed)

    def _plan(self, models: tuple[Model, ...], claims: tuple[Claim, ...], maturity: Number) -> Self:
        samplers = []
        for model in models:
            if isinstance(model, HasRows):
                model.require_rows()
            else:
                samplers.append(sampler_of(model))
        if not samplers:
            return self
        needs = PathNeeds.of(models[0], claims)
        discrete = [sampler for sampler in samplers if sampler.discrete]
        if self.steps is not None:
            steps = self.steps
        elif discrete:
            steps = round(discrete[0].steps(maturity) or _USUAL_STEPS)
        elif is_traced(wanted := [wanted_steps(sampler, needs, maturity) for sampler in samplers]):
            tiers = tuple(self._choose_steps(count, False, needs) for count in _TRACED_STEPS)
            self._require_feasible(Grid.of(tiers[-1], needs.fixings).steps)
            return replace(self, _tiers=tiers)
        else:
            steps = self._choose_steps(float(max(wanted)), all(sampler.exact for sampler in samplers), needs)
        taken = steps if discrete else Grid.of(steps, needs.fixings).steps
        self._require_feasible(taken)
        bar = self.paths * taken >= _LONG_RUN and on_terminal() and not is_traced((models, claims, maturity))
        return replace(self, steps=int(steps), _bar=bar, _tiers=())

    def _choose_steps(self, wanted: float, exact: bool, needs: PathNeeds) -> int:
        if needs.integral:
            wanted = max(wanted, _STEPS_FOR_MEANS)
        if needs.extremes:
            wanted = max(wanted, _STEPS_FOR_EXTREMES if exact else 2 * _STEPS_FOR_MEANS)
        if wanted == 0:
            return 1
        # The bias falls about as 1/steps², and the noise about as 1/paths^⅔. Few sizes mean few compilations.
        wanted *= max(self.paths / _USUAL_PATHS, 1 / 8) ** (1 / 3)
        size = 2 ** math.ceil(math.log2(min(wanted, _MOST_CHOSEN_STEPS)) - 1e-9)
        return max(8, size * 3 // 4 if wanted <= size * 3 // 4 else size)

    def _require_feasible(self, steps: int) -> None:
        if steps > MAX_STEPS:
            raise InputError(
                f"The paths need {steps:,} steps, and the limit is {MAX_STEPS:,}. Lower steps or fixings."
            )
        if int(self.paths) * int(steps) > MAX_PATH_STEPS:
            raise InputError(
                f"{self.paths:,} paths of {steps:,} steps pass the limit of {MAX_PATH_STEPS:,} steps in all. "
                "Lower paths or steps."
            )


def sampler_of(model: Model) -> Sampler:
    # `objection` has refused a model with neither a sampler nor coefficients.
    return model.sampler() if isinstance(model, HasSampler) else GenericSteps(cast(DiffusionModel, model))


def _grid(steps: int, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Grid:
    """One on which every fixing of the claims ends a step."""
    needs = PathNeeds.of(model, claims)
    if not needs.uneven:
        return Grid.of(steps, needs.fixings)
    return ClaimGrid.of_dates(steps, jnp.hstack([fixing_shares(claim, model, maturity) for claim in claims]))


def _exact_sampler(model: Model, claims: tuple[Claim, ...]) -> Sampler | None:
    """A scheme that gives these claims' means with no step between fixings. More steps would only add noise."""
    if isinstance(model, HasRows):
        return None
    sampler, needs = sampler_of(model), PathNeeds.of(model, claims)
    sampler = sampler.leap() if needs.final else sampler
    return sampler if needs.met_exactly(sampler) and not (sampler.discrete or needs.lookback) else None


def wanted_steps(sampler: Sampler, needs: PathNeeds, maturity: Number) -> Number:
    steps = 0.0 if sampler.exact or needs.met_exactly(sampler) else sampler.steps(maturity)
    return _USUAL_STEPS if steps is None else steps

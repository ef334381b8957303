"""Across dates by simulation, for any model that has paths and any claim."""

import dataclasses
import math
import operator
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self, TypeAlias, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.book import latest
from jaxhedge.claims.path import PathFunction
from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.engines.dates.arrangement import Arrangement
from jaxhedge.engines.dates.base import MAX_KINDS, DatedEngine, DatedExposure, DenseMoments, Owed, Strategy
from jaxhedge.engines.dates.lives import Lives
from jaxhedge.engines.dates.prices import exact_prices
from jaxhedge.engines.dates.shares.basis import Basis
from jaxhedge.engines.dates.shares.residuals import Residuals, ShareSums
from jaxhedge.engines.dates.shares.trading import Account, Schedule, Trading
from jaxhedge.engines.dates.sums import Layout, Sums
from jaxhedge.engines.dates.values import Values
from jaxhedge.engines.dates.walk import Walk, Walked, key_dates
from jaxhedge.engines.monte_carlo.blocks import stream
from jaxhedge.engines.monte_carlo.derivatives import first_order_only
from jaxhedge.engines.monte_carlo.engine import MonteCarlo, sampler_of, wanted_steps
from jaxhedge.engines.monte_carlo.needs import PathNeeds
from jaxhedge.engines.monte_carlo.path_checks import path_checks, unpaid_warning
from jaxhedge.engines.monte_carlo.timeline import sorted_dates
from jaxhedge.instruments.calendar import Expiries
from jaxhedge.instruments.rebalance import Rebalance
from jaxhedge.models.base import Model
from jaxhedge.models.scenarios import HasRows
from jaxhedge.params import Number, concrete_tree, replace

_MOST_LATER_PATHS = 2**20  # They are all kept at once.
_REPLICAS = ((400, 16), (1000, 8), (math.inf, 4))  # By the count of options, since each is a whole table
_NOISY = 0.02
_PATHS_WITH_SHARES = 2**16  # They take most of the noise out of each path.


@dataclasses.dataclass(frozen=True)
class _Plan:
    lives: Lives
    steps: int  # To the horizon
    later_steps: int  # To the last maturity
    schedule: Schedule | None  # Of the trades in shares
    arrangement: Arrangement


class Outcomes(NamedTuple):
    """Fresh paths under P. Money is at the horizon."""

    underlying: Float[Array, " paths"]  # When the hedge is closed
    combinations: Float[Array, "rows paths"]
    weights: Float[Array, " paths"]


class DatedMonteCarlo(MonteCarlo, DatedEngine):
    """`steps` count to the horizon, and each date ends one more. With shares there is at least one a day."""

    trades_shares: ClassVar[bool] = True
    _dated: _Plan | None = eqx.field(static=True, default=None, init=False, repr=False)
    _wanted: Number = eqx.field(default=None, init=False, repr=False)  # The steps that the scheme asks for

    @classmethod
    def usual(cls, exposure: DatedExposure) -> Self:
        return cls() if exposure.rebalance is None else cls(paths=_PATHS_WITH_SHARES)

    def objection_across_dates(self, exposure: DatedExposure) -> str | None:
        if sum((arrangement := Arrangement.of(exposure)).alive) > MAX_KINDS:
            return f"it takes at most {MAX_KINDS} dates of claims that may be alive at the horizon"
        exposure = arrangement.applied(exposure)
        contracts = exposure.claims + exposure.extra
        for model in (exposure.model, exposure.pricing):
            if isinstance(model, HasRows):
                return "scenarios hold outcomes of one date, and no paths"
            if (reason := self.objection(model, tuple(claim for claim, _ in contracts))) is not None:
                return reason
        lives = Lives.of(exposure)
        for (claim, _), plain, barred in zip(contracts, lives.plain, lives.barred, strict=True):
            if isinstance(claim.on, PathFunction) and (plain or barred or exposure.rebalance):
                return "a function of the whole path has no value before its maturity"
        return None

    def plan_dates(self, exposure: DatedExposure) -> Self:
        exposure = (arrangement := Arrangement.of(exposure)).applied(exposure)
        lives, end = Lives.of(exposure), exposure.horizon
        schedule = (
            None if exposure.rebalance is None else Schedule.of(exposure, exposure.rebalance, self.steps)
        )
        steps = later = self._steps(exposure, end, self.steps, schedule)
        if lives.needs_later_paths:
            last = _last_date(exposure)
            known = concrete_tree((last, end))
            later = self._steps(
                exposure, last, self.steps and math.ceil(self.steps * (known[0] / known[1] if known else 1))
            )
        sampler, needs = sampler_of(exposure.model), _needs(exposure)
        wanted = 0.0 if sampler.discrete else wanted_steps(sampler, needs, end)
        return replace(
            self,
            _dated=_Plan(lives, steps, later, schedule, arrangement),
            _wanted=jax.lax.stop_gradient(wanted)
            if isinstance(wanted, jax.Array)
            else np.asarray(wanted, float),
        )

    def second_moments(self, exposure: DatedExposure, expiries: Expiries) -> DenseMoments:
        exposure = self._ready(exposure)
        (values, layout), columns = self._values(exposure, expiries), exposure.columns()
        replicas = next(count for most, count in _REPLICAS if columns.bond <= most)
        real = self._walk(exposure, exposure.model, layout)
        # An extra with no price is simulated, and the options with it, so that their errors do not pass for profit.
        has_formula = values.lives.method in ("black", "transform") and not exposure.has_unpriced_extra
        exact, mispricing = exposure.needs_prices and has_formula, jnp.zeros(())
        simulates_prices = exposure.needs_prices and not exact and values.prices is None
        walks = [real, *[self._walk(exposure, exposure.pricing, layout)] * simulates_prices]
        residuals = None
        if exposure.rebalance is not None:
            residuals = Residuals(self.basis(exposure), exposure.rebalance.fitted_cost, self.schedule)
            walks = [replace(walk, records=True) for walk in walks]
        (sums, *priced), of_shares = _summed(walks, values, layout, residuals, replicas)
        grams, prices = layout.grams(sums), jnp.zeros((replicas, columns.claim + 1))
        if exact:
            options, mispricing = exact_prices(exposure, expiries)
            prices = prices.at[:, columns.options].set(options)
        elif values.prices is not None:
            prices = (
                prices.at[:, columns.options].set(values.prices[0]).at[:, columns.extra].set(values.prices[1])
            )
        elif priced:
            means = layout.means(priced[0])
            # A forward costs nothing by contract, so its sampling error is taken out of the options that hold one.
            series = expiries.places[0]
            side = jnp.where(expiries.is_call, 1.0, -1.0)
            held = (side * (side * (expiries.forward_prices[:, None] - expiries.strikes) > 0))[
                expiries.places
            ]
            means = means.at[:, columns.options].add(-held * means[:, columns.forwards][:, series])
            prices = exposure.curve.discount(exposure.horizon) * means

        size, total = safe_sqrt(grams[:, -1, -1].mean()), sums.dense[:, layout.bond, layout.bond].sum()
        noise, fitting = (
            safe_divide(safe_sqrt(grams[:, columns.bond, -1].var() / (replicas - 1)), size),
            values.noise(size),
        )
        needs, steps = _needs(exposure), len(real.times) - 1
        crowding = real.sampler.crowding(jnp.diff(real.times)) if needs.moves or needs.extremes else None
        absorbed, infinite = sums.flags / total
        checks: tuple[Check, ...] = (
            *path_checks(grams.sum() + prices.sum(), absorbed, infinite, jax.lax.stop_gradient(crowding)),
            unpaid_warning(size == 0),
            Check.warning(self._wanted > 2 * steps, "step-bias", _FEW_STEPS, steps, self._wanted),
            Check.warning(fitting > _NOISY, "noisy-values", _NOISY_VALUES, fitting),
        )
        least = jnp.where(size == 0, 1.0, 1 / real.block_plan.paths)
        error = jax.lax.stop_gradient(noise + fitting + mispricing + least)
        static = fitted = None
        if residuals is not None and of_shares is not None:
            static, (grams, fitted) = grams, residuals.settled(of_shares, columns, real.block_plan.paths)
            checks += (self.schedule.check(exposure.horizon),)
        grams, prices, static, fitted = first_order_only((grams, prices, static, fitted))
        return DenseMoments(grams, prices, layout.resolved(sums), error, checks, static, fitted)

    def outcomes(
        self, exposure: DatedExposure, amounts: Float[Array, "rows columns"], paths: int
    ) -> Outcomes:
        """What each row of amounts of `Columns` comes to, on about this many of the paths."""
        return self._drawn(exposure, amounts, paths, None)[0]

    def traded(
        self,
        exposure: DatedExposure,
        amounts: Float[Array, "rows columns"],
        paths: int,
        strategy: Strategy,
        believed: Model,
    ) -> tuple[Outcomes, Account]:
        """The same, and what the shares come to on those paths. The strategy was made in the `believed` model."""
        basis, cost = self.basis(replace(exposure, model=believed)), cast(Rebalance, exposure.rebalance).cost

        def account(walk: Walk, walked: Walked) -> Account:
            return Trading.of(basis, self.schedule, walk, walked).account(basis, strategy, cost)

        return cast(tuple[Outcomes, Account], self._drawn(exposure, amounts, paths, account))

    def basis(self, exposure: DatedExposure) -> Basis:
        return Basis.of(self._ready(exposure), exposure.expiries(), self.schedule.traded)

    @property
    def schedule(self) -> Schedule:
        return cast(Schedule, cast(_Plan, self._dated).schedule)

    def _ready(self, exposure: DatedExposure) -> DatedExposure:
        """With its claims as the plan has them. Call it under `jit`."""
        book, rest = (exposure := cast(_Plan, self._dated).arrangement.applied(exposure)).unstaggered()
        if book is None:
            return exposure
        growths = exposure.curve.discount(book.dates) / exposure.curve.discount(book.maturity)
        book = replace(book, profiles=book.by_date(growths, exposure.model.spots), parts=())
        return replace(rest, claims=(Owed(book, book.maturity), *rest.claims))

    def _drawn(
        self,
        exposure: DatedExposure,
        amounts: Array,
        paths: int,
        account: Callable[[Walk, Walked], Account] | None,
    ) -> tuple[Outcomes, Account | None]:
        exposure = self._ready(exposure)
        values, layout = self._values(exposure, exposure.expiries())
        walk = replace(self._walk(exposure, exposure.model, layout), records=account is not None)
        shapes = jnp.zeros((layout.starts[-1], len(amounts))), jnp.zeros((layout.width, len(amounts)))
        at_hats, of_dense = jax.vjp(layout.as_columns, *shapes)[1](amounts.T)

        def draw(number: Array) -> tuple[Outcomes, Account | None]:
            block = values.block(walk, number, under_q=False)
            index, heights = layout.hats(block.finals)
            expired = (heights[..., None] * at_hats[index]).sum(axis=(0, 1)) if len(index) else 0.0
            found = Outcomes(block.underlying, block.dense.T @ of_dense + expired, block.weights)
            return found, account and block.walked and account(walk, block.walked)

        blocks = jnp.arange(min(walk.blocks, math.ceil(paths / walk.block_plan.size)))
        drawn = jax.lax.map(jax.checkpoint(draw, prevent_cse=False), blocks)
        (underlying, combinations, weights), shares = jax.tree.map(
            lambda each: jax.lax.collapse(each, 0, 2), drawn
        )
        return Outcomes(underlying, combinations.T, weights / weights.sum()), shares

    def _steps(
        self, exposure: DatedExposure, end: Number, given: int | None, schedule: Schedule | None = None
    ) -> int:
        claims = tuple(claim for claim, _ in exposure.claims + exposure.extra)
        models = (exposure.model, exposure.pricing)
        planned = replace(self, steps=given)._plan(models, claims, end)
        steps = planned.steps or planned._tiers[0]
        if any(sampler_of(model).discrete for model in models):
            return steps
        known = concrete_tree((key_dates(exposure), end))
        breaks = sum(np.size(getattr(model, "breaks", ())) for model in models[:1])
        dates = sum(map(np.size, key_dates(exposure))) if known is None else sorted_dates(np, *known)[1].sum()
        dates = breaks + int(dates)
        if schedule is not None:  # The same number for each day, so that every trade falls on one
            return schedule.days * math.ceil(max(steps, dates) / schedule.days)
        return steps - (steps == 1 and known is not None) + dates

    def _walk(self, exposure: DatedExposure, model: Model, layout: Layout, *, later: bool = False) -> Walk:
        plan, hats = cast(_Plan, self._dated), 2 * len(layout.nodes)
        claims = sum(claim.size for claim, _ in exposure.claims)
        # The shares' gains are summed as the days go by, and must stay in the cache.
        shares = 0 if plan.schedule is None else 2048 + 16 * sum(layout.counts)
        return Walk.of(
            exposure,
            model,
            _last_date(exposure) if later else exposure.horizon,
            steps=plan.later_steps if later else plan.steps,
            paths=min(self.paths, _MOST_LATER_PATHS) if later else int(self.paths),
            # Values are fitted on other draws than those that they are used on.
            seed=self.seed + 2.0**52 if later else self.seed,
            width=claims + (0 if later else shares + layout.width + hats * (hats + layout.width // 8)),
            remembers=plan.lives.remembers,
            later=later,
        )

    def _values(self, exposure: DatedExposure, expiries: Expiries) -> tuple[Values, Layout]:
        lives, curve = cast(_Plan, self._dated).lives, exposure.curve
        growths = curve.discount(expiries.maturities) / curve.discount(exposure.horizon)
        layout = Layout.of(expiries, growths, lives.series, sum(claim.size for claim, _ in exposure.extra))
        walk = self._walk(exposure, exposure.pricing, layout, later=lives.needs_later_paths)
        return Values.of(exposure, expiries, lives, walk), layout


_FEW_STEPS = (
    "The simulation takes {:.0f} steps to the horizon, and this model asks for about {:.0f}. Raise steps."
)
_NOISY_VALUES = (
    "What is still alive when the hedge is closed is valued by regression, with a relative sampling error of about "
    "{:.1g}. The hedge's error may be overstated. Raise paths."
)


def _needs(exposure: DatedExposure) -> PathNeeds:
    return PathNeeds.of(exposure.model, tuple(claim for claim, _ in exposure.claims + exposure.extra))


def _last_date(exposure: DatedExposure) -> Number:
    return latest(
        [exposure.horizon, *exposure.option_dates, *(due for _, due in exposure.claims + exposure.extra)]
    )


_Summed: TypeAlias = tuple[list[Sums], ShareSums | None]


def _summed(
    walks: list[Walk], values: Values, layout: Layout, residuals: Residuals | None, replicas: int
) -> _Summed:
    """Second moments on the first walk, under P, and means on any second, under Q."""

    def add(
        inputs: tuple[list[Walk], Values, Layout, Residuals | None],
        before: _Summed,
        number: Array,
        weight: Array,
    ) -> _Summed:
        (walks, values, layout, residuals), (sums, of_shares) = inputs, before
        kinds = jax.tree.map(jnp.shape, walks)
        if len(walks) > 1 and jax.tree.flatten(kinds[0]) == jax.tree.flatten(kinds[1]):  # Compiled once
            both = (jax.tree.map(lambda *each: jnp.stack(each), *walks), np.array([False, True]))
            found = jax.lax.map(lambda each: values.block(each[0], number, under_q=each[1]), both)
            blocks = [jax.tree.map(operator.itemgetter(at), found) for at in range(2)]
        else:
            blocks = [values.block(walk, number, under_q=at > 0) for at, walk in enumerate(walks)]
        sums = [layout.add(*each, number % replicas, weight) for each in zip(sums, blocks, strict=True)]
        if residuals is None or of_shares is None:
            return sums, None
        return sums, residuals.add(
            of_shares, walks[0], blocks[0].walked, layout.paid(blocks[0]), number, weight
        )

    empty = [layout.empty(replicas, means_only=at > 0) for at in range(len(walks))]
    start = (empty, None if residuals is None else residuals.empty(replicas))
    return stream(add, (walks, values, layout, residuals), start, walks[0].blocks, bar=False)

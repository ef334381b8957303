"""A hedging problem whose claims, options and horizon have dates of their own."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.book import in_legs, join_alike, latest, setting
from jaxhedge.claims.staggered import Slots, Staggered, slots_of
from jaxhedge.core.checks import Check
from jaxhedge.engines.base import Engine
from jaxhedge.engines.dates.base import MAX_KINDS, DatedEngine, DatedExposure, DenseMoments, Owed, watched
from jaxhedge.engines.dates.registry import choose_dated_engine
from jaxhedge.errors import InputError
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.calendar import SAME_DATE, Calendar, Expiries
from jaxhedge.instruments.held import OFFERED
from jaxhedge.instruments.horizon import Horizon
from jaxhedge.instruments.underlyings import claims_on
from jaxhedge.params import Number, concrete_tree, is_traced, replace, unchecked
from jaxhedge.problem.checked import Problem
from jaxhedge.problem.other_underlyings import as_extras, for_the_solver

MAX_DATES = 2_500  # Of a staggered book, which is one kind


class DatedProblem(Problem[Calendar]):
    """`maturity` is that of each claim that has none of its own."""

    horizon: Horizon = Horizon()
    slots: Slots | None = eqx.field(static=True, default=None)  # Of the claims, in a staggered book

    @classmethod
    def of(cls, draft: Problem, tables: Sequence[Instruments], horizon: Horizon) -> Self:
        """The draft's `engine` is what the user asked for."""
        for name in ("floor", "max_shortfall"):
            if getattr(draft.limits, name) is not None:
                raise InputError(
                    f"{name} bounds a payoff of the final price, so it has no meaning across dates or with "
                    "unwind, rebalance or options on another underlying. Use max_position or long_only, or give "
                    "everything, holdings too, one maturity."
                )
        problem = unchecked(cls, **vars(draft), horizon=horizon, slots=None)
        if not horizon.unwind and draft.rebalance is None:
            problem = replace(problem, slots=slots_of(draft.claims, draft.maturity))
        if (dates := len({*(problem.slots or ())} - {None})) > MAX_DATES:
            raise InputError(
                f"The claims have {dates:,} dates, and the limit is {MAX_DATES:,}. Hedge them in parts."
            )
        problem = replace(problem, instruments=Calendar.of(tables, problem.last_maturity, draft.model))
        exposure = problem.dated_exposure()
        if (kinds := len(exposure.claims + exposure.extra)) > MAX_KINDS:
            raise InputError(
                f"The claims and extras are of {kinds:,} kinds and dates, and the limit across dates is "
                f"{MAX_KINDS}. Hedge them in parts."
            )
        if horizon.unwind:
            _require_one_barrier(problem.claims)
            if (known := concrete_tree(problem)) is not None:
                for check in known._barrier_checks():
                    if check.raised:
                        raise InputError(check.wording.template.format(*check.values))
        return replace(problem, engine=choose_dated_engine(draft.engine, exposure))

    @property
    def last_maturity(self) -> Number:
        """The latest claim's, in years."""
        return latest([maturity_of(claim, self.maturity) for claim in self.claims])

    @property
    def end(self) -> Number:
        """The horizon, in years."""
        return self.last_maturity if self.horizon.at is None else self.horizon.at

    @property
    def dated_engine(self) -> DatedEngine:
        return cast(DatedEngine, self.engine)

    def planned(self, engine: Engine) -> Self:
        return replace(self, engine=cast(DatedEngine, engine).plan_dates(self.dated_exposure()))

    def dated_exposure(self) -> DatedExposure:
        def owed(claims: Sequence[Claim], *, keep_order: bool) -> tuple[Owed, ...]:
            joined = in_legs(join_alike(claims, keep_order=keep_order, same=_same_inside_jit)[0])
            return tuple(Owed(claim, maturity_of(claim, self.maturity)) for claim in joined)

        calendar = as_extras(self.instruments, self.model, self.last_maturity)
        return DatedExposure(
            self.model,
            self.pricing_model(),
            owed(self._staggered(), keep_order=False),
            owed([item.claim for item in calendar.extra], keep_order=True),
            calendar,
            self.last_maturity,
            self.end,
            self.horizon.unwind,
            self.rebalance,
        )

    def measure(self) -> tuple[DenseMoments, Expiries]:  # type: ignore[override]
        """The second moments of every contract at the horizon, and the terms of trade. Call it under `jit`."""
        exposure = self.dated_exposure()
        expiries = exposure.expiries()
        moments, calendar = self.dated_engine.second_moments(exposure, expiries), self.instruments
        if any(calendar.underlyings):
            moments = for_the_solver(moments, calendar, getattr(self.engine, "paths", None))
            expiries = calendar.expiries(exposure.curve, self.last_maturity)
        if (held := calendar.held) is not None:  # What is held can be closed, however little is known of it.
            moments = replace(moments, resolved=moments.resolved | (held.access != OFFERED))
        return moments, expiries

    def samples(self, paths: int, seed: int) -> tuple[Number, ...]:
        """The fields of `Samples`."""
        from jaxhedge.engines.dates.samples import outcomes

        exposure = self.simplified().dated_exposure()
        columns = exposure.columns()
        chosen = np.r_[columns.claim, columns.extra][: 1 + sum(claim.size for claim in self.extra)]
        amounts = 1.0 * (chosen[:, None] == np.arange(columns.claim + 1))
        underlying, paid, weights = outcomes(exposure, self.engine, amounts, paths, seed)
        return underlying, paid[0], paid[1:].T, weights

    def checks(self) -> tuple[Check, ...]:
        own = [] if self.horizon.at is None else [Check.bad_input(~(self.horizon.at > 0), _NOT_POSITIVE)]
        return (*own, *super().checks(), *(self._barrier_checks() if self.horizon.unwind else ()))

    def moment_checks(self) -> Iterator[Check]:
        end = self.end

        # Beyond the horizon only a mean under Q is needed, which is a weaker demand.
        def until_horizon(claim: Claim) -> Claim:
            return replace(claim, maturity=-latest([-maturity_of(claim, self.maturity), -end]))

        claims = tuple(map(until_horizon, self.claims + claims_on(self.instruments.tables)))
        return Problem.moment_checks(replace(self, claims=claims, maturity=end))

    def simplified(self) -> Self:
        return replace(self.shared(), claims=self._staggered(), slots=None)

    def shared(self, *, padded: bool = False) -> Self:
        # Each claim stays in its place.
        return replace(self, instruments=self.instruments.bare(), holdings=None)

    def _staggered(self) -> tuple[Claim, ...]:
        return self.claims if self.slots is None else Staggered.of(self.claims, self.slots, self.maturity)

    def _barrier_checks(self) -> Iterator[Check]:
        claims = [claim for claim in self.claims if claim.barrier is not None]
        levels = [claim.barrier.level for claim in claims if claim.barrier is not None]
        line, barrier = watched(claims[0], self.model), claims[0].barrier
        assert barrier is not None
        message = (
            f"The {barrier.kind} barrier at {{:g}} is already crossed, since the price is {{:g}}, so there is "
            "nothing to unwind. Change the level, or hedge what the claim has become."
        )
        yield Check.bad_input(barrier.side * (line.spot - levels[0]) >= 0, message, levels[0], line.spot)
        # On funds, one barrier also needs one fund.
        terms = [
            jax.tree.leaves((level, claim.on if line.fund else ()))
            for level, claim in zip(levels, claims, strict=True)
        ]
        xp = jnp if is_traced(terms) else np
        yield Check.bad_input(xp.ptp(xp.array(terms), axis=0).any(), _ONE_BARRIER)
        first = -latest([-maturity_of(claim, self.maturity) for claim in claims])
        message = (
            "With unwind the horizon, {:g}, cannot be after the maturity of a claim with a barrier, {:g}. "
            "Set horizon.at to that or less."
        )
        yield Check.bad_input(self.end > first * (1 + SAME_DATE), message, self.end, first)


_NOT_POSITIVE = "The horizon must be positive. Give horizon.at in years from today."
_ONE_BARRIER = "unwind sells the whole hedge at one barrier, and the claims have several. Hedge each apart."


def _same_inside_jit(claim: Claim) -> Hashable:
    """Equal numbers no longer look equal there, and an engine's plan must hold."""
    leaves, structure = jax.tree.flatten(setting(claim))
    return object() if leaves else structure


def _require_one_barrier(claims: Sequence[Claim]) -> None:
    lines = {
        (
            claim.barrier.side,
            jax.tree.structure(claim.on) if claim.on.kind == "letf" else None,
            claim.on.asset if claim.on.kind == "asset" else 0,
        )
        for claim in claims
        if claim.barrier is not None
    }
    if not lines:
        raise InputError(
            "unwind sells the hedge when the claim's barrier is hit, but no claim has a barrier. "
            "Give the claim one, or turn off unwind."
        )
    if len(lines) > 1:
        raise InputError(_ONE_BARRIER)

"""A hedging problem: the user's inputs, checked, as one pytree."""

import functools
from collections.abc import Callable, Iterator
from typing import Generic, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array
from typing_extensions import TypeVar

from jaxhedge.claims.base import Claim, Exponent
from jaxhedge.claims.book import join_alike
from jaxhedge.core.checks import Check
from jaxhedge.engines.base import Engine, Exposure
from jaxhedge.engines.books import book_for
from jaxhedge.engines.netted_law import law_for_sums
from jaxhedge.errors import InputError
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.fees import Fees
from jaxhedge.instruments.holding import Holding
from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.instruments.rebalance import Rebalance
from jaxhedge.law import Law, Moments, SmoothLaw
from jaxhedge.models.base import Model
from jaxhedge.params import Module, Number, concrete, replace, unchecked
from jaxhedge.problem import validation
from jaxhedge.runtime.batching import switch

ResultT = TypeVar("ResultT")
InstrumentsT = TypeVar("InstrumentsT", bound=Instruments, default=Instruments, covariant=True)


class Problem(Module, Generic[InstrumentsT]):
    """The arguments of `hedge`, with the engine that was chosen. Every hedge keeps its own."""

    model: Model
    claims: tuple[Claim, ...]
    instruments: InstrumentsT
    maturity: Number
    limits: Limits
    engine: Engine
    pricing: validation.Pricing = None  # A model for Q, a dict of the parameters that differ under Q, or None
    # Set by `simplified`, when the strikes are known to be sorted.
    in_order: bool = eqx.field(static=True, default=False)
    # Where `auto` could not try its first choice before tracing: the engine that stands in if that is poor.
    reserve: Engine | None = None
    rebalance: Rebalance | None = None
    fees: Fees | None = None
    holdings: tuple[Holding, ...] | None = None  # As they were given. Solvers read the instruments' `held`.

    @property
    def extra(self) -> tuple[Claim, ...]:
        return tuple(item.claim for item in self.instruments.extra)

    @property
    def quoted(self) -> bool:
        return self.instruments.quoted

    @property
    def needs_programme(self) -> bool:
        return self.is_charged or self.limits.need_programme or self.instruments.held is not None

    @property
    def is_charged(self) -> bool:
        """Whether trades pay a spread or fees."""
        return self.quoted or self.fees is not None

    @property
    def engine_kinds(self) -> list[str]:
        return [engine.kind for engine in (self.engine, self.reserve) if engine is not None]

    def planned(self, engine: Engine) -> Self:
        """With this engine, and the sizes that it can fix now."""
        return replace(self, engine=engine.plan_law(self.exposure()))

    def with_reserve(self) -> Self:
        """With the reserve as its engine."""
        return replace(self, reserve=None).planned(self.reserve or self.engine)

    def tiers(self) -> tuple[Array | int, list[Self]]:
        """The problem under each of the engine's plans, and which one will do. Call it under `jit`."""
        exposure = self.exposure()
        index, plans = self.engine.tiers(exposure.models, exposure.claims + exposure.extra, self.maturity)
        return index, [replace(self, engine=plan) for plan in plans]

    def by_tier(self, work: Callable[[Self], ResultT]) -> ResultT:
        index, problems = self.tiers()
        return switch(index, [functools.partial(work, problem) for problem in problems])

    def pricing_model(self) -> Model:
        return validation.pricing_model(self.model, self.pricing)

    def exposure(self) -> Exposure:
        claims, extra = self.claims, self.extra
        if len(claims) > 1:
            claims = join_alike(claims, keep_order=False)[0]
        if len(extra) > 1:
            extra = join_alike(extra, keep_order=True)[0]
        needs_pricing = not self.quoted or any(item.price is None for item in self.instruments.extra)
        needs_pricing |= (held := self.instruments.held) is not None and held.unquoted
        return unchecked(  # This runs on every eager call, and a constructor takes 50 µs.
            Exposure,
            model=self.model,
            pricing=self.pricing_model(),
            claims=book_for(self.engine, claims),
            extra=extra,
            maturity=self.maturity,
            needs_pricing=needs_pricing,
        )

    def law(self) -> Law:
        return self.engine.law(self.exposure())

    def smooth_law(self, user: str, fix: str) -> SmoothLaw:
        """The law with its densities. If it has none, the error names what needs them, and the fix."""
        law = self.law()
        if not isinstance(law, SmoothLaw):
            raise InputError(
                f"{user} needs the law's densities, which the {self.engine.kind} engine does not give. {fix}"
            )
        return law

    def measure(self: "Problem[Ladder]") -> tuple[Moments, Terms]:
        """The law summed between the strikes, and the terms of trade. Call it under `jit`."""
        model, maturity = self.model, self.maturity
        terms = self.instruments.terms(
            model.forward_price(maturity), model.discount(maturity), in_order=self.in_order
        )
        terms = replace(terms, fee=self.fees and self.fees.per_contract)
        if terms.held is not None:
            terms = replace(terms, per_share=model.spots[0] / (terms.discount * terms.forward_price))
        return law_for_sums(self.engine, self.exposure()).moments(terms.strikes), terms

    def checks(self) -> tuple[Check, ...]:
        """That the inputs are in range, and that the mean squared error is finite."""
        model, maturity = self.model, self.maturity
        inputs = validation.input_checks(
            model,
            self.pricing,
            maturity,
            self.claims,
            self.instruments,
            self.limits,
            self.rebalance,
            self.fees,
        )
        observed = validation.observable_checks(model, self.claims + self.extra, maturity)
        return (*inputs, *observed, *self.moment_checks())

    def moment_checks(self) -> Iterator[Check]:
        model, maturity = self.model, self.maturity
        fix = "Shorten maturity, or lower the volatility of variance or its correlation with the price."
        yield validation.explosion_check(model, Exponent(price=2.0), maturity, 2, "The underlying", fix)
        yield from validation.moment_checks(model, self.claims + self.extra, maturity, 2)
        if unpriced := [item.claim for item in self.instruments.extra if item.price is None]:
            yield from validation.moment_checks(self.pricing_model(), unpriced, maturity, 1)

    def simplified(self) -> Self:
        """The same problem with what can be settled before tracing settled, for a smaller compiled program."""
        instruments = self.instruments.bare()
        strikes = concrete(instruments.listed_strikes) if instruments.listed else None
        in_order = self.in_order or (
            strikes is not None and (strikes.ndim == 0 or bool(np.all(strikes[1:] >= strikes[:-1])))
        )
        claims = self.claims if len(self.claims) == 1 else join_alike(self.claims, keep_order=False)[0]
        return replace(self, claims=claims, instruments=instruments, in_order=in_order, holdings=None)

    def shared(self, *, padded: bool = False) -> Self:
        """Simplified, and in the form that like problems have too, so that one compiled program serves them all."""
        problem = self.simplified()
        claims = tuple(map(self.engine.shared, problem.claims))
        engine = self.engine.padded(
            (self.model, self.pricing) if isinstance(self.pricing, Model) else (self.model,)
        )
        instruments = problem.instruments.padded() if padded else problem.instruments
        return replace(problem, claims=claims, instruments=instruments, engine=engine)

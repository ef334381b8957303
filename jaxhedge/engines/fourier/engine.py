"""The Fourier engine's settings."""

import operator
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.claims.base import Claim
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.claims.spreads import CallSpread
from jaxhedge.engines.base import ROUGH, Engine, Estimate, Exposure, unsupported_form
from jaxhedge.engines.fourier.law import FIX, FourierLaw, Sizes, build_law, legs_of
from jaxhedge.engines.fourier.marginal import (
    Densities,
    Leg,
    PayoffMoments,
    expand_groups,
    requests_for,
    sum_leg,
)
from jaxhedge.engines.fourier.plan import (
    HEDGE_TOLERANCE,
    JOINT_SIZES,
    PANEL_SIZES,
    PRICE_SIZES,
    PRICE_TOLERANCE,
    SHARED_SIZES,
    SINGLE_SIZES,
    needed_terms,
    size_for,
)
from jaxhedge.engines.fourier.series import CIRCLE, Length, Transform, cumulants
from jaxhedge.engines.narrow import NARROW, with_limit
from jaxhedge.engines.quadrature import accuracy_warning
from jaxhedge.models.base import HasTransform, Model
from jaxhedge.params import Number, replace, require_count

_TRACED_PANELS = 384  # Enough for a batch of calls or puts even where their kinks are not blurred


class Fourier(Engine):
    """Fourier series for claims on the price, a fund or the variance, in a model with a transform.

    A length that is left out is chosen from the parameters, inside the compiled program if those are traced.
    A warning tells when the lengths fall short.

    Args:
        terms: The length of each one-variable series, from 16 to 2²⁰.
        price_terms: The length in log S of the joint series, from 16 to 2048. A hedge needs that series
            unless the claim is on S itself.
        variance_terms: Its length in the other variable, the part of the claim's that S leaves open,
            likewise.
    """

    kind: ClassVar[str] = "fourier"
    either_side: ClassVar[bool] = True
    terms: int | None = eqx.field(static=True, default=None, kw_only=True)
    price_terms: int | None = eqx.field(static=True, default=None, kw_only=True)
    variance_terms: int | None = eqx.field(static=True, default=None, kw_only=True)
    # Under `vmap` over strikes, the panels of the one mesh that serves them all.
    even_panels: int | None = eqx.field(static=True, default=None, init=False, repr=False)
    # The three counts, if the plan chose them all. Those that the user gives are never rounded up.
    _chosen: tuple[int, ...] = eqx.field(static=True, default=(), init=False, repr=False)

    def __check_init__(self) -> None:
        for name, most in (("terms", 2**20), ("price_terms", 2048), ("variance_terms", 2048)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), at_least=16, at_most=most)

    def objection(self, model: Model, claims: tuple[Claim, ...]) -> str | None:
        if not isinstance(model, HasTransform):
            return f"the {model.kind} model has no transform in closed form"
        if model.smooth_variance:
            return unsupported_form(model, claims, ("price", "fund", "variance"), tracking=True)
        general = tuple(claim for claim in claims if not isinstance(claim, StruckClaim | CallSpread))
        return unsupported_form(model, claims, ("price", "fund"), tracking=True) or unsupported_form(
            model, general, ("price",)
        )

    def plan_law(self, exposure: Exposure) -> Self:
        claims = exposure.claims + exposure.extra
        batched = exposure.is_batch_of_strikes()
        if self.terms and self.price_terms and self.variance_terms and not batched:
            return self
        # One mesh cannot follow a kink that is not blurred, as that of a claim on S is not.
        blurred = all(isinstance(claim, StruckClaim) and claim.on.kind == "letf" for claim in claims)
        needed = needed_terms(exposure.models, claims, exposure.maturity, True)
        if needed is None:
            return (
                replace(self, even_panels=self.even_panels or _TRACED_PANELS) if batched and blurred else self
            )
        single, across, along, panels = needed
        shared = batched and blurred and panels < PANEL_SIZES[-1]
        chosen = size_for(single, SINGLE_SIZES), size_for(across, JOINT_SIZES), size_for(along, JOINT_SIZES)
        return replace(
            self,
            terms=self.terms or chosen[0],
            price_terms=self.price_terms or chosen[1],
            variance_terms=self.variance_terms or chosen[2],
            even_panels=size_for(panels, PANEL_SIZES) if shared else None,
            _chosen=() if self.terms or self.price_terms or self.variance_terms else chosen,
        )

    def padded(self, models: tuple[Model, ...]) -> Self:
        if self._chosen != (self.terms, self.price_terms, self.variance_terms):
            return self
        terms, across, along = next(
            each for each in SHARED_SIZES if all(map(operator.le, self._chosen, each))
        )
        return replace(self, terms=terms, price_terms=across, variance_terms=along, _chosen=())

    def plan_means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Self:
        if self.terms:
            return self
        needed = needed_terms((model,), claims, maturity, False)
        return self if needed is None else replace(self, terms=size_for(needed[0], PRICE_SIZES))

    def block(self, *, one_law: bool) -> int:
        return 2048 if self.even_panels else 64 if one_law else 1

    def law(self, exposure: Exposure) -> FourierLaw:
        length = self._length(1024, HEDGE_TOLERANCE)
        return build_law(exposure, Sizes(length, (self.price_terms, self.variance_terms), self.even_panels))

    def means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Estimate:
        transform = Transform(model, maturity)
        legs = legs_of(transform, claims)
        length = self._length(512, PRICE_TOLERANCE)
        densities = expand_groups([requests_for(transform, leg, 1) for leg in legs], length)
        sums = [sum_leg(leg, answers, 1) for leg, answers in zip(legs, densities, strict=True)]
        means = jnp.concatenate(
            [_means(transform, *each) for each in zip(legs, sums, densities, strict=True)]
        )
        errors = jnp.concatenate([summed.errors for summed in sums])
        relative = jnp.stack([summed.relative_error for summed in sums]).max()
        return Estimate(
            means, errors, jnp.zeros_like(means), (accuracy_warning(relative, FIX),), relative > ROUGH
        )

    def _length(self, usual: int, tolerance: float) -> Length:
        return Length(self.terms) if self.terms else Length(usual, SINGLE_SIZES[-2], tolerance)


def _means(transform: Transform, leg: Leg, summed: PayoffMoments, densities: Densities) -> Array:
    if leg.exact or leg.banded:  # These keep their derivatives however narrow the law.
        return summed.means
    window = densities.series[0].window
    narrow = window.length < 17 * NARROW
    # Near enough to 0 that the transform is finite, whether or not the result is used.
    weights = jnp.asarray(CIRCLE) / jnp.maximum(window.length, 1.0)
    logs = transform.log(transform.variable(leg.coordinate).times(weights))
    found = cumulants(logs, weights)[1:]
    return with_limit(summed.means, summed.errors, narrow, leg.claim, leg.coordinate, found)

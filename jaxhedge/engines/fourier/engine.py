"""The Fourier engine's settings."""

from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp

from jaxhedge.claims.base import Claim
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.engines.base import Engine, Estimate, Exposure, unsupported_form
from jaxhedge.engines.fourier.law import FIX, FourierLaw, Sizes, build_law, legs_of
from jaxhedge.engines.fourier.marginal import requests_for, sum_leg
from jaxhedge.engines.fourier.plan import (
    JOINT_SIZES,
    PANEL_SIZES,
    PRICE_SIZES,
    SINGLE_SIZES,
    needed_terms,
    size_for,
)
from jaxhedge.engines.fourier.series import Transform, expand_groups
from jaxhedge.engines.quadrature import accuracy_warning
from jaxhedge.models.base import HasTransform, Model
from jaxhedge.params import Number, is_batched, replace, require_count

# For traced parameters. They give equity-like models about eight digits.
_TERMS, _PRICE_TERMS, _VARIANCE_TERMS = 1024, 128, 256


class Fourier(Engine):
    """Fourier series for claims on the price, a fund or the variance, in a model with a transform.

    `terms` is the length of each one-variable series. `price_terms` and `variance_terms` are those of the
    joint series, which a hedge needs unless the claim is on S itself. Left out, they are chosen from the
    parameters, or take middling values if those are traced; a warning tells when they fall short.
    """

    kind: ClassVar[str] = "fourier"
    terms: int | None = eqx.field(static=True, default=None, kw_only=True)
    price_terms: int | None = eqx.field(static=True, default=None, kw_only=True)
    variance_terms: int | None = eqx.field(static=True, default=None, kw_only=True)
    # Under `vmap` over strikes, the panels of the one mesh that serves them all.
    even_panels: int | None = eqx.field(static=True, default=None, init=False, repr=False)

    def __check_init__(self) -> None:
        for name, most in (("terms", 2**20), ("price_terms", 2048), ("variance_terms", 2048)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), at_least=16, at_most=most)

    def objection(self, model: Model, claims: tuple[Claim, ...]) -> str | None:
        if not isinstance(model, HasTransform):
            return f"the {model.kind} model has no transform in closed form"
        if model.smooth_variance:
            return unsupported_form(model, claims, ("price", "fund", "variance"))
        general = tuple(claim for claim in claims if not isinstance(claim, StruckClaim))
        return unsupported_form(model, claims, ("price", "fund")) or unsupported_form(
            model, general, ("price",)
        )

    def plan_law(self, exposure: Exposure) -> Self:
        claims = exposure.claims + exposure.extra
        batched = is_batched(claims)
        if self.terms and self.price_terms and self.variance_terms and not batched:
            return self
        models = (exposure.model, exposure.pricing) if exposure.needs_pricing else (exposure.model,)
        needed = needed_terms(models, claims, exposure.maturity, True)
        if needed is None:
            return self
        single, across, along, panels = needed
        # One mesh cannot follow a kink that is not blurred, as that of a claim on S is not.
        blurred = all(isinstance(claim, StruckClaim) and claim.on.kind == "letf" for claim in claims)
        shared = batched and blurred and panels < PANEL_SIZES[-1]
        return replace(
            self,
            terms=self.terms or size_for(single, SINGLE_SIZES),
            price_terms=self.price_terms or size_for(across, JOINT_SIZES),
            variance_terms=self.variance_terms or size_for(along, JOINT_SIZES),
            even_panels=size_for(panels, PANEL_SIZES) if shared else None,
        )

    def plan_means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Self:
        if self.terms:
            return self
        needed = needed_terms((model,), claims, maturity, False)
        return self if needed is None else replace(self, terms=size_for(needed[0], PRICE_SIZES))

    def law(self, exposure: Exposure) -> FourierLaw:
        terms, across, along = (
            self.terms or _TERMS,
            self.price_terms or _PRICE_TERMS,
            self.variance_terms or _VARIANCE_TERMS,
        )
        return build_law(exposure, Sizes(terms, (across, along), self.even_panels))

    def means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Estimate:
        transform = Transform(model, maturity)
        legs = legs_of(transform, claims)
        series = expand_groups([requests_for(transform, leg, 1) for leg in legs], self.terms or _TERMS)
        sums = [sum_leg(leg, answers, 1) for leg, answers in zip(legs, series, strict=True)]
        means = jnp.concatenate([summed.means for summed in sums])
        errors = jnp.concatenate([summed.errors for summed in sums])
        warning = accuracy_warning(jnp.stack([summed.relative_error for summed in sums]).max(), FIX)
        return Estimate(means, errors, jnp.zeros_like(means), (warning,))

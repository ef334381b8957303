"""The engine's settings, and what it says of its own error."""

from typing import ClassVar, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.claims.base import Claim
from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.base import ROUGH, Engine, Estimate, Exposure, coordinate_of, unsupported_form
from jaxhedge.engines.forward_equation.cev_density import CEVDensity
from jaxhedge.engines.forward_equation.law import Leg, MarginalLaw, Rule, infinite_at_zero, mean_of
from jaxhedge.engines.forward_equation.price_density import Marginal
from jaxhedge.engines.forward_equation.sabr_density import SABRDensity
from jaxhedge.engines.narrow import NARROW, with_limit
from jaxhedge.engines.quadrature import accuracy_warning
from jaxhedge.models.base import ElasticForm, HasElasticForm, Model
from jaxhedge.models.sampling import mean_growth
from jaxhedge.params import Number, replace, require_count

_TOLERANCE = 1e-3
_FIX = "Raise the forward-equation engine's nodes, or compare with the monte-carlo engine."


class ForwardEquation(Engine):
    """Claims on S under CEV and SABR, with absorption at zero.

    CEV's law is exact. SABR's comes from finite differences. A warning tells when the error passes 0.1%.

    Args:
        nodes: The number of prices on the finest of SABR's three grids, from 64 to 4096. The volatilities and
            the time steps grow with it.
    """

    kind: ClassVar[str] = "forward-equation"
    either_side: ClassVar[bool] = True
    nodes: int = eqx.field(static=True, default=320, kw_only=True)

    def __check_init__(self) -> None:
        require_count("nodes", self.nodes, at_least=64, at_most=4096)

    def objection(self, model: Model, claims: tuple[Claim, ...]) -> str | None:
        if not isinstance(model, HasElasticForm):
            return f"the {model.kind} model is not of the form of CEV or SABR"
        return unsupported_form(model, claims, ("price",))

    def finer(self) -> Self:
        return replace(self, nodes=2 * self.nodes)

    def block(self, *, one_law: bool) -> int:
        return 64 if one_law else 4

    def law(self, exposure: Exposure) -> MarginalLaw:
        model, maturity = exposure.model, exposure.maturity
        forms = [_elastic_form(each) for each in exposure.models]
        marginals = self._marginals(forms, maturity)
        legs = _legs(exposure.claims + exposure.extra, model, maturity)
        law = MarginalLaw.of(marginals[0], marginals[-1], legs, len(exposure.claims), model.spots[0])
        error = law.outline.error + _lost_mean(forms[-1], marginals[-1])
        flat = "The underlying has no volatility, so options on it cannot hedge. Set vol above 0."
        checks = (
            Check.bad_input((forms[0].vol <= 0) | (forms[-1].vol <= 0), flat),
            *law.outline.checks,
            accuracy_warning(error, _FIX, _TOLERANCE),
        )
        return replace(law, outline=replace(law.outline, error=error, checks=checks))

    def means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Estimate:
        form, legs = _elastic_form(model), _legs(claims, model, maturity)
        (marginal,) = self._marginals([form], maturity)
        parts = []
        for leg in legs:
            means, errors, sizes = mean_of(leg, marginal)
            if not leg.exact:
                narrow, found = _cumulants(form, maturity)
                means = with_limit(means, errors, narrow, leg.claim, leg.coordinate, found)
            far = leg.pay(marginal.edges[-1:])[0] * jnp.exp(marginal.growth - marginal.edges[-1])
            parts.append(jnp.stack([means, errors + jnp.abs(far) * _lost_mean(form, marginal), sizes]))
        means, *rest = jnp.concatenate(parts, axis=1)
        errors, sizes = jax.lax.stop_gradient(rest)
        relative = safe_divide(errors, sizes).max()
        checks = (
            infinite_at_zero(legs, Rule.of(marginal, []).points[-2]),
            accuracy_warning(relative, _FIX, _TOLERANCE),
        )
        return Estimate(means, errors, jnp.zeros_like(means), checks, relative > ROUGH)

    def _marginals(self, forms: list[ElasticForm], maturity: Number) -> list[Marginal]:
        def one(form: ElasticForm) -> Marginal:
            return (
                CEVDensity.of(form, maturity)
                if form.nu is None
                else SABRDensity.of(form, maturity, self.nodes)
            )

        if len(forms) == 1 or any(form.nu is None for form in forms):
            return [one(form) for form in forms]
        # One copy of the grids to compile serves P and Q.
        both = jax.lax.map(one, jax.tree.map(lambda *values: jnp.stack(values), *forms))
        return [jax.tree.map(lambda leaf, n=n: leaf[n], both) for n in range(len(forms))]


def _elastic_form(model: Model) -> ElasticForm:
    return cast(HasElasticForm, model).elastic_form()  # `objection` has refused any other model.


def _legs(claims: tuple[Claim, ...], model: Model, maturity: Number) -> list[Leg]:
    return [Leg(claim, coordinate_of(claim, model, maturity)) for claim in claims]


def _cumulants(form: ElasticForm, maturity: Number) -> tuple[Array, Array]:
    """Whether the law is narrow, and the cumulants of log(S/spot) to second order in its variance."""
    b, growth = 1 - form.beta, form.drift * maturity
    nu, rho = (0.0, 0.0) if form.nu is None else (form.nu, form.rho)
    rate, link = form.vol**2, rho * nu * form.vol
    rise = maturity * (b * (1 + 2 * b) * rate + nu**2 - 4 * b * link) - 2 * b * growth
    variance = rate * maturity * mean_growth(jnp.minimum(rise, 50.0))
    leverage = rate * maturity**2 * (link - b * rate)  # The covariance of log S with its own variance
    return variance < NARROW**2, jnp.stack([growth - variance / 2, variance - leverage, 3 * leverage])


def _lost_mean(form: ElasticForm, marginal: Marginal) -> Array:
    """With β = 1 and ρ > 0, E[S] falls short of the forward price, by the share that leaves any grid."""
    if form.nu is None:
        return jnp.zeros(())
    escaped = jnp.abs(marginal.escaped[0]) * jnp.exp(marginal.edges[-1] - marginal.growth)
    return jax.lax.stop_gradient(jnp.where((form.beta == 1) & (form.rho > 0), escaped, 0.0))

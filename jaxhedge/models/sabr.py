"""The SABR model."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.claims.base import Exponent
from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.models.base import ElasticForm, PriceModel
from jaxhedge.models.elastic_steps import SABRSteps
from jaxhedge.models.quadratic_exponential import elastic_explosion_time
from jaxhedge.models.sampling import Sampler
from jaxhedge.params import Number, parameter, with_namespace


class SABR(PriceModel):
    """dS = drift·S·dt + a·S^β·dW and da = ν·a·dZ from a₀ = α, with correlation ρ. S is absorbed at 0.

    Args:
        spot: Today's price of S, above 0.
        alpha: α, today's value of a, above 0. Today's volatility of log S is α·spot^(β − 1) per √year.
        beta: β, the elasticity, from 0 (normal) to 1 (lognormal).
        nu: ν, the volatility of a per √year, at least 0.
        rho: ρ, the correlation of W and Z, from −1 to 1.
        drift: The mean growth of S under P, continuous and per year. Left out, it is rate − dividend.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yield, continuous and per year.
    """

    kind: ClassVar[str] = "sabr"
    alpha: Number = parameter(above=0, kw_only=True)
    beta: Number = parameter(at_least=0, at_most=1, kw_only=True)
    nu: Number = parameter(at_least=0, kw_only=True)
    rho: Number = parameter(at_least=-1, at_most=1, kw_only=True)

    def elastic_form(self) -> ElasticForm:
        """The drift, today's volatility of log S, and β, ν and ρ."""
        vol = self.alpha * self.spot ** (self.beta - 1)
        return ElasticForm(self.drift, vol, self.beta, self.nu, self.rho)

    def explosion_time(self, exponent: Exponent) -> Array:
        """The maturity, in years, from which E[exp(exponent)] is infinite.

        With β = 1, E[Sᵖ] is infinite at once if p > 1 and ρ > −√((p − 1)/p) (Jourdain, 2004).
        Volatility has a lognormal's tail, so any weight that is left on it makes the mean infinite.
        With β < 1 the price has every moment, and a fund may lack one as under CEV.
        """
        xp, (model, (price, variance)) = with_namespace((self, exponent.without_jumps()))
        weight = 0.5 * price * (price - 1) + variance - 0.5 * xp.minimum(price * model.rho, 0.0) ** 2
        near_zero = elastic_explosion_time(Exponent(price, variance), model.beta, model.elastic_form().vol)
        return xp.where((model.beta == 1) & (model.nu > 0) & (weight > 1e-12), 0.0, near_zero)

    def sampler(self) -> Sampler:
        """A scheme that is exact in a, keeps the mean of S, and can absorb it at 0."""
        return SABRSteps(self)

    def initial_state(self) -> Array:
        """Today's state x = (log S, log a)."""
        return jnp.log(jnp.stack([self.spot, self.alpha]))

    def drift_vector(self, t: Array, x: Array) -> Array:
        """The drift per year of the state x = (log S, log a), at any time `t`."""
        return jnp.stack([self.drift - self._local_vol(x) ** 2 / 2, -(self.nu**2) / 2])

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        """The loadings of x = (log S, log a), by row, on two independent noises, at any time `t`."""
        return jnp.array(
            [[self._local_vol(x), 0.0], [self.nu * self.rho, self.nu * safe_sqrt(1 - self.rho**2)]]
        )

    def _local_vol(self, x: Array) -> Array:
        return jnp.exp(x[1] + (self.beta - 1) * x[0])

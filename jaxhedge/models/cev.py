"""Constant elasticity of variance."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.claims.base import Exponent
from jaxhedge.models.base import ElasticForm, PriceModel
from jaxhedge.models.elastic_steps import CEVSteps
from jaxhedge.models.quadratic_exponential import elastic_explosion_time
from jaxhedge.models.sampling import Sampler
from jaxhedge.params import Number, parameter


class CEV(PriceModel):
    """dS = drift·S·dt + vol·S^β·dW, absorbed at 0.

    Args:
        spot: Today's price of S, above 0.
        vol: The scale of the noise, at least 0. Today's volatility of log S is vol·spot^(β − 1) per √year.
        beta: β, the elasticity, from 0 (normal) to 1 (lognormal).
        drift: The mean growth of S under P, continuous and per year. Left out, it is rate − dividend.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yield, continuous and per year.
    """

    kind: ClassVar[str] = "cev"
    vol: Number = parameter(at_least=0, kw_only=True)
    beta: Number = parameter(at_least=0, at_most=1, kw_only=True)

    def elastic_form(self) -> ElasticForm:
        """The drift, today's volatility of log S, and β."""
        return ElasticForm(self.drift, self.vol * self.spot ** (self.beta - 1), self.beta)

    def explosion_time(self, exponent: Exponent) -> Array:
        return elastic_explosion_time(exponent, self.beta, self.elastic_form().vol)

    def sampler(self) -> Sampler:
        """A scheme that keeps the mean of S and can absorb it at 0."""
        return CEVSteps(self)

    def initial_state(self) -> Array:
        """Today's state x = (log S)."""
        return jnp.log(self.spots)

    def drift_vector(self, t: Array, x: Array) -> Array:
        """The drift per year of the state x = (log S), at any time `t`."""
        return self.drift - self.volatility_matrix(t, x)[0] ** 2 / 2

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        """The local volatility vol·S^(β − 1) at x = (log S), as a 1 × 1 matrix, at any time `t`."""
        return jnp.reshape(self.vol * jnp.exp((self.beta - 1) * x[0]), (1, 1))

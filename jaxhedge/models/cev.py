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
    """dS = drift·S·dt + vol·S^β·dW, absorbed at 0."""

    kind: ClassVar[str] = "cev"
    vol: Number = parameter(at_least=0, kw_only=True)
    beta: Number = parameter(at_least=0, at_most=1, kw_only=True)

    def elastic_form(self) -> ElasticForm:
        return ElasticForm(self.drift, self.vol * self.spot ** (self.beta - 1), self.beta)

    def explosion_time(self, exponent: Exponent) -> Array:
        return elastic_explosion_time(exponent, self.beta, self.elastic_form().vol)

    def sampler(self) -> Sampler:
        return CEVSteps(self)

    def initial_state(self) -> Array:
        return jnp.log(self.spots)

    def drift_vector(self, t: Array, x: Array) -> Array:
        return self.drift - self.volatility_matrix(t, x)[0] ** 2 / 2

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        return jnp.reshape(self.vol * jnp.exp((self.beta - 1) * x[0]), (1, 1))

"""Geometric Brownian motion."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.claims.base import Exponent
from jaxhedge.models.base import PriceModel
from jaxhedge.params import Number, parameter


class GBM(PriceModel):
    """dS/S = drift·dt + vol·dW."""

    kind: ClassVar[str] = "gbm"
    vol: Number = parameter(at_least=0, kw_only=True)

    def gaussian_form(self) -> tuple[Array, Array]:
        variance = jnp.reshape(self.vol**2, (1, 1))
        return self.drift - variance[0] / 2, variance

    def log_transform(self, exponent: Exponent, maturity: Number) -> Array:
        a, b = exponent.without_jumps()
        return jnp.asarray((a * self.drift + (0.5 * a * (a - 1) + b) * self.vol**2) * maturity)

    def initial_state(self) -> Array:
        return jnp.log(self.spots)

    def drift_vector(self, t: Array, x: Array) -> Array:
        return self.gaussian_form()[0]

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        return jnp.reshape(self.vol, (1, 1))

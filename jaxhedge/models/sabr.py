"""The SABR model."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.models.base import PriceModel
from jaxhedge.numerics import safe_sqrt
from jaxhedge.params import Number, parameter


class SABR(PriceModel):
    """dS = drift·S·dt + a·S^β·dW and da = ν·a·dZ from a₀ = α, with correlation ρ. S is absorbed at 0."""

    kind: ClassVar[str] = "sabr"
    alpha: Number = parameter(above=0, kw_only=True)
    beta: Number = parameter(at_least=0, at_most=1, kw_only=True)
    nu: Number = parameter(at_least=0, kw_only=True)
    rho: Number = parameter(at_least=-1, at_most=1, kw_only=True)

    def initial_state(self) -> Array:
        return jnp.log(jnp.stack([self.spot, self.alpha]))

    def drift_vector(self, t: Array, x: Array) -> Array:
        return jnp.stack([self.drift - self._local_vol(x) ** 2 / 2, -(self.nu**2) / 2])

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        return jnp.array(
            [[self._local_vol(x), 0.0], [self.nu * self.rho, self.nu * safe_sqrt(1 - self.rho**2)]]
        )

    def _local_vol(self, x: Array) -> Array:
        return jnp.exp(x[1] + (self.beta - 1) * x[0])

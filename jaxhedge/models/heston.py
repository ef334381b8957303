"""Heston's stochastic variance."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.claims.base import Exponent
from jaxhedge.models import riccati
from jaxhedge.models.base import PriceModel
from jaxhedge.numerics import safe_sqrt
from jaxhedge.params import Number, parameter


class Heston(PriceModel):
    """dS/S = drift·dt + √v·dZ and dv = κ(θ − v)dt + ξ√v·dW, where Z and W have correlation ρ."""

    kind: ClassVar[str] = "heston"
    v0: Number = parameter(at_least=0, kw_only=True)
    kappa: Number = parameter(at_least=0, kw_only=True)
    theta: Number = parameter(at_least=0, kw_only=True)
    xi: Number = parameter(at_least=0, kw_only=True)
    rho: Number = parameter(at_least=-1, at_most=1, kw_only=True)

    def log_transform(self, exponent: Exponent, maturity: Number) -> Array:
        a, source, damping = self._riccati_terms(exponent)
        solution, integral = riccati.solve(source, damping, self.xi, maturity)
        return a * self.drift * maturity + self.v0 * solution + self.kappa * self.theta * integral

    def explosion_time(self, exponent: Exponent) -> Array:
        _, source, damping = self._riccati_terms(exponent)
        return riccati.explosion_time(source, damping, self.xi)

    def _riccati_terms(self, exponent: Exponent) -> tuple[Array, Array, Array]:
        a, b = exponent.without_jumps()
        return a, 0.5 * a * (a - 1) + b, self.kappa - self.rho * self.xi * a

    def initial_state(self) -> Array:
        return jnp.stack([jnp.log(self.spot), self.v0])

    def drift_vector(self, t: Array, x: Array) -> Array:
        return jnp.stack([self.drift - x[1] / 2, self.kappa * (self.theta - x[1])])

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        loadings = [[1.0, 0.0], [self.xi * self.rho, self.xi * safe_sqrt(1 - self.rho**2)]]
        return safe_sqrt(x[1]) * jnp.array(loadings)

"""Heston's stochastic variance."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.claims.base import Exponent
from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.models import riccati
from jaxhedge.models.base import PriceModel
from jaxhedge.models.fast_math import log_of_ratio
from jaxhedge.models.quadratic_exponential import QEShape
from jaxhedge.models.sampling import PriceSampler, Sampler, Shocks, Step, mean_growth
from jaxhedge.params import Number, parameter, replace, with_namespace


class Heston(PriceModel):
    """dS/S = drift·dt + √v·dZ and dv = κ(θ − v)dt + ξ√v·dW, where Z and W have correlation ρ.

    Args:
        spot: Today's price of S, above 0.
        v0: Today's variance per year, at least 0: 0.04 is a volatility of 20%.
        kappa: κ, the variance's rate of mean reversion per year, at least 0.
        theta: θ, the variance that it reverts to, at least 0.
        xi: ξ, the volatility of the variance, at least 0. The Feller condition need not hold.
        rho: ρ, the correlation of the price's noise with the variance's, from −1 to 1.
        drift: The mean growth of S under P, continuous and per year. Left out, it is rate − dividend.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yield, continuous and per year.
    """

    kind: ClassVar[str] = "heston"
    v0: Number = parameter(at_least=0, kw_only=True)
    kappa: Number = parameter(at_least=0, kw_only=True)
    theta: Number = parameter(at_least=0, kw_only=True)
    xi: Number = parameter(at_least=0, kw_only=True)
    rho: Number = parameter(at_least=-1, at_most=1, kw_only=True)

    def log_transform(self, exponent: Exponent, maturity: Number) -> Array:
        """log E[exp(exponent)] at `maturity`, in years, for complex weights that broadcast."""
        a, source, damping = self._riccati_terms(exponent)
        solution, integral = riccati.solve(source, damping, self.xi, maturity)
        return a * self.drift * maturity + self.v0 * solution + self.kappa * self.theta * integral

    def explosion_time(self, exponent: Exponent) -> Array:
        _, source, damping = self._riccati_terms(exponent)
        return riccati.explosion_time(source, damping, self.xi)

    def restarted(self, variance: Number) -> Self:
        """The model from a day with this `variance`."""
        return replace(self, v0=variance)

    def _riccati_terms(self, exponent: Exponent) -> tuple[Array, Array, Array]:
        a, b = exponent.without_jumps()
        return a, 0.5 * a * (a - 1) + b, self.kappa - self.rho * self.xi * a

    def sampler(self) -> Sampler:
        """Andersen's quadratic–exponential scheme."""
        return HestonSteps(self)

    def initial_state(self) -> Array:
        """Today's state x = (log S, v)."""
        return jnp.stack([jnp.log(self.spot), self.v0])

    def drift_vector(self, t: Array, x: Array) -> Array:
        """The drift per year of the state x = (log S, v), at any time `t`."""
        return jnp.stack([self.drift - x[1] / 2, self.kappa * (self.theta - x[1])])

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        """The loadings of x = (log S, v), by row, on two independent noises, at any time `t`."""
        loadings = [[1.0, 0.0], [self.xi * self.rho, self.xi * safe_sqrt(1 - self.rho**2)]]
        return safe_sqrt(x[1]) * jnp.array(loadings)


class HestonSteps(PriceSampler):
    """Andersen's (2008) QE scheme with its martingale correction, arranged so that it holds as ξ → 0.

    The step's integrated variance weights its two ends so that its mean is exact.
    """

    model: Heston

    @property
    def draws(self) -> tuple[int, int]:
        return 2, 0

    def steps(self, maturity: Number) -> Number:
        xp, (model, years) = with_namespace((self.model, maturity))
        level = xp.maximum((model.v0 + model.theta) / 2, 1e-4)
        turns = years * (model.kappa + model.xi / level**0.5) * (1 + 2 * xp.minimum(level * years, 2.0))
        return 32 * xp.maximum(1.0, turns / 2) ** 0.75

    def start(self, normals: Array) -> Array:
        return jnp.full(normals.shape[1], self.model.v0)

    def variance_ahead(self, time: Array, log_prices: Array, factors: Array, years: Array) -> Array:
        return jnp.maximum(factors[0], 0.0)

    def variance_line(self, years: Number) -> tuple[Number, Number]:
        memory = mean_growth(-self.model.kappa * years)
        return self.model.theta * (1 - memory), memory

    def until(self, maturity: Number) -> Self:
        model = self.model
        # Hardly a path keeps any variance, and the slopes in these come from the few that do.
        rare = model.v0 + model.kappa * model.theta * maturity < 1e-6 * model.xi**2 * maturity
        v0, theta = (_no_slope_where(rare, value) for value in (model.v0, model.theta))
        return replace(self, model=replace(model, v0=v0, theta=theta))

    def step(self, state: Array, time: Array, span: Array, shocks: Shocks) -> Step:
        kappa, theta, xi, rho = self.model.kappa, self.model.theta, self.model.xi, self.model.rho
        decay, memory = jnp.exp(-kappa * span), span * mean_growth(-kappa * span)
        end_weight = memory / (1 + decay)
        pull = theta * kappa * memory
        # The variance's own draw explains this share of the variance of log S, and enters it with `tilt`.
        explained = rho**2 * 2 * end_weight / span
        tilt = rho * (1 + kappa * end_weight) - explained * end_weight * xi / 2
        z = shocks.normals[1]

        mean = state * decay + pull + 1e-30
        spread = memory * (state * decay + pull / 2) + 1e-100  # The next variance's variance, over ξ²
        inverse = 1 / mean
        shape = QEShape.of(xi**2 * spread * inverse**2)
        linear, square = jnp.sqrt(shape.linear * spread), shape.square * xi * spread * inverse
        # (v′ − mean)/ξ. Ending on a division stops XLA from working it out again for each use.
        surprise = jnp.where(
            shape.quadratic, linear * z + square * (z * z - 1), mean * (shape.exponential(z) - 1)
        ) / jnp.where(shape.quadratic, 1.0, xi)
        variance = jnp.maximum(mean + xi * surprise, 0.0)

        # log E[exp(tilt·surprise)]. `small` is of the order of ρ·ξ·span, unless the step is far too long.
        small = tilt * jnp.where(shape.quadratic, square, mean * (1 / jnp.where(xi > 0, xi, 1.0)))
        rest = jnp.where(shape.quadratic, 1 - small, 2 + small * (1 - 2 * shape.tail))
        logarithm = log_of_ratio(jnp.clip(small / jnp.maximum(rest, 1e-3), -0.9, 0.9))
        gaussian = (tilt * linear) ** 2 / jnp.maximum(1 - 2 * small, 0.05)
        correction = jnp.where(shape.quadratic, (logarithm + gaussian) / 2, logarithm) - small

        integrated = theta * jnp.maximum(span - 2 * end_weight, 0.0) + (state + variance) * end_weight
        free = jnp.maximum(1 - explained, 0.0) * integrated
        change = self.model.drift * span + tilt * surprise - correction - free / 2
        change = change + safe_sqrt(free) * shocks.normals[0]
        return Step(variance, change[None], integrated[None], free=free)


@jax.custom_jvp
def _no_slope_where(condition: Array, value: Array) -> Array:
    return value


_no_slope_where.defjvps(
    None, lambda tangent, _, condition, value: tangent * jnp.where(condition, jnp.nan, 1.0)
)

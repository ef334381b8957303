"""The SABR model."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.claims.base import Exponent
from jaxhedge.models.base import PriceModel
from jaxhedge.models.quadratic_exponential import (
    elastic_explosion_time,
    elastic_return,
    elastic_steps,
    elastic_variance,
)
from jaxhedge.models.sampling import LOG_ZERO, Sampler, Shocks, Step, mean_growth
from jaxhedge.numerics import safe_sqrt
from jaxhedge.params import Number, concrete_tree, parameter


class SABR(PriceModel):
    """dS = drift·S·dt + a·S^β·dW and da = ν·a·dZ from a₀ = α, with correlation ρ. S is absorbed at 0."""

    kind: ClassVar[str] = "sabr"
    alpha: Number = parameter(above=0, kw_only=True)
    beta: Number = parameter(at_least=0, at_most=1, kw_only=True)
    nu: Number = parameter(at_least=0, kw_only=True)
    rho: Number = parameter(at_least=-1, at_most=1, kw_only=True)

    def explosion_time(self, exponent: Exponent) -> Array:
        """With β = 1, E[Sᵖ] is infinite at once if p > 1 and ρ > −√((p − 1)/p) (Jourdain, 2004).

        Volatility has a lognormal's tail, so any weight that is left on it makes the mean infinite.
        With β < 1 the price has every moment, and a fund may lack one as under CEV.
        """
        price, variance = exponent.without_jumps()
        weight = 0.5 * price * (price - 1) + variance - 0.5 * jnp.minimum(price * self.rho, 0.0) ** 2
        near_zero = elastic_explosion_time(exponent, self.beta, self.alpha * self.spot ** (self.beta - 1))
        return jnp.where((self.beta == 1) & (self.nu > 0) & (weight > 1e-12), 0.0, near_zero)

    def sampler(self) -> Sampler:
        return SABRSteps(self)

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


class SABRSteps(Sampler):
    """The volatility is exact. The price takes two CEV steps: along the volatility's noise, then across it.

    The state is a, and S^(β − 1) relative to today's, which is 0 once the price has been absorbed.
    """

    model: SABR

    @property
    def draws(self) -> tuple[int, int]:
        return 2, 0

    @property
    def growth(self) -> Number:
        return self.model.drift

    def steps(self, maturity: Number) -> float:
        if (known := concrete_tree((self.model, maturity))) is None:
            return elastic_steps(math.inf)
        model, years = known
        variance = (model.alpha * model.spot ** (model.beta - 1)) ** 2 + model.nu**2
        return elastic_steps(float(variance * years))

    def start(self, normals: Array) -> tuple[Array, Array]:
        return jnp.full(normals.shape[1], self.model.alpha), jnp.ones(normals.shape[1])

    def step(self, state: tuple[Array, Array], time: Array, span: Array, shocks: Shocks) -> Step:
        model, power, (vol, level) = self.model, self.model.beta - 1, state
        across, along = shocks.normals[0], shocks.normals[1]
        shake = model.nu * jnp.sqrt(span)
        next_vol = vol * jnp.exp(shake * along - shake**2 / 2)
        unit = model.spot**power * jnp.sqrt(span * mean_growth(2 * power * model.drift * span))

        deviation = model.rho * unit * vol * level * jnp.sqrt(mean_growth(shake**2))
        first = elastic_return(deviation, model.beta, along, skew=shake / 2)
        absorbed = (level == 0) | (first == LOG_ZERO)
        first = jnp.where(absorbed, 0.0, first)
        middle = jnp.minimum(level * jnp.exp(power * first), 1e30)

        deviation = safe_sqrt(1 - model.rho**2) * unit * safe_sqrt((vol**2 + next_vol**2) / 2) * middle
        second = elastic_return(deviation, model.beta, across)
        absorbed = absorbed | (second == LOG_ZERO)
        second = jnp.where(absorbed, 0.0, second + model.drift * span)
        moved = jnp.minimum(middle * jnp.exp(power * second), 1e30)

        rates = (span * (model.spot**power * end) ** 2 for end in (vol * level, next_vol * moved))
        variance, bridge = elastic_variance(*rates)
        state = (next_vol, jnp.where(absorbed, 0.0, moved))
        return Step(
            state, (first + second)[None], variance[None], absorbed=absorbed[None], bridge=bridge[None]
        )

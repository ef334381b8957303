"""The schemes of CEV and SABR, whose price can be absorbed at zero."""

import abc
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.models.elastic_leap import CEVLeap
from jaxhedge.models.quadratic_exponential import elastic_return, elastic_steps, elastic_variance
from jaxhedge.models.sampling import LOG_ZERO, PriceSampler, Sampler, Shocks, Step, mean_growth
from jaxhedge.params import Number, concrete_tree

if TYPE_CHECKING:
    from jaxhedge.models.cev import CEV
    from jaxhedge.models.sabr import SABR


class _ElasticSteps(PriceSampler):
    @abc.abstractmethod
    def _variance(self, years: Number) -> float:
        """The variance that the steps must follow to maturity, at today's rate, from known parameters."""

    def steps(self, maturity: Number) -> float:
        if (known := concrete_tree((self, maturity))) is None:
            return elastic_steps(None)
        scheme, years = known
        return elastic_steps(scheme._variance(years))


class CEVSteps(_ElasticSteps):
    """Steps that match the price's first three moments far from zero, and its mean always.

    The state is S^(β − 1), relative to today's. It is 0 once the price has been absorbed.
    """

    model: "CEV"

    @property
    def draws(self) -> tuple[int, int]:
        return 1, 0

    def _variance(self, years: Number) -> float:
        model = self.model
        return float(model.vol * model.spot ** (model.beta - 1)) ** 2 * float(years)

    def leap(self) -> Sampler:
        return CEVLeap(self.model)

    def start(self, normals: Array) -> Array:
        return jnp.ones(normals.shape[1])

    def factors(self, state: Array, paths: int) -> Array:
        return jnp.zeros((0, paths))

    def step(self, state: Array, time: Array, span: Array, shocks: Shocks) -> Step:
        model, power = self.model, self.model.beta - 1
        vol = model.vol * model.spot**power
        # Without its drift the price is the same process under a change of time.
        changed_time = span * mean_growth(2 * power * model.drift * span)
        change, weight = elastic_return(vol * jnp.sqrt(changed_time) * state, model.beta, shocks.normals[0])
        absorbed = (state == 0) | (change == LOG_ZERO)
        change = jnp.where(absorbed, 0.0, change + model.drift * span)
        moved = jnp.minimum(state * jnp.exp(power * change), 1e30)
        variance, bridge = elastic_variance(span * (vol * state) ** 2, span * (vol * moved) ** 2)
        state = jnp.where(absorbed, 0.0, moved)
        return Step(
            state, change[None], variance[None], absorbed=absorbed[None], bridge=bridge[None], weight=weight
        )


class SABRSteps(_ElasticSteps):
    """The volatility is exact. The price takes two CEV steps: along the volatility's noise, then across it.

    The state is a, and S^(β − 1) relative to today's, which is 0 once the price has been absorbed.
    """

    model: "SABR"

    @property
    def draws(self) -> tuple[int, int]:
        return 2, 0

    def _variance(self, years: Number) -> float:
        model = self.model
        variance = (model.alpha * model.spot ** (model.beta - 1)) ** 2 + model.nu**2
        return float(variance * years)

    def start(self, normals: Array) -> tuple[Array, Array]:
        return jnp.full(normals.shape[1], self.model.alpha), jnp.ones(normals.shape[1])

    def factors(self, state: tuple[Array, Array], paths: int) -> Array:
        return jnp.log(state[0])[None]

    def step(self, state: tuple[Array, Array], time: Array, span: Array, shocks: Shocks) -> Step:
        model, power, (vol, level) = self.model, self.model.beta - 1, state
        across, along = shocks.normals[0], shocks.normals[1]
        vol_noise = model.nu * jnp.sqrt(span)
        next_vol = vol * jnp.exp(vol_noise * along - vol_noise**2 / 2)
        unit = model.spot**power * jnp.sqrt(span * mean_growth(2 * power * model.drift * span))

        deviation = model.rho * unit * vol * level * jnp.sqrt(mean_growth(vol_noise**2))
        first, weight = elastic_return(deviation, model.beta, along, skew=vol_noise / 2)
        absorbed = (level == 0) | (first == LOG_ZERO)
        first = jnp.where(absorbed, 0.0, first)
        middle = jnp.minimum(level * jnp.exp(power * first), 1e30)

        deviation = safe_sqrt(1 - model.rho**2) * unit * safe_sqrt((vol**2 + next_vol**2) / 2) * middle
        second, other_weight = elastic_return(deviation, model.beta, across)
        absorbed = absorbed | (second == LOG_ZERO)
        second = jnp.where(absorbed, 0.0, second + model.drift * span)
        moved = jnp.minimum(middle * jnp.exp(power * second), 1e30)

        rates = (span * (model.spot**power * end) ** 2 for end in (vol * level, next_vol * moved))
        variance, bridge = elastic_variance(*rates)
        state = (next_vol, jnp.where(absorbed, 0.0, moved))
        return Step(
            state,
            (first + second)[None],
            variance[None],
            absorbed=absorbed[None],
            bridge=bridge[None],
            weight=weight * other_weight,
        )

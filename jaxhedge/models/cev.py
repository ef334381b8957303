"""Constant elasticity of variance."""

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
from jaxhedge.params import Number, concrete_tree, parameter


class CEV(PriceModel):
    """dS = drift·S·dt + vol·S^β·dW, absorbed at 0."""

    kind: ClassVar[str] = "cev"
    vol: Number = parameter(at_least=0, kw_only=True)
    beta: Number = parameter(at_least=0, at_most=1, kw_only=True)

    def explosion_time(self, exponent: Exponent) -> Array:
        return elastic_explosion_time(exponent, self.beta, self.vol * self.spot ** (self.beta - 1))

    def sampler(self) -> Sampler:
        return CEVSteps(self)

    def initial_state(self) -> Array:
        return jnp.log(self.spots)

    def drift_vector(self, t: Array, x: Array) -> Array:
        return self.drift - self.volatility_matrix(t, x)[0] ** 2 / 2

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        return jnp.reshape(self.vol * jnp.exp((self.beta - 1) * x[0]), (1, 1))


class CEVSteps(Sampler):
    """Steps that match the price's first three moments far from zero, and its mean always.

    The state is S^(β − 1), relative to today's. It is 0 once the price has been absorbed.
    """

    model: CEV

    @property
    def draws(self) -> tuple[int, int]:
        return 1, 0

    @property
    def growth(self) -> Number:
        return self.model.drift

    def steps(self, maturity: Number) -> float:
        if (known := concrete_tree((self.model, maturity))) is None:
            return elastic_steps(math.inf)
        model, years = known
        return elastic_steps(float(model.vol * model.spot ** (model.beta - 1)) ** 2 * float(years))

    def start(self, normals: Array) -> Array:
        return jnp.ones(normals.shape[1])

    def step(self, state: Array, time: Array, span: Array, shocks: Shocks) -> Step:
        model, power = self.model, self.model.beta - 1
        vol = model.vol * model.spot**power
        # Without its drift the price is the same process on another clock.
        clock = span * mean_growth(2 * power * model.drift * span)
        change = elastic_return(vol * jnp.sqrt(clock) * state, model.beta, shocks.normals[0])
        absorbed = (state == 0) | (change == LOG_ZERO)
        change = jnp.where(absorbed, 0.0, change + model.drift * span)
        moved = jnp.minimum(state * jnp.exp(power * change), 1e30)
        variance, bridge = elastic_variance(span * (vol * state) ** 2, span * (vol * moved) ** 2)
        state = jnp.where(absorbed, 0.0, moved)
        return Step(state, change[None], variance[None], absorbed=absorbed[None], bridge=bridge[None])

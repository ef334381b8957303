"""Geometric Brownian motion."""

import abc
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.claims.base import Exponent
from jaxhedge.models.base import PriceModel
from jaxhedge.models.sampling import PriceSampler, Sampler, Shocks, Step
from jaxhedge.params import Number, parameter


class LognormalModel(PriceModel):
    """A model whose log prices are a Brownian motion with constant drift."""

    @abc.abstractmethod
    def gaussian_form(self) -> tuple[Array, Array]:
        """The mean and covariance of the log prices, per year: drift − ½vol², and volᵢ·volⱼ·correlationᵢⱼ."""

    @abc.abstractmethod
    def volatility_matrix(self, t: Array, x: Array) -> Array:
        """The lower-triangular root of that covariance, whatever the time `t` and the state `x`."""

    def sampler(self) -> Sampler:
        """A scheme that is exact for steps of any length."""
        return LognormalSteps(self)

    def initial_state(self) -> Array:
        """Today's log prices."""
        return jnp.log(self.spots)

    def drift_vector(self, t: Array, x: Array) -> Array:
        """The drift of the log prices per year, whatever the time `t` and the state `x`."""
        return self.gaussian_form()[0]


class GBM(LognormalModel):
    """dS/S = drift·dt + vol·dW.

    Args:
        spot: Today's price of S, above 0.
        vol: The volatility of log S per √year, at least 0: 0.2 is 20%.
        drift: The mean growth of S under P, continuous and per year. Left out, it is rate − dividend.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yield, continuous and per year.
    """

    kind: ClassVar[str] = "gbm"
    vol: Number = parameter(at_least=0, kw_only=True)

    def gaussian_form(self) -> tuple[Array, Array]:
        variance = jnp.reshape(self.vol**2, (1, 1))
        return self.drift - variance[0] / 2, variance

    def log_transform(self, exponent: Exponent, maturity: Number) -> Array:
        """log E[exp(exponent)] at `maturity`, in years, for complex weights that broadcast."""
        a, b = exponent.without_jumps()
        return jnp.asarray((a * self.drift + (0.5 * a * (a - 1) + b) * self.vol**2) * maturity)

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        return jnp.reshape(self.vol, (1, 1))


class LognormalSteps(PriceSampler):
    """Exact steps, for a model whose log prices have a constant drift and a constant, square volatility."""

    exact: ClassVar[bool] = True
    brownian: ClassVar[bool] = True
    model: LognormalModel

    @property
    def draws(self) -> tuple[int, int]:
        return self.model.assets, 0

    def start(self, normals: Array) -> tuple[Array, Array]:
        now, today = jnp.zeros(()), self.model.initial_state()
        return self.model.drift_vector(now, today), self.model.volatility_matrix(now, today)

    def factors(self, state: tuple[Array, Array], paths: int) -> Array:
        return jnp.zeros((0, paths))

    def step(self, state: tuple[Array, Array], time: Array, span: Array, shocks: Shocks) -> Step:
        drift, loadings = state
        noise = loadings * shocks.normals[0] if len(drift) == 1 else loadings @ shocks.normals[: len(drift)]
        variance = span * (loadings**2).sum(axis=1, keepdims=True)
        return Step(state, drift[:, None] * span + jnp.sqrt(span) * noise, variance)

"""A scheme for any model that gives only its drift and volatility."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.models.base import HasCoefficients
from jaxhedge.models.sampling import Sampler, Shocks, Step
from jaxhedge.params import Number, concrete

# A price that has fallen by this much in its logarithm is taken to be zero.
_RUIN = 25.0


class GenericSteps(Sampler):
    """Euler's scheme."""

    model: HasCoefficients

    @property
    def draws(self) -> tuple[int, int]:
        shape = jax.eval_shape(lambda m: m.volatility_matrix(jnp.zeros(()), m.initial_state()), self.model)
        return shape.shape[1], 0

    def steps(self, maturity: Number) -> float | None:
        years = concrete(maturity)
        return None if years is None else 128 * max(1.0, float(years.max()) ** 0.5)

    def start(self, normals: Array) -> Array:
        state = self.model.initial_state()
        return jnp.broadcast_to(state[:, None], (len(state), normals.shape[1]))

    def step(self, state: Array, time: Array, span: Array, shocks: Shocks) -> Step:
        model, assets = self.model, self.model.assets  # type: ignore[attr-defined]
        today = model.initial_state()[:, None]
        gone = (state - today < -_RUIN) & (jnp.arange(len(state)) < assets)[:, None]
        here = jnp.where(gone, today, state)
        drift = jax.vmap(model.drift_vector, (None, 1), -1)(time + span / 2, here)
        loadings = jax.vmap(model.volatility_matrix, (None, 1), -1)(time + span / 2, here)
        change = jnp.where(gone, 0.0, drift * span + jnp.sqrt(span) * (loadings * shocks.normals).sum(axis=1))
        variance = jnp.where(gone[:assets], 0.0, span * (loadings[:assets] ** 2).sum(axis=1))
        moved = state + change
        return Step(moved, change[:assets], variance, absorbed=(moved - today)[:assets] < -_RUIN)

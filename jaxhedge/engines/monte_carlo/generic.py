"""A scheme for any model that gives only its drift and volatility."""

import itertools
import math
from collections.abc import Callable
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.models.base import HasCoefficients
from jaxhedge.models.sampling import Sampler, Shocks, Step
from jaxhedge.params import Number, concrete, concrete_tree
from jaxhedge.runtime.programs import program

# A price that has fallen by this much in its logarithm is taken to be zero.
_RUIN = 25.0
_MOST_NOISES = 3
_USUAL_MIXING_RATE = 4.0  # That 64 steps a year can follow


class DiffusionModel(HasCoefficients, Protocol):
    """A `Model` that gives its drift and volatility."""

    @property
    def assets(self) -> int: ...


class GenericSteps(Sampler):
    """Platen's explicit scheme of weak order 2 (Kloeden and Platen, 1992, section 15.1).

    It needs no derivatives, so a square root that is floored at zero does no harm. It gives way to Euler's
    scheme where one step's variance is large, and for many noises, where it would cost more than it saves.
    """

    model: DiffusionModel

    @property
    def draws(self) -> tuple[int, int]:
        noises = self._noises
        return noises + (0 if noises > _MOST_NOISES else math.comb(noises, 2)), 0

    @property
    def _noises(self) -> int:
        shape = jax.eval_shape(lambda m: m.volatility_matrix(jnp.zeros(()), m.initial_state()), self.model)
        return shape.shape[1]

    def steps(self, maturity: Number) -> float | None:
        years = concrete(maturity)
        if years is None:
            return None
        turns = float(years.max())
        if (model := concrete_tree(self.model)) is not None:
            with jax.core.eval_context():  # A caller's `jit` must not stage it.
                mixing_rate = _mixing_rate(model, years.max())
            # It is traced if the model's functions close over a traced value.
            turns *= max(
                1.0, float(np.nan_to_num(concrete(mixing_rate) or 0.0, posinf=0.0)) / _USUAL_MIXING_RATE
            )
        return 64 * max(1.0, turns) ** 0.75

    def break_times(self) -> Array:
        return self.model.break_times() if hasattr(self.model, "break_times") else jnp.zeros(0)

    def start(self, normals: Array) -> Array:
        state = self.model.initial_state()
        return jnp.broadcast_to(state[:, None], (len(state), normals.shape[1]))

    def factors(self, state: Array, paths: int) -> Array:
        return state[self.model.assets :]

    def step(self, state: Array, time: Array, span: Array, shocks: Shocks) -> Step:
        model, assets, noises = self.model, self.model.assets, self._noises

        def drift(x: Array) -> Array:
            return span * jax.vmap(model.drift_vector, (None, 1), -1)(time + span / 2, x)

        def loadings(x: Array) -> Array:
            return jnp.sqrt(span) * jax.vmap(model.volatility_matrix, (None, 1), -1)(time + span / 2, x)

        today = model.initial_state()[:, None]
        gone = (state - today < -_RUIN) & (jnp.arange(len(state)) < assets)[:, None]
        here = jnp.where(gone, today, state)
        mean_move, diffusion, normals = drift(here), loadings(here), shocks.normals[:noises]
        change = mean_move + sum(diffusion[:, j] * normals[j] for j in range(noises))
        variance = _squares(diffusion[:assets])
        if noises <= _MOST_NOISES:
            # Shrinking every trial move to nothing leaves Euler's step.
            trust = jnp.clip(2 - 10 * variance.max(axis=0), 0.0, 1.0)
            trial = here + trust * change
            change = change + (drift(trial) - mean_move) / 2
            change = change + _noise_terms(
                loadings, here, trust * mean_move, trust * diffusion, diffusion, shocks.normals
            )
            variance = (variance + _squares(loadings(trial)[:assets])) / 2
        change = jnp.where(gone, 0.0, change)
        variance = jnp.where(gone[:assets], 0.0, variance)
        absorbed = (state + change - today)[:assets] < -_RUIN
        return Step(
            state + change, change[:assets], variance, absorbed=absorbed, bridge=variance.clip(max=1.0)
        )


@program
def _mixing_rate(model: DiffusionModel, maturity: Array) -> Array:
    """How many times a year the state forgets itself: the rates at which the drift and the noise respond to it."""
    today = model.initial_state()

    def at(time: Array) -> Array:
        drift_slopes = jnp.diagonal(jax.jacfwd(model.drift_vector, 1)(time, today))
        vol_slopes = jnp.diagonal(jax.jacfwd(model.volatility_matrix, 1)(time, today), axis1=0, axis2=2)
        return jnp.max(jnp.abs(drift_slopes) + (vol_slopes**2).sum(axis=0))

    return jax.vmap(at)(maturity * jnp.linspace(0.0, 1.0, 5)).max()


def _squares(loadings: Float[Array, "assets noises paths"]) -> Array:
    return jnp.asarray(sum(loadings[:, j] ** 2 for j in range(loadings.shape[1])))


def _noise_terms(
    loadings: Callable[[Array], Array],
    here: Array,
    mean_move: Array,
    reach: Array,
    diffusion: Array,
    normals: Array,
) -> Array:
    """The second-order terms in the volatility, from its values one `reach` either way along each noise."""
    noises = diffusion.shape[1]
    # The draws after the noises' own stand in for the Lévy area of each pair.
    areas = dict(zip(itertools.combinations(range(noises), 2), normals[noises:], strict=False))
    total = jnp.zeros_like(here)
    for r in range(noises):
        up, down = loadings(here + mean_move + reach[:, r]), loadings(here + mean_move - reach[:, r])
        total += (up + down - 2 * diffusion)[:, r] * normals[r] + (up - down)[:, r] * (normals[r] ** 2 - 1)
        if noises > 1:
            up, down = loadings(here + reach[:, r]), loadings(here - reach[:, r])
        for j in set(range(noises)) - {r}:
            area = areas[r, j] if r < j else -areas[j, r]
            total += (up + down - 2 * diffusion)[:, j] * normals[j]
            total += (up - down)[:, j] * (normals[j] * normals[r] + area)
    return total / 4

"""Polynomials of a path's state, and least squares on them that keeps only the degrees that the paths support."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.linear_algebra import solve_dense
from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.core.trees import TreeT

MANY, FEW = 70, 23  # The most terms
_DEGREE = 5
_MOST_STATES = 8  # Of those that are multiplied together


class Polynomials(NamedTuple):
    """Of the standardised state. All but the linear terms level off in the tails, where the paths are few."""

    centre: Array
    scale: Array

    @classmethod
    def of(cls, states: Float[Array, "blocks states paths"], weights: Array) -> "Polynomials":
        states, weights = jax.lax.stop_gradient((states, weights[:, None]))
        weights = safe_divide(weights, weights.sum())
        centre = (weights * states).sum(axis=(0, 2))[:, None]
        std = jnp.sqrt((weights * (states - centre) ** 2).sum(axis=(0, 2)))[:, None]
        return cls(centre, safe_divide(1.0, std, where=std > 1e-9 * (1 + jnp.abs(centre))))

    def __call__(self, states: Array, most: int = MANY) -> Float[Array, "terms paths"]:
        scores = (states - self.centre) * self.scale
        ones = jnp.ones_like(scores[:1])
        factors = jnp.concatenate([scores * jax.lax.rsqrt(1 + scores**2 / 9), ones])
        return jnp.concatenate([ones, scores, factors[self._products(most)].prod(axis=1)])

    def degrees(self, most: int = MANY) -> np.ndarray:
        return np.concatenate([[0], np.ones(len(self.centre), int), (self._products(most) >= 0).sum(axis=1)])

    def _products(self, most: int) -> np.ndarray:
        """The states that each higher term multiplies, filled out with −1."""
        terms: list[tuple[int, ...]] = []
        for degree in range(2, _DEGREE + 1):
            more = list(
                itertools.combinations_with_replacement(range(min(len(self.centre), _MOST_STATES)), degree)
            )
            if len(self.centre) + len(terms) + len(more) >= most:
                break
            terms += [term + (-1,) * (_DEGREE - degree) for term in more]
        return np.array(terms, int).reshape(-1, _DEGREE)


def least_squares(
    sample: Callable[[TreeT], tuple[Array, Array]],
    blocks: TreeT,
    weights: Array,
    degrees: np.ndarray | None = None,
) -> tuple[Float[Array, "terms responses"], Array]:
    """The coefficients, and the fitted values' sampling error. `sample` gives a block's terms and responses.

    With the terms' `degrees`, it keeps those up to the one at which each half of the paths best predicts the other.
    """

    def sums(inputs: tuple[TreeT, Array]) -> tuple[Array, Array]:
        terms, responses = sample(inputs[0])
        return (inputs[1] * terms) @ terms.T, (inputs[1] * terms) @ responses.T

    def fit(gram: Array, sides: Array, kept: Array) -> Array:
        spare = jnp.where(kept, 1e-10 * jnp.diagonal(gram) + 1e-100, 1.0)
        return solve_dense(gram * jnp.outer(kept, kept) + jnp.diag(spare), sides * kept[:, None])

    by_block = jax.lax.map(jax.checkpoint(sums, prevent_cse=False), (blocks, weights))
    halves = [part.reshape(-1, 2, *part.shape[1:]).sum(axis=0) for part in by_block]
    grams, sides = jax.lax.stop_gradient(halves)

    def score(kept: Array) -> tuple[Array, Array]:
        fits = jax.vmap(fit, (0, 0, None))(grams, sides, kept)
        apart = fits[0] - fits[1]
        return (fits * (grams[::-1] @ fits - 2 * sides[::-1])).sum(), (
            apart * (grams.sum(axis=0) @ apart)
        ).sum(axis=0).max()

    degrees = np.zeros(grams.shape[1], int) if degrees is None else degrees
    choices = jnp.asarray(degrees <= np.unique(degrees)[:, None])
    scores, spreads = jax.lax.map(score, choices)
    best = jnp.argmin(scores)
    noise = jax.lax.stop_gradient(safe_sqrt(safe_divide(spreads[best], 4 * weights.sum())))
    return fit(halves[0].sum(axis=0), halves[1].sum(axis=0), choices[best]), noise

"""The scheme of a diffusion with Merton's jumps."""

from typing import TYPE_CHECKING, Self

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.core.trees import Tree
from jaxhedge.models.sampling import LEAST_JUMPS, PriceSampler, Sampler, Shocks, Step, jump_count
from jaxhedge.params import Number, replace, with_namespace

if TYPE_CHECKING:
    from jaxhedge.models.merton import JumpModel

_SLOTS = 3


class JumpSteps(PriceSampler):
    """The diffusion's step, then its jumps. Up to three are drawn one by one, and more as a crowd."""

    model: "JumpModel"
    between: Sampler
    horizon: Number = 1.0

    @property
    def draws(self) -> tuple[int, int]:
        return self.between.draws[0] + _SLOTS, 1

    @property
    def exact_prices(self) -> bool:
        return self.between.exact_prices

    def until(self, maturity: Number) -> Self:
        return replace(self, between=self.between.until(maturity), horizon=maturity)

    def crowding(self, spans: Array) -> Array:
        mean = self.model.jump_rate * spans
        return -jnp.expm1(jnp.sum(jnp.log1p(mean * (1 + mean / 2 * (1 + mean / 3))) - mean))

    def steps(self, maturity: Number) -> Number | None:
        between = self.between.steps(maturity)
        if between is None and not self.between.exact:
            return None
        xp, counts = with_namespace(
            (20 * self.model.jump_rate * maturity, 16.0 if between is None else between)
        )
        return xp.maximum(*counts)

    def start(self, normals: Array) -> Tree:
        return self.between.start(normals)

    def factors(self, state: Tree, paths: int) -> Array:
        return self.between.factors(state, paths)

    def loadings(self, time: Array, log_prices: Array, factors: Array) -> Array | None:
        return self.between.loadings(time, log_prices, factors)

    def variance_line(self, years: Number) -> tuple[Number, Number]:
        model, (level, slope) = self.model, self.between.variance_line(years)
        return level + model.jump_rate * (model.jump_mean**2 + model.jump_vol**2), slope

    def step(self, state: Tree, time: Array, span: Array, shocks: Shocks) -> Step:
        model, normals = self.model, shocks.normals[-_SLOTS:]
        least = LEAST_JUMPS * span / self.horizon
        count, weight = jump_count(model.jump_rate * span, least, shocks.uniforms[0])
        crowded, filled = count > _SLOTS, count > jnp.arange(_SLOTS)[:, None]
        scores, repeats = _crowd(jnp.maximum(count, _SLOTS), normals)
        sizes = model.jump_mean + model.jump_vol * jnp.where(crowded, scores, normals)
        return self.between.step(state, time, span, shocks)._replace(
            jumps=jnp.where(filled, sizes, 0.0)[:, None],
            repeats=jnp.where(crowded, repeats, 1.0),
            weight=weight,
        )

    def halve(self, shocks: Shocks, spare: Shocks, later: Array) -> Shocks:
        half = super().halve(shocks, spare, later)
        # The half that gets the step's jumps keeps their sizes.
        sizes = jnp.where(later == (spare.uniforms[0] > 0.5), shocks.normals, spare.normals)
        return half._replace(normals=jnp.concatenate([half.normals[:-_SLOTS], sizes[-_SLOTS:]]))


def _crowd(count: Array, normals: Array) -> tuple[Array, Array]:
    """Three values that stand for `count` standard normals, and how many each stands for.

    The sum is exact. The spread about the mean is Wilson and Hilferty's chi-square, laid on Gauss's three nodes.
    """
    skew = 2 / (9 * (count - 1))
    root = jnp.maximum(1 - skew + jnp.sqrt(skew) * normals[1], 0.0)
    reach = root * jnp.sqrt(3 * root * (count - 1) / count)
    scores = normals[0] / jnp.sqrt(count) + jnp.array([[-1.0], [0.0], [1.0]]) * reach
    return scores, jnp.array([[1 / 6], [2 / 3], [1 / 6]]) * count

"""CEV's final price, drawn from its exact law in one step."""

import math
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.models.sampling import PriceSampler, Shocks, Step, mean_growth

if TYPE_CHECKING:
    from jaxhedge.models.cev import CEV

_LEAST_ONE_LESS_BETA = 1e-5
_NEARLY_NORMAL = 1e3  # A gamma shape from which the cube of a normal needs no weight


class CEVLeap(PriceSampler):
    """S^(2 − 2β) is a squared Bessel process that starts at z, in units of the step.

    With G a gamma variable of shape 1/(2 − 2β), it is absorbed if 2G ≥ z. Otherwise it ends at a chi-square of
    two degrees of freedom and noncentrality z − 2G.
    """

    model: "CEV"

    @property
    def draws(self) -> tuple[int, int]:
        return 3, 0

    @property
    def exact_prices(self) -> bool:
        return True

    def step(self, state: tuple[()], time: Array, span: Array, shocks: Shocks) -> Step:
        model, (along, ruin, across) = self.model, shocks.normals
        one_less_beta = 1 - model.beta
        one_less_beta = one_less_beta + jax.lax.stop_gradient(
            jnp.maximum(_LEAST_ONE_LESS_BETA - one_less_beta, 0.0)
        )
        changed_time = span * mean_growth(-2 * one_less_beta * model.drift * span)
        unit = one_less_beta * model.vol * model.spot**-one_less_beta * jnp.sqrt(changed_time)  # 1/√z
        gamma, weight = _gamma(0.5 / one_less_beta, ruin, 0.5 / (unit**2 + 1e-100))
        used = 2 * gamma * unit**2
        absorbed = used >= 1
        rise = unit * (2 * along * safe_sqrt(1 - used) + unit * (along**2 + across**2)) - used
        change = (
            jnp.log1p(jnp.where(absorbed, 0.0, rise).clip(-1 + 1e-16)) / (2 * one_less_beta)
            + model.drift * span
        )
        return Step(state, change[None], jnp.zeros((1, 1)), absorbed=absorbed[None], weight=weight)


def _gamma(shape: Array, normal: Array, limit: Array) -> tuple[Array, Array]:
    """Marsaglia and Tsang's cube of a normal, with a weight in place of their rejection.

    No gradient carries a draw across `limit` or 0: those near either move with it, and the weight allows for that.
    """
    size = shape - 1 / 3
    pitch = 1 / jnp.sqrt(9 * size)
    edges = jnp.stack([(jnp.cbrt(limit / size) - 1) / pitch, -1 / pitch]).clip(-40.0, 40.0)
    held = jax.lax.stop_gradient(edges)
    moves = edges - held  # Zero, with the edges' derivatives

    def shift(normal: Array) -> Array:
        near_limit, near_zero = jnp.exp(-((normal - held[:, None]) ** 2) / 2)
        return moves[0] * near_limit + moves[1] * near_zero * (1 - near_limit)

    shifted, stretched = jax.jvp(shift, (normal,), (jnp.ones_like(normal),))
    flow, normal = 1 + stretched - normal * shifted, normal + shifted

    inside = pitch * normal > -1
    root = jnp.where(inside, 1 + pitch * normal, 1.0)
    scale = math.log(2 * math.pi) / 2 + (size - 1 / 6) * jnp.log(size) - jax.lax.lgamma(shape)
    logarithm = scale + normal**2 / 2 + size * (3 * jnp.log(root) - root**3)
    weight = jnp.where(inside, jnp.exp(jnp.where(size > _NEARLY_NORMAL, 0.0, logarithm)), 0.0)
    return size * root**3, weight * flow

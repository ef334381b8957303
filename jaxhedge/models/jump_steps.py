"""The scheme of a diffusion with Merton's jumps."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.models.sampling import Sampler, Shocks, Step, jump_slots
from jaxhedge.params import Number, with_namespace

if TYPE_CHECKING:
    from jaxhedge.models.merton import JumpModel

_SLOTS = 3


class JumpSteps(Sampler):
    model: "JumpModel"
    between: Sampler

    @property
    def draws(self) -> tuple[int, int]:
        return self.between.draws[0] + _SLOTS, 1

    @property
    def growth(self) -> Number:
        return self.model.drift

    def steps(self, maturity: Number) -> Number | None:
        between = self.between.steps(maturity)
        if between is None and not self.between.exact:
            return None
        xp, counts = with_namespace(
            (20 * self.model.jump_rate * maturity, 16.0 if between is None else between)
        )
        return xp.maximum(*counts)

    def start(self, normals: Array) -> Any:
        return self.between.start(normals)

    def step(self, state: Any, time: Array, span: Array, shocks: Shocks) -> Step:
        filled, weight = jump_slots(self.model.jump_rate, span, shocks.uniforms[0], _SLOTS)
        sizes = self.model.jump_mean + self.model.jump_vol * shocks.normals[-_SLOTS:]
        smooth = self.between.step(state, time, span, shocks)
        return smooth._replace(jumps=jnp.where(filled, sizes, 0.0)[:, None], weight=weight)

"""Contracts on one observable and one date, and the rule that integrates a pair of such groups."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.numerics import panel_rule
from jaxhedge.engines.dates.legs import Legs

REACH = 9.0  # Standard deviations
# The most kinks, and for those the even panels and the nodes in each. Many kinks leave short panels.
_RULES = ((32, 24, 16), (128, 48, 8), (np.inf, 128, 4))


class Group(NamedTuple):
    """Its legs pay money of the horizon. Each is `vanilla` times a plain leg plus `knock_out` times a knock-out."""

    legs: Legs
    maturity: Array
    settled: Array  # The earlier of that and the horizon
    asset: Array
    leverage: Array
    law: Float[Array, " 2"]  # The mean and deviation of the log observable, under P until settled and then Q
    today: Float[Array, " 2"]  # The same under Q alone
    kept: Float[Array, " legs"]  # 0 for a leg that pays only if the barrier is hit
    vanilla: Array
    knock_out: Array

    @staticmethod
    def weighed(weights: Array, first: Array, second: Array) -> Array:
        """Σ weights·first·secondᵀ over the nodes, with a constant after the legs of each."""
        first, second = (jnp.pad(part, [(0, 0), (0, 1)], constant_values=1.0) for part in (first, second))
        return (weights[:, None] * first).T @ second


def normal_rule(low: Array, high: Array, kinks: Array) -> tuple[Array, Array]:
    """Nodes and weights on [low, high], in panels that end at the kinks."""
    _, panels, nodes = next(rule for rule in _RULES if len(kinks) <= rule[0])
    even = low + (high - low) * np.linspace(0, 1, panels + 1)
    return panel_rule(jnp.sort(jnp.concatenate([even, jnp.clip(kinks, low, high)])), nodes)

"""The bias from the length of the steps: a few blocks of paths are run again with each step cut in two."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.engines.monte_carlo.blocks import SHARES, InputsT, SumsT, stream
from jaxhedge.engines.monte_carlo.source import Batch, Source

GROUPS = 16
_FEWEST_CHECKED = 256  # Paths

# How far halving the steps moves the mean of each figure, as each group of the checked paths has it.
Changes: TypeAlias = Float[Array, "groups figures"]


class Bias(NamedTuple):
    size: Array  # The estimate. It is never below the noise of the comparison, which could hide that much.
    certain: Array  # The same where it stands well clear of that noise, and otherwise 0

    @classmethod
    def of(cls, changes: Changes) -> "Bias":
        changes = jax.lax.stop_gradient(changes)
        change, noise = jnp.abs(changes.mean(axis=0)), safe_sqrt(changes.var(axis=0) / (GROUPS - 1))
        # Halving the steps of a first-order scheme removes half of its bias.
        size = jnp.maximum(2 * (change - noise), noise)
        return cls(size, jnp.where(change > 5 * noise, size, 0.0))


def sum_blocks(
    source: Source,
    inputs: InputsT,
    add: Callable[[InputsT, SumsT, Batch, Array], SumsT],
    empty: SumsT,
    figures: Callable[[InputsT, Batch], Float[Array, "figures paths"]],
    count: int,
    *,
    checking: Array | None,
    bar: bool,
    means_only: bool = False,
) -> tuple[SumsT, Changes | None]:
    """The sums that `add` makes over all blocks, and the changes in `count` figures if the source has a bias.

    With `checking` None it makes only the sums, and can be differentiated. Where it is true, only the changes.
    """
    if checking is None or not source.biased:

        def add_block(given: tuple[Source, InputsT], sums: SumsT, number: Array, weight: Array) -> SumsT:
            return add(given[1], sums, given[0].batch(number, means_only=means_only), weight)

        return stream(add_block, (source, inputs), empty, source.blocks, bar=bar), None

    blocks, pairs = source.blocks, source.paths // source.blocks // 2
    checked = max(blocks // SHARES, min(math.ceil(_FEWEST_CHECKED / 2 / pairs), GROUPS))

    def add_either(
        given: tuple[Source, InputsT], both: tuple[SumsT, Array], turn: Array, weight: Array
    ) -> tuple[SumsT, Array]:
        # The checked blocks come first with halved steps, and then every block with whole ones.
        halved = turn < checked
        number = jnp.where(halved, turn, turn - checked)
        batch = given[0].batch(number, means_only=means_only, halved=halved)

        def compare(changes: Array) -> Array:
            group = (number * pairs + jnp.arange(2 * pairs) % pairs) * GROUPS // (checked * pairs)
            scale = jnp.where(halved, weight, -weight) * GROUPS * blocks / checked
            return changes.at[group].add((scale * batch.weights * figures(given[1], batch)).T)

        changes = jax.lax.cond(number < checked, compare, lambda changes: changes, both[1])
        return add(given[1], both[0], batch, weight * ~halved), changes

    start, stop = (empty, jnp.zeros((GROUPS, count))), checked + jnp.where(checking, checked, blocks)
    return stream(add_either, (source, inputs), start, checked + blocks, bar=bar, stop=stop)

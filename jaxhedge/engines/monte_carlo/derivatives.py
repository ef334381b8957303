"""How simulated sums are differentiated.

First derivatives follow the paths. Second ones cannot, since they would miss every kink: of a payoff, of a
running maximum, of a scheme near zero. They come from the module `curvature`, or else they are NaN.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array

from jaxhedge.core.trees import Tree
from jaxhedge.engines.monte_carlo.blocks import InputsT
from jaxhedge.models.base import Model
from jaxhedge.params import is_traced, ranges, replace

ValuesT = TypeVar("ValuesT")
RestT = TypeVar("RestT")
Tangents: TypeAlias = Sequence[Array | SymbolicZero]
# From the inputs, and the indices of the leaves that move: zeros for the values and for their Jacobian in
# those leaves, whose derivatives are right.
Curvature: TypeAlias = Callable[[InputsT, Sequence[int]], tuple[Array, Array] | None]

NUDGE = 1e-10


def differentiable(
    run: Callable[[InputsT, Array | None], tuple[ValuesT, RestT]],
    inputs: InputsT,
    curvature: Curvature[InputsT] | None = None,
) -> tuple[ValuesT, RestT]:
    """run(inputs, False): some values, and the rest, which has no derivative.

    run(inputs, None) must give the values in a form that JAX can differentiate, and run(inputs, True) the rest.
    With `curvature`, the values are a tree whose first leaf is a vector that has second derivatives.
    """
    leaves, structure = jax.tree.flatten(inputs)
    traced, shapes = jax.make_jaxpr(run, return_shape=True)(inputs, False)
    checked = bool(jax.tree.leaves(shapes[1]))

    def replay(leaves: Sequence[Array], checking: bool) -> tuple[ValuesT, RestT]:
        return jax.tree.unflatten(jax.tree.structure(shapes), jaxpr_as_fun(traced)(*leaves, checking))

    def values(leaves: Sequence[Array]) -> ValuesT:
        return (run(jax.tree.unflatten(structure, leaves), None) if checked else replay(leaves, False))[0]

    def rest(leaves: Sequence[Array]) -> RestT:
        return jax.lax.stop_gradient(replay(jax.lax.stop_gradient(leaves), True)[1]) if checked else shapes[1]

    if is_traced(traced.consts):  # A user's function closes over a traced value, which no rule can reach.
        return first_order_only(values(leaves)), rest(leaves)

    @jax.custom_jvp
    def whole(*leaves: Array) -> tuple[ValuesT, RestT]:
        return replay(leaves, False)

    def rule(
        primals: Sequence[Array], tangents: Tangents
    ) -> tuple[tuple[ValuesT, RestT], tuple[ValuesT, RestT]]:
        by_index = moving_leaves(tangents)
        moving, speeds = list(by_index), list(by_index.values())
        point = jax.tree.leaves(_off_zero(jax.tree.unflatten(structure, primals)))
        zeros = None if curvature is None else curvature(jax.tree.unflatten(structure, point), moving)
        held = point if zeros is None else jax.lax.stop_gradient(point)
        found, slopes = jax.jvp(
            lambda some: values(with_leaves(held, moving, some)), ([held[i] for i in moving],), (speeds,)
        )
        if zeros is None:
            nan_slope = undefined_slope(point)
            slopes = jax.tree.map(lambda slope: nan_slope * slope, slopes)
        else:
            found = _add_to_first(found, zeros[0])
            slopes = _add_to_first(slopes, zeros[1] @ jnp.concatenate([jnp.ravel(each) for each in speeds]))
        others = rest(primals)
        return (found, others), (slopes, jax.tree.map(jnp.zeros_like, others))

    whole.defjvp(rule, symbolic_zeros=True)
    return whole(*leaves)


def moving_leaves(tangents: Tangents) -> dict[int, Array]:
    """The tangents that are not known to be zero, by index."""
    return {
        index: tangent
        for index, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }


def with_leaves(leaves: Sequence[Array], indices: Sequence[int], others: Sequence[Array]) -> list[Array]:
    changed = dict(zip(indices, others, strict=True))
    return [changed.get(index, leaf) for index, leaf in enumerate(leaves)]


def undefined_slope(tree: Tree) -> Array:
    """1, with a derivative of NaN in every number of the tree."""
    return _one(*(leaf for leaf in jax.tree.leaves(tree) if jnp.result_type(leaf).kind == "f"))


@jax.custom_jvp
def _one(*leaves: Array) -> Array:
    return jnp.ones(())


def _nan_slope(primals: Sequence[Array], tangents: Tangents) -> tuple[Array, Array]:
    total = sum(map(jnp.sum, moving_leaves(tangents).values()), jnp.zeros(()))
    return _one(*primals), jnp.nan * total


_one.defjvp(_nan_slope, symbolic_zeros=True)


@jax.custom_jvp
def first_order_only(tree: ValuesT) -> ValuesT:
    """The tree, with NaN for its second derivatives."""
    return tree


@first_order_only.defjvp
def _first_order(primals: tuple[Tree], tangents: tuple[Tree]) -> tuple[Tree, Tree]:
    nan_slope = undefined_slope(primals)
    return primals[0], jax.tree.map(lambda slope: nan_slope * slope, tangents[0])


def _add_to_first(tree: ValuesT, amount: Array) -> ValuesT:
    (first, *others), structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [first + amount, *others])


def _off_zero(inputs: InputsT) -> InputsT:
    """Lifts a model's parameters off a lower bound of 0, so that a derivative there is its limit.

    With no volatility all paths are one, and it may sit on a kink.
    """

    def lift(node: Model | Array) -> Model | Array:
        if not isinstance(node, Model):
            return node
        bounded = [name for name, allowed in ranges(type(node)).items() if allowed.low == 0]
        given = {name: value for name in bounded if (value := getattr(node, name)) is not None}
        return replace(node, **{name: value + NUDGE * (value == 0) for name, value in given.items()})

    return jax.tree.map(lift, inputs, is_leaf=lambda node: isinstance(node, Model))

"""What `jax.vmap` needs to stay fast: blocks of bounded memory, on every device, and shared control flow."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import take_current_trace
from jax.sharding import AxisType, Mesh, PartitionSpec
from jaxtyping import Array

from jaxhedge.core.trees import Tree
from jaxhedge.runtime.devices import own_devices
from jaxhedge.runtime.routine import STANDALONE

Arguments = ParamSpec("Arguments")
InputsT = TypeVar("InputsT")
ResultT = TypeVar("ResultT")
# Some plans, and the index of the one that serves a whole batch. A plan is the inputs, changed in static fields
# alone, and the most items in a block.
Plans: TypeAlias = tuple[Array | int, Sequence[tuple[InputsT, int]]]
# It takes one item, and the same tree with True at each leaf that varies in the batch.
Planner: TypeAlias = Callable[[InputsT, InputsT], Plans[InputsT]]

_SPREAD_FROM = 256  # One block of fewer items than this is not worth a program for several devices.


def batches_of(tree: Tree) -> set[int]:
    """A token for each `vmap` that is the innermost over some leaf. It may choose a method, never an answer."""
    return {id(leaf._trace) for leaf in jax.tree.leaves(tree) if type(leaf).__name__ == "BatchTracer"}


def is_staging() -> bool:
    """Whether the caller is inside `jit` or another transform, where a failure is a status and not an error."""
    with take_current_trace() as trace:
        return type(trace).__name__ != "EvalTrace"


def only_differentiating() -> bool:
    """Whether the innermost transform is a derivative, and no `jit` or loop is being traced around it."""
    with take_current_trace() as trace:
        names = [type(trace).__name__]
        while (trace := getattr(trace, "parent_trace", None)) is not None:
            names.append(type(trace).__name__)
    return names[0] in ("JVPTrace", "LinearizeTrace") and names[-1] == "EvalTrace"


def varies_apart(tree: Tree, rest: Tree) -> bool:
    """Whether some `vmap` maps over the tree and not over the rest."""
    return bool(batches_of(tree) - batches_of(rest))


def varies(flags: Tree) -> bool:
    """Whether a `Planner`'s flags, or some part of them, hold a leaf that varies."""
    return any(jax.tree.leaves(flags))


def free_devices() -> list[jax.Device]:
    """Every device of every process; none inside a caller's `shard_map`, which has taken them."""
    if jax.sharding.get_abstract_mesh().axis_names:
        return []
    return own_devices() if STANDALONE.value else jax.devices()


def on_devices(
    function: Callable[Arguments, ResultT], devices: Sequence[jax.Device], axis: str
) -> Callable[Arguments, ResultT]:
    """Runs the function on each device with the whole of its arguments. All must return the same."""
    mesh, whole = Mesh(np.array(devices), (axis,), axis_types=(AxisType.Auto,)), PartitionSpec()
    return jax.shard_map(function, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)


def in_blocks(function: Callable[[InputsT], ResultT], inputs: InputsT, plan: Planner[InputsT]) -> ResultT:
    """function(inputs). Directly under `vmap`, it works through the batch in blocks, on every device.

    Both functions key the compiled program, so they must outlive the call.
    """
    with take_current_trace() as trace:  # A custom rule cannot be differentiated, so it must apply at once.
        flags = tuple(id(trace) in batches_of(leaf) for leaf in jax.tree.leaves(inputs))
    if not any(flags):
        return function(inputs)
    mapped = jax.custom_batching.custom_vmap(lambda inputs: function(_plans(plan, inputs, flags)[1][0][0]))

    @mapped.def_vmap
    def batch(size: int, batched: list[Tree], inputs: InputsT) -> tuple[ResultT, Tree]:
        results = _map_blocks(inputs, function, plan, flags, tuple(free_devices()))
        return results, jax.tree.map(lambda _: True, results)

    return mapped(inputs)


def _plans(plan: Planner[InputsT], item: InputsT, flags: tuple[bool, ...]) -> Plans[InputsT]:
    return plan(item, jax.tree.unflatten(jax.tree.structure(item), flags))


@jax.jit(static_argnums=(1, 2, 3, 4))
def _map_blocks(
    inputs: InputsT,
    function: Callable[[InputsT], ResultT],
    plan: Planner[InputsT],
    flags: tuple[bool, ...],
    devices: tuple[jax.Device, ...],
) -> ResultT:
    leaves, structure = jax.tree.flatten(inputs)
    size = len(leaves[flags.index(True)])

    def pick(leaves: list[Array], items: Array | int) -> list[Array]:
        return [leaf[items] if many else leaf for leaf, many in zip(leaves, flags, strict=True)]

    def by_plan(planned: InputsT, width: int) -> ResultT:
        def one(*row: Array) -> ResultT:
            return function(jax.tree.unflatten(jax.tree.structure(planned), row))

        block = jax.vmap(one, [0 if many else None for many in flags])
        shares = max(len(devices), 1) if size > width or size >= _SPREAD_FROM else 1
        turns = math.ceil(size / width / shares)
        if turns <= 1 and shares == 1:
            return block(*leaves)
        # Blocks that divide the batch save a copy of the results.
        turns = next((count for count in range(turns, 2 * turns) if size % (count * shares) == 0), turns)
        length = math.ceil(size / turns / shares)
        # The last item fills out the last blocks.
        items = jnp.minimum(jnp.arange(shares * turns * length), size - 1).reshape(shares, turns, length)

        def run(leaves: list[Array], items: Array) -> ResultT:
            def work(some: Array) -> ResultT:
                if length == 1:  # Alone, an item takes only its own branches.
                    return jax.tree.map(lambda leaf: leaf[None], one(*pick(leaves, some[0])))
                return block(*pick(leaves, some))

            # Reverse mode would otherwise keep all that every block works out.
            results = jax.lax.map(jax.checkpoint(work, prevent_cse=False) if turns > 1 else work, items)
            return jax.tree.map(lambda leaf: leaf.reshape(items.size, *leaf.shape[2:]), results)

        def on_device(leaves: list[Array], items: Array) -> ResultT:
            return jax.lax.all_gather(run(leaves, items[jax.lax.axis_index("items")]), "items", tiled=True)

        results = (
            run(leaves, items[0]) if shares == 1 else on_devices(on_device, devices, "items")(leaves, items)
        )
        return jax.tree.map(lambda leaf: leaf[:size], results)

    if not size:
        return by_plan(inputs, 1)
    index, plans = _plans(plan, jax.tree.unflatten(structure, pick(leaves, 0)), flags)
    return switch(index, [functools.partial(by_plan, *each) for each in plans])


def in_lanes(function: Callable[[InputsT], ResultT], inputs: InputsT, width: int) -> ResultT:
    """function(inputs), for a function whose arrays have one more axis at their end. It has no derivative.

    Under `vmap` the batch becomes that axis, `width` lanes at a time. A scan along the first axis then reads
    whole rows, and a loop stops once its own block is done.
    """

    @jax.custom_batching.custom_vmap
    def run(inputs: InputsT) -> ResultT:
        lanes = jax.tree.leaves(inputs)[0].shape[-1]
        if lanes <= width:
            return function(inputs)
        turns = math.ceil(lanes / width)
        length = math.ceil(lanes / turns)

        def split(leaf: Array) -> Array:
            # The last lane fills out the last block.
            filling = jnp.broadcast_to(leaf[..., -1:], (*leaf.shape[:-1], turns * length - lanes))
            padded = jnp.concatenate([leaf, filling], axis=-1)
            return jnp.moveaxis(padded.reshape(*leaf.shape[:-1], turns, length), -2, 0)

        def join(leaf: Array) -> Array:
            return jnp.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], turns * length)[..., :lanes]

        return jax.tree.map(join, jax.lax.map(function, jax.tree.map(split, inputs)))

    @run.def_vmap
    def batch(size: int, batched: list[Tree], inputs: InputsT) -> tuple[ResultT, Tree]:
        lanes = jax.tree.leaves(inputs)[0].shape[-1]

        def merge(leaf: Array, many: bool) -> Array:
            whole = leaf if many else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return jnp.moveaxis(whole, 0, -2).reshape(*whole.shape[1:-1], size * lanes)

        results = run(jax.tree.map(merge, inputs, batched[0]))
        results = jax.tree.map(
            lambda leaf: jnp.moveaxis(leaf.reshape(*leaf.shape[:-1], size, lanes), -2, 0), results
        )
        return results, jax.tree.map(lambda _: True, results)

    results = run(jax.tree.map(lambda leaf: jnp.asarray(leaf)[..., None], inputs))
    return jax.tree.map(lambda leaf: leaf[..., 0], results)


@jax.custom_batching.custom_vmap
def _largest(count: Array) -> Array:
    return count


@_largest.def_vmap
def _largest_of_batch(size: int, batched: list[bool], count: Array) -> tuple[Array, bool]:
    return _largest(count.max(axis=0) if batched[0] else count), False


def largest(count: Array) -> Array:
    """The count or, under `vmap`, the batch's largest. A branch that differs within a batch would run every way."""
    return _largest(jax.lax.stop_gradient(count))


def switch(index: Array | int, branches: list[Callable[[], ResultT]]) -> ResultT:
    """The result of one branch. A later one must serve wherever an earlier one does."""
    if len(branches) == 1:
        return branches[0]()
    # In reverse mode a branch that is not taken would fill all that it saves with zeros.
    return jax.lax.switch(largest(jnp.asarray(index, int)), [branches[0], *map(jax.checkpoint, branches[1:])])


def fold(step: Callable[[ResultT, Array], ResultT], start: ResultT, count: Array, most: int) -> ResultT:
    """Applies step(state, index) for each index below `count`, which is at most `most`. Both modes differentiate it."""
    count = largest(count)

    def turn(state: ResultT, index: Array) -> tuple[ResultT, None]:
        return jax.lax.cond(index < count, step, lambda state, _: state, state, index), None

    return jax.lax.scan(jax.checkpoint(turn, prevent_cse=False), start, jnp.arange(most))[0]

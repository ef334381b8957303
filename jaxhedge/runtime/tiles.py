"""A function over a grid, one tile at a time, by one compiled program.

Each axis of the grid is its own `vmap`, so work that depends on some axes only is done once for the rest.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Concatenate, Generic, TypeAlias, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import AxisType, Mesh, PartitionSpec
from jax.tree_util import PyTreeDef

from jaxhedge.core.progress import doing
from jaxhedge.runtime.jaxprs import Traced, peak_bytes

Shape = tuple[int, ...]
BaseT = TypeVar("BaseT")
OutputsT = TypeVar("OutputsT")
# It takes what every point shares, and then one value for each axis.
Point: TypeAlias = Callable[Concatenate[BaseT, ...], OutputsT]


@dataclass(frozen=True)
class Tiling(Generic[BaseT, OutputsT]):
    """A compiled program for tiles of one shape, and the bytes that it works in."""

    program: Point[BaseT, OutputsT]
    shape: Shape
    size: int

    def run(self, base: BaseT, axes: Sequence[np.ndarray]) -> Iterator[tuple[tuple[slice, ...], OutputsT]]:
        """Each tile's place in the grid, and its outputs as NumPy arrays."""
        cuts = [
            [slice(start, min(start + step, len(values))) for start in range(0, len(values), step)]
            for values, step in zip(axes, self.shape, strict=True)
        ]
        for place in itertools.product(*cuts):
            pieces = [values[cut] for values, cut in zip(axes, place, strict=True)]
            # A short tile repeats its last value, so that it has the compiled shape.
            padded = [np.pad(p, (0, n - len(p)), "edge") for p, n in zip(pieces, self.shape, strict=True)]
            real = tuple(slice(len(piece)) for piece in pieces)
            leaves, structure = jax.tree.flatten(self.program(base, *padded))
            yield place, jax.tree.unflatten(structure, [_gathered(leaf)[real] for leaf in leaves])


def plan_tiles(
    point: Point[BaseT, OutputsT],
    base: BaseT,
    counts: Shape,
    largest: Shape,
    memory: int,
    devices: Sequence[jax.Device],
) -> Tiling[BaseT, OutputsT]:
    """Compile `point(base, *values)` for tiles of at most `largest` a device, and `memory` bytes in all.

    Early axes are cut first, so put the costly ones there. `point` must be hashable: it keys the cache.
    """
    leaves, structure = jax.tree.flatten(base)
    shapes = tuple(jax.ShapeDtypeStruct(np.shape(leaf), jax.numpy.result_type(leaf)) for leaf in leaves)
    with doing("Compiling"):
        return _plan(point, structure, shapes, counts, largest, memory, tuple(devices))


@functools.lru_cache(maxsize=32)
def _plan(
    point: Point[BaseT, OutputsT],
    structure: PyTreeDef,
    shapes: tuple[jax.ShapeDtypeStruct, ...],
    counts: Shape,
    largest: Shape,
    memory: int,
    devices: tuple[jax.Device, ...],
) -> Tiling[BaseT, OutputsT]:
    base = structure.unflatten(shapes)
    function: jax.stages.Wrapped = jax.jit(_nested(point, len(counts)))
    split = next((axis for axis, count in enumerate(counts) if count >= len(devices)), None)
    if split is None and counts:
        split = int(np.argmax(counts))
    if split is None:
        devices = ()
    elif jax.process_count() == 1:  # Across processes, each must keep its part in every tile.
        devices = devices[: counts[split]]
    if split is not None and devices != (jax.local_devices()[0],):
        function = _spread(function, split, devices)
    width = max(len(devices), 1)
    shares = tuple(-(-n // width) if axis == split else n for axis, n in enumerate(counts))
    tile = _even(shares, largest)
    while True:
        whole = tuple(n * width if axis == split else n for axis, n in enumerate(tile))
        size = width * peak_bytes(Traced.of(function, base, *_vectors(whole))[0].code)
        smallest = math.prod(tile) == 1
        if size <= memory or smallest:
            program = function.lower(base, *_vectors(whole)).compile()
            # The compiler has the last word, though it rarely needs more than the estimate.
            if (used := program.memory_analysis()) is not None:
                size = width * (used.temp_size_in_bytes + used.output_size_in_bytes)
            if size <= memory or smallest:
                return Tiling(program, whole, size)
        tile = _even(shares, shrink(tile, 1.1 * size / memory))


def shrink(tile: Shape, factor: float) -> Shape:
    """A tile with about 1/factor of the points, taken from its first axes."""
    sizes = []
    for size in tile:
        sizes.append(max(1, int(size / max(factor, 1.0))))
        factor *= sizes[-1] / size
    return tuple(sizes)


def _even(counts: Shape, largest: Shape) -> Shape:
    """The smallest tile that needs no more cuts than `largest` does, so that little is padding."""
    return tuple(-(-count // -(-count // most)) for count, most in zip(counts, largest, strict=True))


def _gathered(leaf: jax.Array) -> np.ndarray:
    return (
        np.asarray(leaf) if leaf.is_fully_addressable else multihost_utils.process_allgather(leaf, tiled=True)
    )


def _vectors(tile: Shape) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct((size,), np.float64) for size in tile]


def _nested(point: Point[BaseT, OutputsT], depth: int) -> Point[BaseT, OutputsT]:
    for axis in reversed(range(depth)):
        point = jax.vmap(point, in_axes=(None, *(0 if other == axis else None for other in range(depth))))
    return point


def _spread(local: Point[BaseT, OutputsT], split: int, devices: tuple[jax.Device, ...]) -> jax.stages.Wrapped:
    mesh = Mesh(np.array(devices), ("points",), axis_types=(AxisType.Auto,))

    def own_share(base: BaseT, *axes: jax.Array) -> OutputsT:
        # Every process holds all the inputs, so each device picks out its own.
        share = axes[split].reshape(len(devices), -1)[jax.lax.axis_index("points")]
        return local(base, *axes[:split], share, *axes[split + 1 :])

    output = PartitionSpec(*[None] * split, "points")
    return jax.jit(
        jax.shard_map(own_share, mesh=mesh, in_specs=PartitionSpec(), out_specs=output, check_vma=False)
    )

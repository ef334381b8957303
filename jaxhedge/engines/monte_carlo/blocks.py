"""How paths are cut into independent shares and cache-sized blocks, and how blocks spread over devices."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.progress import Ticker
from jaxhedge.engines.monte_carlo.bits import Key
from jaxhedge.runtime.batching import free_devices, on_devices

# Each share has its own scramble, so the spread between shares gives honest standard errors.
SHARES = 32
_LARGEST_BLOCK = 4096
_SMALLEST_BLOCK = 64
# Reverse mode keeps every step of one block, so blocks shrink as paths get longer or wider.
_BLOCK_CELLS = 2**21
_AXIS = "paths"

InputsT = TypeVar("InputsT")
SumsT = TypeVar("SumsT")


class Block(NamedTuple):
    """Names some paths. Their draws depend on nothing else, and so not on the device that makes them."""

    key: Key
    share: Array
    first_pair: Array
    size: int
    pairs_in_share: int


@dataclasses.dataclass(frozen=True)
class BlockPlan:
    size: int  # Paths in a block
    blocks: int  # Blocks in a share

    @classmethod
    def of(cls, paths: int, width: int) -> "BlockPlan":
        """At least `paths` paths, each of which needs about `width` numbers."""
        largest = int(
            np.clip(2 ** (_BLOCK_CELLS // width).bit_length() // 2, _SMALLEST_BLOCK, _LARGEST_BLOCK)
        )
        blocks = math.ceil(paths / SHARES / largest)
        return cls(2 * math.ceil(paths / SHARES / blocks / 2), blocks)

    @property
    def paths(self) -> int:
        return SHARES * self.blocks * self.size

    def block(self, seed: Array, number: Array) -> Block:
        whole = jnp.asarray(jax.lax.stop_gradient(seed)).astype(jnp.uint64)
        key = ((whole >> 32).astype(jnp.uint32), whole.astype(jnp.uint32))
        pairs = self.size // 2
        return Block(key, number % SHARES, number // SHARES * pairs, self.size, self.blocks * pairs)


def stream(
    add: Callable[[InputsT, SumsT, Array, Array], SumsT],
    inputs: InputsT,
    empty: SumsT,
    count: int,
    *,
    bar: bool,
    stop: Array | None = None,
) -> SumsT:
    """Sums over blocks 0 to count − 1, on every device. Memory does not grow with count, in either mode.

    `add(inputs, sums, number, weight)` adds weight times a block's terms. It must close over no traced value.
    A traced `stop` ends the sum before that block, and rules out reverse mode.
    """
    devices = free_devices()
    lanes = max(1, len(devices))
    turns = math.ceil(count / lanes)
    report = functools.partial(_report, Ticker("Simulating", turns))

    def run(inputs: InputsT, sums: SumsT, stop: Array | None, lane: Array | int) -> SumsT:
        def turn(index: Array, sums: SumsT) -> SumsT:
            number = index * lanes + lane
            weight = 1.0 * (number < (count if stop is None else stop))
            added = jax.checkpoint(add, prevent_cse=False)(inputs, sums, number % count, weight)
            if bar:
                jax.debug.callback(report, index, lane)
            return added

        return jax.lax.fori_loop(0, turns if stop is None else -(-stop // lanes), turn, sums)

    if lanes == 1:
        return run(inputs, empty, stop, 0)

    def on_device(inputs: InputsT, sums: SumsT, stop: Array | None) -> SumsT:
        return jax.lax.psum(run(inputs, sums, stop, jax.lax.axis_index(_AXIS)), _AXIS)

    return on_devices(on_device, devices, _AXIS)(inputs, empty, stop)


def _report(ticker: Ticker, index: Array, lane: Array) -> None:
    if lane == 0:
        ticker.tick(int(index))

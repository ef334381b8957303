"""The draws of one block of paths: antithetic pairs of Brownian bridges through scrambled Sobol points.

Each factor's sum over the whole path comes from one Sobol coordinate, its sum over the first half from
another, and so on down to a few segments. Pseudo-random numbers fill each segment as the steps go by.
"""

from types import ModuleType
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float32

from jaxhedge.core.numerics import normal_cdf, once
from jaxhedge.engines.monte_carlo import bits
from jaxhedge.engines.monte_carlo.blocks import Block
from jaxhedge.models.sampling import Sampler, Shocks

_MOST_SEGMENTS = 16
# Each use of random numbers has its own key.
_SCRAMBLES, _SPARE, _FILLING, _EXTREMES, _HALVES, _TRACKING = range(6)


class BridgePlace(NamedTuple):
    """Where a step stands in the bridge."""

    step: Array
    segment: Array
    opens: Array
    left: Array  # The steps left in its segment, this one included


# What the rest of the segment's draws must add up to.
Owed: TypeAlias = Float32[Array, "factors pairs"]


class Draws:
    """Lives for one trace. Path i and path i + size/2 are a pair."""

    def __init__(self, sampler: Sampler, block: Block, steps: int, taken: Array | None = None) -> None:
        """With `taken`, the steps beyond that many are padding."""
        self._normals, uniforms = sampler.draws
        self._factors, self._steps = self._normals + uniforms, steps
        self._keys = _settled(bits.threefry(block.key, block.share, jnp.arange(_TRACKING + 1)))
        self._points = (block.first_pair + jnp.arange(block.size // 2)).astype(jnp.uint32)

        room = (bits.SOBOL_DIMENSIONS - sampler.start_draws) // self._factors
        # Days are drawn alike whether or not their number is traced, so some segments may be empty.
        self._segments = max(1, min(_MOST_SEGMENTS if sampler.discrete else steps, _MOST_SEGMENTS, room))
        self._xp: ModuleType = np if taken is None else jnp
        self._edges = np.arange(self._segments + 1) * (steps if taken is None else taken) // self._segments
        normals = self._stratified(self._segments * self._factors + sampler.start_draws, block.pairs_in_share)
        ends, start, middles = jnp.split(normals, [self._factors, self._factors + sampler.start_draws])
        levels = jnp.concatenate([ends, middles]).reshape(self._segments, self._factors, -1)
        self._sums = jnp.tensordot(_bridge(self._xp, self._edges), levels, axes=1, precision="highest")
        self.start = _paired(start, -start)

    def places(self) -> BridgePlace:
        edges, step = self._edges, np.arange(self._steps)
        segment = (edges[1:-1] <= step[:, None]).sum(axis=1)
        left = (edges[segment + 1] - step).clip(1).astype(np.float32)
        return BridgePlace(*map(jnp.asarray, (step.astype(np.uint32), segment, step == edges[segment], left)))

    def opening(self) -> Owed:
        return jnp.zeros_like(self._sums[0])

    def shocks(self, owed: Owed, place: BridgePlace) -> tuple[Owed, Shocks]:
        """One step's draws, in float32 until `piece` takes them."""
        drawn = owed = jnp.where(place.opens, self._sums[place.segment], owed)

        def part() -> Array:
            normals = bits.as_normal(bits.as_uniform(self._random(_FILLING, place.step, self._factors)))
            return (owed + jnp.sqrt(place.left * (place.left - 1)) * normals) / place.left

        if self._xp is not np or self._steps > self._segments:
            # A segment's last step needs no draw. The branch also keeps the generator out of the step's kernels.
            drawn = jax.lax.cond(place.left > 1, part, lambda: owed)
        return owed - drawn, self._as_shocks(drawn)

    def piece(
        self, sampler: Sampler, shocks: Shocks, place: BridgePlace, halved: Array | None, index: Array | int
    ) -> Shocks:
        """The step's own draws or, if it is halved, those of one half."""

        def half() -> Shocks:
            normals, uniforms = sampler.halve(_as(shocks, float), self._spare(place), jnp.asarray(index > 0))
            return _as(Shocks(normals, jnp.clip(uniforms, 2.0**-24, 1 - 2.0**-24)), jnp.float32)

        # A branch copies what it returns, and float32 holds all that the draws have.
        return _as(shocks if halved is None else jax.lax.cond(halved, half, lambda: shocks), float)

    def _spare(self, place: BridgePlace) -> Shocks:
        """More draws, independent of the step's own, with which to cut it in two."""
        uniforms = once(bits.as_uniform(self._random(_HALVES, place.step, self._factors)))
        normals, uniforms = bits.as_normal(uniforms[: self._normals]), uniforms[self._normals :]
        return Shocks(_paired(normals, -normals), _paired(uniforms, 1 - uniforms))

    def exponentials(self, number: Array, count: int) -> Array:
        """Standard exponentials, for the extremes between a step's ends."""
        uniforms = once(bits.as_uniform(self._random(_EXTREMES, number, count)))
        return _paired(-jnp.log(uniforms), -jnp.log(1 - uniforms))

    def tracking(
        self, number: Array | int, funds: int, halved: Array | None = None, index: Array | int = 0
    ) -> Array:
        """A standard normal for each fund's tracking error over a step or, if it is halved, over one half."""

        def normals(number: Array | int) -> Array:
            return bits.as_normal(once(bits.as_uniform(self._random(_TRACKING, number, funds))))

        def half() -> Array:
            spare = normals(number + self._steps)
            return (whole + jnp.where(index > 0, -spare, spare)) * np.float32(0.5**0.5)

        whole = normals(number)
        drawn = once(whole) if halved is None else jax.lax.cond(halved, half, lambda: whole)
        return _paired(drawn, -drawn)

    def uniforms(self, count: int, *, turn: int = 0) -> Array:
        """Some for each path as a whole, which no step uses. Each `turn` gives others."""
        uniforms = once(bits.as_uniform(self._random(_SPARE, 2**16 + turn, count)))
        return _paired(uniforms, 1 - uniforms)

    def _as_shocks(self, drawn: Array) -> Shocks:
        normals, others = drawn[: self._normals], drawn[self._normals :]
        uniforms = jnp.clip(normal_cdf(others), 2.0**-24, 1 - 2.0**-24)
        return Shocks(jnp.hstack([normals, -normals]), jnp.hstack([uniforms, 1 - uniforms]))

    def _key(self, use: int) -> bits.Key:
        return self._keys[0][use], self._keys[1][use]

    def _random(self, use: int, step: Array | int, rows: int) -> Array:
        counter = step * rows + jnp.arange(rows, dtype=jnp.uint32)
        return bits.threefry(self._key(use), self._points, counter[:, None])[1]

    def _stratified(self, rows: int, count: int) -> Array:
        covered = min(rows, bits.SOBOL_DIMENSIONS)
        seeds = bits.threefry(self._key(_SCRAMBLES), jnp.arange(covered)[:, None], 0)
        points = bits.scramble(bits.sobol(self._points, covered, count), _settled(seeds))
        if rows > covered:
            points = jnp.concatenate([points, self._random(_SPARE, 0, rows - covered)])
        return bits.as_normal(once(bits.as_uniform(points)))


def _settled(key: bits.Key) -> bits.Key:
    """Keeps the making of a key out of the kernels that use it: fused, they take seconds to compile."""
    return once(key[0].astype(float)).astype(jnp.uint32), once(key[1].astype(float)).astype(jnp.uint32)


def _as(shocks: Shocks, dtype: DTypeLike) -> Shocks:
    return Shocks(*(part.astype(dtype) for part in shocks))


def _paired(first: Array, second: Array) -> Array:
    return jnp.concatenate([first, second], axis=-1).astype(float)


def _bridge(xp: ModuleType, edges: np.ndarray | Array) -> Array:
    """Maps independent normals, the one that matters most first, to a walk's sum over each segment.

    The first draws a line to the walk's end, and each later one a tent over a span that it halves.
    """
    spans, halved = [(0, len(edges) - 1)], []
    for low, high in spans:
        if high - low > 1:
            halved.append((low, middle := (low + high) // 2, high))
            spans += [(low, middle), (middle, high)]
    start, peak, end = 1.0 * edges[np.array(halved, int).reshape(-1, 3).T]
    before, after, at = peak - start, end - peak, 1.0 * edges[:, None]
    tents = xp.maximum(xp.minimum((at - start) * after, (end - at) * before), 0.0)
    tents = tents / xp.sqrt(xp.maximum(before * after * (before + after), 1.0))
    return xp.diff(xp.concatenate([at / xp.sqrt(at[-1]), tents], axis=1), axis=0).astype(np.float32)

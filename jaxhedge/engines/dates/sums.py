"""Second moments from blocks of paths.

An expiry that is always held to the end keeps its hat basis. A path touches two of its hats, so its cost does
not grow with the strikes. What may be alive at the exit is dense.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.dates.base import Columns
from jaxhedge.engines.dates.legs import Legs
from jaxhedge.engines.dates.values import Block
from jaxhedge.instruments.calendar import Expiries
from jaxhedge.params import Module

# The paths that must end beyond a strike, and between neighbours; and that must carry a live option's value.
_ENOUGH, _ENOUGH_ALIVE = 32, 8


class Sums(NamedTuple):
    """Each but the last three starts with an axis of replicas."""

    hats: Float[Array, "replicas hats hats"]  # With half of each product on each side of the diagonal
    across: Float[Array, "replicas hats dense"]
    dense: Float[Array, "replicas dense dense"]
    counts: Float[Array, " hats"]  # The paths in the gap that follows each hat
    fourth: Float[Array, " dense"]
    flags: Float[
        Array, " 2"
    ]  # The weight of the paths on which S is zero, and of those with an infinite payment


class Layout(Module):
    """Where the hats and the dense rows lie, and the map from them to `Columns`."""

    nodes: Float[Array, "expired nodes"]  # The strikes, and one more point beyond each end
    payoffs: Float[Array, "expired nodes legs"]  # At the horizon: of each option, and last of the forward
    is_call: Bool[Array, "expired strikes"]
    counts: tuple[int, ...] = eqx.field(static=True)  # Of every series
    live: tuple[int, ...] = eqx.field(static=True)
    extra: int = eqx.field(static=True)

    @classmethod
    def of(cls, expiries: Expiries, growths: Array, live: tuple[int, ...], extra: int) -> Self:
        rows = np.setdiff1d(np.arange(len(expiries.counts)), live).astype(int)
        strikes, forward = expiries.strikes[rows], expiries.forward_prices[rows, None]
        beyond = np.arange(strikes.shape[1] + 1) >= np.maximum(expiries.counts, 1)[rows, None]
        upper = jnp.pad(strikes, [(0, 0), (0, 1)], "edge") + forward * beyond
        nodes = jnp.concatenate([strikes[:, :1] - forward, upper], axis=1)
        legs = Legs(*(part[rows, None] for part in Legs.of_options(expiries)))
        payoffs = jnp.concatenate([legs.pay(nodes[..., None]), (nodes - forward)[..., None]], axis=-1)
        return cls(
            nodes, growths[rows, None, None] * payoffs, expiries.is_call[rows], expiries.counts, live, extra
        )

    @property
    def expired(self) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self.counts)), self.live).astype(int)

    @property
    def starts(self) -> np.ndarray:
        """Of each expiry's hats, and last their count."""
        return np.cumsum([0, *(max(self.counts[row], 1) + 2 for row in self.expired)])

    @property
    def bond(self) -> int:
        """Its dense row."""
        return sum(self.counts[row] + 2 for row in self.live)

    @property
    def width(self) -> int:
        return self.bond + self.extra + 2

    def empty(self, replicas: int, *, means_only: bool) -> Sums:
        """With `means_only`, products are kept with the bond alone."""
        hats, width = self.starts[-1], 1 if means_only else self.width
        return Sums(
            jnp.zeros((replicas, *[0 if means_only else hats] * 2)),
            jnp.zeros((replicas, hats, width)),
            jnp.zeros((replicas, self.width, width)),
            jnp.zeros(hats),
            jnp.zeros(self.width),
            jnp.zeros(2),
        )

    def hats(self, finals: Array) -> tuple[Array, Array]:
        """The two hats that each path touches at each expiry, as [expired, 2, paths], and their heights."""
        gaps = jax.vmap(lambda nodes, at: jnp.searchsorted(nodes[1:-1], at, side="right"))(self.nodes, finals)
        gaps = jnp.minimum(gaps, (np.diff(self.starts) - 2)[:, None]).astype(jnp.int32)
        left, right = (jnp.take_along_axis(self.nodes, gaps + shift, axis=1) for shift in (0, 1))
        share = (finals - left) / (right - left)
        first = gaps + self.starts[:-1, None].astype(np.int32)
        return jnp.stack([first, first + 1], axis=1), jnp.stack([1 - share, share], axis=1)

    def add(self, sums: Sums, block: Block, replica: Array, weight: Array) -> Sums:
        weights, (index, heights) = weight * block.weights, self.hats(block.finals)
        means_only = sums.dense.shape[-1] == 1
        weighted = (weights[None] if means_only else weights * block.dense).T
        sums = sums._replace(dense=sums.dense.at[replica].add(block.dense @ weighted))
        if len(index):
            across = sums.across.at[replica, index].add(
                heights[..., None] * weighted, mode="promise_in_bounds"
            )
            sums = sums._replace(across=across)
        if means_only:
            return sums
        if len(index):
            (one, other), size = np.triu_indices(len(index)), sums.hats.shape[-1]
            cells = (replica.astype(jnp.int32) * size + index[one, :, None]) * size + index[other, None]
            products = (
                np.where(one == other, 0.5, 1.0)[:, None, None, None] * (weights * heights)[one, :, None]
            )
            flat = sums.hats.ravel().at[cells].add(products * heights[other, None], mode="promise_in_bounds")
            sums = sums._replace(
                hats=flat.reshape(sums.hats.shape), counts=sums.counts.at[index[:, 0]].add(weight)
            )
        plain, flags = jax.lax.stop_gradient(
            (weights, jnp.stack([block.underlying < 1e-12 * block.underlying.max(), block.infinite]))
        )
        fourth = jax.lax.stop_gradient(block.dense) ** 4 @ plain
        return sums._replace(fourth=sums.fourth + fourth, flags=sums.flags + flags @ plain)

    def grams(self, sums: Sums) -> Float[Array, "replicas columns columns"]:
        def one(parts: tuple[Array, Array, Array]) -> Array:
            hats, across, dense = (part / parts[2][self.bond, self.bond] for part in parts)
            half = self.as_columns(jnp.hstack([hats + hats.T, across]), jnp.hstack([across.T, dense])).T
            return self.as_columns(half[: len(hats)], half[len(hats) :])

        return jax.lax.map(one, sums[:3])

    def means(self, sums: Sums) -> Float[Array, "replicas columns"]:
        return (self.as_columns(sums.across[..., 0].T, sums.dense[..., 0].T) / sums.dense[:, self.bond, 0]).T

    def as_columns(self, hats: Array, dense: Array) -> Array:
        """Rows for each of `Columns`, from rows for the hats and for the dense values."""
        rows = [payoffs.T @ hats[start : start + len(payoffs)] for start, payoffs in self._at_hats()]
        return self._in_order(rows, dense)

    def paid(self, block: Block) -> Float[Array, "columns paths"]:
        """The value of each of `Columns` on each path."""
        hats = zip(self._at_hats(), *self.hats(block.finals), strict=True)
        rows = [
            (heights * payoffs.T[:, index - start]).sum(axis=1) for (start, payoffs), index, heights in hats
        ]
        return self._in_order(rows, block.dense)

    def _at_hats(self) -> Iterator[tuple[int, Float[Array, "hats legs"]]]:
        """For each expiry, its first hat, and what its options and its forward pay at each of them."""
        for at, (row, (start, end)) in enumerate(
            zip(self.expired, itertools.pairwise(self.starts), strict=True)
        ):
            yield start, self.payoffs[at, : end - start][:, np.append(np.arange(self.counts[row]), -1)]

    def _in_order(self, expired: list[Array], dense: Array) -> Array:
        return jnp.concatenate([*expired, dense, jnp.zeros_like(dense[:1])])[self._order()]

    def resolved(self, sums: Sums) -> Bool[Array, " options"]:
        flags, starts = [], self.starts
        for at, row in enumerate(self.expired):
            below = jnp.cumsum(sums.counts[starts[at] : starts[at + 1]])
            below, above = below[: self.counts[row]], below[-1] - below[: self.counts[row]]
            is_call = self.is_call[at, : self.counts[row]]
            apart = (jnp.diff(below // _ENOUGH, prepend=0.0) > 0) & (above >= _ENOUGH)
            always = jnp.where(is_call, below, above) == 0
            flags.append(jnp.append(apart | always, True))
        squares = jnp.diagonal(sums.dense.sum(axis=0))
        dense = safe_divide(squares**2, sums.fourth, where=sums.fourth > 1e-200) >= _ENOUGH_ALIVE
        return jnp.concatenate([*flags, dense])[self._order()[: sum(self.counts)]]

    def _order(self) -> np.ndarray:
        """Where each of `Columns` lies among each expiry's options and forward, the dense rows, and a zero."""
        counts, live, expired = np.array(self.counts), list(self.live), self.expired
        columns, firsts = Columns.of(counts.sum(), len(counts), self.extra), np.cumsum(counts) - counts
        forwards, exits = columns.forwards.start, columns.exits.start

        def options(row: int) -> range:
            return range(firsts[row], firsts[row] + counts[row])

        made = [place for row in expired for place in (*options(row), forwards + row)]
        made += [*(place for row in live for place in options(row)), *(forwards + row for row in live)]
        made += [
            *(exits + row for row in live),
            columns.bond,
            *range(columns.extra.start, exits),
            columns.claim,
        ]
        order = np.full(columns.claim + 1, len(made))
        order[made] = np.arange(len(made))
        return order

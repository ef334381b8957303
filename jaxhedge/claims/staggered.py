"""A book of piecewise-linear claims on prices, of many dates, as one claim. Its program does not grow with them."""

from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.book import fingerprint, grouped, in_legs, joined, shape_key, taken
from jaxhedge.claims.netting import InCalls, WholeBook, is_piecewise_linear
from jaxhedge.claims.observables import Asset, Spot
from jaxhedge.params import Module, Number, is_traced, replace, unchecked

_FEW_CLAIMS, _FEW_KINDS = 64, 8
ROW = 32  # Each date's calls fill whole rows of this many.

# For each claim, its place among the distinct pairs of an asset and a date; None for one that stays apart.
Slots = tuple[int | None, ...]


def slots_of(claims: Sequence[Claim], default: Number) -> Slots | None:
    """None if the book is too small to gain. Inside `jit` dates cannot be compared, so this is settled before."""
    plain = [
        at
        for at, claim in enumerate(claims)
        if is_piecewise_linear(claim) and claim.barrier is None and type(claim.on) in (Spot, Asset)
    ]
    if len(plain) <= _FEW_KINDS and sum(claims[at].size for at in plain) <= _FEW_CLAIMS:
        return None
    groups = grouped((claims[at].on.asset, fingerprint(maturity_of(claims[at], default))) for at in plain)
    slots = {plain[at]: slot for slot, group in enumerate(groups) for at in group}
    return tuple(map(slots.get, range(len(claims))))


class Staggered(WholeBook):
    """The sum of its parts, each entry of which pays on the date of its slot. `maturity` is the last."""

    parts: tuple[Claim, ...]  # Each by rising slot
    dates: Number  # Of each slot
    counts: tuple[tuple[int, ...], ...] = eqx.field(static=True)  # Of each part's entries in each slot
    assets: tuple[int, ...] = eqx.field(static=True)  # Of each slot
    profiles: "Profiles | None"  # Set for a simulation, in money of the last date

    @classmethod
    def of(cls, claims: Sequence[Claim], slots: Slots, default: Number) -> tuple[Claim, ...]:
        """The book, and then the claims that stay apart."""
        placed = sorted((slot, at) for at, slot in enumerate(slots) if slot is not None)
        ordered = [claims[at] for _, at in placed]
        where, sizes = np.array([slot for slot, _ in placed]), np.array([claim.size for claim in ordered])
        firsts = [ordered[at] for at in np.unique(where, return_index=True)[1]]
        dates = [maturity_of(claim, default) for claim in firsts]
        xp: ModuleType = jnp if is_traced(dates) else np
        groups, assets = grouped(map(shape_key, ordered)), tuple(claim.on.asset for claim in firsts)
        counts = (np.bincount(where[group], sizes[group], len(firsts)).astype(int) for group in groups)
        book = unchecked(
            cls,
            parts=tuple(replace(joined([ordered[at] for at in g]), on=Spot(), maturity=None) for g in groups),
            dates=xp.stack(dates),
            on=Asset(max(assets)) if any(assets) else Spot(),
            quantity=np.ones(()),
            barrier=None,
            maturity=xp.asarray(xp.stack(dates).max()),
            counts=tuple(tuple(row.tolist()) for row in counts),
            assets=assets,
            profiles=None,
        )
        return book, *(claim for claim, slot in zip(claims, slots, strict=True) if slot is None)

    def pay(self, value: Array) -> Array:
        """An engine observes the book's own value, from its `profiles`."""
        return value

    def in_slot(self, slot: int) -> Iterator[Claim]:
        """The claims of one asset and date."""
        on, date = Asset(self.assets[slot]) if self.assets[slot] else Spot(), self.dates[slot, ...]
        for part, counts in zip(self.parts, self.counts, strict=True):
            if counts[slot]:
                start = sum(counts[:slot])
                yield replace(taken(part, slice(start, start + counts[slot])), on=on, maturity=date)

    def only(self, kept: np.ndarray) -> Self:
        """The slots for which `kept` is true."""
        pairs = zip(self.parts, map(np.array, self.counts), strict=True)
        left = [(taken(part, kept.repeat(counts)), counts[kept]) for part, counts in pairs if counts @ kept]
        return replace(
            self,
            parts=tuple(part for part, _ in left),
            dates=self.dates[kept],
            maturity=self.dates[kept].max(),
            counts=tuple(tuple(counts.tolist()) for _, counts in left),
            assets=tuple(np.array(self.assets)[kept].tolist()),
        )

    def by_date(self, growths: Float[Array, " slots"], spots: Float[Array, " assets"]) -> "Profiles":
        """What is paid on each date, times its entry of `growths`. Call it under `jit`."""
        count, legs, owners = len(self.assets), list[Claim](), []
        for part, counts in zip(self.parts, self.counts, strict=True):
            for leg in in_legs([part]):
                legs.append(leg)
                owners.append(np.tile(np.arange(count, dtype=np.int32).repeat(counts), leg.size // part.size))
        calls, owner = InCalls.of(legs), np.concatenate(owners)
        # Each date starts with a call at 0, which is its slope, and is filled out with calls that pay nothing.
        sizes = np.bincount(owner, minlength=count) + 1
        spare = np.arange(count, dtype=np.int32).repeat(-sizes % ROW)
        # The barrier keeps the compiler from working through these at length.
        owner, added = jax.lax.optimization_barrier(
            (owner, np.append(np.arange(count, dtype=np.int32), spare))
        )
        cash, slopes = (growths * jax.ops.segment_sum(part, owner, count) for part in calls[2:])
        strikes = jnp.pad(calls.strikes, (0, len(added)))
        bends = jnp.concatenate([growths[owner] * calls.bends, slopes, jnp.zeros(len(spare))])
        spots, slots = jnp.asarray(spots)[np.array(self.assets)], jnp.append(owner, added)
        keys = _key(slots, strikes / spots[slots])
        order = jnp.argsort(keys)
        strikes, bends = strikes[order], bends[order]
        totals = jnp.pad(jnp.cumsum(jnp.stack([-bends * strikes, bends], axis=1), axis=0), [(1, 0), (0, 0)])
        starts = np.cumsum([0, *(sizes + -sizes % ROW)])
        bases = totals[starts[:-1]].at[:, 0].add(-cash)
        return Profiles(strikes, bends, cash, spots, keys[order], totals, bases, tuple(starts.tolist()))


class Profiles(Module):
    """On each date, cash and calls. The calls are by slot, and then by strike."""

    strikes: Float[Array, " calls"]
    bends: Float[Array, " calls"]
    cash: Float[Array, " slots"]
    spots: Float[Array, " slots"]
    keys: Float[Array, " calls"]
    totals: Float[Array, "calls+1 2"]  # The level and the slope of all the calls before each
    bases: Float[Array, "slots 2"]  # The part of those that is not the slot's own
    starts: tuple[int, ...] = eqx.field(static=True)  # Each slot's first call, and last their count

    @property
    def rows(self) -> np.ndarray:
        """The slot of each row of calls."""
        return np.arange(len(self.cash)).repeat(np.diff(self.starts) // ROW)

    def passed(self, slot: Array, price: Array) -> Array:
        """The place of the slot's first call that is struck above the price."""
        return jnp.searchsorted(self.keys, _key(slot, price / self.spots[slot]), side="right")

    def line(self, slot: Array, passed: Array) -> tuple[Array, Array]:
        """The payoff's level and slope just below the strike of the call at `passed`."""
        line = self.totals[passed] - self.bases[slot]
        return line[..., 0], line[..., 1]

    def pay(self, logs: Float[Array, "slots paths"]) -> Float[Array, " paths"]:
        """The sum over the dates, given the log of each price over its spot."""
        widest = int(np.diff(self.starts).max())
        strikes = jnp.pad(jax.lax.stop_gradient(self.strikes), (0, widest))

        def add(total: Array, day: tuple[Array, Array, Array, Array]) -> tuple[Array, None]:
            slot, start, end, price = day
            own = jax.lax.dynamic_slice_in_dim(strikes, start, widest)
            own = jnp.where(jnp.arange(widest) < end - start, own, jnp.inf)
            level, slope = self.line(slot, start + jnp.searchsorted(own, price, side="right"))
            return total + level + slope * price, None

        starts, prices = jnp.array(self.starts), self.spots[:, None] * jnp.exp(logs)
        days = (jnp.arange(len(self.cash)), starts[:-1], starts[1:], prices)
        return jax.lax.scan(add, jnp.zeros(prices.shape[1]), days)[0]


def _key(slot: Array, growth: Array) -> Array:
    """Rises with the slot, and then with the price. Where it cannot part two prices, neither can the payoff."""
    return jax.lax.stop_gradient(2.0 * slot + 1 - 1 / (growth + 1))

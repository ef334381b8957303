"""The joint law of S and the claims, from the expansion of each pair of their processes."""

import itertools
from collections.abc import Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.numerics import panel_rule, safe_divide
from jaxhedge.engines.expansion.expanded import Expanded
from jaxhedge.engines.expansion.hermite import GRID, GRID_STEP, REACH, Joint, Series
from jaxhedge.engines.payoff_algebra import BaseLeg, blurred_kinks, columns, gram_of, kinks_of, with_breaks
from jaxhedge.engines.quadrature import smooth_moments
from jaxhedge.law import Moments, Outline, SmoothLaw
from jaxhedge.params import Number, replace

_SeriesT = TypeVar("_SeriesT", Series, Joint)

_PANELS = 28
_ABOUT_A_KINK = np.linspace(-8, 8, 13)
# The law is resolved out to where the gap between orders is this share of the density.
_MOST_RELATIVE_GAP = 0.25


class Leg(BaseLeg):
    """A claim whose observable is the coordinate's value at power·process."""

    process: int = eqx.field(static=True)
    power: Number

    def expected(self, series: Series) -> Float[Array, "parts *points claims"]:
        return series.scaled(self.power).expected(self.claim, self.coordinate)

    def tilt(self, joint: Joint) -> Array:
        """How far in u the payoff's growth shifts the mass that matters."""
        return self.claim.exact_power * self.power * joint.slope

    def breaks(self, joint: Joint, edges: Array) -> Array:
        """Values of u about which the conditional mean bends, when this leg is the joint's second process."""
        joint = joint.scaled(self.power)
        ends = joint.means[1] + joint.slope * edges[np.array([0, -1])]
        kinks = kinks_of(self.claim, self.coordinate, ends.min() - joint.spread, ends.max() + joint.spread)
        steps = np.zeros(1) if joint.terms.shape[-1] == 1 else _ABOUT_A_KINK
        return blurred_kinks(kinks, joint.means[1], joint.slope, joint.spread, steps)


class Book(eqx.Module):
    """The legs, of which the first `owed` make up the claim, and the law of each pair of their processes."""

    legs: Sequence[Leg]
    joints: dict[tuple[int, int], Joint]
    owed: int = eqx.field(static=True)

    @classmethod
    def of(cls, expanded: Expanded, legs: Sequence[Leg], owed: int) -> tuple["Book", Array]:
        """Also returns the size of the terms that had to be dropped."""
        processes = sorted({0, *(leg.process for leg in legs)})
        joints: dict[tuple[int, int], Joint] = {}
        if len(processes) == 1:
            singles, dropped = expanded.singles(processes)
        else:
            joints, dropped = expanded.pairs(list(itertools.combinations(processes, 2)))
            singles = {process: joints[0, process].second() for process in processes[1:]}
            singles[0] = joints[0, processes[1]].first()
        joints |= {(process, process): Joint.twice(series) for process, series in singles.items()}
        return cls(legs, joints, owed), dropped

    @property
    def underlying(self) -> Series:
        return self.joints[0, 0].first()

    def edges(self) -> Array:
        """Panel edges in u, the standardised log price."""
        return _edges([(leg, self.joints[0, leg.process]) for leg in self.legs], 2 * self.underlying.std)

    def weighted(self, u: Array) -> Float[Array, "parts points columns"]:
        """The density of u times each column's conditional mean."""
        return columns([leg.expected(self.joints[0, leg.process].given(u)) for leg in self.legs], self.owed)

    def gram(self) -> Float[Array, "parts columns columns"]:
        def one_part(terms: dict[tuple[int, int], Array]) -> Array:
            joints = {
                pair: eqx.tree_at(lambda j: j.terms, self.joints[pair], terms[pair][None]) for pair in terms
            }
            return gram_of(
                len(self.legs), self.owed, lambda i, j: _products(self.legs[i], self.legs[j], joints)
            )

        return jax.vmap(one_part)({pair: joint.terms for pair, joint in self.joints.items()})


class ExpandedLaw(SmoothLaw):
    outline: Outline
    book: Book
    pricing: Series

    def density(self, x: Array) -> Array:
        return self.book.underlying.density(x)[0]

    def pricing_density(self, x: Array) -> Array:
        return self.pricing.density(x)[0]

    def weighted(self, x: Array) -> Array:
        series = self.book.underlying
        return self.book.weighted((x - series.mean) / series.std)[0] / series.std

    def rougher(self) -> "ExpandedLaw":
        def lower(series: _SeriesT) -> _SeriesT:
            return replace(series, terms=series.terms.at[0].add(-series.terms[1]))

        joints = {pair: lower(joint) for pair, joint in self.book.joints.items()}
        return replace(self, book=replace(self.book, joints=joints), pricing=lower(self.pricing))

    def moments(self, knots: Array) -> Moments:
        return smooth_moments(self, knots)


def even_edges(low_shift: Array | float, high_shift: Array | float) -> Array:
    low, high = jax.lax.stop_gradient((low_shift - REACH, high_shift + REACH))
    return jnp.asarray(low + (high - low) * np.linspace(0, 1, _PANELS + 1))


def resolved_range(series: Series) -> Float[Array, " 2"]:
    """Outwards from the mean, as far as the density is positive and the orders agree on it."""
    density, gap = series.on_grid()
    trusted = (jnp.abs(gap) <= _MOST_RELATIVE_GAP * density) | ((np.abs(GRID) <= 2) & (density > 0))
    sides = np.array([-1.0, 1.0])
    failing = ~trusted & (sides[:, None] * GRID > 1.5 * GRID_STEP)
    reach = jnp.min(jnp.where(failing, np.abs(GRID) - GRID_STEP, GRID[-1]), axis=1)
    return series.mean + series.std * sides * reach


def density_gap(series: Series) -> Array:
    """∫ |the gap between orders in the density|."""
    return GRID_STEP * jnp.abs(series.on_grid()[1]).sum()


def claim_gap(book: Book, gram: Array) -> Array:
    """The largest gap between orders in a column's conditional mean or its root mean square, over the latter."""
    squares, gaps = jnp.abs(jnp.diagonal(gram, axis1=1, axis2=2))
    in_mean = GRID_STEP * jnp.abs(book.weighted(jnp.asarray(GRID))[1]).sum(axis=0)
    return jnp.maximum(safe_divide(in_mean, jnp.sqrt(squares)), safe_divide(gaps, 2 * squares)).max()


def _edges(legs: Sequence[tuple[Leg, Joint]], least_shift: Array | float) -> Array:
    tilts = 2 * jnp.stack([leg.tilt(joint) for leg, joint in legs])
    even = even_edges(jnp.minimum(tilts.min(), 0), jnp.maximum(tilts.max(), least_shift))
    return with_breaks(even, [leg.breaks(joint, even) for leg, joint in legs])


def _products(first: Leg, second: Leg, joints: dict[tuple[int, int], Joint]) -> Array:
    """E[first·secondᵀ], by a quadrature over the first process of the second's conditional mean."""
    if first.process > second.process:
        return _products(second, first, joints).T
    own, joint = joints[first.process, first.process], joints[first.process, second.process]
    u, weights = panel_rule(_edges([(first, own)] + [(second, joint)] * (first is not second), 0.0), 12)
    paid = first.claim.pay(first.coordinate.value(first.power * (own.means[0] + own.std * u))[:, None])
    return (weights * paid.T) @ second.expected(joint.given(u))[0]

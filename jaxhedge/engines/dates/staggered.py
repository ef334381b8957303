"""A book of many dates under lognormal prices: its mean square, and its mean product with every other leg.

Mehler's series serves two dates, since each Hermite polynomial of one normal meets only its own in the other.
Where two scores are one, running totals over the sorted strikes are exact. Both are linear in the book's size.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.staggered import ROW, Profiles, Staggered
from jaxhedge.core.numerics import normal_cdf, normal_pdf, safe_divide
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.groups import Group, hermite_terms
from jaxhedge.engines.dates.legs import Legs
from jaxhedge.instruments.calendar import SAME_DATE
from jaxhedge.params import concrete_tree

_FEWEST_TERMS, _MOST_TERMS, _STRIDE = 256, 8192, 64
_DECAY = 12.0  # The last term is e⁻¹² of what it would be on one date, where it is already below 1e-5.
_FAR = 38.0  # Deviations


class BookMoments(NamedTuple):
    square: Array
    mean: Array
    products: Float[Array, "groups legs"]
    error: Array  # Relative


def terms_for(exposure: DatedExposure, book: Staggered) -> int:
    """The length of the series, which the two nearest dates set."""
    others = [*exposure.option_dates, *(due for _, due in exposure.claims + exposure.extra)]
    if (known := concrete_tree((book.dates, others, exposure.horizon))) is None:
        return _MOST_TERMS
    steps = np.diff(np.log(np.sort(np.hstack([known[0], *known[1], known[2]]))))
    # Two assets may move almost as one.
    least = steps[steps > SAME_DATE].min(initial=0.01 if exposure.model.assets > 1 else 1.0)
    return int(np.clip(2 ** math.ceil(math.log2(2 * _DECAY / least)), _FEWEST_TERMS, _MOST_TERMS))


def book_moments(covariances: Array, book: Profiles, slots: Group, groups: Group, terms: int) -> BookMoments:
    """`slots` give the law of each of the book's dates, and `groups` are all the other contracts."""
    count, (mean, std) = len(book.cash), slots.law.T
    owner = jnp.repeat(book.rows, ROW, total_repeat_length=len(book.strikes))
    logs = Legs(book.strikes, *[book.strikes] * 3).kinks
    scores = jnp.clip(safe_divide(logs - mean[owner], std[owner]), -_FAR, _FAR)
    # A price with no risk is on one side of each strike.
    scores = jnp.where(std[owner] > 0, scores, jnp.where(logs > mean[owner], _FAR, -_FAR))

    def by_slot(values: Array) -> Array:
        return jax.ops.segment_sum(values.reshape(-1, ROW).sum(axis=1), book.rows, count, True)

    def above(slot: Array, score: Array, power: int, tilt: Array | float = 0.0) -> Array:
        """E[vᵖᵒʷᵉʳ·exp(tilt·z); z > score], for the slot's price v and its score z."""
        pace = power * std[slot] + tilt
        return jnp.exp(power * mean[slot] + pace**2 / 2) * normal_cdf(pace - score)

    chance, first, second = (above(owner, scores, power) for power in range(3))
    calls = first - book.strikes * chance
    means = book.cash + by_slot(book.bends * calls)
    # At a strike the square gains the new call times the sum of the lines on its two sides.
    level, slope = book.line(owner, jnp.arange(len(owner)))
    level, slope = 2 * level - book.bends * book.strikes, 2 * slope + book.bends
    squares = book.cash**2 + by_slot(book.bends * (level * calls + slope * (second - book.strikes * first)))

    own, theirs = (_correlations(covariances, each, slots) for each in (slots, groups))
    same = (own > 1 - 1e-13) & np.eye(count, dtype=bool)
    match = jnp.argmax(theirs, axis=1)
    tied = (theirs > 1 - 1e-13) & (np.arange(count) == match[:, None])

    def on_one_score(inputs: tuple[Group, Array]) -> Array:
        group, slot = inputs
        legs, (centre, pace) = group.legs, group.law
        edge = jnp.where(legs.side == 0, -_FAR, safe_divide(legs.kinks - centre, pace)).clip(-_FAR, _FAR)
        edge = jnp.append(edge, -_FAR)
        passed = book.passed(slot, jnp.exp(mean[slot] + std[slot] * edge))
        level, slope = book.line(slot, passed)

        def beyond(tilt: Array | float) -> Array:
            """E[book·exp(tilt·z)], where each leg pays."""
            each = above(slot, scores, 1, tilt) - book.strikes * above(slot, scores, 0, tilt)
            rest = jnp.pad(jax.lax.cumsum(book.bends * each * (owner == slot), reverse=True), (0, 1))[passed]
            upper = rest + level * above(slot, edge, 0, tilt) + slope * above(slot, edge, 1, tilt)
            return jnp.where(legs.side < 0, upper[-1] - upper[:-1], upper[:-1])

        return group.kept * (legs.level * beyond(0.0) + legs.slope * jnp.exp(centre) * beyond(pace))

    exact = jax.lax.map(jax.checkpoint(on_one_score, prevent_cse=False), (groups, match))
    ratios = jnp.vstack([jnp.where(same, 0.0, own), jnp.where(tied, 0.0, theirs)])

    def raise_order(state: tuple[Array, ...], order: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        """As `hermite_terms`, but summed over the calls of each date."""
        before, bump, sloped, powers = state
        root, powers = jnp.sqrt(order), powers * ratios
        term = std * sloped / root
        after = (scores * bump - jnp.sqrt(order - 1) * before) / root
        met = powers @ term
        return (bump, after, by_slot(bump) / root + term, powers), (met[:count] @ term, met[count:])

    bump = book.bends * book.strikes * normal_pdf(scores)
    start = (0 * bump, bump, by_slot(book.bends * first), jnp.ones_like(ratios))
    stride = jax.checkpoint(lambda state, orders: jax.lax.scan(raise_order, state, orders), prevent_cse=False)
    found = jax.lax.scan(stride, start, jnp.arange(1.0, terms + 1).reshape(-1, _STRIDE))[1]
    across, met = (jax.lax.collapse(part, 0, 2) for part in found)
    theirs_by_order = hermite_terms(groups, terms + 1)[..., :-1]
    series = met[..., None] * theirs_by_order[1:]
    products = (~tied @ means)[:, None] * theirs_by_order[0] + series.sum(axis=0)
    square = means @ ~same @ means + same.diagonal() @ squares + across.sum()

    # What is left out is no more than the last quarter of the terms, twice over.
    late, sizes = slice(3 * terms // 4, None), jnp.sqrt(square * (theirs_by_order**2).sum(axis=0))
    missed = safe_divide(jnp.abs(series[late].sum(axis=0)), sizes, where=sizes > 1e-6 * sizes.max()).max()
    error = jax.lax.stop_gradient(2 * (missed + safe_divide(jnp.abs(across[late].sum()), square)))
    return BookMoments(square, means.sum(), products + tied.any(axis=1)[:, None] * exact, error)


def _correlations(covariances: Array, first: Group, slots: Group) -> Float[Array, "groups slots"]:
    """Of the log prices. Each has its own copy of the noise that follows the horizon."""
    shared = first.leverage[:, None] * covariances[first.asset[:, None], slots.asset]
    shared *= jnp.minimum(first.settled[:, None], slots.settled)
    return safe_divide(shared, first.law[:, 1:] * slots.law[:, 1])

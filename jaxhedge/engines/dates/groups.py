"""Contracts on one observable and one date, and the rule that integrates a pair of such groups."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import same_fund
from jaxhedge.core.numerics import normal_pdf, panel_rule, safe_divide, safe_sqrt
from jaxhedge.engines.dates.legs import Legs

REACH = 9.0  # Standard deviations
# The most kinks, and for those the even panels and the nodes in each. Many kinks leave short panels.
_RULES = ((32, 24, 16), (128, 48, 8), (np.inf, 128, 4))
# With more legs than this, a series of these many terms is far quicker, up to this correlation.
_MANY_LEGS, _TERMS, _SERIES_UP_TO = 63, 512, 0.95


class Group(NamedTuple):
    """Its legs pay money of the horizon. Each is `vanilla` times a plain leg plus `knock_out` times a knock-out."""

    legs: Legs
    maturity: Array
    settled: Array  # The earlier of that and the horizon
    asset: Array
    leverage: Array
    tracking: Array  # A fund's, or 0
    law: Float[Array, " 2"]  # The mean and deviation of the log observable, under P until settled and then Q
    today: Float[Array, " 2"]  # The same under Q alone
    kept: Float[Array, " legs"]  # 0 for a leg that pays only if the barrier is hit
    vanilla: Array
    knock_out: Array
    terms: Float[Array, "terms legs+1"] | None = None  # See `with_series`

    @staticmethod
    def weighed(weights: Array, first: Array, second: Array) -> Array:
        """Σ weights·first·secondᵀ over the nodes, with a constant after the legs of each."""
        first, second = (jnp.pad(part, [(0, 0), (0, 1)], constant_values=1.0) for part in (first, second))
        return (weights[:, None] * first).T @ second


def normal_rule(low: Array, high: Array, kinks: Array) -> tuple[Array, Array]:
    """Nodes and weights on [low, high], in panels that end at the kinks."""
    _, panels, nodes = next(rule for rule in _RULES if len(kinks) <= rule[0])
    even = low + (high - low) * np.linspace(0, 1, panels + 1)
    return panel_rule(jnp.sort(jnp.concatenate([even, jnp.clip(kinks, low, high)])), nodes)


def held_products(covariances: Array, first: Group, second: Group) -> Float[Array, "legs+1 legs+1"]:
    """E[X·Yᵀ] with no barrier, where each ends with a constant 1.

    A live contract is the mean of its payoff over Q's noise. With a copy of that noise for each, the two
    observables are jointly lognormal whatever their dates, and the first's kinks are at its strikes.
    """
    (mean, std), (other_mean, other_std) = first.law, second.law
    shared = first.leverage * second.leverage * covariances[first.asset, second.asset]
    shared += first.tracking * second.tracking * same_fund(first, second)
    slope = safe_divide(shared * jnp.minimum(first.settled, second.settled), std)
    left = other_std**2 - slope**2
    left = safe_sqrt(jnp.where(left > 1e-13 * other_std**2, left, 0.0))

    def by_quadrature(*, blurred: bool = True) -> Array:
        kinks = [
            safe_divide(first.legs.kinks - mean, std),
            safe_divide(second.legs.kinks - other_mean, slope),
        ]
        ends = -REACH + jnp.minimum(slope, 0.0), REACH + std + jnp.maximum(slope, 0.0)
        z, weights = normal_rule(*jax.lax.stop_gradient(ends), jnp.concatenate(kinks))
        paid, centre = first.legs.pay(jnp.exp(mean + std * z)[:, None]), (other_mean + slope * z)[:, None]
        expected = second.legs.black(centre, left) if blurred else second.legs.pay(jnp.exp(centre))
        return Group.weighed(weights * normal_pdf(z), first.kept * paid, second.kept * expected)

    if (one := first.terms) is None or (other := second.terms) is None:
        return by_quadrature()
    correlation = safe_divide(slope, other_std)

    def by_series() -> Array:
        """Mehler's: each Hermite polynomial of one normal meets only its own in the other."""
        powers = jnp.cumprod(jnp.where(np.arange(_TERMS) > 0, correlation, 1.0))
        return (powers[:, None] * one).T @ other

    way = jnp.where(left == 0, 0, jnp.where((jnp.abs(correlation) < _SERIES_UP_TO) & (std > 0), 1, 2))
    return jax.lax.switch(way, [functools.partial(by_quadrature, blurred=False), by_series, by_quadrature])


def with_series(groups: Group) -> Group:
    """With the Hermite terms of each, worked out once for all its pairs, if the groups are wide enough to gain."""
    if groups.kept.shape[1] <= _MANY_LEGS:
        return groups
    return groups._replace(terms=hermite_terms(groups, _TERMS).swapaxes(0, 1))


def hermite_terms(groups: Group, count: int) -> Float[Array, "terms groups legs+1"]:
    """The legs' payoffs, and a constant, in orthonormal Hermite polynomials of the observable's score."""
    legs, (mean, std) = groups.legs, groups.law.T[..., None]
    edge = jnp.clip(safe_divide(legs.kinks - mean, std), -38.0, 38.0)
    at_edge = legs.slope * jnp.exp(mean + std * edge)
    sloped = legs._replace(level=0 * legs.level).black(mean, std)

    def raise_order(
        state: tuple[Array, Array, Array], order: Array
    ) -> tuple[tuple[Array, Array, Array], Array]:
        """By parts. `bump` is the density at the strike times the polynomial of one order less."""
        before, bump, sloped = state
        sloped = (at_edge * bump + std * sloped) / jnp.sqrt(order)
        after = (edge * bump - jnp.sqrt(order - 1) * before) / jnp.sqrt(order)
        return (bump, after, sloped), sloped + legs.level * bump / jnp.sqrt(order)

    bump = legs.side * normal_pdf(edge)
    higher = jax.lax.scan(raise_order, (0 * bump, bump, sloped), jnp.arange(1.0, count))[1]
    terms = groups.kept * jnp.concatenate([legs.black(mean, std)[None], higher])
    return jnp.pad(terms, [(0, 0), (0, 0), (0, 1)]).at[0, :, -1].set(1.0)

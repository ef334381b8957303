"""Means and moments of payoffs of S alone, by quadrature against its law."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import gauss_legendre, safe_divide
from jaxhedge.engines.forward_equation.price_density import Marginal
from jaxhedge.engines.panels import Panels
from jaxhedge.engines.payoff_algebra import BaseLeg, columns, kinks_of, with_breaks
from jaxhedge.engines.quadrature import smooth_moments
from jaxhedge.law import Moments, Outline, SmoothLaw
from jaxhedge.models.sampling import LOG_ZERO
from jaxhedge.params import replace


class Leg(BaseLeg):
    def pay(self, x: Array) -> Float[Array, "points claims"]:
        # Said outright, since XLA would take the logarithm of an exponential that underflows to be finite.
        at_zero = -np.inf if self.coordinate.link == "identity" else 0.0
        return self.claim.pay(jnp.where(x <= LOG_ZERO, at_zero, self.coordinate.value(x))[:, None])


class Rule(eqx.Module):
    """Points, with the two atoms last, and weights for the law and for its error."""

    table: Panels
    points: Float[Array, " points"]
    weights: Float[Array, "2 points"]

    @classmethod
    def of(cls, marginal: Marginal, legs: Sequence[Leg]) -> "Rule":
        edges = marginal.edges
        edges = with_breaks(edges, [kinks_of(leg.claim, leg.coordinate, edges[0], edges[-1]) for leg in legs])
        table = Panels.tabulate(edges, marginal.densities)
        (x, widths), (places, atoms) = table.rule, marginal.atoms(table)
        return cls(table, jnp.append(x, places), jnp.concatenate([widths[:, None] * table.values, atoms]).T)

    def roughness(self, paid: Float[Array, "points columns"]) -> Array:
        """The relative error of the quadrature itself, for each column."""
        return 0.1 * Panels(self.table.edges, self.table.values[:, :1] * paid[:-2]).relative_error()


def mean_of(leg: Leg, marginal: Marginal) -> tuple[Array, Array, Array]:
    """Each payoff's mean, its error, and the size against which that error is judged."""
    if not leg.exact:
        rule = Rule.of(marginal, [leg])
        paid = leg.pay(rule.points)
        (means, gaps), sizes = rule.weights @ paid, rule.weights[0] @ jnp.abs(paid)
        return means, jnp.abs(gaps) + (rule.roughness(paid) + 1e-13) * sizes, sizes

    claim = leg.struck
    rule, (level, slope) = Rule.of(marginal, []), claim.line()
    slope = slope * jnp.exp(leg.coordinate.offset)
    whole = level + slope * jnp.exp(marginal.growth)
    if not claim.bends:
        return whole, jnp.zeros_like(whole), jnp.abs(whole)
    # Only the side that is out of the money is integrated, so that noise does not grow with the other.
    x = leg.coordinate.locate(claim.strikes)
    upper = x >= marginal.growth
    chance, partial = jnp.moveaxis(_tails(rule, x, upper), -1, 0)
    tail, gaps = (level[:, None] * chance + slope[:, None] * partial).T
    means = jnp.where(upper == (claim.side > 0), tail, whole - tail)
    means = jnp.where(means * claim.quantity < 0, 0.0, means)
    # A gap can pass through 0 at one strike, so a share of the largest at any strike is added.
    worst, usual = _largest_gap(rule, marginal, digital=claim.digital)
    scale = jnp.abs(level if claim.digital else slope)
    near = jnp.minimum(30 * jnp.abs(chance[:, 0]), 1.0)
    sizes = jnp.abs(means) + 0.1 * scale * usual
    return means, jnp.abs(gaps) + 0.3 * scale * worst * near + 1e-12 * sizes, sizes


def _tails(rule: Rule, x: Array, upper: Array) -> Float[Array, "strikes 2 2"]:
    """E[(S/spot)ʲ; S is beyond each strike], on its upper or lower side, as [strike, law or error, j]."""
    edges, nodes = rule.table.edges, gauss_legendre(7)
    powers = jnp.stack([jnp.ones_like(rule.points), jnp.exp(rule.points)], axis=1)
    terms = rule.weights.T[:, :, None] * powers[:, None]
    by_panel = terms[:-2].reshape(len(edges) - 1, -1, 2, 2).sum(axis=1)
    below = jnp.cumsum(jnp.concatenate([terms[-2:-1], by_panel[:-1]]), axis=0)
    above = jnp.cumsum(jnp.concatenate([by_panel[1:], terms[-1:]])[::-1], axis=0)[::-1]

    inside = jnp.clip(x, edges[0], edges[-1])
    panel = jnp.searchsorted(edges[1:-1], inside, side="right", method="compare_all")
    length = jnp.where(upper, edges[panel + 1], edges[panel]) - inside
    points = inside[:, None] + length[:, None] * nodes[0]
    weights = jnp.where(upper, length, -length)[:, None] * nodes[1]
    values = rule.table.at(points.ravel()).reshape(*points.shape, 2)
    part = jnp.einsum("snc,snj->scj", values, jnp.stack([weights, weights * jnp.exp(points)], axis=-1))
    sums = part + jnp.where(upper[:, None, None], above[panel], below[panel])
    reached = jnp.where(upper, x < edges[-1], (x > rule.points[-2]) & (x > -1e3))
    return jnp.where(reached[:, None, None], sums, 0.0)


def _largest_gap(rule: Rule, marginal: Marginal, *, digital: bool) -> tuple[Array, Array]:
    """The largest error in a call's or a digital's mean, and that mean at the money, for a spot of 1."""
    x, weights = jax.lax.stop_gradient((rule.points[:-2], rule.weights[:, :-2]))
    chance, partial = (jnp.cumsum((weights * part)[:, ::-1], axis=1)[:, ::-1] for part in (1.0, jnp.exp(x)))
    gaps = chance[1] if digital else partial[1] - jnp.exp(x) * chance[1]
    near = (x > marginal.growth - 3) & (x < marginal.growth + 3)
    forward = jnp.exp(marginal.growth)
    put = rule.weights[0] @ jnp.maximum(forward - jnp.exp(rule.points), 0.0)
    return jnp.where(near, jnp.abs(gaps), 0.0).max(), jnp.asarray(0.5) if digital else put


class MarginalLaw(SmoothLaw):
    """Every claim is a function of S, so its conditional mean is its payoff."""

    outline: Outline
    real: Marginal
    pricing: Marginal
    legs: list[Leg]
    # The place and the mass of each atom, under P and under Q.
    atoms: Float[Array, "2 2"]
    pricing_atoms: Float[Array, "2 2"]
    book: int = eqx.field(static=True)

    @classmethod
    def of(cls, real: Marginal, pricing: Marginal, legs: list[Leg], book: int, spot: Array) -> "MarginalLaw":
        rule, pricing_rule = Rule.of(real, legs), Rule.of(pricing, legs[book:])
        paid = columns([leg.pay(rule.points) for leg in legs], book)
        extra_means = [pricing_rule.weights[0] @ leg.pay(pricing_rule.points) for leg in legs[book:]]
        # What left through the top would have gone on, so its share of a mean square is in doubt.
        squares, gaps = jax.lax.stop_gradient(rule.weights @ paid**2)
        escaped = jax.lax.stop_gradient(jnp.abs(rule.weights[0, -1]) * paid[-1] ** 2)
        errors = [safe_divide(jnp.abs(gaps) + escaped, 2 * squares).max()]
        for each, marginal in ((rule, real), (pricing_rule, pricing)):
            errors.append(safe_divide(*_largest_gap(each, marginal, digital=False)))
        outline = Outline(
            spot=spot,
            edges=rule.table.edges,
            pricing_edges=pricing.edges,
            resolved=jax.lax.stop_gradient(real.resolved),
            gram=(rule.weights[0] * paid.T) @ paid,
            extra_pricing_mean=jnp.concatenate([jnp.zeros(0), *extra_means]),
            error=jax.lax.stop_gradient(jnp.stack(errors).max() + 1e-13),
            checks=(infinite_at_zero(legs, rule.points[-2]),),
        )
        atoms, pricing_atoms = (
            jnp.stack([each.points[-2:], each.weights[0, -2:]]) for each in (rule, pricing_rule)
        )
        return cls(outline, real, pricing, legs, atoms, pricing_atoms, book)

    def density(self, x: Array) -> Array:
        return self.real.density(x)

    def pricing_density(self, x: Array) -> Array:
        return self.pricing.density(x)

    def conditional(self, x: Array) -> Array:
        return columns([leg.pay(x) for leg in self.legs], self.book)

    def weighted(self, x: Array) -> Array:
        return self.density(x)[:, None] * self.conditional(x)

    def rougher(self) -> "MarginalLaw | None":
        real, pricing = self.real.rougher(), self.pricing.rougher()
        if real is None and pricing is None:
            return None
        return replace(self, real=real or self.real, pricing=pricing or self.pricing)

    def moments(self, knots: Array) -> Moments:
        moments = smooth_moments(self, knots, exact_tails=True)

        def by_gap(atoms: Array) -> Float[Array, "3 gaps 2"]:
            prices = self.outline.spot * jnp.exp(atoms[0])
            gap = jnp.searchsorted(knots, prices, side="right", method="compare_all")
            u = prices - moments.origins[gap]
            sums = atoms[1] * jnp.stack([jnp.ones(2), u, u * u])
            return sums[:, None] * (np.arange(len(knots) + 1)[:, None] == gap)

        mass = by_gap(self.atoms)
        targets = mass[:2] @ self.conditional(self.atoms[0])
        extra = moments.extra and replace(moments.extra, by_gap=moments.extra.by_gap + targets[..., 1:])
        return replace(
            moments,
            mass=moments.mass + mass.sum(axis=-1),
            target=moments.target + targets[..., 0],
            pricing=moments.pricing + by_gap(self.pricing_atoms)[:2].sum(axis=-1),
            conditional_square=moments.claim_square,
            extra=extra,
        )


def infinite_at_zero(legs: Sequence[Leg], lowest: Array) -> Check:
    """`lowest` is the place of the lower atom."""
    paid = jnp.concatenate([leg.pay(lowest[None])[0] for leg in legs])
    return Check.no_solution(
        ~jnp.all(jnp.isfinite(paid)),
        "absorbed",
        "The underlying can fall to zero in this model, and the claim's payoff is not finite there. "
        "Cap the payoff, or use a shorter maturity or a beta nearer to 1.",
    )

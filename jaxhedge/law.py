"""What engines make and solvers read: the joint law of the underlying S and the claim Ξ."""

import abc
from typing import Optional

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import safe_divide
from jaxhedge.params import Module


class ExtraMoments(eqx.Module):
    """The moments of the extra instruments' payoffs Z, which border the hat basis."""

    by_gap: Float[Array, "2 gaps extra"]  # E_P[Z·uʲ; S in the gap]
    with_claim: Float[Array, " extra"]  # E_P[Z·Ξ]
    gram: Float[Array, "extra extra"]  # E_P[Z·Zᵀ]
    pricing_mean: Float[Array, " extra"]  # E_Q[Z], not discounted
    conditional: Float[Array, "knots extra"] | None = None  # E_P[Z | S] at the knots


class Factors(eqx.Module):
    """The claim as a mix of fixed functions, so that a batch of claims shares one solve."""

    target: Float[Array, "2 gaps factors"]
    mix: Float[Array, " factors"]


class Moments(Module):
    """A law summed over the gaps between N ≥ 1 sorted knots, which may repeat.

    Gap 0 is S < knots[0], gap i is knots[i − 1] ≤ S < knots[i], and gap N is the right tail. In each gap
    u = S − origin, where the origin is the gap's left knot; for gap 0 it is knots[0], so u < 0 there.
    """

    knots: Float[Array, " knots"]
    mass: Float[Array, "3 gaps"]  # E_P[uʲ; S in the gap]
    target: Float[Array, "2 gaps"]  # E_P[Ξ·uʲ; S in the gap]
    pricing: Float[Array, "2 gaps"]  # E_Q[uʲ; S in the gap], not discounted
    claim_square: Float[Array, ""]  # E_P[Ξ²]
    conditional_square: Float[Array, ""]  # E_P[m(S)²], where m(s) = E_P[Ξ | S = s]
    conditional: Float[Array, " knots"]  # m at the knots, continued along its tangent where not resolved
    resolved: Bool[Array, " knots"]  # Whether the law can support a kink here; the closed form skips the rest
    error: Float[Array, ""]  # The engine's estimate of its own relative error
    extra: ExtraMoments | None = None
    factors: Factors | None = None
    # From simulation: the same moments from independent shares of the paths, stacked along a first axis.
    replicas: Optional["Moments"] = None
    checks: tuple[Check, ...] = ()

    @property
    def origins(self) -> Float[Array, " gaps"]:
        """The price from which u is measured in each gap."""
        return jnp.concatenate([self.knots[:1], self.knots])

    @property
    def claim_mean(self) -> Float[Array, ""]:
        """E_P[Ξ], not discounted."""
        if self.factors is not None:
            return self.factors.target[0].sum(axis=0) @ self.factors.mix
        return self.target[0].sum()


class Law(eqx.Module):
    """Knows nothing of strikes, budgets or quotes until a solver asks for its sums between some knots."""

    @abc.abstractmethod
    def moments(self, knots: Float[Array, " knots"]) -> Moments:
        """The law summed over the gaps between `knots`, which are sorted prices of S."""


class Totals(eqx.Module):
    """Exact moments over all of S. With them, what lies beyond a law's range is not lost."""

    mass: Float[Array, " 3"]  # E_P[(S/spot)ʲ]
    target: Float[Array, "2 columns"]  # E_P[Z·(S/spot)ʲ]
    pricing: Float[Array, " 2"]  # E_Q[(S/spot)ʲ]


class Outline(eqx.Module):
    """What a quadrature must know of a smooth law. Positions are values of x = log(S/spot)."""

    spot: Float[Array, ""]
    # Sorted. Between neighbours, p and p·m are close to polynomials of degree 11.
    edges: Float[Array, " edges"]
    pricing_edges: Float[Array, " pricing_edges"]  # The same for q
    resolved: Float[Array, " 2"]  # The range in which p, and so m, can be trusted
    gram: Float[Array, "columns columns"]  # E_P[Z·Zᵀ]
    extra_pricing_mean: Float[Array, " extra"]  # E_Q of each extra instrument
    error: Float[Array, ""]
    totals: Totals | None = None
    checks: tuple[Check, ...] = ()


class SmoothLaw(Law):
    """A law with densities, as functions of x = log(S/spot) that JAX can differentiate.

    Its columns Z are the claim Ξ and then each extra instrument. The functions take a vector of points.
    """

    outline: eqx.AbstractVar[Outline]

    @abc.abstractmethod
    def density(self, x: Float[Array, " points"]) -> Float[Array, " points"]:
        """p, the density of x under P."""

    @abc.abstractmethod
    def pricing_density(self, x: Float[Array, " points"]) -> Float[Array, " points"]:
        """q, the density of x under Q."""

    @abc.abstractmethod
    def weighted(self, x: Float[Array, " points"]) -> Float[Array, "points columns"]:
        """p(x)·E_P[Z | x]."""

    def rougher(self) -> Optional["SmoothLaw"]:
        """The law to a lower order, where `error` says little of the densities' derivatives in the tails."""
        return None

    def conditional(self, x: Float[Array, " points"]) -> Float[Array, "points columns"]:
        """E_P[Z | x]. It means little outside the resolved range, unless the engine has a formula for it."""
        return safe_divide(self.weighted(x), self.density(x)[:, None])

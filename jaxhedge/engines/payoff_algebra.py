"""What the analytic engines share in handling payoffs: their kinks, their products, and the book's sums."""

from collections.abc import Callable, Sequence
from typing import cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim, Coordinate
from jaxhedge.claims.function import Payoff
from jaxhedge.claims.netting import Netted
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.claims.spreads import CallSpread
from jaxhedge.core.numerics import safe_divide

_FEW_KINKS = 16


class BaseLeg(eqx.Module):
    """One claim of a book, with the coordinate of its observable."""

    claim: Claim
    coordinate: Coordinate

    @property
    def exact(self) -> bool:
        """Whether it pays a line in exp(G) on one side of a strike, which integrates in closed form."""
        return isinstance(self.claim, StruckClaim) and self.coordinate.link == "exp"

    @property
    def struck(self) -> StruckClaim:
        """The claim of a leg that is known to have a strike."""
        return cast(StruckClaim, self.claim)


def kinks_of(claim: Claim, coordinate: Coordinate, low: Array, high: Array) -> Float[Array, " kinks"]:
    """The values of the coordinate at which the payoff bends or jumps. Only those in the range must be found."""
    if isinstance(claim, Payoff):
        return claim.find_kinks(coordinate, low, high)
    if isinstance(claim, StruckClaim) and claim.bends:
        return coordinate.locate(claim.strikes)
    if isinstance(claim, CallSpread | Netted):
        return coordinate.locate(claim.kinks)
    return jnp.zeros(0)


def blurred_kinks(
    kinks: Array, intercept: Array, slope: Array, spread: Array, steps: Array | np.ndarray
) -> Array:
    """Panel edges in x about each kink in G = intercept + slope·x + noise, at `steps` spreads of the noise."""
    targets = kinks[:, None] + spread * steps if len(kinks) <= _FEW_KINKS else kinks
    return safe_divide(targets.ravel() - intercept, slope, where=jnp.abs(slope) > 1e-8)


def with_breaks(edges: Array, breaks: Sequence[Array]) -> Array:
    """The edges and those of the breaks that lie between them, sorted."""
    added = jnp.concatenate([jnp.zeros(0), *breaks])
    if added.size == 0:
        return edges
    return jnp.sort(jnp.concatenate([edges, jnp.clip(added, edges[0], edges[-1])]))


def own_products(claim: StruckClaim, partial: Sequence[Array]) -> Float[Array, "claims claims"]:
    """E[payoff·payoffᵀ] over a claim's strikes, from partial[n] = E[vⁿ; that strike pays], n = 0, 1, 2."""
    level, slope = claim.line()
    stricter = claim.side * (claim.strikes[:, None] - claim.strikes) >= 0
    both_pay = [jnp.where(stricter, moment[:, None], moment) for moment in partial]
    products = jnp.outer(level, level) * both_pay[0]
    if claim.digital:
        return products
    mixed = jnp.outer(level, slope)
    return products + (mixed + mixed.T) * both_pay[1] + jnp.outer(slope, slope) * both_pay[2]


def columns(parts: Sequence[Array], book: int) -> Array:
    """Along the last axis: the sum of the first `book` parts, which is Ξ, and then each extra instrument."""
    total = sum(part if part.shape[-1] == 1 else part.sum(axis=-1, keepdims=True) for part in parts[:book])
    return jnp.concatenate([jnp.asarray(total), *parts[book:]], axis=-1)


def gram_of(count: int, book: int, products: Callable[[int, int], Array]) -> Float[Array, "columns columns"]:
    """E[Z·Zᵀ] from products(i, j), the matrix of mean products of claims i ≤ j."""
    upper = {(i, j): products(i, j) for i in range(count) for j in range(i, count)}
    rows = [
        columns([upper[i, j] if i <= j else upper[j, i].T for j in range(count)], book).T
        for i in range(count)
    ]
    return columns(rows, book)

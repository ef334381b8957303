"""Means over a law so narrow that a quadrature's derivatives are lost in rounding."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim, Coordinate
from jaxhedge.claims.payoffs import StruckClaim

NARROW = 2e-3  # A standard deviation


def with_limit(
    means: Float[Array, " claims"],
    errors: Array | float,
    narrow: Array,
    claim: Claim,
    coordinate: Coordinate,
    cumulants: Float[Array, " 3"],
) -> Array:
    """The means or, where the law is `narrow` and no kink is in it, Taylor's series about the coordinate's mean.

    The series has the right first and second derivatives at a volatility or a maturity of 0.
    """
    inputs = (claim, coordinate, cumulants)
    try:
        series, scale = _taylor(*jax.lax.stop_gradient(inputs))
    except (TypeError, ValueError, NotImplementedError):  # The user's function has no derivative.
        return means
    usable = narrow & (jnp.abs(series - means) <= 3 * errors + 1e-13 * scale)
    if isinstance(claim, StruckClaim):
        distance = jnp.abs(coordinate.locate(claim.strikes) - cumulants[0])
        usable &= (not claim.bends) | (distance**2 >= 64 * cumulants[1])
    # Where the series is not used, its derivatives may not be finite.
    masked = jax.tree.map(lambda leaf: jnp.where(usable.any(), leaf, jax.lax.stop_gradient(leaf)), inputs)
    return jnp.where(usable, _taylor(*masked)[0], means)


def _taylor(claim: Claim, coordinate: Coordinate, cumulants: Array) -> tuple[Array, Array]:
    """The series, and the size of the terms that are rounded in it."""
    mean, second, third = cumulants

    def pay(g: Array) -> Array:
        return claim.pay(coordinate.value(g)[None])

    if isinstance(claim, StruckClaim) and coordinate.link == "exp":
        paid = pay(mean + second / 2 + third / 6)
        return paid, jnp.abs(paid) + jnp.abs(claim.line()[0])
    bend = _derivative(_derivative(pay))
    skew, curl = jax.jvp(_derivative(bend), (mean,), (jnp.ones(()),))
    paid = pay(mean) + bend(mean) * second / 2 + skew * third / 6 + curl * second**2 / 8
    return paid, jnp.abs(paid) + jnp.abs(_derivative(pay)(mean))


def _derivative(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda g: jax.jvp(function, (g,), (jnp.ones(()),))[1]

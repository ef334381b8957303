"""A payoff's value, its delta, and two shapes in which a smile or a skew would bend that delta."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.core.numerics import once, polynomial
from jaxhedge.engines.dates.legs import Legs
from jaxhedge.models.fast_math import fast_exp, fit_polynomial

_REACH = 4.2  # In deviations. Beyond it a chance is 0 or 1.
_NODES = np.linspace(-3.6, 3.6, 25)


class Greeks(NamedTuple):
    """All in money. The slopes are in the log of the forward."""

    value: Float[Array, "legs paths"]
    delta: Float[Array, "legs paths"]
    bump: Float[Array, "legs paths"]  # Like vega
    wave: Float[Array, "legs paths"]  # Like vanna


def chance(score: Array) -> Array:
    """The normal's distribution function to 1e-4, in a tenth of the time. A strategy needs no more."""
    share = jnp.clip(score * (1 / _REACH), -1.0, 1.0)
    return 0.5 + share * polynomial(_odd_terms(), share * share)


def bell(score: Array) -> Array:
    """Within 0.01 of the normal's density."""
    root = jnp.maximum(1 - score * score * (1 / _REACH**2), 0.0)
    return 0.4 * root**8


@functools.cache
def _odd_terms() -> list[float]:
    terms = np.array(fit_polynomial(lambda z: math.erf(z / math.sqrt(2)) / 2, -_REACH, _REACH, degree=19))[
        1::2
    ]
    return (terms / (2 * terms.sum())).tolist()


def of_legs(legs: Legs, log_forward: Array, std: Array, *, digital: bool) -> Greeks:
    """By Black's formula."""
    kinks, side, level, slope = (part[:, None] for part in (legs.kinks, legs.side, legs.level, legs.slope))
    forward, inverse = once(fast_exp(log_forward)), 1 / std
    score = (log_forward - kinks) * inverse + (-0.5 if digital else 0.5) * std
    paying = jnp.where(side == 0, 1.0, chance(side * score))
    if digital:
        delta = side * level * inverse * bell(score)
        return Greeks(level * paying, delta, -delta * score, delta * (score**2 - 1))
    bump, delta = side * slope * forward * bell(score), slope * forward * paying
    value = delta + level * jnp.where(side == 0, 1.0, chance(side * (score - std)))
    return Greeks(value, delta, bump, bump * score)


def of_any(claim: Claim, observable: Callable[[Array], Array], log_forward: Array, std: Array) -> Greeks:
    """By quadrature: each slope is the payoff's mean product with a Hermite polynomial."""
    weights = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
    # The polynomials that are orthonormal on these very nodes, so that a constant has no slope.
    shapes, scales = np.linalg.qr(np.sqrt(weights)[:, None] * np.vander(_NODES, 4, increasing=True))
    rule = (np.sqrt(weights)[:, None] * shapes * np.sign(np.diag(scales))).T
    paid = claim.pay(observable(log_forward - std**2 / 2 + std * _NODES[:, None])[..., None])
    value, *slopes = jnp.einsum("gn,npl->glp", rule, paid)
    return Greeks(value, *(slope / std for slope in slopes))

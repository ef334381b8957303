"""One factor: the CEV density in closed form, that of a Bessel process absorbed at zero."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array

from jaxhedge.core.numerics import polynomial, safe_sqrt
from jaxhedge.engines.forward_equation.price_density import (
    LEAST_DEVIATION,
    Marginal,
    distance,
    graded,
    position,
)
from jaxhedge.models.base import ElasticForm
from jaxhedge.models.sampling import mean_growth
from jaxhedge.params import Number

_FLOOR = -60.0  # Of log(S/F). What ends below it counts as zero.
_REACH, _RESOLVED = 9.5, 7.0  # Standard deviations
_DEBYE_FROM, _DEBYE_TERMS, _SERIES_TERMS = 30.0, 10, 56


class CEVDensity(Marginal):
    power: Array  # 1 − β
    deviation: Array  # Of log S at today's volatility

    @classmethod
    def of(cls, form: ElasticForm, maturity: Number) -> "CEVDensity":
        power, growth = jnp.asarray(1 - form.beta), jnp.asarray(form.drift * maturity)
        # Without its drift the price is the same process under a change of time.
        variance = form.vol**2 * maturity * mean_growth(-2 * power * growth)
        deviation = safe_sqrt(jnp.maximum(variance, LEAST_DEVIATION**2))
        b, s = jax.lax.stop_gradient((power, deviation))

        def span(reach: float) -> tuple[Array, Array]:
            # Weighting by S² shifts the mass that matters, by less the sooner the volatility fades.
            shift = jnp.minimum(1.5 * s, jnp.sqrt(2 / jnp.maximum(b, 1e-9)))
            return jnp.maximum(-s * (reach + s / 2), distance(jnp.asarray(_FLOOR), b)), s * (reach + shift)

        low, high = span(_REACH)
        edges = graded(position(low + (high - low) * np.linspace(0, 1, 37), b, _FLOOR))
        absorbs = low > -s * (_REACH + s / 2)
        resolved = position(jnp.stack(span(_RESOLVED)), b, -12.0)
        edges = edges.at[0].set(jnp.where(absorbs, _FLOOR, edges[0]))
        return cls(growth, growth + edges, growth + resolved, absorbs, jnp.zeros(2), power, deviation)

    def densities(self, x: Array) -> Array:
        y, b, s = x - self.growth, self.power, self.deviation
        normal = y * (1.5 * b - 0.5) - (distance(y, b) / s) ** 2 / 2
        density = jnp.exp(normal + _log_bessel(b, s**2 * jnp.exp(-b * y))) / (s * np.sqrt(2 * np.pi))
        return jnp.stack([density, jnp.zeros_like(density)], axis=1)


def _log_bessel(b: Array, variance: Array) -> Array:
    """log(√(2πz)·exp(−z)·I_ν(z)), for ν = 1/(2b) and z = 1/(b²·variance). It holds as b → 0."""
    ratio = b * variance / 2  # ν/z
    root = jnp.sqrt(1 + ratio**2)
    inverse = b**2 * variance / root  # 1/√(ν² + z²)
    far = inverse < 1 / _DEBYE_FROM

    small = ratio < 1e-4
    bend = jnp.where(small, 1 - ratio**2 / 6, jnp.arcsinh(ratio) / jnp.where(small, 1.0, ratio))
    terms = [polynomial(row, (ratio / root) ** 2) for row in _debye()]
    correction = polynomial(terms, jnp.where(far, inverse, 0.0))
    debye = variance / 4 * (1 / (1 + root) - bend) + jnp.log(correction / jnp.sqrt(root))

    order, k = 0.5 / jnp.maximum(b, 0.5 / _DEBYE_FROM), np.arange(_SERIES_TERMS)
    z = 1 / jnp.where(far, 1.0, b**2 * variance)
    logs = (2 * k + order) * jnp.log(z / 2)[:, None] - gammaln(k + order + 1) - np.cumsum(np.log(k.clip(1)))
    return jnp.where(far, debye, logsumexp(logs, axis=1) - z + jnp.log(2 * np.pi * z) / 2)


@functools.cache
def _debye() -> list[list[float]]:
    """Debye's polynomials U_k(p)/pᵏ, in powers of p², by their recurrence (DLMF 10.41.9)."""
    p = np.polynomial.Polynomial([0.0, 1.0])
    u, rows = p**0, []
    for k in range(_DEBYE_TERMS):
        rows.append(u.coef[k::2].tolist())
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return rows

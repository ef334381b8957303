"""The density of the realised variance, as a sum of ever shorter series about its lower edge.

Far from the Feller condition that density has a spike near 0 and a long tail, and one series would need
millions of terms. But its high frequencies all belong to the spike. So each band of frequencies is sampled
just finely enough for a window about the edge, six times narrower than that of the band before.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhedge.claims.base import Exponent
from jaxhedge.engines.fourier.series import (
    BLUR,
    CIRCLE,
    Transform,
    complex_exp,
    cumulants,
    fourier_sum,
    harmonics,
    one_sided,
)

BANDS, _TERMS, _ZOOM = 8, 192, 6
_COUNTS = np.arange(_TERMS)
_PERIODS = 12 / 11 / _ZOOM ** np.arange(BANDS)  # As shares of the range
_STARTS = -np.append(_PERIODS[1], _PERIODS[1:]) / 2  # From the edge
_MESH = np.concatenate([_STARTS[-1:], [0], np.geomspace(_PERIODS[-1], 1 / 16, 30), np.arange(4, 49) / 48])
_EMPTY = (_STARTS[1:, None] * np.linspace(0.2, 1, 8)).ravel()  # Points below the edge


def _low_pass(counts: np.ndarray) -> np.ndarray:
    """An error function, so that what it cuts off stays within a Gaussian's reach of where it was."""
    return np.array([math.erfc((count - _TERMS / 2) / (13.2 * math.sqrt(2))) / 2 for count in counts])


_SHARES = _low_pass(_COUNTS) - np.outer(np.arange(BANDS) > 0, _low_pass(_ZOOM * _COUNTS))
_WEIGHTS = _SHARES * one_sided(_COUNTS) / _PERIODS[:, None]


class Bands(eqx.Module):
    low: Array
    length: Array
    transforms: Complex[Array, "bands terms"]  # Of the variable less `low`
    moments: Float[Array, " 3"]  # E[variableⁿ], from the transform's derivatives at 0

    @classmethod
    def of(cls, transform: Transform, variable: Exponent, _: Array | None = None) -> "Bands":
        window = transform.window(variable, depth=34.0)
        weights = jnp.append(2j * np.pi * _COUNTS / _PERIODS[:, None], CIRCLE) / window.length
        logs = transform.log(variable.times(weights))
        around = slice(-len(CIRCLE), None)
        log_mass, rise, spread, _ = cumulants((logs - weights * window.low)[around], weights[around])
        mean = window.low + rise
        # The edge moves with the mean, so that a narrow density's derivatives do not cancel.
        low = window.low + (mean - jax.lax.stop_gradient(mean))
        terms = complex_exp(logs - weights * low + (BLUR * weights) ** 2 / 2)[: -len(CIRCLE)]
        moments = jnp.exp(log_mass) * jnp.stack([1.0, mean, mean**2 + spread])
        return cls(low, window.length, terms.reshape(BANDS, _TERMS), moments)

    @property
    def mesh(self) -> Array:
        return self.low + self.length * _MESH

    def frequencies(self, band: Array) -> Array:
        return 2 * np.pi * _COUNTS / (self.length * jnp.asarray(_PERIODS)[band])

    def density(self, g: Array) -> Array:
        def one(band: Array, terms: Array) -> Array:
            angle, covered = self._place(band, g)
            return jnp.where(covered, fourier_sum(terms[None], angle)[0], 0.0)

        return jax.vmap(one)(jnp.arange(BANDS), self.transforms * _WEIGHTS).sum(axis=0) / self.length

    def coefficients(self, band: Array, g: Array, values: Float[Array, "points columns"]) -> Array:
        """The c for which Re Σ c·transform is this band's part of Σ values·density over the points g."""
        angle, covered = self._place(band, g)
        cos, sin = jnp.moveaxis(harmonics(angle, _TERMS) @ jnp.where(covered[:, None], values, 0.0), 1, 0)
        return jax.lax.complex(cos, -sin) * jnp.asarray(_WEIGHTS)[band, :, None] / self.length

    def empty(self) -> tuple[Array, Array]:
        """A rule for the range below the edge. What a band has put there, it has misplaced."""
        return self.low + self.length * _EMPTY, self.length * np.abs(_EMPTY) ** 1.5 / 8

    def needed(self) -> Array:
        """How many bands hold anything."""
        sizes = jnp.abs(jax.lax.stop_gradient(self.transforms) * _SHARES).max(axis=1) * _PERIODS**1.5
        return jnp.where(sizes > 1e-15 * self.moments[0], np.arange(BANDS) + 1, 1).max()

    def _place(self, band: Array, g: Array) -> tuple[Array, Array]:
        share, period = (g - self.low) / self.length, jnp.asarray(_PERIODS)[band]
        inside = share - jnp.asarray(_STARTS)[band]
        return 2 * np.pi * share / period, (inside >= 0) & (inside <= period)

"""The joint density of a coordinate x and a claim's own, as the terms of a double Fourier series.

The second variable is W = G − slope·x, the part of the claim's coordinate that x leaves open. For a fund that
is a multiple of the realised variance, so the series stays short however tightly the fund follows S.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxhedge.claims.base import Coordinate, Exponent
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.fourier.marginal import Leg
from jaxhedge.engines.fourier.series import Counts, Request, Transform, Window, complex_exp, together
from jaxhedge.params import Number

JOINT_TOLERANCE = 1e-10
_DEPTH = 27.0
_MARGIN = 0.06  # Room beside the density of W, in which a filter can damp its ringing
_PROBES = np.append(0, 0.9 * 2.0 ** np.arange(1, 10.1, 0.5))
# The harmonics of x, as a column, and of W at which the decay of the terms is sampled.
PROBES_OF_PLANE = (np.concatenate([_PROBES, -_PROBES])[:, None], _PROBES)


class Plane(eqx.Module):
    """The pair (x, W), under the tilt that makes the claim's payoff bounded."""

    transform: Transform
    leg: Leg
    slope: Array
    across: Exponent
    along: Exponent
    x_window: Window
    w_window: Window

    @classmethod
    def of(cls, transform: Transform, given: Coordinate, leg: Leg) -> "Plane":
        across, own = transform.variable(given), transform.variable(leg.coordinate)
        logs = "variance" not in (given.form, leg.coordinate.form)
        slope = safe_divide(leg.coordinate.leverage, given.leverage) if logs else jnp.zeros(())
        along = own.plus(across.times(-slope))
        # The tilt names the fund even at weight 0, so that both windows are those of its surviving paths.
        tilted = transform.tilted(own.times(tilt_of(leg)))
        requests = [Request(tilted, across), Request(tilted, along)]
        windows = together(lambda tilted, variable, _: tilted.window(variable, depth=_DEPTH), requests)
        w_window = Window(windows[1].low - _MARGIN * windows[1].length, (1 + 2 * _MARGIN) * windows[1].length)
        return cls(tilted, leg, slope, across, along, windows[0], w_window)

    def terms(self, x_counts: Counts, w_counts: Counts) -> Complex[Array, "..."]:
        """The terms of the density, for harmonics that broadcast."""
        u, v = self.x_window.frequencies(x_counts), self.w_window.frequencies(w_counts)
        rows, columns = self.across.times(1j * u).price_as_fund(), self.along.times(1j * v).price_as_fund()
        logs = self.transform.log(rows.plus(columns))
        return complex_exp(logs + self.x_window.log_shift(u) + self.w_window.log_shift(v))

    def sizes(self, terms: Array, w_counts: np.ndarray) -> Array:
        """How much each term matters."""
        return jax.lax.stop_gradient(jnp.abs(terms) * self._influence(w_counts))

    def _influence(self, w_counts: np.ndarray) -> Array:
        """How much a term in W moves the claim's conditional mean, as a share of the claim's spread."""
        counts = np.maximum(w_counts, 1)
        if not self.leg.exact:
            return jnp.asarray(1 / np.sqrt(counts))
        claim = self.leg.struck
        spread = (jnp.abs(self.slope) * self.x_window.length + self.w_window.length) / 20
        smoothing = 1.0 if claim.digital else 1 / (self.w_window.frequencies(counts) * spread)
        return jnp.where(w_counts == 0, 1.0, jnp.minimum(claim.bends * smoothing / counts, 1.0))


def reach_of(sizes: Array, tolerance: float) -> tuple[Array, Array]:
    """The highest harmonics of x and of W that pass the tolerance, from the sizes at `PROBES_OF_PLANE`."""
    large = sizes > tolerance * sizes[0, 0]
    across, along = (jnp.where(large, np.abs(counts), 0).max() for counts in PROBES_OF_PLANE)
    return across, along


def ripple_at(sizes: Array, across: Array, along: Array) -> Array:
    """The share of the series in its last harmonics of x and of W, if it stops at these counts, from the same sizes."""
    rows, columns = (np.abs(counts) for counts in PROBES_OF_PLANE)
    widths = np.gradient(_PROBES)
    heights = np.tile(widths, 2)[:, None]
    last_rows = rows == jnp.where(rows < across, rows, 0).max()
    last_column = columns == jnp.where(columns < along, columns, 0).max()
    border = jnp.stack([last_rows * widths * across / 32, last_column * heights * jnp.floor(along / 16)])
    inside = (rows < across) & (columns < along)
    return jnp.where(inside, sizes * border, 0.0).sum(axis=(1, 2)) / (sizes * heights)[:, 0].sum()


def tilt_of(leg: Leg) -> Number:
    # An unknown payoff need not vanish at 0, so the two tails share the noise.
    return leg.claim.exact_power if leg.exact else leg.growth / 2

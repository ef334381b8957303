"""A claim on the realised variance, given another coordinate x."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhedge.claims.base import Coordinate, Exponent
from jaxhedge.core.numerics import panel_rule
from jaxhedge.engines.fourier.marginal import Leg, banded_edges
from jaxhedge.engines.fourier.series import BLUR, Series, Transform, complex_exp, fourier_sum, one_sided
from jaxhedge.engines.fourier.variance_density import BANDS, Bands
from jaxhedge.runtime.batching import fold, largest

_BLOCK, _BLOCKS = 64, 64
_TOLERANCE = 1e-12


class VarianceJoint(eqx.Module):
    """The payoff is a line and the rest. The line holds the spike at low variance, and has a closed form."""

    base: Series  # The density of x
    level: Float[Array, " claims"]
    slope: Float[Array, " claims"]
    linear: Series | None  # The density of x times the mean variance given x
    rest: Complex[Array, "claims terms"] | None  # The same for the rest of each payoff, on the same window
    error: Array

    @classmethod
    def of(
        cls, transform: Transform, given: Coordinate, leg: Leg, base: Series, bands: Bands
    ) -> "VarianceJoint":
        across, along = transform.variable(given), transform.variable(leg.coordinate)

        def mean_variance(frequencies: Array) -> Array:
            def log(weight: Array) -> Array:
                return transform.log(across.times(1j * frequencies).plus(along.times(weight)))

            return jax.jvp(log, (0.0,), (1.0,))[1]

        linear, rest, error = None, None, jnp.asarray(1e-13)
        level = leg.pay(jnp.maximum(bands.low, 0.0)[None])[0]
        level, slope = jnp.where(jnp.isfinite(level), level, 0.0), jnp.zeros_like(level)
        if leg.linear:
            claim, offset = leg.struck, leg.coordinate.offset
            pays = (not claim.bends) | ((claim.strikes <= offset) == (claim.side > 0))
            level, slope = (jnp.where(pays, part, 0.0) for part in claim.line())
            level, slope = level + slope * offset, slope * leg.coordinate.weight
            linear = base.times(mean_variance)
            error += linear.ripple()
        if not (leg.linear and not leg.struck.bends):
            g, weights = panel_rule(banded_edges(bands, [leg]), 12)
            paid = leg.pay(jnp.maximum(g, 1e-300))
            values = weights[:, None] * (paid - level - slope * g[:, None])
            size = jax.lax.stop_gradient((weights * bands.density(g)) @ paid**2) ** 0.5
            rest, left = _rest(transform, (across, along), base, bands, g, values, size)
            error += left
        return cls(base, level, slope, linear, rest, error)

    def weighted(self, x: Array) -> Float[Array, "points claims"]:
        """The density of x times the claim's mean given x."""
        window, total = self.base.window, self.base.density(x)[:, None] * self.level
        if self.linear is not None:
            total += self.linear.density(x)[:, None] * self.slope
        if self.rest is not None:
            total += jnp.where(window.covers(x), fourier_sum(self.rest, window.angle(x - window.low)), 0.0).T
        return total

    def ripple(self) -> Array:
        return self.error

    def tail_ripple(self) -> Array:
        return self.error

    @property
    def low(self) -> Array:
        return self.base.window.low

    def mesh(self, panels: int) -> Array:
        series = self.linear if self.rest is None else Series(self.base.window, self.rest.sum(axis=0))
        return (series or self.base).mesh(2 * panels)

    def breaks(self, edges: Array) -> Array:
        return jnp.zeros(0)


def _rest(
    transform: Transform,
    variables: tuple[Exponent, Exponent],
    base: Series,
    bands: Bands,
    g: Array,
    values: Float[Array, "points claims"],
    size: Float[Array, " claims"],
) -> tuple[Complex[Array, "claims terms"], Array]:
    """The terms in x, a block at a time until they fade, and their error as a share of the density's peak."""
    window, count = base.window, bands.needed()
    # One more column measures what the bands misplace.
    empty, widths = bands.empty()
    values = jax.scipy.linalg.block_diag(values, widths[:, None])
    g = jnp.append(g, empty)
    coefficients = jax.lax.map(lambda band: bands.coefficients(band, g, values), jnp.arange(BANDS))
    # A claim that is never paid has no size, and nothing but rounding in its terms.
    floor = 1e-5 * jnp.abs(jax.lax.stop_gradient(values[:, :-1])).sum(axis=0) / bands.length
    scale = jnp.append(jnp.where(size > floor, size, floor) + 1e-300, 1.0)
    peak = jnp.abs(jax.lax.stop_gradient(base.terms)).sum()

    def block(index: Array) -> Array:
        counts = index * _BLOCK + np.arange(_BLOCK)
        u = window.frequencies(counts)[:, None]

        def add(terms: Array, band: Array) -> Array:
            v = jnp.append(bands.frequencies(band), -bands.frequencies(band))
            logs = transform.log(variables[0].times(1j * u).price_as_fund().plus(variables[1].times(1j * v)))
            joint = complex_exp(logs + window.log_shift(u) - 1j * v * bands.low - (BLUR * v) ** 2 / 2)
            return terms + joint @ jnp.concatenate([coefficients[band], coefficients[band].conj()]) / 2

        empty = jnp.zeros((_BLOCK, values.shape[1]), complex)
        return one_sided(counts)[:, None] * fold(add, empty, count, BANDS)

    def turn(last: Array, index: Array) -> tuple[Array, Array]:
        going = largest(1 * (last > _TOLERANCE)) > 0
        terms = jax.lax.cond(going, block, lambda _: jnp.zeros((_BLOCK, values.shape[1]), complex), index)
        tail = jnp.abs(jax.lax.stop_gradient(terms[-_BLOCK // 4 :])).sum(axis=0) / scale / peak
        return jnp.where(going, tail[:-1].max(), last), terms

    last, terms = jax.lax.scan(jax.checkpoint(turn, prevent_cse=False), jnp.ones(()), jnp.arange(_BLOCKS))
    terms = terms.reshape(_BLOCK * _BLOCKS, -1).T
    misplaced = jnp.abs(jax.lax.stop_gradient(terms[-1])).sum() / peak
    return terms[:-1], _BLOCKS * last / 4 + misplaced

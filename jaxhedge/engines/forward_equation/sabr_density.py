"""Two factors: the SABR density, extrapolated from three grids."""

import functools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.numerics import normal_pdf, polynomial, safe_sqrt
from jaxhedge.engines.forward_equation.price_density import (
    LEAST_DEVIATION,
    Marginal,
    distance,
    graded,
    position,
)
from jaxhedge.engines.forward_equation.stepping import Dynamics, masses
from jaxhedge.models.base import ElasticForm
from jaxhedge.models.sampling import mean_growth
from jaxhedge.params import Number, replace

_FLOOR, _CEILING = -25.0, 15.0  # Of log(S/F)
_REACH, _VOL_REACH = 7.5, 5.5  # Standard deviations
_WIDTH = 1.5  # Of the smoothing kernel, in nodes


class Axis(eqx.Module):
    """A smooth map from t in [−1, 1] to y = log(S/F), with F at t = 0 and the nodes densest near it."""

    power: Array  # 1 − β
    core: Array  # The distance beyond which the volatility's own noise makes the tails long
    low: Array  # How far each end lies, in asinh(distance/core)
    high: Array

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Axis":
        deviation, beta, vol_of_vol, _, decay = jax.lax.stop_gradient(dynamics)
        s = deviation * jnp.sqrt(mean_growth(-2 * decay))
        power, core = 1 - beta, s / jnp.sqrt(0.3 + vol_of_vol**2)
        # Hagan's geodesic distance at its farthest, which is where the two noises move as one.
        down, up = (_REACH + s / 2) * jnp.ones(()), _REACH + 1.5 * s + vol_of_vol
        rising_share = jnp.clip(0.5 + dynamics.rho * np.array([-0.5, 0.5]), 0.1, 1.0)
        reach = jnp.stack([down, up])
        lengths = (
            s
            * reach
            * (
                rising_share * mean_growth(vol_of_vol * reach)
                + (1 - rising_share) * mean_growth(-vol_of_vol * reach)
            )
        )
        most = jnp.abs(distance(jnp.array([_FLOOR, _CEILING]), power))
        ends = jnp.arcsinh(jnp.minimum(jax.lax.stop_gradient(lengths), most) / core)
        return cls(power, core, *ends)

    def at(self, t: np.ndarray | Array) -> Array:
        return position(self.core * jnp.sinh(_stretched(t, self.low, self.high)), self.power, _FLOOR)

    def place(self, y: Array) -> Array:
        """The inverse of `at`."""
        tilt = jnp.log(self.high / self.low)
        share = jnp.arcsinh(distance(y, self.power) / self.core) * mean_growth(tilt) / self.high
        return position(share, tilt, -2.0)


class SABRDensity(Marginal):
    axis: Axis
    nodes: Float[Array, "nodes 2"]  # The mass at even values of t, and its error at every other one
    width: float = eqx.field(static=True, default=_WIDTH)

    @classmethod
    def of(cls, form: ElasticForm, maturity: Number, size: int) -> "SABRDensity":
        """`size` counts the gaps between prices on the finest grid."""
        growth, root = jnp.asarray(form.drift * maturity), jnp.sqrt(maturity)
        deviation = safe_sqrt(jnp.maximum(form.vol**2 * maturity, LEAST_DEVIATION**2))
        dynamics = Dynamics(deviation, form.beta, form.nu * root, form.rho, (1 - form.beta) * growth)
        axis, vol_of_vol = Axis.of(dynamics), jax.lax.stop_gradient(dynamics.vol_of_vol)
        # A volatility that has fallen or risen by many powers of e has no more to change.
        low = jnp.minimum(_VOL_REACH + vol_of_vol / 2, 7 / jnp.maximum(vol_of_vol, 1e-9))
        high = jnp.minimum(_VOL_REACH + vol_of_vol, 10 / jnp.maximum(vol_of_vol, 1e-9))

        def solve(fineness: int) -> Array:
            prices, levels = (np.linspace(-1, 1, 2 * fineness * count + 1) for count in counts[:2])
            return masses(dynamics, axis.at(prices), _stretched(levels, low, high), fineness * counts[2])

        counts = [math.ceil(size * share / 8) for share in (1.0, 0.3, 0.5)]
        coarse, middle, fine = solve(1), solve(2), solve(4)
        best, rough = _extrapolated(middle, fine), _extrapolated(coarse, middle)
        # Halving the gaps cuts what is left by 16 at best. A quarter allows for less.
        gap = jax.lax.stop_gradient(_thinned(best) - rough) / 4
        error = jnp.zeros_like(best).at[::2].set(gap)
        nodes = jnp.stack([best, error], axis=1)
        edges = graded(axis.at(np.linspace(-1, 1, min(2 * counts[0], 48) + 1)))
        resolved = axis.at(_trusted(_thinned(best), gap))
        absorbs = axis.at(np.array(-1.0)) < _FLOOR + 1
        return cls(growth, growth + edges, growth + resolved, absorbs, nodes[-1], axis, nodes)

    def rougher(self) -> "SABRDensity":
        # A tenth more width makes the kernel's own error about five times as large.
        gap = self.nodes[:, 1]
        return replace(
            self,
            nodes=self.nodes.at[:, 0].add(-jnp.convolve(gap, np.array([0.25, 0.5, 0.25]), "same")),
            width=1.1 * _WIDTH,
        )

    def densities(self, x: Array) -> Array:
        half = len(self.nodes) // 2
        t, slope = jax.jvp(self.axis.place, (x - self.growth,), (jnp.ones_like(x),))
        # An absorbing end has no density, so the masses are mirrored about it with a change of sign.
        inner = self.nodes[1:-1]
        mirrored = min(len(inner), 16)
        empty = jnp.zeros((1, 2))
        mass = jnp.concatenate([-inner[:mirrored][::-1], empty, inner, empty, -inner[-mirrored:][::-1]])
        offsets = half * t[:, None] - np.arange(-half - mirrored, half + mirrored + 1)
        values = [_kernel(offsets / w) / w @ mass[:, n] for n, w in enumerate((self.width, 2 * _WIDTH))]
        return jnp.where((jnp.abs(t) <= 1)[:, None], jnp.stack(values, axis=1) * half * slope[:, None], 0.0)


def _stretched(t: np.ndarray | Array, low: Array, high: Array) -> Array:
    """An exponential through (−1, −low), (0, 0) and (1, high)."""
    tilt = jnp.log(high / low)
    return high * distance(jnp.asarray(t), tilt) / mean_growth(tilt)


def _thinned(mass: Array) -> Array:
    """The same law on every other node."""
    return jnp.concatenate([mass[:1], 2 * mass[2:-2:2], mass[-1:]])


def _extrapolated(coarse: Array, fine: Array) -> Array:
    """Richardson's, on the coarser grid."""
    return (4 * _thinned(fine) - coarse) / 3


def _trusted(mass: Array, gap: Array) -> Array:
    """The values of t, outwards from the middle, as far as the density is clear of its error."""
    t, mass = np.linspace(-1, 1, len(mass)), jax.lax.stop_gradient(mass)
    clear = ((jnp.abs(gap) < 0.1 * mass) & (mass > 1e-10)) | (np.abs(t) < 0.15)
    sides = np.array([-1.0, 1.0])
    failing = (~clear | (np.abs(t) == 1)) & (sides[:, None] * t > 0)
    return sides * (jnp.where(failing, np.abs(t), 1.0).min(axis=1) - (t[1] - t[0]))


def _kernel(u: Array) -> Array:
    """A normal density, corrected so that its moments up to the fifteenth are those of a point mass."""
    square = jnp.minimum(u * u, 400.0)
    return normal_pdf(u) * polynomial(_correction(), square)


@functools.cache
def _correction() -> list[float]:
    terms = np.zeros(15)
    terms[::2] = [(-0.5) ** k / math.factorial(k) for k in range(8)]
    return np.polynomial.hermite_e.herme2poly(terms)[::2].tolist()

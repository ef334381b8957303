"""A density as a Fourier series on a window that a Chernoff bound chooses."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhedge.claims.base import Coordinate, Exponent
from jaxhedge.params import Number

# Every variable gets normal noise of this size, so that one with no randomness still has a density.
BLUR = 1e-7
_RATES = 2.0 ** np.arange(-12, 27.1, 0.25)


class Transform(eqx.Module):
    """A model's transform at one maturity, with each path weighted by exp(tilt)."""

    model: Any
    maturity: Number
    tilt: Exponent = Exponent()

    def tilted(self, tilt: Exponent) -> "Transform":
        return Transform(self.model, self.maturity, self.tilt.plus(tilt))

    def log(self, exponent: Exponent) -> Complex[Array, "..."]:
        return jnp.asarray(self.model.log_transform(self.tilt.plus(exponent), self.maturity), complex)

    def variable(self, coordinate: Coordinate) -> Exponent:
        """The coordinate's G."""
        if coordinate.form == "fund":
            return Exponent(funds=((1.0, coordinate.leverage),))
        return Exponent(price=1.0) if coordinate.form == "price" else Exponent(variance=1 / self.maturity)

    def window(self, variable: Exponent, depth: float) -> "Window":
        """A range outside which the variable has less than exp(−depth) of the mass, on each side."""
        frozen, variable = jax.lax.stop_gradient((self, variable))
        rates = np.concatenate([[0.0], -_RATES, _RATES])
        logs = frozen.log(variable.times(rates)).real
        lasts = frozen.model.explosion_time(frozen.tilt.plus(variable.times(rates)))
        bounds = (logs[1:] - logs[0] + 0.5 * (BLUR * rates[1:]) ** 2 + depth) / np.abs(rates[1:])
        usable = (jnp.broadcast_to(lasts, rates.shape)[1:] > 1.001 * frozen.maturity) & jnp.isfinite(bounds)
        below, above = jnp.where(usable, bounds, jnp.inf).reshape(2, -1).min(axis=1)
        return Window(-below, below + above)


class Window(eqx.Module):
    low: Array
    length: Array

    @property
    def high(self) -> Array:
        return self.low + self.length

    def frequencies(self, counts: np.ndarray) -> Array:
        return 2 * np.pi * counts / self.length

    def log_shift(self, frequencies: Array) -> Array:
        """What to add to a log transform to measure from `low`, blur it, and make it a density's term."""
        return -1j * frequencies * self.low - 0.5 * (BLUR * frequencies) ** 2 - jnp.log(self.length)

    def turn(self, distance: Array) -> Array:
        """The first harmonic, at a distance from `low`."""
        angle = 2 * np.pi * distance / self.length
        return jax.lax.complex(jnp.cos(angle), -jnp.sin(angle))

    def covers(self, x: Array) -> Array:
        return (x >= self.low) & (x <= self.high)


class Series(eqx.Module):
    """The density Re Σ terms[k]·turn(x − low)ᵏ inside the window, and 0 outside."""

    window: Window
    terms: Complex[Array, " terms"]

    @classmethod
    def expand(
        cls, transform: Transform, variable: Exponent, count: int, *, moments: int = 0
    ) -> tuple["Series", Float[Array, " moments"]]:
        """The variable's series, and E[exp(n·variable)] for n = 1, …, `moments`."""
        window = transform.window(variable, depth=34.0)
        frequencies = window.frequencies(np.arange(count))
        logs = transform.log(variable.times(jnp.append(1j * frequencies, np.arange(1.0, moments + 1))))
        terms = one_sided(count) * jnp.exp(logs[:count] + window.log_shift(frequencies))
        return jax.lax.optimization_barrier((cls(window, terms), jnp.exp(logs[count:].real)))

    @property
    def mass(self) -> Array:
        return self.terms[0].real * self.window.length

    def density(self, x: Array) -> Array:
        values = power_series(self.terms[:, None], self.window.turn(x - self.window.low))[:, 0]
        return jnp.where(self.window.covers(x), values, 0.0)

    def ripple(self) -> Array:
        """The density's error as a share of its peak, judged by the last terms."""
        sizes = jnp.abs(jax.lax.stop_gradient(self.terms))
        return sizes[-len(sizes) // 16 :].sum() / sizes.sum() + 2e-15

    def survey(self) -> tuple[Array, Array, Array]:
        """An even grid, the density on it, and how fine a mesh the density needs there."""
        window, terms = jax.lax.stop_gradient((self.window, self.terms))
        size = max(len(terms), 256)
        # Positive frequencies alone give the envelope of the eighth derivative, which has no zeros.
        sharpened = terms * (np.arange(len(terms)) / len(terms)) ** 8
        density, envelope = jnp.fft.fft(jnp.stack([terms, sharpened]), size)
        need = jnp.abs(envelope) ** 0.125
        return window.low + window.length * np.arange(size) / size, density.real, need + 0.1 * need.mean()

    def mesh(self, panels: int) -> Array:
        """Edges across the window, closer where the density bends more."""
        grid, _, need = self.survey()
        return equidistribute(grid, need, panels)


def equidistribute(grid: Array, need: Array, panels: int) -> Array:
    """Edges that share `need` evenly, from the grid's start to one step past its last needy point."""
    total = jnp.cumsum(jnp.append(0.0, need))
    step = grid[1] - grid[0]
    shares = total[-1] * (1 - 1e-12) * np.linspace(0, 1, panels + 1)
    cell = jnp.clip(jnp.searchsorted(total, shares, side="right", method="compare_all") - 1, 0, len(need) - 1)
    return grid[cell] + step * (shares - total[cell]) / need[cell]


def one_sided(count: int) -> np.ndarray:
    """Each term but the first stands for its conjugate too."""
    return np.where(np.arange(count) == 0, 1.0, 2.0)


def powers(z: Array, count: int) -> Complex[Array, "points count"]:
    """1, z, z², … by doubling, which is far cheaper than a sine and cosine for each."""
    table = jnp.ones((len(z), 1), z.dtype)
    while table.shape[1] < count:
        table, z = jax.lax.optimization_barrier((jnp.concatenate([table, table * z[:, None]], axis=1), z * z))
    return table[:, :count]


def power_series(terms: Complex[Array, "terms columns"], z: Array) -> Float[Array, "points columns"]:
    """Re Σ terms[k]·zᵏ, as a matrix product on about √terms powers."""
    count, columns = terms.shape
    block = 1 << (count.bit_length() // 2)
    blocks = jnp.pad(terms, ((0, -count % block), (0, 0))).reshape(-1, block, columns)
    inner = powers(z, block)
    partial = jnp.einsum("pb,abc->pac", inner, blocks)
    return (partial * powers(inner[:, -1] * z, len(blocks))[..., None]).real.sum(axis=1)

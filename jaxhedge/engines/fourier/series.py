"""A density as a Fourier series on a window that a Chernoff bound chooses."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhedge.claims.base import Coordinate, Exponent
from jaxhedge.numerics import once
from jaxhedge.params import Number, replace

ResultT = TypeVar("ResultT")

# Every variable gets normal noise of this size, so that one with no randomness still has a density.
BLUR = 1e-7
# The real parts of these times z are the real and imaginary parts of z.
PARTS = np.array([1, -1j])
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

    def window(self, variable: Exponent, *, depth: float) -> "Window":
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

    def angle(self, distance: Array) -> Array:
        """The phase of the first harmonic, at a distance from `low`."""
        return 2 * np.pi * distance / self.length

    def covers(self, x: Array) -> Array:
        return (x >= self.low) & (x <= self.high)


class Series(eqx.Module):
    """The density Re Σ terms[k]·exp(−ik·angle(x − low)) inside the window, and 0 outside."""

    window: Window
    terms: Complex[Array, " terms"]
    moments: Number = None  # E[exp(n·variable)] for n = 1, 2, as far as they were asked for

    @property
    def mass(self) -> Array:
        return self.terms[0].real * self.window.length

    def density(self, x: Array) -> Array:
        values = fourier_sum(self.terms[None], self.window.angle(x - self.window.low))[0]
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


class Request(NamedTuple):
    """The series of `variable` under `transform`, and how many of its exponential moments."""

    transform: Transform
    variable: Exponent
    moments: int = 0


def expand(requests: Sequence[Request], count: int) -> list[Series]:
    def one(transform: Transform, variable: Exponent, moments: Array) -> Series:
        window = transform.window(variable, depth=34.0)
        frequencies = window.frequencies(np.arange(count))
        orders = jnp.minimum(np.array([1.0, 2.0]), moments)  # A higher one may be infinite.
        logs = transform.log(variable.times(jnp.append(1j * frequencies, orders)))
        terms = one_sided(count) * complex_exp(logs[:count] + window.log_shift(frequencies))
        return Series(window, terms, jnp.exp(logs[count:].real))

    return together(one, requests)


def expand_groups(groups: Sequence[Sequence[Request]], count: int) -> list[list[Series]]:
    answers = iter(expand([request for group in groups for request in group], count))
    return [[next(answers) for _ in group] for group in groups]


def together(function: Callable[..., ResultT], requests: Sequence[Request]) -> list[ResultT]:
    """The function of each request, by one `vmap`: each further copy of a transform takes a second to compile."""
    funds = max(
        len(part.funds) for request in requests for part in (request.transform.tilt, request.variable)
    )

    def padded(exponent: Exponent) -> Exponent:
        return exponent._replace(funds=exponent.funds + ((0.0, 0.0),) * (funds - len(exponent.funds)))

    groups: dict[Any, dict[int, list[Any]]] = {}
    for index, (transform, variable, moments) in enumerate(requests):
        request = (replace(transform, tilt=padded(transform.tilt)), padded(variable), float(moments))
        leaves, structure = jax.tree.flatten(request)
        groups.setdefault((structure, tuple(map(np.shape, leaves))), {})[index] = leaves
    results: dict[int, ResultT] = {}
    for (structure, _), members in groups.items():
        stacked = [_stack(column) for column in zip(*members.values(), strict=True)]
        batch = jax.vmap(function)(*jax.tree.unflatten(structure, stacked))
        results |= {index: jax.tree.map(operator.itemgetter(row), batch) for row, index in enumerate(members)}
    return [results[index] for index in range(len(requests))]


def _stack(leaves: Sequence[Any]) -> Any:
    if all(leaf is leaves[0] for leaf in leaves):
        return jnp.broadcast_to(leaves[0], (len(leaves), *np.shape(leaves[0])))
    return np.array(leaves) if all(isinstance(leaf, float) for leaf in leaves) else jnp.array(leaves)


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


def complex_exp(z: Array) -> Array:
    # XLA takes the complex exponential for cheap, and would repeat it in each user.
    size = jnp.exp(z.real)
    return jax.lax.complex(once(size * jnp.cos(z.imag)), once(size * jnp.sin(z.imag)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def harmonics(angle: Array, count: int) -> Float[Array, "count 2 points"]:
    """cos(k·angle) and sin(k·angle) for k below `count`, by rotation: far cheaper than each by itself."""
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    start = jnp.stack([jnp.ones_like(angle), jnp.zeros_like(angle)])
    return jax.lax.scan(lambda z, _: (cos * z + sin * _quarter_turn(z), z), start, length=count)[1]


@harmonics.defjvp
def _harmonics_jvp(count: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    table = harmonics(primals[0], count)
    return table, _quarter_turn(table) * np.arange(count)[:, None, None] * tangents[0]


def _quarter_turn(z: Array) -> Array:
    return jnp.flip(z, axis=-2) * np.array([[-1.0], [1.0]])


def sum_harmonics(terms: Complex[Array, "*columns terms"], table: Array) -> Float[Array, "*columns points"]:
    """Re Σ terms[k]·exp(−ik·angle), from the table of `harmonics`."""
    return jnp.tensordot((terms[..., None] * PARTS).real, table, axes=2)


def fourier_sum(terms: Complex[Array, "columns terms"], angle: Array) -> Float[Array, "columns points"]:
    """The same for few columns, in blocks, so that only about 2·√terms harmonics are needed."""
    columns, count = terms.shape
    block = 1 << (count.bit_length() // 2)
    blocks = jnp.pad(terms, ((0, 0), (0, -count % block))).reshape(columns, -1, block)
    partial = sum_harmonics(blocks[:, :, None] * PARTS[:, None], harmonics(angle, block))
    return (partial * harmonics(block * angle, blocks.shape[1])).sum(axis=(1, 2))

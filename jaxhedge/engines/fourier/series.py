"""A density as a Fourier series on a window that a Chernoff bound chooses."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array, Complex, Float

from jaxhedge.claims.base import Coordinate, Exponent
from jaxhedge.core.numerics import once
from jaxhedge.engines.fourier.tracking import Tracked, is_tracked, tracking_moments, untracked
from jaxhedge.models.base import HasTransform, HasTransformBound, Model
from jaxhedge.params import Number, replace
from jaxhedge.runtime.batching import switch

ResultT = TypeVar("ResultT")
Counts: TypeAlias = np.ndarray | Array  # The numbers of some harmonics

# Every variable gets normal noise of this size, so that one with no randomness still has a density.
BLUR = 1e-7
# The real parts of these times z are the real and imaginary parts of z.
PARTS = np.array([1, -1j])
CIRCLE = np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8) / 2
_MARGIN = 0.01
_SPIKED = 4096  # Terms
_RATES = 2.0 ** np.arange(-12, 27.1, 0.25)
# The terms at which the decay of a transform is sampled.
PROBES = 0.9 * 2.0 ** np.arange(7, 17.1, 0.25)


class Length(NamedTuple):
    """How many terms a series has. With `most`, it has that many where those after `terms` pass the tolerance."""

    terms: int
    most: int | None = None
    tolerance: float = 0.0


class Transform(eqx.Module):
    """A model's transform at one maturity, with each path weighted by exp(tilt)."""

    model: Model  # One that has a transform
    maturity: Number
    tilt: Exponent = Exponent()

    def tilted(self, tilt: Exponent) -> "Transform":
        return Transform(self.model, self.maturity, self.tilt.plus(tilt))

    def log(self, exponent: Exponent) -> Complex[Array, "..."]:
        return jnp.asarray(
            self._with_tracking(cast(HasTransform, self.model).log_transform, exponent), complex
        )

    def explosion_time(self, exponent: Exponent) -> Array:
        return self.model.explosion_time(untracked(self.tilt.plus(exponent)))

    def log_bound(self, exponent: Exponent) -> Array:
        """A bound on the real part of `log` with no dips, so that a few samples tell how fast it decays."""
        if not isinstance(self.model, HasTransformBound):
            return self.log(exponent).real
        return self._with_tracking(self.model.log_transform_bound, exponent).real

    def _with_tracking(self, log: Callable[[Exponent, Number], Array], exponent: Exponent) -> Array:
        whole = self.tilt.plus(exponent)
        if not is_tracked(whole):
            return log(whole, self.maturity)
        mean, variance = tracking_moments(whole, self.maturity)
        return log(untracked(whole), self.maturity) + mean + variance / 2

    def variable(self, coordinate: Coordinate) -> Exponent:
        """The coordinate's G."""
        if coordinate.form == "fund":
            leverage, tracking = coordinate.leverage, coordinate.tracking
            return Exponent(funds=((1.0, leverage if tracking is None else Tracked(leverage, tracking)),))
        return Exponent(price=1.0) if coordinate.form == "price" else Exponent(variance=1 / self.maturity)

    def window(self, variable: Exponent, *, depth: float) -> "Window":
        """A range outside which the variable has less than exp(−depth) of the mass, on each side."""
        frozen, variable = jax.lax.stop_gradient((self, variable))
        rates = np.concatenate([[0.0], -_RATES, _RATES])
        logs = frozen.log(variable.times(rates)).real
        lasts = frozen.explosion_time(variable.times(rates))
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

    def frequencies(self, counts: np.ndarray | Array) -> Array:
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
    # Where the length is chosen inside the program: the later terms, and whether they were needed.
    rest: Complex[Array, " rest"] | None = None
    is_long: Array | None = None

    def sized(self, use: Callable[["Series"], ResultT]) -> ResultT:
        """Some use of the series, given only the terms that it needs."""
        if self.rest is None or self.is_long is None:
            return use(self)
        short, rest = Series(self.window, self.terms, self.moments), self.rest
        return switch(
            self.is_long,
            [lambda: use(short), lambda: use(replace(short, terms=jnp.append(self.terms, rest)))],
        )

    def less(self, log_transform: Callable[[Array], Array]) -> "Series":
        """This density less the one that has this transform, a function of the frequency."""

        def terms(counts: Counts) -> Array:
            return _terms(self.window, counts, log_transform(self.window.frequencies(counts)))

        count, rest = len(self.terms), self.rest
        if rest is not None and self.is_long is not None:
            rest = rest - _if_long(self.is_long, terms, count, count + len(rest))
        return replace(self, terms=self.terms - terms(np.arange(count)), rest=rest)

    def times(self, factor: Callable[[Array], Array]) -> "Series":
        """The series with each term multiplied by a function of its frequency."""

        def factors(counts: Counts) -> Array:
            return factor(self.window.frequencies(counts))

        count, rest = len(self.terms), self.rest
        if rest is not None and self.is_long is not None:
            rest = rest * _if_long(self.is_long, factors, count, count + len(rest))
        return replace(self, terms=self.terms * factors(np.arange(count)), rest=rest)

    @property
    def most_terms(self) -> int:
        return len(self.terms) + (0 if self.rest is None else len(self.rest))

    @property
    def mass(self) -> Array:
        return self.terms[0].real * self.window.length

    def density(self, x: Array) -> Array:
        angle = self.window.angle(x - self.window.low)
        values = self.sized(lambda series: fourier_sum(series.terms[None], angle)[0])
        return jnp.where(self.window.covers(x), values, 0.0)

    def ripple(self) -> Array:
        """The density's error as a share of its peak, judged by the last terms."""

        def share(series: Series) -> Array:
            sizes = jnp.abs(series.terms)
            return sizes[-len(sizes) // 16 :].sum() / sizes.sum() + 2e-15

        return jax.lax.stop_gradient(self).sized(share)

    def survey(self) -> tuple[Array, Array, Array]:
        """An even grid, the density on it, and how fine a mesh the density needs there. Call it in `sized`."""
        window, terms = jax.lax.stop_gradient((self.window, self.terms))
        size = max(len(terms), 256)
        # Positive frequencies alone give the envelope of the eighth derivative, which has no zeros.
        sharpened = terms * (np.arange(len(terms)) / len(terms)) ** 8
        density, envelope = jnp.fft.fft(jnp.stack([terms, sharpened]), size)
        need = jnp.abs(envelope) ** 0.125
        need = need + 0.1 * need.mean()
        if size >= _SPIKED:  # Rounding hides how much more a spike needs than the long tails beside it.
            nearness = 1 / (jnp.abs(np.arange(size) - jnp.argmax(need)) + 4)
            need = need / need.sum() + nearness / nearness.sum()
        return window.low + window.length * np.arange(size) / size, density.real, need

    def mesh(self, panels: int) -> Array:
        """Edges across the window, closer where the density bends more."""
        return jax.lax.stop_gradient(self).sized(lambda series: equidistribute(*series.survey()[::2], panels))


class Request(NamedTuple):
    """The series of `variable` under `transform`, and how many of its exponential moments."""

    transform: Transform
    variable: Exponent
    moments: int = 0
    banded: bool = False  # In `Bands`, in place of one series


def expand(requests: Sequence[Request], length: Length) -> list[Series]:
    count, probes = length.terms, PROBES if length.most else np.zeros(0)

    def one(transform: Transform, variable: Exponent, moments: Array) -> Series:
        window = series_window(transform, variable)
        frequencies = window.frequencies(np.append(np.arange(count), probes))
        orders = jnp.minimum(np.array([1.0, 2.0]), moments)  # A higher one may be infinite.
        lasts = jax.lax.stop_gradient(transform).explosion_time(jax.lax.stop_gradient(variable).times(orders))
        orders = jnp.where(lasts > transform.maturity, orders, 0.0)
        logs = transform.log(variable.times(jnp.append(1j * frequencies, orders)))
        series = Series(window, _terms(window, np.arange(count), logs[:count]), jnp.exp(logs[-2:].real))
        if length.most is None:
            return series

        def terms(counts: Counts) -> Array:
            return _terms(window, counts, transform.log(variable.times(1j * window.frequencies(counts))))

        sizes = logs[count:-2]
        if isinstance(transform.model, HasTransformBound):
            sizes = jax.lax.stop_gradient(transform).log_bound(variable.times(1j * frequencies[count:]))
        is_long = last_large(window, jax.lax.stop_gradient(sizes), length.tolerance) >= 0.89 * count
        return replace(series, rest=_if_long(is_long, terms, count, length.most), is_long=is_long)

    return together(one, requests)


def series_window(transform: Transform, variable: Exponent) -> Window:
    """With room at each end, where an atom would otherwise be split between the two."""
    window = transform.window(variable, depth=34.0)
    return Window(window.low - _MARGIN * window.length, (1 + 2 * _MARGIN) * window.length)


def last_large(window: Window, logs: Array, tolerance: float) -> Array:
    """The last of the `PROBES` whose term passes the tolerance, from the log transform at each."""
    sizes = (logs + window.log_shift(window.frequencies(PROBES))).real + jnp.log(window.length)
    return jnp.where(sizes > np.log(tolerance), PROBES, 0).max()


def _terms(window: Window, counts: Counts, logs: Array) -> Array:
    return one_sided(counts) * complex_exp(logs + window.log_shift(window.frequencies(counts)))


def _if_long(is_long: Array, terms: Callable[[Counts], Array], start: int, stop: int) -> Array:
    return switch(is_long, [lambda: jnp.zeros(stop - start, complex), lambda: terms(jnp.arange(start, stop))])


def together(function: Callable[..., ResultT], requests: Sequence[Request]) -> list[ResultT]:
    """The function of each request, by one `vmap`: each further copy of a transform takes a second to compile."""
    parts = [part for request in requests for part in (request.transform.tilt, request.variable)]
    funds, tracked = max((len(part.funds) for part in parts), default=0), any(map(is_tracked, parts))

    def padded(exponent: Exponent) -> Exponent:
        every = exponent.funds + ((0.0, 0.0),) * (funds - len(exponent.funds))
        return exponent._replace(funds=tuple((w, Tracked.of(fund) if tracked else fund) for w, fund in every))

    groups: dict[tuple[PyTreeDef, tuple[tuple[int, ...], ...]], dict[int, list[Number]]] = {}
    for index, (transform, variable, moments, _) in enumerate(requests):
        request = (replace(transform, tilt=padded(transform.tilt)), padded(variable), float(moments))
        leaves, structure = jax.tree.flatten(request)
        groups.setdefault((structure, tuple(map(np.shape, leaves))), {})[index] = leaves
    results: dict[int, ResultT] = {}
    for (structure, _), members in groups.items():
        stacked = [_stack(column) for column in zip(*members.values(), strict=True)]
        batch = jax.vmap(function)(*jax.tree.unflatten(structure, stacked))
        results |= {index: jax.tree.map(operator.itemgetter(row), batch) for row, index in enumerate(members)}
    return [results[index] for index in range(len(requests))]


def _stack(leaves: Sequence[Number]) -> np.ndarray | Array:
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


def cumulants(logs: Array, weights: Array) -> Float[Array, " 4"]:
    """The log mass and three cumulants, by Cauchy's integral of the log transform at a multiple of `CIRCLE`."""
    return (logs / weights ** np.arange(4)[:, None]).mean(axis=1).real * np.array([1, 1, 2, 6])


def low_pass(shares: np.ndarray | Array) -> Array:
    """A filter for the terms at these shares of a series' length. It keeps ringing near where it arises."""
    return jnp.exp(-36 * shares**8)


def one_sided(counts: Counts) -> Array | np.ndarray:
    """Each term but the first stands for its conjugate too."""
    return 2.0 - (counts == 0)


def complex_exp(z: Array) -> Array:
    # XLA takes the complex exponential for cheap, and would repeat it in each user.
    size = jnp.exp(z.real)
    return jax.lax.complex(once(size * jnp.cos(z.imag)), once(size * jnp.sin(z.imag)))


def harmonics(angle: Array, count: int, first: Array | None = None) -> Float[Array, "count 2 points"]:
    """cos(k·angle) and sin(k·angle) for `count` values of k from `first` or 0. Rotating is far cheaper than each."""
    return _harmonics(angle, None if first is None else 1.0 * first, count)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _harmonics(angle: Array, first: Array | None, count: int) -> Array:
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    start = jnp.stack([jnp.ones_like(angle), jnp.zeros_like(angle)])
    if first is not None:
        start = jnp.stack([jnp.cos(first * angle), jnp.sin(first * angle)])
    return jax.lax.scan(lambda z, _: (cos * z + sin * _quarter_turn(z), z), start, length=count)[1]


@_harmonics.defjvp
def _harmonics_jvp(
    count: int, primals: tuple[Array, Array | None], tangents: tuple[Array, Array | None]
) -> tuple[Array, Array]:
    table, first = _harmonics(*primals, count), primals[1]
    counts = np.arange(count)[:, None, None] + (0 if first is None else first)
    return table, _quarter_turn(table) * counts * tangents[0]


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

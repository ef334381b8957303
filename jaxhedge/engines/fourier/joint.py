"""A claim's mean given another coordinate x, from a double Fourier series."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhedge.claims.base import Coordinate
from jaxhedge.claims.payoffs import EitherSide
from jaxhedge.core.numerics import once, panel_rule, safe_divide, safe_sqrt
from jaxhedge.engines.fourier.marginal import Leg
from jaxhedge.engines.fourier.plane import (
    JOINT_TOLERANCE,
    PROBES_OF_PLANE,
    Plane,
    reach_of,
    ripple_at,
    tilt_of,
)
from jaxhedge.engines.fourier.series import (
    PARTS,
    Counts,
    Series,
    Transform,
    harmonics,
    low_pass,
    one_sided,
    sum_harmonics,
)
from jaxhedge.engines.fourier.tracking import is_tracked, tracking_moments
from jaxhedge.engines.lognormal import expected_payoff
from jaxhedge.engines.panels import Panels
from jaxhedge.engines.payoff_algebra import blurred_kinks, with_breaks
from jaxhedge.runtime.batching import fold, largest, switch

SumsT = TypeVar("SumsT")

_PANELS_OF_W = 56
_PANELS_ABOUT_A_KINK = 14
# Counts that are chosen inside the program are multiples of this block, up to the most.
_BLOCK, _MOST = 128, 1024
# From this share of the series in its last rows, they are filtered, and the tails see this share of the error.
_RINGING, _LEAK = 1e-7, 1e-4


class Joint(eqx.Module):
    """The series has harmonics 1 − n, …, n − 1 of x, and 0, …, m − 1 of W."""

    plane: Plane
    # None where n or m is traced. Then the terms are worked out a block at a time, as they are summed.
    terms: Complex[Array, "x_terms w_terms"] | None
    counts: tuple[Array, Array]
    of_x: Series  # The density of x under the tilt
    of_w: Series
    border: Float[Array, " 2"]  # The share of the series in its last harmonics of x, and of W
    # The density of x on the paths where the claim is not the fund's bounded part: see `weighted`.
    remainder: Series | None
    # Far from the Feller condition the density has a spike that no double series can follow. Where it
    # `rings`, the harmonics of x are filtered. What that takes out is `spike`, in which W is next to 0.
    rings: Array | None
    spike: Series | None
    sizes: tuple[int | None, int | None] = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        transform: Transform,
        given: Coordinate,
        leg: Leg,
        base: Series,
        sizes: tuple[int | None, int | None],
    ) -> "Joint":
        """`base` is the series of x under `transform`. A size that is None is chosen inside the program."""
        plane, (n, m) = Plane.of(transform, given, leg), sizes
        forward = leg.exact and not leg.struck.bends
        m = 1 if forward else m
        terms = None
        if n is None or m is None:
            counts, of_x, of_w, border = _probe_lengths(plane, n, m)
        else:
            terms = one_sided(np.arange(m)) * plane.terms(np.arange(1 - n, n)[:, None], np.arange(m))
            counts, of_x, of_w = (jnp.asarray(n), jnp.asarray(m)), terms[n - 1 :, 0], terms[n - 1]
            size, rows = plane.sizes(terms, np.arange(m)), len(terms) // 32
            last = size[:rows].sum() + size[len(size) - rows :].sum(), size[:, m - m // 16 :].sum()
            border = jnp.stack(last) / size[:, 0].sum()
        remainder = base if forward else None
        is_call = leg.exact and not isinstance(leg.claim, EitherSide) and leg.struck.side > 0
        if leg.coordinate.form == "fund" and not forward and not is_call:
            alive = transform.variable(leg.coordinate).times(0.0)
            remainder = base.less(lambda u: transform.log(plane.across.times(1j * u).plus(alive)))
        rings, spike = None, None
        if n is None or n >= _MOST:
            rings = (counts[0] >= _MOST) & (border[0] > _RINGING)
            spike = _spike(plane, counts[0], rings, max(base.most_terms, 4 * _MOST))
        return cls(
            plane=plane,
            terms=terms,
            counts=counts,
            of_x=Series(plane.x_window, one_sided(np.arange(len(of_x))) * of_x * plane.w_window.length),
            of_w=Series(plane.w_window, of_w * plane.x_window.length),
            border=border,
            remainder=remainder,
            rings=rings,
            spike=spike,
            sizes=(n, m),
        )

    def weighted(self, x: Array) -> Float[Array, "points claims"]:
        """The density of x times the claim's mean given x."""
        leg = self.plane.leg
        part = self._in_closed_form(x) if leg.exact else self._by_quadrature(x)
        if self.rings is not None and (spike := self.spike) is not None:
            part += switch(self.rings, [lambda: jnp.zeros_like(part), lambda: self._of_spike(spike, x)])
        part = jnp.where(self.plane.x_window.covers(x)[:, None], part, 0.0)
        # A wiped-out fund pays what it would at 0, and so does a forward's strike on every path.
        return (
            part if self.remainder is None else part + self.remainder.density(x)[:, None] * leg.pay_at_zero()
        )

    def ripple(self) -> Array:
        """The error of `weighted` as a share of its peak, judged by the last terms. No strike enters it."""
        ripple = self.border.sum() + 1e-13
        if self.plane.leg.exact:
            return ripple
        series = jax.lax.stop_gradient(self.of_w)
        return ripple + Panels.tabulate(series.mesh(_PANELS_OF_W), series.density).relative_error()[0]

    def tail_ripple(self) -> Array:
        """The same, far from the peak. An error in W stays in proportion to the density of x."""
        ringing = self.border[0] if self.rings is None else jnp.where(self.rings, 0.0, self.border[0])
        return ringing + _LEAK * self.ripple() + 1e-13

    @property
    def low(self) -> Array:
        return self.plane.x_window.low

    def mesh(self, panels: int) -> Array:
        return self.of_x.mesh(panels)

    def breaks(self, edges: Array) -> Array:
        """Edges in x across each blurred kink of the conditional mean."""
        plane = self.plane
        if plane.leg.coordinate.form == "variance" or self.sizes[1] == 1:
            return jnp.zeros(0)
        ends = plane.slope * edges[np.array([0, -1])]
        kinks = plane.leg.kinks(
            jnp.stack([ends.min() + plane.w_window.low, ends.max() + plane.w_window.high])
        )
        mesh = self.of_w.mesh(_PANELS_ABOUT_A_KINK)
        middle = mesh[_PANELS_ABOUT_A_KINK // 2]
        # The mean is smooth there, so the integrals do not depend on where the edges are.
        return jax.lax.stop_gradient(blurred_kinks(kinks, middle, plane.slope, jnp.ones(()), middle - mesh))

    def _summed(self, x: Array, use: Callable[[Array, Array | None], SumsT]) -> SumsT:
        """Sums over the harmonics of x, and adds up what `use` makes of each block of those of W.

        `use` takes their real and imaginary parts [harmonics, 2, points], and the first one's number if not 0.
        """
        angle = self.plane.x_window.angle(x - self.plane.x_window.low)

        def sliced(ahead: Array, behind: Array, counts: Counts, first: Array | None) -> Array:
            # Opposite harmonics of x pair up, so the real and imaginary parts are each a real series.
            ahead, behind = (terms.T[:, None] * PARTS[:, None] for terms in (ahead, behind))
            shares = one_sided(counts) / 2
            if self.rings is not None:
                shares = shares * jnp.where(self.rings, low_pass(counts / self.counts[0]), 1.0)
            paired = (ahead + behind.conj()) * shares
            return sum_harmonics(paired, harmonics(angle, len(counts), first))

        if self.terms is not None:
            half = len(self.terms) // 2
            return use(sliced(self.terms[half:], self.terms[half::-1], np.arange(half + 1), None), None)
        (height, width), (n, m) = (size or _BLOCK for size in self.sizes), self.counts
        rows, columns = (1 if size else _MOST // _BLOCK for size in self.sizes)

        def block(row: Counts | int, along: Counts) -> Array:
            across = row * height + np.arange(height)
            terms = one_sided(along) * self.plane.terms(jnp.append(across, -across)[:, None], along)
            return sliced(terms[:height], terms[height:], across, None if isinstance(row, int) else across[0])

        def column(index: Array) -> SumsT:
            along, start = index * width + np.arange(width), jnp.zeros((width, 2, len(x)))
            return use(
                fold(lambda slices, row: slices + block(row, along), start, n // height, rows), along[0]
            )

        def every_block() -> SumsT:
            shapes = jax.eval_shape(use, jax.ShapeDtypeStruct((width, 2, len(x)), float), None)
            zeros = jax.tree.map(lambda shape: jnp.zeros(shape.shape), shapes)
            return fold(
                lambda sums, index: jax.tree.map(jnp.add, sums, column(index)), zeros, m // width, columns
            )

        # A gradient works out each block of the loops three times, and one block alone only once.
        return switch(
            (n > height) | (m > width), [lambda: use(block(0, np.arange(width)), None), every_block]
        )

    def _of_spike(self, spike: Series, x: Array) -> Array:
        leg, g = self.plane.leg, jnp.clip(self.plane.slope * x, -300.0, 300.0)
        tilt = tilt_of(leg)
        if is_tracked(self.plane.along):  # Tracking errors are then all that there is of W.
            mean, variance = tracking_moments(self.plane.along, self.plane.transform.maturity)
            paid = expected_payoff(leg.claim, leg.coordinate, g + mean, safe_sqrt(variance))
            g = g + mean + tilt * variance / 2
        else:
            paid = leg.pay(g)
        paid = paid - (leg.pay_at_zero() if leg.exact and not leg.struck.bends else 0.0)
        return (spike.density(x) * jnp.exp(-tilt * g))[:, None] * paid

    def _in_closed_form(self, x: Array) -> Array:
        """Integrates the payoff against each harmonic of W. The strikes enter by one matrix product."""
        window, coordinate = self.plane.w_window, self.plane.leg.coordinate
        claim = self.plane.leg.struck
        side, length = claim.side, window.length
        level, slope = claim.line()
        scale = level if claim.digital else slope * jnp.exp(coordinate.offset)
        if not claim.bends:
            return scale * self._summed(x, lambda slices, _: slices[0, 0, :, None]) * length
        scale = claim.by_side(scale, level)
        kinks, shifts = coordinate.locate(claim.strikes) - window.low, self.plane.slope * x

        def integrate(slices: Array, first: Array | None) -> tuple[Array, Array, Array]:
            count, (real, imaginary) = len(slices), jnp.unstack(slices, axis=1)
            counts = np.arange(count) + (0 if first is None else first)
            v = window.frequencies(counts)[:, None]
            step = 1j * side * safe_divide(1.0, v)
            decay = (0.0 if claim.digital else side) * (1j * v - side) / (1 + v**2)
            cos, sin = jnp.unstack(harmonics(window.angle(shifts), count, first), axis=1)
            by_point = jnp.concatenate([real * cos - imaginary * sin, real * sin + imaginary * cos])
            kernel, (along, across) = (
                decay - step,
                jnp.unstack(harmonics(window.angle(kinks), count, first), axis=1),
            )
            own, other = once(kernel.real), once(kernel.imag)
            by_strike = jnp.concatenate([own * along + other * across, own * across - other * along])
            # The density is 0 at the window's end. Filtered, the series is too, even if it has not converged.
            damping = low_pass(counts / self.counts[1])
            ends = sum_harmonics(jnp.hstack([step, decay]).T.conj() * damping, slices)
            return slices[0, 0] * (counts[0] == 0), ends, by_strike.T @ by_point

        flat, ends, at_kink = self._summed(x, integrate)
        flat, (step_end, decay_end) = flat[:, None], ends[..., None]
        # From the kink to the end of the window on the paying side.
        reach = side * (claim.by_side(length, 0.0) - (kinks - shifts[:, None]))
        whole = reach > length
        fading = decay_end * jnp.exp(-jnp.maximum(jnp.where(whole, reach - length, reach), 0.0))
        inside = flat * reach + step_end + at_kink.T - fading
        beyond = flat * length - fading * jnp.expm1(-length)
        return scale * jnp.where(whole, beyond, jnp.where(reach > 0, inside, 0.0))

    def _by_quadrature(self, x: Array) -> Array:
        window, leg = self.plane.w_window, self.plane.leg
        mesh = self.of_w.mesh(_PANELS_OF_W)
        shifts = self.plane.slope * x
        kinks = leg.kinks(jnp.stack([shifts.min() + window.low, shifts.max() + window.high]))
        w = panel_rule(mesh, 12)[0]
        angle = window.angle(w - window.low)
        densities = self._summed(
            x, lambda slices, first: jnp.einsum("kcx,kcw->xw", slices, harmonics(angle, len(slices), first))
        )

        def integrate(shift: Array, density: Array) -> Array:
            w, weights = panel_rule(with_breaks(mesh, [kinks - shift]), 10)
            g = jnp.clip(shift + w, -300.0, 300.0)
            return (
                weights * Panels(mesh, density[:, None]).at(w)[:, 0] * jnp.exp(-tilt_of(leg) * g)
            ) @ leg.pay(g)

        return jax.vmap(integrate)(shifts, densities)


def _spike(plane: Plane, cutoff: Array, needed: Array, count: int) -> Series:
    """The part of the density of x that a filter with this cutoff takes out, or zeros if it is not `needed`."""

    def terms() -> Array:
        counts = jnp.arange(count)
        whole = one_sided(counts) * plane.terms(counts, np.zeros(1)) * plane.w_window.length
        return jnp.where(needed, whole * (1 - low_pass(counts / cutoff)), 0.0)

    return Series(plane.x_window, switch(needed, [lambda: jnp.zeros(count, complex), terms]))


def _probe_lengths(
    plane: Plane, n: int | None, m: int | None
) -> tuple[tuple[Array, Array], Array, Array, Array]:
    """The counts that are needed, the terms along each axis, and the border's share, by one transform."""
    plane = jax.lax.stop_gradient(plane)
    rows, columns = np.broadcast_arrays(*PROBES_OF_PLANE)
    across, along = np.arange(n or _MOST), np.arange(m or _MOST)
    terms = plane.terms(np.r_[across, 0 * along, rows.ravel()], np.r_[0 * across, along, columns.ravel()])
    of_x, of_w, probed = jnp.split(terms, [len(across), len(across) + len(along)])
    sizes = plane.sizes(probed.reshape(rows.shape), PROBES_OF_PLANE[1])
    # Up to the next probe, which is known to be small.
    blocks = (
        jnp.ceil(1.42 * reach / _BLOCK).clip(1, _MOST // _BLOCK) for reach in reach_of(sizes, JOINT_TOLERANCE)
    )
    x_count, w_count = (
        jnp.asarray(size) if size else _BLOCK * largest(count.astype(int))
        for size, count in zip((n, m), blocks, strict=True)
    )
    of_x, of_w = (
        jnp.where(across < x_count, of_x, 0.0),
        jnp.where(along < w_count, one_sided(along) * of_w, 0.0),
    )
    return (x_count, w_count), of_x, of_w, ripple_at(sizes, x_count, w_count)

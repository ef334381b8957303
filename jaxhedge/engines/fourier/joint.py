"""A claim's mean given another coordinate x, from a double Fourier series.

The second variable is W = G − slope·x, the part of the claim's coordinate that x leaves open. For a fund that
is a multiple of the realised variance, so the series stays short however tightly the fund follows S.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhedge.claims.base import Coordinate, Exponent
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.engines.fourier.marginal import Leg
from jaxhedge.engines.fourier.series import (
    PARTS,
    Request,
    Series,
    Transform,
    Window,
    complex_exp,
    harmonics,
    one_sided,
    sum_harmonics,
    together,
)
from jaxhedge.engines.panels import Panels
from jaxhedge.engines.payoff_algebra import blurred_kinks, with_breaks
from jaxhedge.numerics import once, panel_rule, safe_divide

_DEPTH = 27.0
_MARGIN = 0.06  # Room beside the density of W, in which a filter can damp its ringing
_PANELS_OF_W = 56
_PANELS_ABOUT_A_KINK = 14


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
        logs = given.link == leg.coordinate.link == "exp"
        slope = safe_divide(leg.coordinate.leverage, given.leverage) if logs else jnp.zeros(())
        along = own.plus(across.times(-slope))
        # The tilt names the fund even at weight 0, so that both windows are those of its surviving paths.
        tilted = transform.tilted(own.times(_tilt(leg)))
        requests = [Request(tilted, across), Request(tilted, along)]
        windows = together(lambda tilted, variable, _: tilted.window(variable, depth=_DEPTH), requests)
        w_window = Window(windows[1].low - _MARGIN * windows[1].length, (1 + 2 * _MARGIN) * windows[1].length)
        return cls(tilted, leg, slope, across, along, windows[0], w_window)

    def terms(self, x_counts: np.ndarray, w_counts: np.ndarray) -> Complex[Array, "x_terms w_terms"]:
        u, v = self.x_window.frequencies(x_counts)[:, None], self.w_window.frequencies(w_counts)
        rows, columns = self.across.times(1j * u).price_as_fund(), self.along.times(1j * v).price_as_fund()
        logs = self.transform.log(rows.plus(columns))
        return complex_exp(logs + self.x_window.log_shift(u) + self.w_window.log_shift(v))

    def influence(self, w_counts: np.ndarray) -> Array:
        """How much a term in W moves the claim's conditional mean, as a share of the claim's spread."""
        counts, claim = np.maximum(w_counts, 1), self.leg.claim
        if not self.leg.exact:
            return jnp.asarray(1 / np.sqrt(counts))
        spread = (jnp.abs(self.slope) * self.x_window.length + self.w_window.length) / 20
        smoothing = 1.0 if claim.digital else 1 / (self.w_window.frequencies(counts) * spread)  # type: ignore[attr-defined]
        return jnp.where(w_counts == 0, 1.0, jnp.minimum(abs(claim.side) * smoothing / counts, 1.0))  # type: ignore[attr-defined]


class Joint(eqx.Module):
    plane: Plane
    terms: Complex[Array, "x_terms w_terms"]  # Harmonics 1 − n, …, n − 1 of x, and 0, …, m − 1 of W
    # The density of x on the paths where the claim is not the fund's bounded part: see `weighted`.
    remainder: Series | None

    @classmethod
    def of(
        cls, transform: Transform, given: Coordinate, leg: Leg, base: Series, sizes: tuple[int, int]
    ) -> "Joint":
        """`base` is the series of x under `transform`."""
        plane, (n, m) = Plane.of(transform, given, leg), sizes
        forward = leg.exact and leg.claim.side == 0  # type: ignore[attr-defined]
        m = 1 if forward else m
        terms = one_sided(m) * plane.terms(np.arange(1 - n, n), np.arange(m))
        remainder = base if forward else None
        if leg.coordinate.form == "fund" and not forward and not (leg.exact and leg.claim.side > 0):  # type: ignore[attr-defined]
            u = base.window.frequencies(np.arange(len(base.terms)))
            alive = transform.log(
                plane.across.times(1j * u).plus(transform.variable(leg.coordinate).times(0.0))
            )
            remainder = Series(
                base.window, base.terms - one_sided(len(u)) * jnp.exp(alive + base.window.log_shift(u))
            )
        return cls(plane, terms, remainder)

    def weighted(self, x: Array) -> Float[Array, "points claims"]:
        """The density of x times the claim's mean given x."""
        window, leg, half = self.plane.x_window, self.plane.leg, len(self.terms) // 2
        # Opposite harmonics of x pair up, so the real and imaginary parts are each a real series.
        ahead, behind = (
            terms.T[:, None] * PARTS[:, None] for terms in (self.terms[half:], self.terms[half::-1])
        )
        paired = (ahead + behind.conj()) * (one_sided(half + 1) / 2)
        slices = sum_harmonics(paired, harmonics(window.angle(x - window.low), half + 1))
        part = self._in_closed_form(x, slices) if leg.exact else self._by_quadrature(x, slices)
        part = jnp.where(window.covers(x)[:, None], part, 0.0)
        # A wiped-out fund pays what it would at 0, and so does a forward's strike on every path.
        return (
            part if self.remainder is None else part + self.remainder.density(x)[:, None] * leg.pay_at_zero()
        )

    def ripple(self) -> Array:
        """The error of `weighted` as a share of its peak, judged by the last terms. No strike enters it."""
        n, m = self.terms.shape
        sizes = jax.lax.stop_gradient(jnp.abs(self.terms) * self.plane.influence(np.arange(m)))
        border = sizes[: n // 32].sum() + sizes[n - n // 32 :].sum() + sizes[:, m - m // 16 :].sum()
        ripple = border / sizes[:, 0].sum() + 1e-13
        if self.plane.leg.exact or self.plane.leg.coordinate.form == "variance":
            return ripple
        series = jax.lax.stop_gradient(self._series_of_w())
        return ripple + Panels.tabulate(series.mesh(_PANELS_OF_W), series.density).relative_error()[0]

    def breaks(self, edges: Array) -> Array:
        """Edges in x across each blurred kink of the conditional mean."""
        plane = self.plane
        if plane.leg.coordinate.form == "variance" or self.terms.shape[1] == 1:
            return jnp.zeros(0)
        ends = plane.slope * edges[np.array([0, -1])]
        kinks = plane.leg.kinks(
            jnp.stack([ends.min() + plane.w_window.low, ends.max() + plane.w_window.high])
        )
        mesh = self._series_of_w().mesh(_PANELS_ABOUT_A_KINK)
        middle = mesh[_PANELS_ABOUT_A_KINK // 2]
        # The mean is smooth there, so the integrals do not depend on where the edges are.
        return jax.lax.stop_gradient(blurred_kinks(kinks, middle, plane.slope, jnp.ones(()), middle - mesh))

    def series_of_x(self) -> Series:
        """The density of x under the tilt."""
        half = len(self.terms) // 2
        return Series(
            self.plane.x_window, one_sided(half + 1) * self.terms[half:, 0] * self.plane.w_window.length
        )

    def _series_of_w(self) -> Series:
        return Series(self.plane.w_window, self.terms[len(self.terms) // 2] * self.plane.x_window.length)

    def _in_closed_form(self, x: Array, slices: Float[Array, "w_terms 2 points"]) -> Array:
        """Integrates the payoff against each harmonic of W. The strikes enter by one matrix product."""
        window, coordinate = self.plane.w_window, self.plane.leg.coordinate
        claim: StruckClaim = self.plane.leg.claim  # type: ignore[assignment]
        side, length, flat = claim.side, window.length, slices[0, 0, :, None]
        level, slope = claim.line()
        scale = level if claim.digital or side < 0 else slope * jnp.exp(coordinate.offset)
        if side == 0:
            return scale * flat * length

        kinks, shifts = coordinate.locate(claim.strikes) - window.low, self.plane.slope * x
        # From the kink to the end of the window on the paying side.
        reach = side * ((length if side > 0 else 0.0) - (kinks - shifts[:, None]))
        count, real, imaginary = len(slices), slices[:, :1], slices[:, 1:]
        v = window.frequencies(np.arange(count))[:, None]
        step = 1j * side * safe_divide(1.0, v)
        decay = (0.0 if claim.digital else side) * (1j * v - side) / (1 + v**2)
        cos, sin = jnp.split(harmonics(window.angle(shifts), count), 2, axis=1)
        kernel = ((decay - step) * PARTS)[..., None]
        by_point = once(kernel.real) * (real * cos - imaginary * sin) - once(kernel.imag) * (
            real * sin + imaginary * cos
        )
        by_strike = harmonics(window.angle(kinks), count).reshape(2 * count, -1)
        at_kink = (by_strike.T @ by_point.reshape(2 * count, -1)).T
        # The density is 0 at the window's end. Filtered, the series is too, even if it has not converged.
        damping = np.exp(-36 * (np.arange(count) / count) ** 8)
        step_end, decay_end = sum_harmonics(jnp.hstack([step, decay]).T.conj() * damping, slices)[..., None]
        whole = reach > length
        fading = decay_end * jnp.exp(-jnp.maximum(jnp.where(whole, reach - length, reach), 0.0))
        inside = flat * reach + step_end + at_kink - fading
        beyond = flat * length - fading * jnp.expm1(-length)
        return scale * jnp.where(whole, beyond, jnp.where(reach > 0, inside, 0.0))

    def _by_quadrature(self, x: Array, slices: Array) -> Array:
        window, leg = self.plane.w_window, self.plane.leg
        mesh = self._series_of_w().mesh(_PANELS_OF_W)
        shifts = self.plane.slope * x
        kinks = leg.kinks(jnp.stack([shifts.min() + window.low, shifts.max() + window.high]))
        fixed = leg.coordinate.form == "variance"  # Then the slope is 0, and one rule serves every x.
        edges = with_breaks(mesh, [kinks]) if fixed else mesh
        w, weights = panel_rule(edges, 12)
        densities = jnp.einsum("kcx,kcw->xw", slices, harmonics(window.angle(w - window.low), len(slices)))
        if fixed:
            return (densities * weights) @ leg.pay(w)

        def integrate(shift: Array, density: Array) -> Array:
            w, weights = panel_rule(with_breaks(mesh, [kinks - shift]), 10)
            g = jnp.clip(shift + w, -300.0, 300.0)
            return (
                weights * Panels(mesh, density[:, None]).at(w)[:, 0] * jnp.exp(-_tilt(leg) * g)
            ) @ leg.pay(g)

        return jax.vmap(integrate)(shifts, densities)


def _tilt(leg: Leg) -> float:
    # An unknown payoff need not vanish at 0, so the two tails share the noise.
    return leg.growth if leg.exact else leg.growth / 2

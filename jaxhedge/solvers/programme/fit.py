"""The mean squared error as a sum of squares that stays convex where the law is noise."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from jaxhedge.core.linear_algebra import lowest_eigenvalue
from jaxhedge.law import Moments
from jaxhedge.solvers.programme.arrays import Values, divide

# A gap between two unresolved knots that holds more than this has the whole resolved range inside it.
_THIN = 0.02
# Below this, a tail's probability moves the objective by less than an interior-point method can see.
_FAINT = 1e-12


class Fit(NamedTuple):
    """The error of a payoff that is a line in each gap, with extra instruments held in amounts e.

    With d the gap's level and slope less those of `centre`, and sums over the gaps, it is

        constant + Σ (dᵀ·mass·d − 2·residualᵀd + 2·dᵀ·border·e) + eᵀ·gram·e − 2·extra_residualᵀe

    The centre follows m, so the terms that matter do not cancel between large numbers.
    """

    mass: Values  # [3, gaps]
    centre: Values  # [2, gaps]
    residual: Values  # [2, gaps]
    border: Values  # [2, gaps, extra]
    gram: Values  # [extra, extra]
    extra_residual: Values  # [extra]
    constant: Values
    faint: Values  # [knots]: where the error alone does not settle an option's weight

    @classmethod
    def of(cls, xp: ModuleType, moments: Moments, money: Values, length: Values, extras: Values) -> "Fit":
        """In units of `money` for Ξ, `length` for S, and `extras` for the extra instruments' payoffs."""
        powers = xp.stack([xp.ones(()), 1 / length, 1 / length**2])[:, None]
        raw, target = moments.mass * powers, moments.target * powers[:2] / money
        centre = _interpolant(xp, moments.knots / length, moments.conditional / money)
        residual = target - times_mass(xp, raw, centre)
        constant = moments.claim_square / money**2 - xp.sum(centre * (target + residual))

        mass, sound = _repaired(xp, raw)
        ends = xp.concatenate([xp.zeros(1, bool), moments.resolved, xp.zeros(1, bool)])
        trusted = sound & (ends[:-1] | ends[1:] | (mass[0] > _THIN))
        mass = xp.where(trusted | (mass[0] > _FAINT) | (mass[2] > _FAINT), mass, 0.0)
        tails = xp.minimum(xp.cumsum(mass[0])[:-1], xp.cumsum(mass[0, ::-1])[-2::-1])
        faint = ~moments.resolved | (tails < _FAINT)
        kept = xp.where(trusted, residual, 0.0)
        if (extra := moments.extra) is None:
            empty = xp.zeros((*centre.shape, 0))
            return cls(mass, centre, kept, empty, xp.zeros((0, 0)), xp.zeros(0), constant, faint)

        border = extra.by_gap * powers[:2, :, None] / extras
        extra_residual = extra.with_claim / (money * extras) - xp.einsum("jg,jge->e", centre, border)
        border = xp.where((sound & (trusted | (mass[0] > _FAINT)))[:, None], border, 0.0)
        whitened = _whiten(xp, mass, border)
        extra_residual -= _whiten(xp, mass, (residual - kept)[..., None])[:, 0] @ whitened
        gram = extra.gram / (extras[:, None] * extras)
        # Rounding and an engine's error can leave the bordered matrix slightly indefinite.
        lowest = _lowest_eigenvalue(xp, gram - whitened.T @ whitened)
        gram = gram + xp.maximum(1e-12 - lowest, 0.0) * xp.eye(len(gram))
        return cls(mass, centre, kept, border, gram, extra_residual, constant, faint)

    def mean_squared_error(self, xp: ModuleType, lines: Values, extra: Values) -> Values:
        """`lines` holds each gap's level and slope."""
        moved = lines - self.centre
        pull = times_mass(xp, self.mass, moved) + 2 * (self.border @ extra - self.residual)
        return self.constant + xp.sum(moved * pull) + extra @ (self.gram @ extra - 2 * self.extra_residual)


def times_mass(xp: ModuleType, mass: Values, lines: Values) -> Values:
    """E[line·uʲ; S in the gap], for j = 0 and 1."""
    return xp.stack([mass[0] * lines[0] + mass[1] * lines[1], mass[1] * lines[0] + mass[2] * lines[1]])


def _interpolant(xp: ModuleType, knots: Values, values: Values) -> Values:
    """The lines through the values. Each tail continues the gap beside it."""
    widths = xp.diff(knots)
    slopes = divide(xp, xp.diff(values), widths)
    if len(slopes):
        real = widths > 0
        first, last = slopes[xp.argmax(real)], slopes[::-1][xp.argmax(real[::-1])]
    else:
        first = last = xp.zeros(())
    levels = xp.concatenate([values[:1], values])
    return xp.stack([levels, xp.concatenate([first[None], slopes, last[None]])])


def _repaired(xp: ModuleType, mass: Values) -> tuple[Values, Values]:
    """Sums that some probability law could have, and the gaps that had them already."""
    product = mass[0] * mass[2]
    positive = (mass[0] > 0) & (mass[2] >= 0)
    possible = positive & (mass[1] ** 2 <= product)
    sound = positive & (mass[1] ** 2 <= product * (1 + 1e-6))
    usable = positive & ~possible & (product > 1e-200)
    most = xp.where(usable, xp.sqrt(xp.where(usable, product, 1.0)), 0.0)
    first = xp.where(possible, mass[1], xp.sign(mass[1].real) * most)
    return xp.stack([xp.maximum(mass[0], 0.0), first, xp.maximum(mass[2], 0.0)]), sound


def _whiten(xp: ModuleType, mass: Values, sums: Values) -> Values:
    """Gap sums against an orthonormal pair of lines in each gap, as [2·gaps, columns]."""
    mean = divide(xp, mass[1], mass[0])
    spread = mass[2] - mean * mass[1]
    sizes = xp.concatenate([mass[0], xp.where(spread > 1e-9 * mass[2], spread, 0.0)])
    scales = xp.where(sizes > 1e-100, xp.where(sizes > 1e-100, sizes, 1.0) ** -0.5, 0.0)
    return scales[:, None] * xp.concatenate([sums[0], sums[1] - mean[:, None] * sums[0]])


def _lowest_eigenvalue(xp: ModuleType, matrix: Values) -> Values:
    if xp is np:
        return np.linalg.eigvalsh(matrix.real)[0] if np.isfinite(matrix).all() else np.nan
    return lowest_eigenvalue(matrix)

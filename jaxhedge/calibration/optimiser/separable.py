"""Minimising in NumPy, for a likelihood so cheap that compiling it would take longer than the fit.

Its terms have a column for each asset, which depends on that asset's parameters alone. They accept complex
parameters along leading axes, so that a complex step gives exact slopes.
"""

from collections.abc import Callable

import numpy as np

from jaxhedge.calibration.optimiser.unknowns import Unknowns, Values

_TINY = 1e-30
_LONGEST_STEP = 2.0  # In unbounded coordinates. A longer one may land on a bound, where all is flat.
_HALVINGS = 30


class Separable:
    """`terms` gives [..., rows, assets]. The unknowns hold whole parameters, each with an entry an asset."""

    def __init__(self, terms: Callable[[Values], np.ndarray], unknowns: Unknowns, values: Values) -> None:
        self._terms, self._unknowns, self._values = terms, unknowns, values
        self._names = list(dict.fromkeys(entry.name for entry in unknowns.entries))

    def descend(
        self, start: np.ndarray, *, tolerance: float, patience: int, most: int
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The best numbers, their terms and the iterations taken, by BFGS on every asset at once."""
        point, unit = self._by_asset(start), np.eye(len(self._names))
        loss, gradient = self._loss(point)
        inverse = np.tile(unit, (len(point), 1, 1))
        idle, iterations = np.where(np.isfinite(loss), 0, patience), 0
        while (
            busy := (idle < patience) & (np.abs(gradient).max(axis=1) > 1e-11)
        ).any() and iterations < most:
            step = -np.einsum("aij,aj->ai", inverse, np.where(busy[:, None], gradient, 0.0))
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
            for _ in range(_HALVINGS):
                lower, slope = self._loss(point + step)
                rounding = 1e-15 * np.abs(loss)
                if (good := ~busy | (lower <= loss + 1e-4 * (gradient * step).sum(axis=1) + rounding)).all():
                    break
                step[~good] /= 2
            step[~good], lower[~good], slope[~good] = 0.0, loss[~good], gradient[~good]
            inverse = _updated(inverse, step, slope - gradient)
            idle = np.where(lower < loss - tolerance * (np.abs(loss) + 1e-12), 0, idle + 1)
            point, loss, gradient, iterations = point + step, lower, slope, iterations + 1
        numbers = self._unknowns.bounded(point.T.ravel())
        return numbers, self._slopes(self._by_asset(numbers))[0].sum(axis=1), iterations

    def derivatives(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of each row's sum, and the curvature of the whole."""
        here = self._by_asset(numbers)
        assets, count = here.shape
        slopes = self._slopes(here)[1]
        curvature = np.zeros((count, assets, count, assets))
        for at, way in enumerate(np.eye(count)):
            step = 1e-6 * np.maximum(np.abs(here[:, at, None]), 1e-3)
            above, below = (self._slopes(here + sign * step * way)[1].sum(axis=1) for sign in (1, -1))
            curvature[at, range(assets), :, range(assets)] = (above - below).T / (2 * step)
        matrix = curvature.reshape(len(numbers), -1)
        return slopes.transpose(1, 0, 2).reshape(-1, len(numbers)), (matrix + matrix.T) / 2

    def _by_asset(self, numbers: np.ndarray) -> np.ndarray:
        return numbers.reshape(len(self._names), -1).T

    def _slopes(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The terms, and their slopes as [parameters, rows, assets]."""
        moved = numbers.T[:, None, None] + 1j * _TINY * np.eye(len(self._names))[:, :, None, None]
        with np.errstate(all="ignore"):
            terms = self._terms(self._values | dict(zip(self._names, moved, strict=True)))
        return terms[0].real, terms.imag / _TINY

    def _loss(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each asset's mean term, and its gradient in the unbounded coordinates."""
        numbers = self._by_asset(self._unknowns.bounded(point.T.ravel() + 1j * _TINY))
        terms, slopes = self._slopes(numbers.real)
        return terms.mean(axis=0), slopes.mean(axis=1).T * numbers.imag / _TINY


def _updated(inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS's new inverse curvature. Where the loss did not curve upwards, it only lengthens the steps."""
    product = (step * change).sum(axis=1)[:, None, None]
    weight = 1 / np.where(product > 0, product, np.inf)
    turn = np.eye(step.shape[1]) - weight * step[:, :, None] * change[:, None]
    new = turn @ inverse @ turn.transpose(0, 2, 1) + weight * step[:, :, None] * step[:, None]
    return np.where(product < 0, 2 * inverse, new)

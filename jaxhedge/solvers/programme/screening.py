"""Finding the best of thousands of moves while solving for only a few.

The Lagrangian at any trial's multipliers lies below the objective of every portfolio that keeps the limits,
and it is a quadratic that can be read off for all moves at once. So each trial rules out the moves like it.
"""

from collections.abc import Callable

import numpy as np

from jaxhedge.solvers.programme.basis import Basis, Holding
from jaxhedge.solvers.programme.subset import Trial, inverse_root


class Residual:
    """Ψ less the part that some instruments, left free to adjust, can replicate."""

    def __init__(self, basis: Basis, free: np.ndarray):
        self.basis, self.free = basis, free
        gram = basis.columns(free)[0]
        self.whitening = inverse_root(gram[:, free] + np.diag(basis.stiffening[free]))
        self.explained = self.whitening @ gram

    def rows(self, indices: np.ndarray) -> np.ndarray:
        return self.basis.columns(indices)[0] - self.explained[:, indices].T @ self.explained

    def diagonal(self) -> np.ndarray:
        left = self.basis.diagonal - np.einsum("ij,ij->j", self.explained, self.explained)
        return np.maximum(left, 0.0) + self.basis.stiffening

    def seen_from(self, trial: Trial, origin: Holding) -> tuple[float, np.ndarray]:
        """The trial's Lagrangian at `origin`, with the free instruments at their best, and half its gradient."""
        now = trial.holding.amounts
        step, sizes = origin.amounts - now, abs(origin.amounts) - abs(now)
        step[self.free] = sizes[self.free] = 0.0
        bend = origin.gradient - trial.holding.gradient
        bend -= self.whitening @ bend[self.free] @ self.explained
        spread = trial.spread_price * (self.basis.half_spreads @ sizes)
        return trial.value + step @ (2 * trial.gradient + bend) + spread, trial.gradient + bend


def best_move(
    incumbent: Trial,
    ideal: Trial,
    bounds_from: Callable[[Trial], np.ndarray],
    make: Callable[[int], Trial],
    tries: int,
) -> Trial:
    """Makes the move with the lowest bound, until none could beat the best so far or the tries run out.

    `ideal` is the optimum with fractions of any options. Its bound is the one that is good far away.
    """
    best, bounds = incumbent, np.maximum(bounds_from(ideal), bounds_from(incumbent))
    for _ in range(tries):
        if not bounds.size or not bounds[move := int(bounds.argmin())] < best.threshold:
            break
        trial = make(move)
        best = trial if trial.beats(best) else best
        bounds = np.maximum(bounds, bounds_from(trial))
        bounds[move] = np.inf
    return best


def around(options: np.ndarray, legs: np.ndarray, reach: int, spaced: int) -> np.ndarray:
    """The options within `reach` places of some leg, and `spaced` more from across all the strikes."""
    near = np.searchsorted(options, legs)[:, None] + np.arange(-reach, reach + 1)
    places = np.append(near, np.linspace(0, len(options) - 1, spaced).round().astype(int))
    return options[np.unique(np.clip(places, 0, len(options) - 1))] if len(options) else options

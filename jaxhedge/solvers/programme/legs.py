"""The best few options: add one at a time, then exchange legs, singly and in pairs, while that helps."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from jaxhedge.solvers.programme.basis import Basis, Holding
from jaxhedge.solvers.programme.screening import Residual, around, best_move
from jaxhedge.solvers.programme.subset import Trial, best_of, solve_subset

_EXHAUSTIVE = 256  # With no more sets than this, all are tried.
_PAIRS_UP_TO, _EXCHANGES_UP_TO = 8, 24
_NONE = np.zeros(0, int)


class LegSearch:
    """`tried` keeps the value of every set that met the limits, for the search in whole contracts."""

    def __init__(self, basis: Basis, ideal: Trial):
        self.basis, self.ideal = basis, ideal
        self.tried: dict[tuple[int, ...], float] = {}

    def by_size(self, most: int) -> Iterator[Trial]:
        """The best portfolio found with at most 0, 1, … `most` options."""
        basis, relaxed = self.basis, self.ideal
        best, wanted = self.solve(_NONE), basis.legs(relaxed.holding)
        yield best
        for size in range(1, most + 1):
            if len(wanted) <= size:
                best = relaxed
            elif relaxed.beats(best) and len(basis.legs(best.holding)) >= size - 2:
                best = self._grown(best, size, last=size == most)
            yield best

    def solve(self, options: np.ndarray, near: Trial | None = None) -> Trial:
        basis = self.basis
        start = basis.nothing() if near is None else self._only(near, options)
        trial = solve_subset(basis, start, options)
        if trial.feasible and len(options) <= _EXCHANGES_UP_TO:
            self.tried[tuple(sorted(options.tolist()))] = trial.value
        return trial

    def _grown(self, best: Trial, size: int, last: bool) -> Trial:
        options = self.basis.options
        if math.comb(len(options), size) <= _EXHAUSTIVE:
            sets = itertools.combinations(options, size)
            return best_of([best, *(self.solve(np.array(chosen)) for chosen in sets)])
        best = self._filled(best, size)
        if size > _EXCHANGES_UP_TO:
            return self._exchanged(best, size, passes=1) if last else best
        best = self._exchanged(best, size)
        for _ in range(4 if size <= _PAIRS_UP_TO else 0):
            before, legs = best, self.basis.legs(best.holding)
            for pair in itertools.combinations(range(len(legs)), 2):
                if best is before and (size <= 3 or pair[1] == pair[0] + 1):
                    best = self._add_pair(best, np.delete(legs, pair), legs[list(pair)])
            if best is before and len(legs) + 2 <= size:
                best = self._add_pair(best, legs, _NONE)
            if best is before:
                break
            best = self._exchanged(best, size)
        return best

    def _filled(self, best: Trial, size: int) -> Trial:
        """A leg that has fallen to 0 leaves room for another."""
        for _ in range(size):
            legs = self.basis.legs(best.holding)
            if len(legs) >= size or (better := self._add(best, legs)) is best:
                break
            best = better
        return best

    def _exchanged(self, best: Trial, size: int, passes: int = 6) -> Trial:
        """Replaces each leg in turn by the best other option, until a whole round changes nothing."""
        unchanged = 0
        for turn in range(passes * size):
            legs = self.basis.legs(best.holding)
            if unchanged >= len(legs):
                break
            better = self._add(best, np.delete(legs, turn % len(legs)))
            unchanged = unchanged + 1 if better is best else 1
            best = best if better is best else self._filled(better, size)
        return best

    def _add(self, best: Trial, kept: np.ndarray) -> Trial:
        """The best of `best`, and of `kept` with any one option."""
        basis = self.basis
        residual, origin = self._keeping(best, kept)
        options = np.setdiff1d(basis.options, kept, assume_unique=True)
        curvature, half_spreads = residual.diagonal()[options], basis.half_spreads[options]
        sides = np.array([[1.0], [-1.0]])
        caps = np.stack([basis.upper[options], -basis.lower[options]])
        cuts = []

        def bounds_from(trial: Trial) -> np.ndarray:
            """The least, over the new leg's size, of the greater of this Lagrangian and any earlier one."""
            value, gradient = residual.seen_from(trial, origin)
            slope = 2 * sides * gradient[options] + trial.spread_price * half_spreads
            size = np.clip(-slope / (2 * curvature), 0.0, caps)
            cuts.append((value, slope, size))
            values, other_slope, other_size = map(np.array, zip(*cuts[-12:], cuts[0], strict=True))
            other_value = values[:, None, None]
            crossing = (other_value - value) / np.where(slope == other_slope, 1e-100, slope - other_slope)
            at = crossing.clip(np.minimum(size, other_size), np.maximum(size, other_size))
            least = np.maximum(value + slope * at, other_value + other_slope * at) + curvature * at**2
            np.maximum(by_side, least.max(axis=0), out=by_side)
            return by_side.min(axis=0)

        by_side = np.full(caps.shape, -np.inf)
        return best_move(
            best, self.ideal, bounds_from, lambda move: self.solve(np.append(kept, options[move]), best), 48
        )

    def _add_pair(self, best: Trial, kept: np.ndarray, near: np.ndarray) -> Trial:
        """The same with any two options. This finds spreads, whose legs are of no use alone."""
        basis = self.basis
        residual, origin = self._keeping(best, kept)
        options = np.setdiff1d(around(basis.options, near, 4, 24), kept, assume_unique=True)
        places = np.stack(np.triu_indices(len(options), 1))
        pairs = options[places]
        own, cross = residual.diagonal()[pairs], residual.rows(options)[places[0], pairs[1]]
        determinant = np.maximum(own[0] * own[1] - cross**2, 1e-12 * own[0] * own[1])
        signs = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[..., None]
        lower = np.where(signs > 0, 0.0, basis.lower[pairs][:, None])
        upper = np.where(signs < 0, 0.0, basis.upper[pairs][:, None])
        charges = signs * basis.half_spreads[pairs][:, None] / 2

        def bounds_from(trial: Trial) -> np.ndarray:
            value, gradient = residual.seen_from(trial, origin)
            slope = gradient[pairs][:, None] + trial.spread_price * charges
            # Three clipped steps reach the least of a quadratic in two variables on a box.
            first = ((cross * slope[1] - own[1] * slope[0]) / determinant).clip(lower[0], upper[0])
            second = (-(slope[1] + cross * first) / own[1]).clip(lower[1], upper[1])
            first = (-(slope[0] + cross * second) / own[0]).clip(lower[0], upper[0])
            change = first * (2 * slope[0] + own[0] * first + 2 * cross * second)
            return value + (change + second * (2 * slope[1] + own[1] * second)).min(axis=0)

        return best_move(
            best, self.ideal, bounds_from, lambda move: self.solve(np.append(kept, pairs[:, move]), best), 12
        )

    def _keeping(self, best: Trial, kept: np.ndarray) -> tuple[Residual, Holding]:
        return Residual(self.basis, np.concatenate([kept, self.basis.others])), self._only(best, kept)

    def _only(self, trial: Trial, kept: np.ndarray) -> Holding:
        legs = self.basis.legs(trial.holding)
        dropped = legs[(legs[:, None] != kept).all(axis=1)]
        return self.basis.moved(trial.holding, dropped, np.zeros(len(dropped)))

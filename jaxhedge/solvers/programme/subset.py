"""The programme with a few options free and the rest held, solved exactly as a least-distance problem."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import nnls

from jaxhedge.solvers.programme.basis import Basis, Holding

# Where the demands cannot be met, the square of what they are missed by is charged at this rate. A search
# can then make its way to portfolios that meet them.
_PENALTY = 1e6
_ROUNDING = 1e-11
_ROUNDS = 300


class Trial(NamedTuple):
    """A portfolio, with the multipliers of the demands and of the spread paid at which it is optimal."""

    holding: Holding
    value: float
    feasible: bool
    multipliers: np.ndarray
    spread_price: float
    gradient: np.ndarray  # Half the Lagrangian's, without the spread's part

    def beats(self, other: "Trial") -> bool:
        return self.feasible if self.feasible != other.feasible else self.value < other.threshold

    @property
    def threshold(self) -> float:
        """A value must be below this to be an improvement, and not rounding."""
        return self.value - 1e-11 * abs(self.value) - 1e-13


def best_of(trials: list[Trial]) -> Trial:
    return min(trials, key=lambda trial: (not trial.feasible, trial.value))


def solve_subset(
    basis: Basis, start: Holding, options: np.ndarray, box: tuple[np.ndarray, np.ndarray] | None = None
) -> Trial:
    """The optimum over `options` and the others, from `start`. `box` narrows the bounds on `options`."""
    free = np.concatenate([options, basis.others])
    lower, upper = basis.lower[free], basis.upper[free]
    if box is not None:
        lower[: len(options)], upper[: len(options)] = box
        if (fixed := lower == upper).any():
            start = basis.moved(start, free[fixed], lower[fixed])
            free, lower, upper = free[~fixed], lower[~fixed], upper[~fixed]
    gram, demands = basis.columns(free)
    now, half_spreads = start.amounts[free], basis.half_spreads[free]
    elsewhere = basis.half_spreads @ abs(start.amounts) - half_spreads @ abs(now)
    two_way = (half_spreads > 0) & (lower < 0) & (upper > 0)
    selling = (upper <= 0) | (two_way & np.where(now == 0, start.gradient[free] > 0, now < 0))
    asked = basis.demands_on(start, free)
    block = gram[:, free] + np.diag(basis.stiffening[free])

    # With each leg kept to one side the problem is smooth. A leg that stops at 0 may then change sides.
    for _ in range(2 * len(free) + 1):
        charges = np.where(selling, -half_spreads, half_spreads)
        spread = elsewhere + charges @ now
        rows, room = demands.T[asked], start.room[asked]
        if basis.budgeted:
            rows[-1] -= charges
            room[-1] -= spread
        low, high = np.where(two_way & ~selling, 0.0, lower), np.where(two_way & selling, 0.0, upper)
        hessian = block + basis.aversion**2 * charges[:, None] * charges
        slope = start.gradient[free] + basis.aversion**2 * (basis.paid + spread) * charges
        step, multipliers, pressure, missed = _minimise(hessian, slope, rows, room, low - now, high - now)
        amounts = np.where(pressure > 0, low, np.where(pressure < 0, high, np.clip(now + step, low, high)))
        price = 2 * basis.aversion**2 * (basis.paid + elsewhere + charges @ amounts)
        price += multipliers[-1] if basis.budgeted else 0.0
        turning = two_way & (amounts == 0) & (abs(pressure) > 2 * price * half_spreads * (1 + 1e-9) + 1e-15)
        if not turning.any():
            break
        selling = selling ^ turning
    moved, changes = start.amounts.copy(), amounts - now
    moved[free] = amounts
    holding = Holding(moved, start.gradient + changes @ gram, start.room + changes @ demands)
    on_all = np.zeros(len(start.room))
    on_all[asked] = multipliers
    gradient = holding.gradient - basis.worth(on_all) / 2 if multipliers.any() else holding.gradient
    value = basis.objective(holding) + _PENALTY * missed**2
    return Trial(holding, value, missed == 0, on_all, price, gradient)


def solve_whole(basis: Basis) -> tuple[Trial, bool]:
    """The optimum with fractions of any options, and whether it converged.

    A spread keeps most of thousands of options out of a hedge. So the programme is solved exactly on a few, the
    most promising of the rest are added, and that is repeated until none would help.
    """
    options = basis.options
    two_way = (basis.half_spreads == 0) & (basis.lower < 0) & (basis.upper > 0)
    trial = solve_subset(basis, basis.nothing(), options[two_way[options]])
    for _ in range(_ROUNDS):
        legs = basis.legs(trial.holding)
        entering = _entering(basis, trial, max(16, len(legs) // 2))
        before, trial = trial, solve_subset(basis, trial.holding, np.union1d(legs, entering))
        # The objective is a difference of terms as large as the claim's square.
        if (
            before.feasible == trial.feasible
            and before.value - trial.value <= 1e-10 * abs(trial.value) + 1e-14 * basis.constant
        ):
            return trial, True
    return trial, False


def _entering(basis: Basis, trial: Trial, most: int) -> np.ndarray:
    """The options not held that would lower the objective fastest. Neighbours are alike, so each is a peak."""
    slopes, charges = 2 * trial.gradient, trial.spread_price * basis.half_spreads
    falls = np.maximum((-slopes - charges) * (basis.upper > 0), (slopes - charges) * (basis.lower < 0))
    options = basis.options
    rates = (falls * (trial.holding.amounts == 0))[options] / np.sqrt(basis.diagonal[options] + 1e-300)
    beside = np.pad(rates, 1)
    peaks = np.flatnonzero((rates > 1e-13) & (rates >= beside[:-2]) & (rates >= beside[2:]))
    return options[peaks[np.argsort(-rates[peaks])[:most]]]


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """L⁻¹, where LLᵀ is the matrix, stiffened if rounding has left it indefinite."""
    if not len(matrix):
        return matrix
    root, failed = dpotrf(matrix, lower=True)
    stiffening = 1e-12
    while failed:
        root, failed = dpotrf(matrix + np.diag(stiffening * (np.diagonal(matrix) + 1e-6)), lower=True)
        stiffening *= 100
    return dtrtri(root, lower=True)[0]


def _minimise(
    hessian: np.ndarray,
    slope: np.ndarray,
    rows: np.ndarray,
    room: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The least dᵀ·hessian·d + 2·slopeᵀd with rows·d + room ≥ 0 and low ≤ d ≤ high.

    Returns d, the multipliers of the rows, those of the bounds (above 0 at `low`), and the rows' miss.
    """
    root = inverse_root(hessian).T
    free = -root @ (slope @ root)
    below, above = np.isfinite(low), np.isfinite(high)
    needs = np.concatenate([-room - rows @ free - _ROUNDING, (low - free)[below], (free - high)[above]])
    pressure, count = np.zeros(len(free)), len(room)
    if not (needs > 0).any():
        return free, np.zeros(count), pressure, 0.0
    normals = np.vstack([rows @ root, root[below], -root[above]])
    found, missed = _nearest(normals, needs), 0.0
    if found is None:
        give = _PENALTY**-0.5 * (np.arange(len(needs)) < count)
        found = _nearest(np.column_stack([normals, give]), needs)
        if found is None:
            return np.clip(0.0, low, high), np.zeros(count), pressure, 1e6
        missed = max(found[0][-1] * _PENALTY**-0.5, _ROUNDING)
    point, multipliers = found
    pressure[below] += multipliers[count : count + below.sum()]
    pressure[above] -= multipliers[count + below.sum() :]
    return free + root @ point[: len(free)], multipliers[:count], pressure, missed


def _nearest(normals: np.ndarray, needs: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The shortest u with normals·u ≥ needs, and the multipliers for ‖u‖² (Lawson and Hanson's reduction)."""
    lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))
    empty = lengths < 1e-12
    if (needs[empty] > 0).any():
        return None
    lengths[empty] = np.inf
    distances = needs / lengths
    unit = distances.max()
    matrix = np.vstack([normals.T / lengths, distances / unit])
    try:
        weights, residual = nnls(matrix, np.eye(len(matrix))[-1], maxiter=20 * len(matrix) + 100)
    except RuntimeError:
        return None
    if residual < 1e-9:
        return None
    multipliers = weights * unit / residual**2 / lengths
    point = multipliers @ normals
    if (needs - normals @ point).max() > _ROUNDING:
        # The reduction loses digits where two limits nearly oppose each other.
        tight = weights > 0
        point = np.linalg.lstsq(matrix[:-1, tight].T, distances[tight], rcond=None)[0]
        if (distances - point @ matrix[:-1]).max() > 1e-9 * np.linalg.norm(point):
            return None
    return point, 2 * multipliers

"""Which options to hold on quotes or under limits, found on the host.

A spread keeps most of thousands of options out of a hedge. So the programme is solved exactly on a few, the
most promising of the rest are added, and that is repeated until none would help.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxhedge.core.progress import doing
from jaxhedge.instruments.limits import Limits
from jaxhedge.solvers.dense.settling import ActiveSet
from jaxhedge.solvers.dense.system import DenseSystem
from jaxhedge.solvers.programme.basis import Basis, Holding
from jaxhedge.solvers.programme.discrete import best_trial
from jaxhedge.solvers.programme.subset import Trial, solve_subset

SOLVED, INFEASIBLE, STALLED = range(3)
_ROUNDS = 300
_SIZES = (128, 512, 2048)  # Few counts of free instruments mean few compiled programs.


class Found(NamedTuple):
    """With `budget_fraction` there are two active sets, the first without the budget."""

    sets: tuple[ActiveSet, ...]
    status: np.ndarray
    errors_by_legs: np.ndarray


def search(system: DenseSystem, limits: Limits, *, compact: bool) -> Found:
    """On known numbers. Unless `compact`, the shapes of the result do not depend on them."""
    system, limits = jax.tree.map(np.asarray, (system, limits))
    blank = nothing_found(system, limits)
    numbers = (system.grams.sum(), system.prices.sum(), system.half_spreads.sum(), system.aversion)
    if not np.isfinite(sum(numbers)) or (system.lower > system.upper).any():
        return blank  # The failure upstream has its own check.
    budget, sets, errors = limits.budget, [], blank.errors_by_legs
    for _ in blank.sets:
        basis = DenseBasis(system, budget, whole_contracts=limits.whole_contracts)
        best, converged = _optimum(basis)
        if best.feasible and limits.is_discrete:
            with doing("Searching for legs and lots"):
                best, errors = best_trial(
                    basis, best, limits.max_legs, whole_contracts=limits.whole_contracts
                )
            errors = basis.money * np.sqrt(np.maximum(errors, 0.0))
        if not (best.feasible and converged):
            return blank._replace(status=np.asarray(STALLED if best.feasible else INFEASIBLE))
        sets.append(basis.active_set(best.holding, whole_contracts=limits.whole_contracts, compact=compact))
        if limits.budget_fraction is not None:
            amounts = sets[0].amounts
            budget = limits.budget_fraction * (
                system.prices.mean(axis=0) @ amounts + system.half_spreads @ abs(amounts)
            )
    return Found(tuple(sets), np.asarray(SOLVED), errors)


def nothing_found(system: DenseSystem, limits: Limits) -> Found:
    size = len(system.lower)
    empty = ActiveSet(np.zeros(size), np.arange(size), np.zeros(size, bool))
    errors = np.full(min(limits.max_legs or 0, sum(system.counts)), np.nan)
    return Found((empty,) * (1 + (limits.budget_fraction is not None)), np.asarray(STALLED), errors)


class DenseBasis(Basis):
    """In units that bring the claim to about 1, and in which every option has the same lot."""

    def __init__(self, system: DenseSystem, budget: np.ndarray | None, *, whole_contracts: bool) -> None:
        columns, size, gram = system.columns, len(system.lower), np.asarray(system.grams).mean(axis=0)
        self.count, self.aversion, square = columns.bond, float(system.aversion), gram[-1, -1]
        self.money = float(np.sqrt(max(square - gram[columns.bond, -1] ** 2, 1e-6 * square))) or 1.0
        roots = np.sqrt(np.maximum(np.diagonal(gram)[:size], 0.0))
        roots = np.where(roots > 0, roots, 1.0)
        self.lot = float(roots[columns.forwards].max() * np.max(system.multipliers, initial=1.0) / self.money)
        self.units = np.append(system.multipliers / self.lot, self.money / roots[self.count :])
        scale = self.units / self.money
        self.gram, self.target = (
            scale[:, None] * gram[:size, :size] * scale,
            scale * gram[:size, -1] / self.money,
        )
        self.constant, self.diagonal = square / self.money**2, np.diagonal(self.gram)
        self.prices, self.half_spreads = (
            scale * np.asarray(system.prices).mean(axis=0),
            scale * np.asarray(system.half_spreads),
        )
        self.bounds = np.array([system.lower, system.upper])
        if whole_contracts:
            contracts = self.bounds[:, : self.count] / system.multipliers
            self.bounds[:, : self.count] = np.trunc(contracts * (1 + 1e-12)) * system.multipliers
        self.lower, self.upper = self.bounds / self.units
        self.budgeted = budget is not None
        self.least = np.array([] if budget is None else [-budget / self.money])
        self.multipliers = system.multipliers

    def demands_on(self, holding: Holding, free: np.ndarray) -> np.ndarray:
        return np.arange(len(self.least))

    def columns(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.gram[indices], -self.prices[indices, None][:, : len(self.least)]

    def worth(self, multipliers: np.ndarray) -> np.ndarray:
        return -multipliers.sum() * self.prices

    def active_set(self, holding: Holding, *, whole_contracts: bool, compact: bool) -> ActiveSet:
        scaled, size = holding.amounts, len(self.units)
        amounts = np.select([scaled <= self.lower, scaled >= self.upper], self.bounds, scaled * self.units)
        moves = (scaled > self.lower) & (scaled < self.upper)
        moves[: self.count] &= (scaled[: self.count] != 0) & (not whole_contracts)
        if whole_contracts:
            amounts[: self.count] = np.round(scaled[: self.count] / self.lot) * self.multipliers
        length = min([size, *(length for length in _SIZES if compact and length >= moves.sum())])
        free = np.argsort(~moves, kind="stable")[:length]
        return ActiveSet(amounts + 0.0, free, moves[free])


def _optimum(basis: Basis) -> tuple[Trial, bool]:
    """With fractions of any options, and whether it converged."""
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

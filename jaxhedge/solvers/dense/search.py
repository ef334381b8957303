"""Which options to hold on quotes or under limits, found on the host."""

from typing import NamedTuple

import jax
import numpy as np

from jaxhedge.core.progress import doing
from jaxhedge.instruments.limits import Limits
from jaxhedge.solvers.dense.settling import ActiveSet
from jaxhedge.solvers.dense.system import DenseSystem
from jaxhedge.solvers.programme.basis import Basis, Holding
from jaxhedge.solvers.programme.discrete import best_trial
from jaxhedge.solvers.programme.subset import Trial, solve_whole
from jaxhedge.solvers.programme.trades import Counts

SOLVED, INFEASIBLE, STALLED = range(3)
_SIZES = (128, 512, 768, 1024, 2048)  # Few counts of free instruments mean few compiled programs.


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
    sets, errors, free_cost = list[ActiveSet](), blank.errors_by_legs, None
    for stage in range(len(blank.sets)):
        budget = system.budget(limits, free_cost)[1] if stage == len(blank.sets) - 1 else None
        basis = DenseBasis(system, budget, whole_contracts=limits.whole_contracts)
        counts = Counts.of(limits.max_legs, limits.max_trades, system.opening, basis.units[: basis.count])
        ideal, converged = solve_whole(basis)
        best = ideal if ideal.feasible else None
        if best is not None and limits.is_discrete:
            with doing("Searching for legs and lots"):
                best, errors = best_trial(basis, best, counts, whole_contracts=limits.whole_contracts)
            errors = basis.money * np.sqrt(np.maximum(errors, 0.0))
        if best is None or not converged:
            return blank._replace(status=np.asarray(INFEASIBLE if best is None else STALLED))
        holding = basis.nothing() if basis.stands(best) else best.holding
        sets.append(
            basis.active_set(holding, counts, whole_contracts=limits.whole_contracts, compact=compact)
        )
        free_cost = system.prices.mean(axis=0) @ sets[0].amounts + system.half_spreads @ abs(sets[0].amounts)
    return Found(tuple(sets), np.asarray(SOLVED), errors)


def nothing_found(system: DenseSystem, limits: Limits) -> Found:
    size = len(system.lower)
    empty = ActiveSet(np.zeros(size), np.arange(size), np.zeros(size, bool))
    errors = np.full(min(limits.max_legs or 0, sum(system.counts)), np.nan)
    return Found((empty,) * (1 + (limits.budget_fraction is not None)), np.asarray(STALLED), errors)


class DenseBasis(Basis):
    """In units that bring the claim to about 1, and in which every option has the same lot."""

    def __init__(self, system: DenseSystem, budget: np.ndarray | None, *, whole_contracts: bool) -> None:
        columns, size, gram = system.columns, len(system.lower), np.asarray(system.grams)
        gram = gram[0] if len(gram) == 1 else gram.mean(axis=0)
        self.count, self.aversion, square = columns.bond, float(system.aversion), gram[-1, -1]
        self.money = float(np.sqrt(max(square - gram[columns.bond, -1] ** 2, 1e-6 * square))) or 1.0
        roots = np.sqrt(np.maximum(np.diagonal(gram)[:size], 0.0))
        roots = np.where(roots > 0, roots, 1.0)
        self.lot = float(roots[columns.forwards].max() * np.max(system.multipliers, initial=1.0) / self.money)
        self.units = np.append(system.multipliers / self.lot, self.money / roots[self.count :])
        scale = self.units / self.money
        self.gram, self.target = scale[:, None] * gram[:size, :size], scale * gram[:size, -1] / self.money
        self.gram *= scale
        self.constant, self.diagonal = square / self.money**2, np.diagonal(self.gram)
        start, self.paid = system.start / self.units, float(system.paid) / self.money
        with_start = self.gram @ start
        self.constant += start @ (with_start - 2 * self.target)
        self.target = self.target - with_start
        self.rounding = -np.inf if system.opening is None else 1e-13 * square / self.money**2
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

    def stands(self, best: Trial) -> bool:
        """Whether the holdings are as good as they are, but for rounding, which must not be traded for."""
        idle = self.nothing()
        gain = self.objective(idle) - best.value
        return bool((idle.room > -1e-9).all() and gain <= 1e-10 * best.value + self.rounding)

    def active_set(
        self, holding: Holding, counts: Counts, *, whole_contracts: bool, compact: bool
    ) -> ActiveSet:
        scaled, size = holding.amounts, len(self.units)
        amounts = np.select([scaled <= self.lower, scaled >= self.upper], self.bounds, scaled * self.units)
        moves = (scaled > self.lower) & (scaled < self.upper)
        moves[: self.count] &= (scaled[: self.count] != 0) & (not whole_contracts)
        moves[: self.count] &= np.logical_not(counts.closes(scaled[: self.count]))
        if whole_contracts:
            amounts[: self.count] = np.round(scaled[: self.count] / self.lot) * self.multipliers
        length = min([size, *(length for length in _SIZES if compact and length >= moves.sum())])
        free = np.argsort(~moves, kind="stable")[:length]
        return ActiveSet(amounts + 0.0, free, moves[free])

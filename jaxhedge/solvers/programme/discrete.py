"""Choosing weights under `max_legs` and `whole_contracts`."""

import numpy as np

from jaxhedge.solvers.programme.basis import Basis
from jaxhedge.solvers.programme.legs import LegSearch
from jaxhedge.solvers.programme.lots import LotSearch
from jaxhedge.solvers.programme.statement import Programme
from jaxhedge.solvers.programme.subset import Trial, best_of, solve_subset

_FEW = 12  # Branch and bound is tried on no more legs than this.
_MANY = 600  # Beyond this many legs, rounding one at a time is too slow.
_NONE = np.zeros(0, int)


def choose_weights(programme: Programme, relaxed: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """The options' weights, or None if none that keep the limits were found.

    Also the squared objective with at most 1, 2, … legs. `relaxed` is the optimum with fractions of any options.
    """
    basis = Basis(programme)
    legs = np.flatnonzero(relaxed)
    ideal = solve_subset(basis, basis.moved(basis.nothing(), legs, relaxed[legs]), _NONE)
    if programme.max_legs is None:
        trials = [_whole(LotSearch(basis), ideal, basis.count)]
    else:
        search = LegSearch(basis)
        trials = list(search.by_size(min(programme.max_legs, basis.count), ideal))
        if programme.whole_contracts:
            trials = _whole_by_size(LotSearch(basis), search, trials)
    errors = np.array([trial.value if trial.feasible else np.nan for trial in trials[1:]])
    return (trials[-1].holding.amounts[: basis.count] if trials[-1].feasible else None), errors


def _whole(lots: LotSearch, ideal: Trial, most_legs: int) -> Trial:
    basis = lots.basis
    wanted = basis.legs(ideal.holding)
    starts = [lots.round_slopes(ideal.holding), solve_subset(basis, basis.nothing(), _NONE)]
    if len(wanted) <= _MANY:
        starts.append(lots.round_in_turn(ideal.holding))
    best = best_of([lots.improve(start, most_legs, rounds=60) for start in starts])
    legs = basis.legs(best.holding)
    for pool in (legs, np.union1d(legs, wanted), basis.options):
        if len(pool) <= min(_FEW, most_legs):
            best = lots.branch(best, basis.nothing(), pool, nodes=500)[0]
    return lots.improve(best, most_legs, rounds=20)


def _whole_by_size(lots: LotSearch, search: LegSearch, fractional: list[Trial]) -> list[Trial]:
    basis, most = lots.basis, len(fractional) - 1
    found = fractional[:1]
    for size, ideal in enumerate(fractional[1:], start=1):
        if size < most and ideal is fractional[size - 1] and size > 1 and found[-1] is found[-2]:
            found.append(found[-1])  # More legs have stopped helping.
            continue
        legs = basis.legs(ideal.holding)
        best = best_of([found[-1], lots.round_slopes(ideal.holding)])
        if len(legs) <= _FEW:
            best = lots.branch(best, basis.nothing(), legs, nodes=30)[0]
        elif size == most or size <= 2 * _FEW:
            best = best_of([best, lots.round_in_turn(ideal.holding)])
        best = lots.improve(best, size, rounds=20 if size == most else 4)
        if size == most:
            best = _on_other_sets(lots, search, best, size)
        found.append(best)
    return found


def _on_other_sets(lots: LotSearch, search: LegSearch, best: Trial, size: int) -> Trial:
    """The best set for fractions need not be the best for whole contracts, so its runners-up are tried."""
    before, nodes = best, 600 if len(lots.basis.options) <= _FEW else 150
    for legs, value in sorted(search.tried.items(), key=lambda item: item[1]):
        if nodes <= 0 or (best.feasible and value >= best.threshold):
            break
        if len(legs) <= _FEW:
            allowed = min(nodes, 60)
            best, left = lots.branch(best, lots.basis.nothing(), np.array(legs, int), allowed)
            nodes -= allowed - left
    return best if best is before else lots.improve(best, size, rounds=10)

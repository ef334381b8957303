"""Choosing weights under `max_legs`, `max_trades` and `whole_contracts`."""

from typing import NamedTuple

import numpy as np

from jaxhedge.solvers.programme.basis import Basis, LadderBasis
from jaxhedge.solvers.programme.legs import LegSearch
from jaxhedge.solvers.programme.lots import LotSearch
from jaxhedge.solvers.programme.statement import Programme
from jaxhedge.solvers.programme.subset import Trial, best_of, solve_subset
from jaxhedge.solvers.programme.support import FREE, HELD, LOWER, UPPER, Conditions, Support
from jaxhedge.solvers.programme.trades import Counts, best_trades

_FEW = 12  # Branch and bound is tried on no more legs than this.
_MANY = 600  # Beyond this many legs, rounding one at a time is too slow.
_NONE = np.zeros(0, int)


class Choice(NamedTuple):
    """The portfolio found, as an active set on which the weights that were chosen are held."""

    support: Support
    value: float
    errors_by_legs: np.ndarray  # The squared objective with at most 1, 2, … legs


def choose(programme: Programme, relaxed: Support) -> Choice | None:
    """None if no portfolio that keeps the limits was found. `relaxed` is the optimum with fractions of any options."""
    basis = LadderBasis(programme)
    ideal = _as_trial(programme, basis, relaxed)
    counts = Counts.of(programme.max_legs, programme.max_trades, programme.opening, programme.units.weight)
    best, errors = best_trial(basis, ideal, counts, whole_contracts=programme.whole_contracts)
    return None if best is None else Choice(_as_support(programme, basis, best, counts), best.value, errors)


def best_trial(
    basis: Basis, ideal: Trial, counts: Counts, *, whole_contracts: bool
) -> tuple[Trial | None, np.ndarray]:
    """The best portfolio found, if any; and, with no holdings, the squared objective with at most 1, 2, … legs."""
    errors = np.full(min(counts.max_legs or 0, basis.count), np.nan)
    if counts.position.size:
        return best_trades(
            basis, counts, lambda own, start, most: _by_size(own, start, most, whole_contracts)[-1]
        ), errors
    most = min((count for count in (counts.max_legs, counts.max_trades) if count is not None), default=None)
    trials = _by_size(basis, ideal, most, whole_contracts)
    values = np.array([trial.value if trial.feasible else np.nan for trial in trials])
    errors = values[np.minimum(1 + np.arange(len(errors)), len(values) - 1)]
    return trials[-1] if trials[-1].feasible else None, errors


def _by_size(basis: Basis, ideal: Trial, most: int | None, whole_contracts: bool) -> list[Trial]:
    if most is None:
        return [_whole(LotSearch(basis, ideal), ideal, basis.count) if whole_contracts else ideal]
    search = LegSearch(basis, ideal)
    trials = list(search.by_size(min(most, basis.count)))
    return _whole_by_size(LotSearch(basis, ideal), search, trials) if whole_contracts else trials


def _as_trial(programme: Programme, basis: LadderBasis, support: Support) -> Trial:
    holding = basis.moved(basis.nothing(), np.arange(len(basis.variables)), support.point[basis.variables])
    gradient = Conditions.of(np, programme, support.signs).errors(np, support.point, support.multipliers)[0]
    at_mid, price = gradient[basis.variables], support.multipliers[-2]
    at_mid[: basis.count] -= price * programme.half_spreads * support.signs
    binding = np.where(support.state[basis.demanded] == FREE, 0.0, 2 * abs(gradient[basis.demanded]))
    return Trial(holding, basis.objective(holding), True, binding, 2 * price, at_mid)


def _as_support(programme: Programme, basis: LadderBasis, trial: Trial, counts: Counts) -> Support:
    layout, amounts = programme.layout, trial.holding.amounts
    point, state = np.zeros(layout.size), np.full(layout.size, FREE)
    point[basis.variables] = amounts
    state[basis.variables] = np.select([amounts == basis.lower, amounts == basis.upper], [LOWER, UPPER], FREE)
    binding = basis.demanded[trial.multipliers > 0]
    state[binding] = np.where(binding == layout["cost"][0], UPPER, LOWER)
    weights = amounts[: basis.count]
    state[layout["weights"][programme.whole_contracts | (weights == 0) | counts.closes(weights)]] = HELD
    held = np.where(state == HELD, point, 0.0)
    return Support(point, np.zeros(layout.equations), state, np.where(weights < 0, -1.0, 1.0), held)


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
        if 1 < size < most and ideal is fractional[size - 1] and found[-1] is found[-2]:
            found.append(found[-1])  # More legs have stopped helping.
            continue
        legs = basis.legs(ideal.holding)
        best = best_of([found[-1], lots.round_slopes(ideal.holding)])
        if len(legs) <= _FEW:
            best = lots.branch(best, basis.nothing(), legs, nodes=30 if size == most else 2 * size + 4)[0]
        elif size == most or size <= 2 * _FEW:
            best = best_of([best, lots.round_in_turn(ideal.holding)])
        best = lots.improve(best, size, rounds=20 if size == most else 4)
        if size == most:
            best = _on_other_sets(lots, search, best, size)
        found.append(best)
    return found


def _on_other_sets(lots: LotSearch, search: LegSearch, best: Trial, size: int) -> Trial:
    """The best set for fractions need not be the best for whole contracts, so its runners-up are tried."""
    before, nodes = best, 600 if len(lots.basis.options) <= _FEW else 100
    for legs, value in sorted(search.tried.items(), key=lambda item: item[1]):
        if nodes <= 0 or (best.feasible and value >= best.threshold):
            break
        if len(legs) <= _FEW:
            allowed = min(nodes, 60)
            best, left = lots.branch(best, lots.basis.nothing(), np.array(legs, int), allowed)
            nodes -= allowed - left
    return best if best is before else lots.improve(best, size, rounds=10)

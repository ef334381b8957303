"""From an interior point to the exact optimum on its active set, where unused legs are exactly 0."""

import numpy as np

from jaxhedge.solvers.programme.interior import Interior, solve_interior
from jaxhedge.solvers.programme.statement import Programme
from jaxhedge.solvers.programme.support import FREE, HELD, LOWER, UPPER, Conditions, Support, settle

SOLVED, INFEASIBLE, STALLED = range(3)

_ROUNDING = 1e-11
_STEPS = 30


def optimise(programme: Programme) -> tuple[int, Support]:
    """The optimum without the limits on legs and lots. It keeps every bound, and meets the dual bound."""
    for careful in (False, True):
        interior = solve_interior(programme, careful=careful)
        if interior.infeasible:
            return INFEASIBLE, Support.blank(programme)
        if interior.converged:
            # Damping keeps the point near the interior one, where the active set is in doubt.
            for damping in (1e-18, 1e-12, 1e-8, 1e-4, 1.0):
                if (found := _polish(programme, interior, damping)) is not None:
                    return SOLVED, found
    return STALLED, Support.blank(programme)


def _polish(programme: Programme, interior: Interior, damping: float) -> Support | None:
    """Pins variables that leave their bounds and frees those that pull inward, until neither happens."""
    support, best, seen = interior.guess, None, set()
    least = interior.bound + 1e-7 * interior.size + 1e-11
    for _ in range(_STEPS):
        seen.add((support.state.tobytes(), support.signs.tobytes()))
        try:
            trial = settle(programme, support, damping)
        except RuntimeError:  # Exactly singular.
            return best
        conditions = Conditions.of(np, programme, trial.signs)
        low, high = _room(programme, trial.signs)
        slack = _ROUNDING * (1 + abs(trial.point))
        under, over = trial.point < low - slack, trial.point > high + slack
        gradient, missed = conditions.errors(np, trial.point, trial.multipliers)
        consistent = abs(missed).max() < 1e-13 * (10 + abs(trial.point).max())
        if consistent and (under.any() or over.any()):
            support = _pin(programme, support, under, over)
        else:
            if consistent:
                value = conditions.objective(trial.point)
                if value >= least and best is not None:
                    return best
                if value < least:
                    best, least = _snapped(programme, trial), value - 1e-14 * interior.size
            support = _free(programme, support, trial, gradient, 1e-9 * interior.size + 1e-15)
        if (support.state.tobytes(), support.signs.tobytes()) in seen:
            break
    return best


def _room(programme: Programme, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with each option that has a spread kept to its side of 0."""
    lower, upper = programme.box(np)
    weights, sided = programme.layout["weights"], programme.half_spreads > 0
    lower[weights] = np.where(sided & (signs > 0), np.maximum(lower[weights], 0), lower[weights])
    upper[weights] = np.where(sided & (signs < 0), np.minimum(upper[weights], 0), upper[weights])
    return lower, upper


def _pin(programme: Programme, support: Support, under: np.ndarray, over: np.ndarray) -> Support:
    (lower, upper), (low, high) = programme.box(np), _room(programme, support.signs)
    state = np.where(under, np.where(low == lower, LOWER, HELD), support.state)
    return support._replace(state=np.where(over, np.where(high == upper, UPPER, HELD), state))


def _snapped(programme: Programme, support: Support) -> Support:
    """With rounding errors taken off: all is within its bounds, and a weight that is noise is 0."""
    point = np.clip(support.point, *_room(programme, support.signs))
    layout = programme.layout
    held = np.concatenate([layout["weights"], layout["extra"], layout["bond"], layout["forward"]])
    point[held] = np.where((abs(point[held]) < 1e-14) & (support.state[held] == FREE), 0.0, point[held])
    return support._replace(point=point)


def _free(
    programme: Programme, support: Support, trial: Support, gradient: np.ndarray, tolerance: float
) -> Support:
    lower, upper = programme.box(np)
    weights, point = programme.layout["weights"], trial.point
    # Moving a weight away from 0 pays the spread, and moving it toward 0 saves it.
    charge = programme.half_spreads * trial.multipliers[-2]
    at_mid = gradient[weights] - charge * trial.signs
    raising, lowering = gradient.copy(), -gradient
    raising[weights] = at_mid + np.where(point[weights] >= 0, charge, -charge)
    lowering[weights] = -at_mid + np.where(point[weights] <= 0, charge, -charge)
    pinned = trial.state != FREE
    up = pinned & (point < upper) & (raising < -tolerance)
    down = pinned & (point > lower) & (lowering < -tolerance)
    opened = (point[weights] == 0) & (up | down)[weights]
    signs = np.where(opened, np.where(up[weights], 1.0, -1.0), support.signs)
    return support._replace(state=np.where(up | down, FREE, support.state), signs=signs)

"""From an interior point to the exact optimum on its active set, where unused legs are exactly 0."""

import functools
import itertools

import numpy as np

from jaxhedge.solvers.programme.interior import TUNINGS, solve_interior
from jaxhedge.solvers.programme.statement import Programme
from jaxhedge.solvers.programme.support import FREE, HELD, LOWER, UPPER, Conditions, Support, settle

SOLVED, INFEASIBLE, STALLED = range(3)

_ROUNDING = 1e-11
_STEPS = 24


def optimise(programme: Programme) -> tuple[int, Support]:
    """The optimum without the limits on legs and lots. It keeps every bound, and meets the dual bound."""
    attempt = functools.cache(functools.partial(solve_interior, programme))
    # Damping keeps the point near the interior one where the active set is in doubt, so it is a last resort.
    for dampings in ((1e-18, 1e-12), (1e-8, 1e-4, 1.0)):
        for tuning, damping in itertools.product(TUNINGS, dampings):
            guess, bound, size, converged, infeasible = attempt(tuning)
            if infeasible:
                return INFEASIBLE, Support.blank(programme)
            if converged and (found := polish(programme, guess, bound, size, damping)) is not None:
                return SOLVED, found
    return STALLED, Support.blank(programme)


def polish(
    programme: Programme, guess: Support, bound: float, size: float, damping: float = 1e-18
) -> Support | None:
    """Pins variables that leave their bounds and frees those that pull inward, until neither happens.

    Only a point that keeps every bound is returned, and only if it satisfies the KKT conditions or its
    objective meets `bound`, to within a small part of `size`.
    """
    support = before = guess
    best, inside, seen = None, support.point, set()
    leaving = np.zeros(0, int)
    over = np.zeros(len(inside), bool)
    least = bound + 1e-7 * size + 1e-11
    steps = _STEPS
    while steps and (key := (support.state.tobytes(), support.signs.tobytes())) not in seen:
        seen.add(key)
        steps -= 1
        try:
            trial = settle(programme, support, damping)
        except RuntimeError:  # Exactly singular.
            break
        conditions = Conditions.of(np, programme, trial.signs)
        gradient, missed = conditions.errors(np, trial.point, trial.multipliers)
        value, tolerance = conditions.objective(trial.point), 1e-9 * size + 1e-15
        consistent = abs(missed).max() < 1e-13 * (10 + abs(trial.point).max())
        if consistent and value < least:
            leaving, over = _leaving(programme, inside, trial)
            if len(leaving):
                before, support = support, _pin(programme, support, leaving, over)
                continue
            steps = min(steps, _STEPS // 4) if best is None else steps
            best, least = _snapped(programme, trial), value - 1e-14 * size
            inside, support = best.point, _free(programme, support, trial, gradient, tolerance)
        elif best is None and consistent and _is_optimal(programme, trial, gradient, tolerance):
            return _snapped(programme, trial)
        elif len(leaving) > 1:  # Too many were pinned at once.
            leaving = leaving[: (len(leaving) + 2) // 3]
            support = _pin(programme, before, leaving, over)
        elif best is None and not consistent and len(seen) == 1:
            support = _thinned(programme, support) or _free(programme, support, trial, gradient, tolerance)
        elif best is None:
            support = _free(programme, support, trial, gradient, tolerance, sparingly=not consistent)
            leaving = leaving[:0]
    return best


def _is_optimal(programme: Programme, trial: Support, gradient: np.ndarray, tolerance: float) -> bool:
    stationary = (abs(gradient[trial.state == FREE]) < 1e-3 * tolerance).all()
    pinned_rightly = (_free(programme, trial, trial, gradient, tolerance).state == trial.state).all()
    return bool(stationary and pinned_rightly and not len(_leaving(programme, trial.point, trial)[0]))


def _leaving(programme: Programme, inside: np.ndarray, trial: Support) -> tuple[np.ndarray, np.ndarray]:
    """The variables that cross a bound on the way to the trial, earliest first, and which cross the upper."""
    low, high = _room(programme, trial.signs)
    point = trial.point
    beyond = np.maximum(low - point, point - high)
    crossing = np.flatnonzero(beyond > _ROUNDING * (1 + abs(point)))
    lateness = np.full(len(point) + 1, np.inf)
    lateness[crossing] = -beyond[crossing] / np.maximum(abs(point - inside)[crossing], beyond[crossing])
    # A stretch of the payoff that sinks below its bound is held up where it touches first.
    first = (lateness[crossing] <= lateness[crossing - 1]) & (lateness[crossing] < lateness[crossing + 1])
    crossing = crossing[first | ~_along_payoff(programme)[crossing]]
    return crossing[np.argsort(lateness[crossing], kind="stable")], point > high


def _thinned(programme: Programme, support: Support) -> Support | None:
    """Frees the payoff inside each straight stretch, which can touch a nearly straight bound only at its ends."""
    layout, state = programme.layout, support.state.copy()
    straight = state[layout["weights"]] != FREE
    for name in ("values", "mean_payoffs")[: 1 + layout.has_mean_payoffs]:
        pinned = np.pad(state[layout[name]] != FREE, 1)
        state[layout[name][straight & pinned[:-2] & pinned[2:]]] = FREE
    return support._replace(state=state) if (state != support.state).any() else None


def _along_payoff(programme: Programme) -> np.ndarray:
    return programme.layout.fill(np, 0.0, values=1.0, mean_payoffs=1.0) > 0


def _room(programme: Programme, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with each option that has a spread kept to its side of 0."""
    lower, upper = programme.box(np)
    weights, sided = programme.layout["weights"], programme.half_spreads > 0
    lower[weights] = np.where(sided & (signs > 0), np.maximum(lower[weights], 0), lower[weights])
    upper[weights] = np.where(sided & (signs < 0), np.minimum(upper[weights], 0), upper[weights])
    return lower, upper


def _pin(programme: Programme, support: Support, leaving: np.ndarray, over: np.ndarray) -> Support:
    (lower, upper), (low, high) = programme.box(np), _room(programme, support.signs)
    state = support.state.copy()
    at = np.where(over, np.where(high == upper, UPPER, HELD), np.where(low == lower, LOWER, HELD))
    state[leaving] = at[leaving]
    return support._replace(state=state)


def _snapped(programme: Programme, support: Support) -> Support:
    """With rounding errors taken off: all is within its bounds, and a weight that is noise is 0."""
    point = np.clip(support.point, *_room(programme, support.signs))
    held = programme.layout.holdings
    point[held] = np.where((abs(point[held]) < 1e-14) & (support.state[held] == FREE), 0.0, point[held])
    return support._replace(point=point)


def _free(
    programme: Programme,
    support: Support,
    trial: Support,
    gradient: np.ndarray,
    tolerance: float,
    sparingly: bool = False,
) -> Support:
    """Frees what pulls away from its bound. `sparingly` leaves the weights alone, if it can free others."""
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
    if sparingly and (on_payoff := (up | down) & _along_payoff(programme)).any():
        up, down = up & on_payoff, down & on_payoff
    opened = (point[weights] == 0) & (up | down)[weights]
    signs = np.where(opened, np.where(up[weights], 1.0, -1.0), support.signs)
    return support._replace(state=np.where(up | down, FREE, support.state), signs=signs)

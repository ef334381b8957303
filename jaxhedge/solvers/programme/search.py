"""The whole solve on concrete numbers, by Clarabel. Under tracing, legs and lots call back to it."""

from typing import NamedTuple

import jax
import numpy as np

from jaxhedge.core.progress import doing
from jaxhedge.solvers.programme.arrays import Values
from jaxhedge.solvers.programme.clashes import find_clash
from jaxhedge.solvers.programme.polish import INFEASIBLE, SOLVED, STALLED, optimise, polish
from jaxhedge.solvers.programme.redundancy import redundant_extras
from jaxhedge.solvers.programme.statement import Programme
from jaxhedge.solvers.programme.support import HELD, Support, settle

NOT_FOUND = STALLED + 1


class Outcome(NamedTuple):
    support: Support
    status: Values
    clash: Values  # The limits that cannot be met together, as bits
    least_budget: Values
    errors_by_legs: Values  # The squared objective
    redundant: Values  # Which extra instruments were left out

    @classmethod
    def failed(cls, programme: Programme, status: int, clash: int = 0, least: float = np.nan) -> "Outcome":
        errors = np.full(min(programme.max_legs or 0, programme.layout.knots), np.nan)
        support, redundant = Support.blank(programme), np.zeros(programme.layout.extra, bool)
        return cls(support, np.asarray(status), np.asarray(clash), np.asarray(least), errors, redundant)


def search(programme: Programme) -> Outcome:
    if not is_finite(programme):
        return Outcome.failed(programme, STALLED)
    redundant = redundant_extras(programme)
    if not redundant.any():
        return _search(programme)
    most = programme.layout.fill(np, np.inf, extra=np.where(redundant, 0.0, np.inf))
    outcome = _search(programme.bounded("redundant", -most, most))
    support = outcome.support._replace(state=np.where(most == 0, HELD, outcome.support.state))
    return outcome._replace(support=support, redundant=redundant)


def _search(programme: Programme) -> Outcome:
    tightened = _in_lots(programme) if programme.whole_contracts else programme
    status, support = optimise(tightened)
    if status != SOLVED:
        clash, least = find_clash(programme)
        by_lots = status == INFEASIBLE and programme.whole_contracts and not clash
        return Outcome.failed(programme, NOT_FOUND if by_lots else STALLED, clash, least)
    outcome = Outcome.failed(programme, SOLVED)
    if not programme.is_discrete:
        return outcome._replace(support=support)

    # Imported here because scipy.optimize is slow to load, and most hedges do not need it.
    from jaxhedge.solvers.programme.discrete import choose

    with doing("Searching for legs and lots"):
        choice = choose(tightened, support)
    if choice is None:
        return Outcome.failed(programme, NOT_FOUND)
    found = _refined(programme, choice.support, choice.value - float(programme.fit.constant))
    if found is None:
        return Outcome.failed(programme, STALLED)
    return outcome._replace(support=found, errors_by_legs=choice.errors_by_legs)


def _refined(programme: Programme, guess: Support, value: float) -> Support | None:
    """The search's portfolio, solved and checked in the hat basis like any other."""
    held = guess.state == HELD
    weights = np.clip(guess.held, *programme.box(np))
    fixed = programme.bounded("choice", np.where(held, weights, -np.inf), np.where(held, weights, np.inf))
    found = polish(fixed, guess._replace(held=weights * held), value, abs(value) + 1e-4)
    if found is None:
        status, found = optimise(fixed)
        if status != SOLVED:
            return None
    return found._replace(state=np.where(held, HELD, found.state), held=np.where(held, weights, 0.0))


def _in_lots(programme: Programme) -> Programme:
    """With the bounds on options drawn in to whole contracts."""
    layout, lot = programme.layout, programme.lot
    lower, upper = (
        np.floor(abs(bound[layout["weights"]]) / lot + 1e-12) * lot for bound in programme.box(np)
    )
    return programme.bounded(
        "lots", layout.fill(np, -np.inf, weights=-lower), layout.fill(np, np.inf, weights=upper)
    )


def settle_safely(programme: Programme, support: Support) -> Support:
    """`settle`, with NaN for an answer where the numbers are not finite."""
    if is_finite(programme) and np.isfinite(support.point).all():
        return settle(programme, support)
    return support._replace(point=np.full(programme.layout.size, np.nan))


def is_finite(programme: Programme) -> bool:
    """False after a failure upstream, or for a traced value out of range. Those have their own checks."""
    lower, upper = programme.box(np)
    numbers = jax.tree.leaves([value for name, value in vars(programme).items() if name != "bounds"])
    arrays = [leaf.ravel() for leaf in numbers if isinstance(leaf, np.ndarray | np.generic)]
    sound = (lower <= upper).all() and (programme.half_spreads >= 0).all() and programme.lot > 0
    return bool(sound and np.isfinite(np.concatenate(arrays)).all())

"""Which limits cannot be met together, and what to tell the user."""

import itertools
from collections.abc import Iterable

import numpy as np

from jaxhedge.core.checks import Check
from jaxhedge.solvers.programme.arrays import Values
from jaxhedge.solvers.programme.interior import decide
from jaxhedge.solvers.programme.statement import Programme

# In the order in which they are named. Holding nothing meets the last three, so they never clash alone.
_FIXES = {
    "budget": "raise the budget",
    "floor": "lower floor",
    "max_shortfall": "raise max_shortfall",
    "max_position": "raise max_position",
    "long_only": "turn off long_only",
    "quoted_sizes": "turn off quoted_sizes",
}
_DEMANDS = ("budget", "floor", "max_shortfall")


def find_clash(programme: Programme) -> tuple[int, float]:
    """A set of limits that clash and from which none can be left out, as bits; 0 if they do not clash.

    Also the least budget that would do, in money, if the budget is among them. Otherwise NaN.
    """
    if not decide(programme).infeasible:
        return 0, np.nan
    least = np.nan
    if "budget" in programme.bounds:
        cheapest = decide(programme.without("budget"), cheapest=True)
        if cheapest.converged:
            least = cheapest.bound * float(programme.units.money) + float(programme.forced_cost)
        elif cheapest.infeasible:
            programme = programme.without("budget")
    for name in reversed(_limits(programme)):
        if name != "budget" and decide(programme.without(name)).infeasible:
            programme = programme.without(name)
    return all_limits(programme), least


def all_limits(programme: Programme) -> int:
    """The limits in use, as bits."""
    return _bits(_limits(programme))


def clash_checks(programme: Programme, clash: Values, least: Values) -> list[Check]:
    """One check for each set of the limits in use, since a message's words cannot depend on a traced value."""
    checks, names = [], _limits(programme)
    absent = programme.absent
    lacking = f" without the {' and the '.join(absent)}" if absent else ""
    for count in range(1, len(names) + 1):
        for subset in itertools.combinations(names, count):
            if subset[0] not in _DEMANDS:
                continue
            fixes = [_FIXES[name] for name in subset] + [f"allow the {name}" for name in absent]
            together = " together" if count > 1 else ""
            message = f"No portfolio{lacking} meets {_listed(subset, 'and')}{together}. {_advice(fixes)}"
            raised = clash == _bits(subset)
            if subset[0] == "budget":
                hint = " Under the other limits the cheapest portfolio costs {:,.8g}."
                checks.append(Check.no_solution(raised & (least == least), "limits", message + hint, least))
                raised = raised & (least != least)
            checks.append(Check.no_solution(raised, "limits", message))
    return checks


def search_failed(programme: Programme, raised: Values) -> Check:
    """The limits can be met, but the search for few legs or whole contracts found no way."""
    names = _limits(programme)
    fixes = [_FIXES[name] for name in names]
    if programme.whole_contracts:
        names, fixes = [*names, "whole_contracts"], ["turn off whole_contracts", *fixes]
    for name in ("max_legs", "max_trades"):
        if (count := getattr(programme, name)) is not None:
            names, fixes = [*names, f"{name} = {count}"], [f"raise {name}", *fixes]
    message = f"The search found no portfolio that meets {_listed(names, 'and')} together. {_advice(fixes)}"
    return Check.no_solution(raised, "limits", message)


def stalled(programme: Programme, raised: Values) -> Check:
    """The solve neither converged nor proved that the limits clash."""
    message = "The quadratic programme did not converge, so there is no answer. "
    if demands := [name for name in _limits(programme) if name in _DEMANDS]:
        message += f"It may take enormous positions to meet {_listed(demands, 'and')}. "
    fixes = [*(_FIXES[name] for name in demands), "set max_position"]
    return Check.no_solution(raised, "not-converged", message + _advice(fixes))


def _limits(programme: Programme) -> list[str]:
    return [name for name in _FIXES if name in programme.bounds]


def _bits(names: Iterable[str]) -> int:
    return sum(1 << list(_FIXES).index(name) for name in names)


def _advice(fixes: list[str]) -> str:
    text = _listed(fixes, "or")
    return f"{text[0].upper()}{text[1:]}."


def _listed(words: Iterable[str], joint: str) -> str:
    *most, last = words
    return f"{', '.join(most)} {joint} {last}" if most else last

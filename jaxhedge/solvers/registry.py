"""The solvers by name, and the choice among them."""

import functools
from typing import TypeAlias

from jaxhedge.core.registry import Registry
from jaxhedge.errors import InputError
from jaxhedge.instruments.base import Instruments
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult
from jaxhedge.solvers.base import Solver

_Solver: TypeAlias = Solver[Instruments, HedgeResult]

# The first that serves the instruments and has no objection is taken.
SOLVERS = Registry[_Solver](
    {
        "closed-form": "jaxhedge.solvers.closed_form.solver:ClosedForm",
        "programme": "jaxhedge.solvers.programme.solver:QuadraticProgramme",
        "strip": "jaxhedge.solvers.strip.solver:StripTheorem",
        "dense": "jaxhedge.solvers.dense.solver:Dense",
    }
)


@functools.cache
def _instance(cls: type[_Solver]) -> _Solver:
    return cls()


def choose_solver(problem: Problem) -> _Solver:
    """The first solver that applies. If none does, it raises the last objection."""
    form, objection = problem.instruments.form, None
    for cls in SOLVERS.values():
        if form in cls.serves and (objection := _instance(cls).objection(problem)) is None:
            return _instance(cls)
    raise InputError(objection or f"No solver serves instruments of the form {form!r}. Add one to SOLVERS.")

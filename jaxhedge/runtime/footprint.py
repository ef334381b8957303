"""What a traced program will ask of the machine, read from it before anything is compiled."""

import math
from collections.abc import Iterable, Iterator

from jax.extend.core import Jaxpr, Literal, Var, jaxprs_in_params


def peak_bytes(jaxpr: Jaxpr) -> int:
    """The most memory that is live at once if each step runs in order. Fusion usually needs less."""
    last_use: dict[Var, int] = {}
    for step, equation in enumerate(jaxpr.eqns):
        last_use.update(dict.fromkeys(_variables(equation.invars), step))
    last_use.update(dict.fromkeys(_variables(jaxpr.outvars), len(jaxpr.eqns)))
    live: dict[Var, int] = {}
    held = peak = 0
    for step, equation in enumerate(jaxpr.eqns):
        made = {variable: _bytes(variable) for variable in equation.outvars}
        inner = max(map(peak_bytes, jaxprs_in_params(equation.params)), default=0)
        peak = max(peak, held + max(inner, sum(made.values())))
        live.update(made)
        held += sum(made.values())
        for variable in (*_variables(equation.invars), *made):
            if last_use.get(variable, step) == step:
                held -= live.pop(variable, 0)
    return peak


def _variables(atoms: Iterable[Var | Literal]) -> Iterator[Var]:
    return (atom for atom in atoms if not isinstance(atom, Literal))


def _bytes(variable: Var) -> int:
    shape, dtype = getattr(variable.aval, "shape", ()), getattr(variable.aval, "dtype", None)
    return math.prod(shape) * getattr(dtype, "itemsize", 8)

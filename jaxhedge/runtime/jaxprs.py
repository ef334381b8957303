"""Reading and rebuilding traced programs, in ways that every supported version of JAX allows."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Array, ArrayLike


class Traced(NamedTuple):
    """A function from a list of arrays to a list of arrays, with the values of its constant variables."""

    code: Jaxpr
    constants: dict[Var, ArrayLike]

    @classmethod
    def of(cls, function: Callable[..., object], *arguments: object) -> tuple["Traced", Any]:
        """The traced function, and the shapes of its results."""
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        return cls.within(closed), shapes

    @classmethod
    def within(cls, closed: Any) -> "Traced":
        """From what `make_jaxpr` returns or a step holds, whose type differs between versions."""
        (code,) = jaxprs_in_params({"code": closed})
        return cls(code, dict(zip(code.constvars, closed.consts, strict=True)))

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        values, count = [*self.constants.values(), *arguments], len(self.code.constvars)
        return jax.core.eval_jaxpr(self.code, values[:count], *values[count:])

    def part(
        self, inputs: Sequence[Var], steps: Sequence[JaxprEqn], outputs: Sequence[Var | Literal]
    ) -> "Traced":
        """Some of the steps, as a function of their own."""
        read = {*variables(outputs), *(each for step in steps for each in variables(step.invars))}
        constants = {each: value for each, value in self.constants.items() if each in read}
        constants = {each: constants[each] for each in constants if each not in inputs}
        unnamed = self.code.debug_info._replace(arg_names=None, result_paths=None)
        code = Jaxpr([], [*constants, *inputs], outputs, steps, self.code.effects, unnamed)
        return Traced(code, constants)

    @property
    def inputs(self) -> list[Var]:
        return [each for each in self.code.invars if each not in self.constants]

    def pruned(self, wanted: Sequence[bool]) -> "Traced":
        """With the `wanted` results alone, and no step that they do not need."""
        whole = self.part(self.inputs, self.code.eqns, self.code.outvars)
        return whole._replace(code=dce_jaxpr(whole.code, wanted, instantiate=True)[0])

    def reached(self, moving: Sequence[bool]) -> list[bool]:
        """Which results depend on the `moving` inputs."""
        seen = {each for each, moves in zip(self.inputs, moving, strict=True) if moves}
        for step in self.code.eqns:
            if not seen.isdisjoint(variables(step.invars)):
                seen.update(step.outvars)
        return [isinstance(each, Var) and each in seen for each in self.code.outvars]


def variables(atoms: Iterable[Var | Literal]) -> Iterator[Var]:
    return (atom for atom in atoms if not isinstance(atom, Literal))


def entries(atom: Var | Literal) -> int:
    return math.prod(getattr(atom.aval, "shape", ()))


def inner_steps(step: JaxprEqn) -> Iterator[JaxprEqn]:
    """Those of a loop's body, a branch or a call."""
    return (inner for code in jaxprs_in_params(step.params) for inner in code.eqns)


def peak_bytes(code: Jaxpr) -> int:
    """The most memory that is live at once if each step runs in order. Fusion usually needs less."""
    last_use: dict[Var, int] = {}
    for step, equation in enumerate(code.eqns):
        last_use.update(dict.fromkeys(variables(equation.invars), step))
    last_use.update(dict.fromkeys(variables(code.outvars), len(code.eqns)))
    live: dict[Var, int] = {}
    held = peak = 0
    for step, equation in enumerate(code.eqns):
        made = {variable: _bytes(variable) for variable in equation.outvars}
        inner = max(map(peak_bytes, jaxprs_in_params(equation.params)), default=0)
        peak = max(peak, held + max(inner, sum(made.values())))
        live.update(made)
        held += sum(made.values())
        for variable in (*variables(equation.invars), *made):
            if last_use.get(variable, step) == step:
                held -= live.pop(variable, 0)
    return peak


def _bytes(variable: Var) -> int:
    return entries(variable) * getattr(getattr(variable.aval, "dtype", None), "itemsize", 8)

"""Taylor-mode autodiff in several variables: it runs a function on truncated polynomials in place of numbers.

Nested `jacfwd` makes a program that grows exponentially with the order. `jax.experimental.jet` has one
variable, lacks many operations, and gives NaN for x³ at 0, which is where log S often starts. Here each is
used only for the single operations that have no rule of their own.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.experimental.jet import jet
from jax.extend.core import JaxprEqn, Literal, Var
from jaxtyping import Array, ArrayLike

from jaxhedge.core.trees import TreeT
from jaxhedge.engines.expansion.monomials import Monomials
from jaxhedge.runtime.jaxprs import Traced

# Linear near almost every point, so that their first derivative carries every coefficient.
_LINEAR = frozenset({
    "abs", "add", "add_any", "broadcast_in_dim", "ceil", "clamp", "concatenate", "convert_element_type", "copy",
    "cumsum", "device_put", "dynamic_slice", "dynamic_update_slice", "floor", "gather", "max", "min", "neg", "pad",
    "reduce_max", "reduce_min", "reduce_sum", "reshape", "rev", "round", "scatter", "scatter-add", "select_n",
    "sign", "slice", "split", "squeeze", "stack", "sub", "tile", "transpose", "unstack",
})  # fmt: skip
_POWERS = {"sqrt": 0.5, "rsqrt": -0.5, "square": 2.0}
_BY_JET = frozenset({"cos", "cosh", "erf", "erfc", "expm1", "log1p", "logistic", "sin", "sinh", "tanh"})


@dataclasses.dataclass(frozen=True)
class _Series:
    """A value that depends on the variables. The first axis runs over the monomials."""

    terms: Array


_Value: TypeAlias = _Series | Array


def taylor(function: Callable[[Array], TreeT], basis: Monomials) -> TreeT:
    """The coefficient ∂ᵝf(0)/β! of each monomial β, along a new first axis of each of the function's results."""
    program, shapes = Traced.of(function, np.zeros(basis.variables))
    variables = basis.powers * (basis.degrees == 1)[:, None]
    results = _run(program, [_Series(jnp.asarray(variables, dtype=float))], basis)
    return jax.tree.unflatten(jax.tree.structure(shapes), [_terms(result, basis) for result in results])


def _run(program: Traced, arguments: Sequence[_Value], basis: Monomials) -> Sequence[_Value]:
    known: dict[Var, Any] = {**program.constants, **dict(zip(program.inputs, arguments, strict=True))}

    def read(atoms: Sequence[Var | Literal]) -> Sequence[_Value]:
        return [atom.val if isinstance(atom, Literal) else known[atom] for atom in atoms]

    for step in program.code.eqns:
        known.update(zip(step.outvars, _apply(program, step, read(step.invars), basis), strict=True))
    return read(program.code.outvars)


def _apply(program: Traced, step: JaxprEqn, inputs: Sequence[_Value], basis: Monomials) -> Sequence[_Value]:
    name = step.primitive.name
    places = [place for place, item in enumerate(inputs) if isinstance(item, _Series)]
    varying = [item.terms for item in inputs if isinstance(item, _Series)]

    def operation(*values: Array) -> list[Array]:
        given = dict(zip(places, values, strict=True))
        return _evaluate(program, step, [given.get(place, item) for place, item in enumerate(inputs)])

    if not varying or not any(map(_is_real, _results(step))):
        return operation(*(terms[0] for terms in varying))
    if name in ("jit", "pjit"):
        return _run(Traced.within(step.params["jaxpr"]), inputs, basis)
    if name == "stop_gradient":  # It hides a parameter's effect, not the shape of the function.
        return [_Series(jax.lax.stop_gradient(varying[0]))]
    if name in ("mul", "dot_general") and len(varying) == 2:
        results = [_product(lambda a, b: operation(a, b)[0], varying[0], varying[1], basis)]
    elif name in ("mul", "dot_general") or (name == "div" and places == [0]):
        results = jax.vmap(operation)(*varying)
    elif name in _LINEAR:
        results = _linear(operation, varying)
    elif (result := _elementary(step, inputs, basis)) is not None:
        results = [result]
    elif name in _BY_JET:
        results = [_compose(_by_jet(step, varying[0][0], basis), varying[0], basis)]
    else:
        return _by_nesting(operation, varying, basis)
    return [_Series(terms) for terms in results]


def _evaluate(program: Traced, step: JaxprEqn, values: list[_Value]) -> list[Array]:
    """One operation on plain values."""
    if not any(hasattr(value, "eqns") for value in step.params.values()) and "call_jaxpr" not in step.params:
        results = step.primitive.bind(*values, **step.params)
        return list(results) if step.primitive.multiple_results else [results]
    named = {
        atom: value for atom, value in zip(step.invars, values, strict=True) if not isinstance(atom, Literal)
    }
    return program.part(list(named), [step], step.outvars)(*cast(Iterable[Array], named.values()))


def _elementary(step: JaxprEqn, inputs: Sequence[_Value], basis: Monomials) -> Array | None:
    """Powers, quotients, exp and log; None for any other operation."""
    name, first, last = step.primitive.name, inputs[0], inputs[-1]
    if name == "exp":
        return _exp(_terms(first, basis), basis)
    if name == "log":
        return _log(_terms(first, basis), basis)
    if name in _POWERS or name == "integer_pow":
        return _power(_terms(first, basis), _POWERS.get(name) or step.params["y"], basis)
    if name == "div":
        return _product(jnp.multiply, _terms(first, basis), _power(_terms(last, basis), -1, basis), basis)
    if name != "pow":
        return None
    if isinstance(last, _Series):
        return _exp(_product(jnp.multiply, _log(_terms(first, basis), basis), last.terms, basis), basis)
    shape = _results(step)[0].shape
    return _power(jax.vmap(lambda term: jnp.broadcast_to(term, shape))(_terms(first, basis)), last, basis)


def _exp(terms: Array, basis: Monomials) -> Array:
    return jnp.exp(terms[0]) * _compose(
        [1 / math.factorial(k) for k in range(basis.degree + 1)], terms, basis
    )


def _log(terms: Array, basis: Monomials) -> Array:
    higher = [-((-1.0) ** k) / k for k in range(1, basis.degree + 1)]
    return _compose([jnp.log(terms[0]), *higher], terms / terms[0], basis)


def _power(terms: Array, exponent: Array | float, basis: Monomials) -> Array:
    if isinstance(exponent, int | float) and exponent == 2:
        return _product(jnp.multiply, terms, terms, basis)
    start, coefficients = terms[0], []
    binomial: Array | float = 1.0
    for k in range(basis.degree + 1):
        # A whole power has only so many terms, even at 0.
        ended = (start == 0) & ((binomial == 0) | (exponent == k))
        coefficients.append(binomial * jnp.where(ended, 1.0, start) ** (exponent - k))
        binomial = binomial * (exponent - k) / (k + 1)
    return _compose(coefficients, terms, basis)


def _by_jet(step: JaxprEqn, start: Array, basis: Monomials) -> list[Array]:
    line = [jnp.full_like(start, k == 0) for k in range(basis.degree)]
    value, derivatives = jet(functools.partial(step.primitive.bind, **step.params), (start,), (line,))
    return [value, *(derivative / math.factorial(k) for k, derivative in enumerate(derivatives, 1))]


def _compose(coefficients: Sequence[ArrayLike], terms: Array, basis: Monomials) -> Array:
    """Σ coefficients[k]·(the series less its constant)ᵏ, by Horner's rule."""
    constant = (basis.degrees == 0).reshape(-1, *[1] * (terms.ndim - 1))
    rest = jnp.where(constant, 0.0, terms)
    stacked = jnp.stack([jnp.broadcast_to(coefficient, terms.shape[1:]) for coefficient in coefficients])

    def multiply_and_add(total: Array, coefficient: Array) -> tuple[Array, None]:
        return jnp.where(constant, coefficient, _product(jnp.multiply, total, rest, basis)), None

    return jax.lax.scan(multiply_and_add, jnp.zeros_like(terms), stacked, reverse=True)[0]


def _product(bilinear: Callable[[Array, Array], Array], a: Array, b: Array, basis: Monomials) -> Array:
    left, right, product = basis.products
    pairs = jax.vmap(bilinear)(a[left], b[right])
    return jax.ops.segment_sum(pairs, product, len(basis), indices_are_sorted=True)


def _linear(operation: Callable[..., list[Array]], varying: list[Array]) -> list[Array]:
    def carry(*parts: Array) -> tuple[list[Array], list[Array]]:
        return jax.jvp(operation, [terms[0] for terms in varying], list(parts))

    values, changes = jax.vmap(carry, out_axes=(None, 0))(*varying)
    constant = np.arange(len(varying[0])) == 0
    return [
        jnp.where(constant.reshape(-1, *[1] * value.ndim), value, change)
        for value, change in zip(values, changes, strict=True)
    ]


def _by_nesting(
    operation: Callable[..., list[Array]], varying: list[Array], basis: Monomials
) -> Sequence[_Value]:
    """Any operation that JAX can differentiate, such as a loop or a function with its own rule."""
    values = operation(*(terms[0] for terms in varying))

    def real_results(y: Array) -> list[Array]:
        factors = jnp.append(y, 1.0)[_factors(basis)]
        weights = functools.reduce(jnp.multiply, factors.T)
        return list(filter(_is_real, operation(*(jnp.tensordot(weights, terms, 1) for terms in varying))))

    derivative, by_degree = real_results, [[value[None] for value in filter(_is_real, values)]]
    for degree in range(1, basis.degree + 1):
        derivative = jax.jacfwd(derivative)
        chosen = basis.degrees == degree
        index = (..., *_factors(basis)[chosen, :degree].T)
        repeats = np.array([math.prod(map(math.factorial, powers)) for powers in basis.powers[chosen]])
        tensors = derivative(jnp.zeros(basis.variables))
        by_degree.append([jnp.moveaxis(tensor[index] / repeats, -1, 0) for tensor in tensors])
    series = (_Series(jnp.concatenate(parts)) for parts in zip(*by_degree, strict=True))
    return [next(series) if _is_real(value) else value for value in values]


def _factors(basis: Monomials) -> np.ndarray:
    """Each monomial as a list of its variables, filled up with the index that follows the last."""
    counts = np.column_stack([basis.powers, basis.degree - basis.degrees])
    return np.array([np.repeat(np.arange(basis.variables + 1), row) for row in counts])


def _terms(value: _Value, basis: Monomials) -> Array:
    if isinstance(value, _Series):
        return value.terms
    return jnp.zeros((len(basis), *jnp.shape(value))).at[0].set(value)


def _results(step: JaxprEqn) -> list[ShapedArray]:
    """The shape and dtype of each of the operation's results."""
    return [cast(ShapedArray, result.aval) for result in step.outvars]


def _is_real(value: Array | ShapedArray) -> bool:
    return bool(jnp.issubdtype(value.dtype, jnp.inexact))

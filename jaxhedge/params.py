"""Numeric fields that know their own range.

One declaration serves the constructor's error, the status under `jit`, the spec file's keys and a fit's bounds.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxhedge.core.checks import Check
from jaxhedge.core.trees import TreeT
from jaxhedge.errors import InputError

# A NumPy array when concrete, a JAX value when traced. Constructors also take numbers and lists.
Number: TypeAlias = Any
ModuleT = TypeVar("ModuleT", bound=eqx.Module)


@dataclasses.dataclass(frozen=True)
class Range:
    """The finite values that a field may take.

    Args:
        low: The least value.
        high: The greatest value, which is allowed.
        excludes_low: Whether `low` itself is refused.
        axes: The most axes that the field may have in one problem: 0 for a number, 1 for a list.
    """

    low: float = -math.inf
    high: float = math.inf
    excludes_low: bool = False
    axes: int = 0

    def holds(self, value: Number) -> Number:
        """Whether each entry of `value` is finite and in range."""
        above = value > self.low if self.excludes_low else value >= self.low
        return above & (value <= self.high) & (abs(value) < math.inf)

    def __str__(self) -> str:
        if self.high < math.inf and not self.excludes_low:
            return f"between {self.low:g} and {self.high:g}"
        if self.low == -math.inf:
            return "a finite number"
        upper = f"at most {self.high:g}" if self.high < math.inf else "finite"
        return f"{'above' if self.excludes_low else 'at least'} {self.low:g} and {upper}"

    def require(self, name: str, value: Number) -> None:
        """Raise unless `value` is numeric and, where it is known, in range."""
        if not isinstance(value, np.ndarray | jax.Array):
            raise InputError(f"{name} must be a number or a list of numbers, not {value!r}.")
        known = concrete(value)
        if known is not None and not (good := self.holds(known)).all():
            raise InputError(f"{name} is {known[~good].flat[0]:g}, but it must be {self}. Change {name}.")

    def check(self, name: str, value: Number) -> Check:
        """The same test as `require`, as a status that survives `jit` and `vmap`."""
        return Check.bad_input(~jnp.all(self.holds(value)), f"{name} must be {self}. Change {name}.")


def parameter(
    *,
    above: float | None = None,
    at_least: float = -math.inf,
    at_most: float = math.inf,
    axes: int = 0,
    **options: Any,
) -> Any:
    """A numeric field of a `Parameterised` class. Its value is kept as a float64 array, and must be finite.

    Args:
        above: A bound that the value must exceed. It overrides `at_least`.
        at_least: The least value.
        at_most: The greatest value.
        axes: The most axes that it may have in one problem: 0 for a number, 1 for a list.
        **options: `default`, `kw_only` and the like, for the dataclass.

    Returns:
        The field, to assign in the class's body.
    """
    allowed = Range(at_least if above is None else above, at_most, above is not None, axes)
    return eqx.field(converter=as_array, metadata={"range": allowed}, **options)


class Module(eqx.Module):
    """A module whose methods are plain ones. Equinox makes each a pytree, at 40 µs a call."""

    __getattribute__ = object.__getattribute__


# So that a type checker reads `default` and `kw_only` from `parameter`, as it does from `eqx.field`.
@dataclass_transform(field_specifiers=(dataclasses.field, eqx.field, parameter))
class Parameterised(Module):
    """Checks its `parameter` fields when it is built. A field whose default is None may be left out."""

    def __check_init__(self) -> None:
        for name, allowed in ranges(type(self)).items():
            value = getattr(self, name)
            if value is not None or self.__dataclass_fields__[name].default is not None:
                allowed.require(name, value)


@functools.cache
def ranges(cls: type) -> dict[str, Range]:
    """The range of each numeric field of a class, by name."""
    return {f.name: f.metadata["range"] for f in dataclasses.fields(cls) if "range" in f.metadata}


def parameters(tree: Any) -> Iterator[tuple[str, Number, Range]]:
    """The name, value and range of each numeric field that is set, in the modules that `tree` holds."""
    if isinstance(tree, tuple | list):
        for branch in tree:
            yield from parameters(branch)
    elif isinstance(tree, eqx.Module):
        known = ranges(type(tree))
        for name, value in vars(tree).items():
            if name not in known:
                yield from parameters(value)
            elif value is not None:
                yield name, value, known[name]


def as_array(value: Any) -> Any:
    """Numbers as float64 arrays, and any other `value` as it is, for its field's check to report.

    Unless they are traced they are NumPy's, which stay known under a caller's `jit`, so sizes can use them.
    """
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, jax.Array) and is_traced(value):
        return value if value.dtype == jnp.float64 else value.astype(float)
    try:
        return np.array(value, dtype=np.float64)
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return value  # Range.require reports it, with the field's name.


def is_traced(tree: Any) -> bool:
    """Whether some leaf of `tree` is a tracer, as under `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def concrete(value: Number) -> np.ndarray | None:
    """`value` as a NumPy array if it is known now, even under `grad` or `jvp`; None if `jit` or `vmap` traces it."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def concrete_tree(tree: TreeT) -> TreeT | None:
    """`tree` with no tracer in it, or None if some leaf is not known now."""
    leaves, structure = jax.tree.flatten(tree)
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return tree
    known = [concrete(leaf) for leaf in leaves]
    return None if any(leaf is None for leaf in known) else jax.tree.unflatten(structure, known)


def with_namespace(tree: TreeT) -> tuple[ModuleType, TreeT]:
    """NumPy and the tree's values if they are known now. Otherwise `jax.numpy`, and the tree with no derivative."""
    known = concrete_tree(tree)
    return (jnp, jax.lax.stop_gradient(tree)) if known is None else (np, known)


def replace(module: ModuleT, **changes: Any) -> ModuleT:
    """A copy of `module` with the `changes` to its fields, static ones included. It converts and checks nothing."""
    changed = object.__new__(type(module))
    vars(changed).update(vars(module), **changes)
    return changed


def unchecked(cls: type[ModuleT], **fields: Any) -> ModuleT:
    """An instance of `cls` with these `fields`, which may be derived ones that its constructor would refuse."""
    return replace(object.__new__(cls), **fields)


def revalidate(module: eqx.Module) -> None:
    """Runs the constructor's checks on a module that `replace` has changed."""
    for cls in type(module).__mro__:
        if "__check_init__" in vars(cls):
            vars(cls)["__check_init__"](module)


def require_flag(name: str, value: bool) -> None:
    """Raises `InputError`, which names the argument `name`, unless `value` is a bool."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def require_count(name: str, value: int, *, at_least: int, at_most: int) -> None:
    """Raises `InputError`, which names `name`, unless `value` is an integer from `at_least` to `at_most`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not at_least <= value <= at_most:
        raise InputError(
            f"{name} is {value!r}, but it must be a whole number from {at_least} to {at_most:,}."
        )


def require_x64() -> None:
    """Raises `InputError` unless JAX is set to float64."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            'jaxhedge needs float64. Run jax.config.update("jax_enable_x64", True) at the start of the program.'
        )

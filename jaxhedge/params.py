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
    """The finite values that a field may take, and the most axes that it may have in one problem."""

    low: float = -math.inf
    high: float = math.inf
    excludes_low: bool = False
    axes: int = 0

    def holds(self, value: Number) -> Number:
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
    """A numeric field of a `Parameterised` class. `options` (`default`, `kw_only`) go to the dataclass."""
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
    """Every numeric field that is set, in a module and in the modules that it holds."""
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
    """Numbers as float64 arrays. NumPy keeps them concrete under a caller's `jit`, so sizes can use them."""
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
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def concrete(value: Number) -> np.ndarray | None:
    """The value, where it is known now: outside `jit` and `vmap`, even under `grad` or `jvp`."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def concrete_tree(tree: TreeT) -> TreeT | None:
    """The tree with NumPy leaves, or None if some leaf is not known now."""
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
    """A copy with some fields changed, static ones included. It converts and checks nothing."""
    changed = object.__new__(type(module))
    vars(changed).update(vars(module), **changes)
    return changed


def unchecked(cls: type[ModuleT], **fields: Any) -> ModuleT:
    """An instance with these fields, which may be derived ones that its constructor would refuse."""
    return replace(object.__new__(cls), **fields)


def revalidate(module: eqx.Module) -> None:
    """Runs the constructor's checks on a module that `replace` has changed."""
    for cls in type(module).__mro__:
        if "__check_init__" in vars(cls):
            vars(cls)["__check_init__"](module)


def require_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def require_count(name: str, value: object, *, at_least: int, at_most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not at_least <= value <= at_most:
        raise InputError(
            f"{name} is {value!r}, but it must be a whole number from {at_least} to {at_most:,}."
        )


def require_x64() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            'jaxhedge needs float64. Run jax.config.update("jax_enable_x64", True) at the start of the program.'
        )

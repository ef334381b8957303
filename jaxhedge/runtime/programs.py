"""`program`: the `jax.jit` of this package's entry points, made for the wait before a first result.

Called eagerly, or under an eager derivative, a program compiles in pieces and can be reloaded from disk with no
tracing. Inside a caller's `jit` or `vmap` it is ordinary JAX.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ParamSpec, TypeAlias, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.extend.backend import register_backend_cache
from jax.tree_util import PyTreeDef
from jaxtyping import ArrayLike

from jaxhedge.core.trees import Tree
from jaxhedge.runtime.batching import is_staging, only_differentiating
from jaxhedge.runtime.routine import CALL, STANDALONE, Routine

Arguments = ParamSpec("Arguments")
ResultT = TypeVar("ResultT")
# Plain values whose `repr` is the same in every process.
_Description: TypeAlias = str | int | Sequence["_Description"]
_Settings: TypeAlias = tuple[tuple[str, Hashable], ...]

_KEPT = 512  # In memory


def program(function: Callable[Arguments, ResultT]) -> Callable[Arguments, ResultT]:
    """Like `jax.jit`, for a function whose positional arguments are pytrees and whose keywords are static."""
    static = inspect.getfullargspec(function).kwonlyargs
    nested, inlined = (jax.jit(function, static_argnames=static, inline=inline) for inline in (False, True))

    @functools.wraps(function)
    def run(*arguments: Arguments.args, **settings: Arguments.kwargs) -> ResultT:
        if STANDALONE.value and is_staging():  # One list of steps can be cut anywhere.
            return inlined(*arguments, **settings)
        leaves, structure = jax.tree.flatten(arguments)
        if not has_default_settings() or (types := _types(leaves)) is None:
            return nested(*arguments, **settings)
        routine = _routine(function, structure, types, tuple(settings.items()))
        if not is_staging():
            results = routine(leaves)
        elif only_differentiating() and routine.is_closed:
            results = CALL.bind(*leaves, routine=routine)
        else:
            return nested(*arguments, **settings)
        return routine.signature.structure.unflatten(results)

    return run


def runs_now(tree: Tree) -> bool:
    """Whether a program on this tree would be run at once: its numbers are known, even if under a derivative."""
    if not is_staging():
        return True
    tracers = (leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.core.Tracer))
    return only_differentiating() and all(leaf.to_concrete_value() is not None for leaf in tracers)


def has_default_settings() -> bool:
    """Debugging, a chosen device or mesh, and several hosts are left to `jax.jit`."""
    config: Any = jax.config
    chosen = (
        config.jax_disable_jit or config.jax_debug_nans or config.jax_debug_infs or config.jax_default_device
    )
    chosen = chosen or not config.jax_enable_x64 or jax.sharding.get_abstract_mesh().axis_names
    return not chosen and not jax.distributed.is_initialized()


def _types(leaves: Sequence[ArrayLike]) -> tuple[Hashable, ...] | None:
    """The shape, type and weakness of each; None unless all are known now and may go to the first device."""
    types = []
    for leaf in leaves:
        if type(leaf) is np.ndarray:
            types.append((leaf.shape, leaf.dtype, False))
            continue
        known = leaf.to_concrete_value() if isinstance(leaf, jax.core.Tracer) else leaf
        if known is None or (getattr(known, "committed", False) and known.devices() != {jax.devices()[0]}):  # type: ignore[union-attr]
            return None
        kind = jax.typeof(leaf)
        types.append((kind.shape, kind.dtype, kind.weak_type))
    return tuple(types)


@functools.lru_cache(maxsize=_KEPT)
def _routine(
    function: Callable[..., Tree], structure: PyTreeDef, types: tuple[Any, ...], settings: _Settings
) -> Routine:
    def flat(*leaves: ArrayLike) -> Tree:
        return function(*structure.unflatten(leaves), **dict(settings))

    def identity() -> str | None:
        try:
            arguments = _describe((structure.unflatten(map(str, types)), dict(settings)))
        except _Indescribable:
            return None
        return repr((function.__module__, function.__qualname__, arguments))

    shapes = [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in types]
    return Routine(flat, shapes, identity)


register_backend_cache(_routine, "jaxhedge's programs")  # So that `jax.clear_caches` empties it


class _Indescribable(Exception):
    """No description would identify the program in another process."""


def _describe(node: Any) -> _Description:
    """A user's own code may change between runs, so it has no description."""
    if isinstance(node, dict):
        return [(repr(name), _describe(node[name])) for name in sorted(node)]
    if isinstance(node, tuple | list):
        return type(node).__name__, [_describe(branch) for branch in node]
    if isinstance(node, frozenset):
        return sorted(repr(_describe(branch)) for branch in node)
    if inspect.isfunction(node) or inspect.isclass(node):
        if not node.__module__.startswith("jaxhedge.") or "<" in node.__qualname__:
            raise _Indescribable
        return node.__module__, node.__qualname__
    if isinstance(node, eqx.Module) or dataclasses.is_dataclass(node):
        return _describe(type(node)), _describe(vars(node))
    if callable(node) or isinstance(node, np.ndarray) or " at 0x" in repr(node):
        raise _Indescribable
    return repr(node)

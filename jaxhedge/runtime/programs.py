"""Compiled programs that a short process can reload from disk without tracing them again.

JAX's own disk cache is keyed by the traced program, and tracing takes longer than the rest of a command.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import platform
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeAlias, TypeVar

import equinox as eqx
import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxhedge.core.trees import Tree
from jaxhedge.core.writing import write_whole

Arguments = ParamSpec("Arguments")
ResultT = TypeVar("ResultT")
# Plain values whose `repr` is the same in every process.
_Description: TypeAlias = str | int | Sequence["_Description"]

_KEPT = 200
_folder: Path | None = None


class _Executable(NamedTuple):
    """It takes and returns flat lists. `layout` is the result with each leaf's index in its place."""

    run: jax.stages.Compiled
    layout: Tree


def keep_programs_in(folder: str | os.PathLike[str] | None) -> None:
    """Turns the disk cache on, or off with None. It holds code, so only its user may write to the folder."""
    global _folder
    _folder = None if folder is None else Path(folder)


def program(function: Callable[Arguments, ResultT]) -> Callable[Arguments, ResultT]:
    """Like `jax.jit`, for a function whose positional arguments are pytrees and whose keywords are static."""
    jitted = jax.jit(function, static_argnames=inspect.getfullargspec(function).kwonlyargs)
    loaded: dict[str, _Executable] = {}

    @functools.wraps(function)
    def run(*arguments: Arguments.args, **settings: Arguments.kwargs) -> ResultT:
        key = None if _folder is None else _key(function, *arguments, **settings)
        if _folder is None or key is None:
            return jitted(*arguments, **settings)
        if key not in loaded:
            path = _folder / f"{key}.program"
            loaded[key] = _load(path) or _compile(path, function, *arguments, **settings)
        results = loaded[key].run(jax.tree.leaves(arguments))
        return jax.tree.map(results.__getitem__, loaded[key].layout)

    return run


def _key(
    function: Callable[Arguments, ResultT], /, *arguments: Arguments.args, **settings: Arguments.kwargs
) -> str | None:
    try:
        description = (function.__module__, function.__qualname__, _describe((arguments, settings)))
    except _Indescribable:
        return None
    if jax.process_count() > 1:
        return None
    return hashlib.sha256(repr((description, _environment())).encode()).hexdigest()


class _Indescribable(Exception):
    """No description would identify the program in another process."""


def _describe(node: Any) -> _Description:
    if isinstance(node, jax.core.Tracer) or (isinstance(node, jax.Array) and len(node.devices()) > 1):
        raise _Indescribable
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        return node.shape, node.dtype.name, getattr(node, "weak_type", False)
    if isinstance(node, eqx.Module) and type(node).__module__.startswith("jaxhedge."):
        return type(node).__module__, type(node).__qualname__, _describe(vars(node))
    if isinstance(node, dict):
        return [(name, _describe(node[name])) for name in sorted(node)]
    if isinstance(node, tuple | list):
        return type(node).__name__, [_describe(branch) for branch in node]
    if callable(node) or isinstance(node, eqx.Module) or " at 0x" in repr(node):  # A user's code may change.
        raise _Indescribable
    return repr(node)


@functools.cache
def _environment() -> _Description:
    """All that the compiled code depends on beside its arguments: this package, JAX and the processor."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    processor = platform.node()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    versions = (
        jax.__version__,
        jaxlib.__version__,
        eqx.__version__,
        np.__version__,
        platform.python_version(),
    )
    return source.hexdigest(), processor, flags, versions, [device.device_kind for device in jax.devices()]


def _load(path: Path) -> _Executable | None:
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        (code, takes, gives), devices, layout = pickle.loads(content[32:])
        path.touch()
        if b"lapack_" in code:
            # JAX links LAPACK when it first lowers a call to it. Unlinked, the program would crash.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))
        run = serialize_executable.deserialize_and_load(
            code, takes, gives, execution_devices=jax.devices()[:devices]
        )
    except Exception:  # A missing or unreadable entry costs only a compile.
        return None
    return _Executable(run, layout)


def _compile(
    path: Path,
    function: Callable[Arguments, ResultT],
    /,
    *arguments: Arguments.args,
    **settings: Arguments.kwargs,
) -> _Executable:
    leaves, structure = jax.tree.flatten(arguments)
    layouts = []

    def flat(leaves: list[jax.Array]) -> list[jax.Array]:
        results, shape = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves), **settings))
        layouts.append(jax.tree.unflatten(shape, range(len(results))))
        return results

    with _watching_jax_cache() as hits:
        compiled = jax.jit(flat).lower(leaves).compile()
    # One with a callback cannot be saved, and not every folder can be written. Either costs only time.
    with contextlib.suppress(Exception):
        if not hits and (executable := compiled.runtime_executable()) is not None:
            devices = len(executable.local_devices())
            data = pickle.dumps((serialize_executable.serialize(compiled), devices, layouts[0]))
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_whole(path, hashlib.sha256(data).digest() + data)
            for stale in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-_KEPT]:
                stale.unlink()
    return _Executable(compiled, layouts[0])


@contextlib.contextmanager
def _watching_jax_cache() -> Iterator[list[str]]:
    """An executable that came from JAX's cache would be saved without its machine code.

    So this lists the hits, and keeps new entries out of that cache unless the user has set it up by hand.
    """
    hits: list[str] = []

    def listen(event: str, **_: str | int) -> None:
        if event.endswith("/cache_hits"):
            hits.append(event)

    setting = "jax_persistent_cache_min_compile_time_secs"
    least = getattr(jax.config, setting)
    jax.monitoring.register_event_listener(listen)
    jax.config.update(setting, least if "JAX_COMPILATION_CACHE_DIR" in os.environ else float("inf"))
    try:
        yield hits
    finally:
        jax.config.update(setting, least)
        jax.monitoring.unregister_event_listener(listen)

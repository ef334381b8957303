"""Compiled programs that a short process can reload from disk without tracing them again.

JAX's own disk cache is keyed by the traced program, and tracing takes longer than the rest of a command.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import equinox
import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxhedge.errors import InputError
from jaxhedge.files import write_whole

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

_KEPT = 200
_folder: Path | None = None


def keep_programs_in(folder: str | os.PathLike[str] | None) -> None:
    """Turns the disk cache on, or off with None. It holds code, so only its user may write to the folder."""
    global _folder
    _folder = None if folder is None else Path(folder)


def program(function: FunctionT) -> FunctionT:
    """Like `jax.jit`, for a function whose positional arguments are pytrees and whose keywords are static."""
    keywords = function.__code__.co_varnames[function.__code__.co_argcount :][
        : function.__code__.co_kwonlyargcount
    ]
    jitted = jax.jit(function, static_argnames=keywords)
    loaded: dict[str, Any] = {}

    @functools.wraps(function)
    def run(*arguments: Any, **settings: Any) -> Any:
        key = None if _folder is None else _key(function.__qualname__, arguments, settings)
        if _folder is None or key is None:
            return jitted(*arguments, **settings)
        if key not in loaded:
            path = _folder / f"{key}.program"
            loaded[key] = _load(path) or _compile(jitted.lower(*arguments, **settings), path)
        return loaded[key](*arguments)

    return run  # type: ignore[return-value]


def _key(name: str, arguments: Any, settings: Any) -> str | None:
    """None where the arguments' description would not identify the program in another process."""
    leaves, structure = jax.tree.flatten(arguments)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return None
    if jax.process_count() > 1 or any(
        len(leaf.devices()) > 1 for leaf in leaves if isinstance(leaf, jax.Array)
    ):
        return None
    try:
        layout = pickle.dumps(structure)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    if b"function" in layout:  # A user's function may have changed under the same name.
        return None
    types = [
        (np.shape(leaf), str(getattr(leaf, "dtype", type(leaf))), getattr(leaf, "weak_type", False))
        for leaf in leaves
    ]
    return hashlib.sha256(repr((name, layout, types, settings, _environment())).encode()).hexdigest()


@functools.cache
def _environment() -> tuple[Any, ...]:
    """All that the compiled code depends on beside its arguments: this package, JAX and the processor."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source.update(path.read_bytes())
    processor = platform.node()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    versions = (jax.__version__, jaxlib.__version__, equinox.__version__, platform.python_version())
    return source.hexdigest(), processor, flags, versions, [device.device_kind for device in jax.devices()]


def _load(path: Path) -> Any:
    try:
        digest, data = (content := path.read_bytes())[:32], content[32:]
        if hashlib.sha256(data).digest() != digest:
            return None
        serialised, devices = pickle.loads(data)
        path.touch()
        return serialize_executable.deserialize_and_load(
            *serialised, execution_devices=jax.devices()[:devices]
        )
    except Exception:  # A missing or unreadable entry costs only a compile.
        return None


def _compile(lowered: Any, path: Path) -> Any:
    compiled = lowered.compile()
    # Not every program can be saved, and not every folder can be written.
    with contextlib.suppress(OSError, InputError, ValueError, RuntimeError, pickle.PicklingError):
        devices = len(compiled.runtime_executable().local_devices())
        data = pickle.dumps((serialize_executable.serialize(compiled), devices))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_whole(path, hashlib.sha256(data).digest() + data)
        for stale in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-_KEPT]:
            stale.unlink()
    return compiled

"""Setting JAX up for a command: precision, the compile cache and devices."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from jaxhedge.errors import InputError, JaxhedgeError
from jaxhedge.runtime.devices import join_cluster, use_all_cores


class Cluster(NamedTuple):
    coordinator: str
    processes: int
    process: int

    @classmethod
    def of(cls, coordinator: str | None, processes: int | None, process: int | None) -> "Cluster | None":
        if coordinator is None and processes is None and process is None:
            return None
        if coordinator is None or processes is None or process is None:
            raise InputError("A run on several hosts needs all of --coordinator, --processes and --process.")
        return cls(coordinator, processes, process)


@contextmanager
def joined(cluster: Cluster | None) -> Iterator[None]:
    """Compute with the other hosts, and leave together: one that outlives the coordinator aborts."""
    if cluster is None:
        yield
        return
    import jax

    join_cluster(*cluster)
    try:
        yield
    except JaxhedgeError:  # The same input fails in the same way on every host.
        jax.distributed.shutdown()
        raise
    jax.distributed.shutdown()


@contextmanager
def jax_for_command() -> Iterator[None]:
    """Float64, every core, and compiled programs kept on disk."""
    import jax

    use_all_cores()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    chosen = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    folder = None
    if jax.config.jax_enable_compilation_cache and "://" not in (chosen or ""):  # type: ignore[attr-defined]
        folder = _private_folder(lambda: Path(chosen or _user_cache()))
        jax.config.update("jax_compilation_cache_dir", str(folder) if folder else None)

    from jaxhedge.runtime.programs import keep_programs_in

    keep_programs_in(_private_folder(lambda: folder / "programs") if folder else None)
    try:
        yield
    finally:
        keep_programs_in(None)


def _private_folder(place: Callable[[], Path]) -> Path | None:
    """The folder, if this user owns it and can write to it and strangers cannot: what it holds gets run."""
    try:
        folder = place()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except (OSError, RuntimeError):  # RuntimeError is for a user with no home.
        return None
    shared = os.name == "posix" and (found.st_uid != os.geteuid() or found.st_mode & stat.S_IWOTH)
    return folder if not shared and os.access(folder, os.W_OK | os.X_OK) else None


def _user_cache() -> Path:
    # platformdirs ignores this variable on Windows.
    if os.path.isabs(chosen := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(chosen, "jaxhedge")
    from platformdirs import user_cache_path

    return user_cache_path("jaxhedge", appauthor=False, opinion=False)

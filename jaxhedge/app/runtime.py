"""Setting JAX up for a command: precision, the compile cache and devices."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from jaxhedge.devices import join_cluster, use_all_cores
from jaxhedge.errors import InputError, JaxhedgeError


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


def cache_folder() -> Path | None:
    """This user's folder for compiled programs, or None if there is none that is safe and writable."""
    try:
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or _user_cache() / "jaxhedge")
        # JAX runs what it finds here, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK | os.X_OK) else None


def _user_cache() -> Path:
    if os.path.isabs(chosen := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def start_jax() -> None:
    import jax

    use_all_cores()
    jax.config.update("jax_enable_x64", True)
    folder = cache_folder()
    jax.config.update("jax_compilation_cache_dir", str(folder) if folder else None)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

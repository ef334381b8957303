"""Setting JAX up for a command: precision, the compile cache and devices."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from jaxhedge.errors import InputError, JaxhedgeError, Notice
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
def jax_for_command() -> Iterator[list[Notice]]:
    """Float64, every core, and compiled programs kept on disk. It yields what the user should hear of that."""
    import jax

    from jaxhedge.runtime import disk_cache

    use_all_cores()
    jax.config.update("jax_enable_x64", True)
    with disk_cache.for_a_command() as refusal:
        yield [] if refusal is None else [Notice("shared-cache", str(refusal))]

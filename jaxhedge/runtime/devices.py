"""Every core as a device, and several hosts as one machine."""

import contextlib
import functools
import os
import sys
from typing import TYPE_CHECKING, Any

from jaxhedge.errors import InputError

if TYPE_CHECKING:
    import jax


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def use_all_cores() -> None:
    """Make each CPU core a device, so that sweeps, batches and simulations under your own `jit` spread over them.

    It does nothing if JAX has started, or if the number of devices has been set already.
    """
    import jax

    if not _count_is_chosen():
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", cores())


def own_devices() -> "list[jax.Device]":
    """JAX's devices or, if it takes the whole CPU for one, a device for each core that only this package sees."""
    import jax

    if jax.default_backend() != "cpu" or jax.device_count() > 1 or _count_is_chosen() or cores() == 1:
        return jax.devices()
    return _second_client(cores())


@functools.cache
def _second_client(count: int) -> "list[jax.Device]":
    from jaxlib import xla_client

    client: Any = xla_client.make_cpu_client(num_devices=count)
    return client.devices()


def _count_is_chosen() -> bool:
    import jax

    flagged = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    return flagged or jax.config.values["jax_num_cpu_devices"] > 0


def join_cluster(coordinator: str, processes: int, process: int, *, timeout: int = 300) -> None:
    """Join several copies of this program, so that they share their devices.

    Call it once, before any other JAX call. Every process must then make the same calls, and each gets the
    whole result.

    Args:
        coordinator: "host:port". Process 0 listens there, and on that address alone.
        processes: How many copies there are.
        process: This copy's number, counted from 0.
        timeout: How many seconds to wait for the others.

    Raises:
        InputError: If an argument is out of range, or JAX refuses to join.
    """
    import jax

    host, _, port = str(coordinator).rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"coordinator is {coordinator!r}, but it must be host:port, such as node0:7700.")
    if not (isinstance(processes, int) and isinstance(process, int) and 0 <= process < processes):
        raise InputError(
            f"process is {process!r} of {processes!r} processes. Number them from 0, each below processes."
        )
    # That service catches SIGTERM for a checkpoint that nothing here takes, so the process would not stop.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            coordinator,
            processes,
            process,
            cluster_detection_method="deactivate",  # Detection may query a cloud's metadata service.
            coordinator_bind_address=coordinator,
            initialization_timeout=timeout,
        )
    except RuntimeError as error:
        raise InputError(
            f"Could not join the cluster at {coordinator}: {error} "
            "Join once, before any other JAX call, and start every process."
        ) from error
    _move_native_output()


def _move_native_output() -> None:
    """Gloo prints to descriptor 1, which would spoil JSON. Send that to stderr, and keep Python's stdout."""
    stdout = sys.stdout
    if sys.__stdout__ is None or id(stdout) != id(sys.__stdout__):
        return
    stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = os.fdopen(kept, "w", buffering=1, encoding=stdout.encoding, errors=stdout.errors)

"""Start-up for every core and for several hosts. Call these before JAX computes anything."""

import contextlib
import os
import sys

from jaxhedge.errors import InputError


def use_all_cores() -> None:
    """Make each CPU core a device, so that simulations and sweeps spread over them.

    It does nothing if JAX has started, or if the number of devices has been set already.
    """
    import jax

    chosen = jax.config.values["jax_num_cpu_devices"] > 0
    if chosen or "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", cores)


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

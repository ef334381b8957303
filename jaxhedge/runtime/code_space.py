"""Room for machine code. Linux limits a process's memory mappings, and XLA aborts when they run out.

Each compiled program takes hundreds of them, so a long session would reach the usual 65,530.
"""

import functools
import gc
from pathlib import Path

import jax

_FULL = 0.75  # The rest is for what compiles before the next check, such as the user's own `jit`.


def make_room() -> None:
    """Drops all compiled programs if the mappings are nearly used up. Each is compiled again on its next use."""
    if (most := _most_mappings()) and _mappings() > _FULL * most:
        jax.clear_caches()
        gc.collect()


def _mappings() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


@functools.cache
def _most_mappings() -> int | None:
    try:
        _mappings()
        return int(Path("/proc/sys/vm/max_map_count").read_text())
    except (OSError, ValueError):
        return None

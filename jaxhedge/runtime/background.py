"""Work in another thread, so that XLA compiles and runs it while Python does something else."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxhedge.runtime.programs import has_default_settings

ResultT = TypeVar("ResultT")


@contextlib.contextmanager
def in_background(work: Callable[[], ResultT]) -> Iterator[Callable[[], ResultT]]:
    """Yields a function that waits for the result. Where a thread will not do, it does the work itself."""
    if not has_default_settings():  # Several hosts, for one, must run their programs in the same order.
        yield work
        return
    settings = jax.config.values

    def attempt() -> list[ResultT]:
        # What a `with` block sets in JAX holds for its own thread alone.
        return [work()] if jax.config.values == settings else []

    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(contextvars.copy_context().run, attempt)
        yield lambda: found[0] if (found := job.result()) else work()

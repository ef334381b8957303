"""A progress bar on standard error, for long runs on a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_PATIENCE = 0.5  # Seconds before a bar appears


def on_terminal() -> bool:
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()


@contextlib.contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each amount of work done. The bar is wiped at the end."""
    if not on_terminal():
        yield lambda amount: None
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False)
    task, due = bar.add_task(escape(label), total=total), time.monotonic() + _PATIENCE

    def advance(amount: int) -> None:
        bar.advance(task, amount)
        if time.monotonic() >= due:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


class Ticker:
    """A bar for a compiled loop, which can report each turn but cannot hold a `with` block open."""

    def __init__(self, label: str, total: int) -> None:
        self._label, self._total = label, total
        self._open = contextlib.ExitStack()
        self._advance: Callable[[int], None] = lambda amount: None

    def tick(self, turn: int) -> None:
        if turn == 0:
            self._open.close()
            self._advance = self._open.enter_context(progress(self._label, self._total))
        self._advance(1)
        if turn == self._total - 1:
            self._open.close()

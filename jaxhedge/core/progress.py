"""What a long task is doing, as one line on standard error, if that is a terminal."""

import contextlib
import dataclasses
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TextIO

_PATIENCE = 0.5  # Seconds before the line appears
_PAUSE = 0.1  # Between drawings
_BAR = 24
_SPINNER = "|/-\\"


def on_terminal() -> bool:
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()


@dataclasses.dataclass(eq=False)
class _Task:
    label: str
    total: int | None
    done: int = 0

    def __str__(self) -> str:
        if not self.total:
            return self.label
        share = min(self.done / self.total, 1.0)
        return f"{self.label} [{'#' * round(_BAR * share):{_BAR}}] {share:.0%}"


class _Line:
    """It shows the innermost task, and any bar around that. A thread draws it, since XLA does not return to Python."""

    def __init__(self, stream: TextIO) -> None:
        self.tasks: list[_Task] = []
        self._stream, self._width, self._start = stream, 0, time.monotonic()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
        self._thread.start()

    def end(self) -> None:
        self._ended.set()
        self._thread.join()
        if self._width:
            self._write(f"\r{'':{self._width}}\r")

    def _keep_drawing(self) -> None:
        pause = _PATIENCE
        while not self._ended.wait(pause):
            pause, tasks, elapsed = _PAUSE, self.tasks[:], time.monotonic() - self._start
            shown = ": ".join(str(task) for task in tasks if task.total or task is tasks[-1])
            text = f"{_SPINNER[int(elapsed / _PAUSE) % len(_SPINNER)]} {shown} {elapsed:.0f} s"
            self._write(f"\r{text:{self._width}}")
            self._width = len(text)

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError, ValueError):  # The terminal has gone.
            self._stream.write(text)
            self._stream.flush()


_line: _Line | None = None
_CHANGING = threading.Lock()


@contextlib.contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each amount of work done. The line is wiped when the last task ends."""
    global _line
    if not on_terminal():
        yield lambda amount: None
        return
    task = _Task(label, total)

    def advance(amount: int) -> None:
        task.done += amount

    with _CHANGING:
        line = _line = _line or _Line(sys.stderr)
        line.tasks.append(task)
    try:
        yield advance
    finally:
        with _CHANGING:
            line.tasks.remove(task)
            if not line.tasks:
                line.end()
                _line = None


@contextlib.contextmanager
def doing(label: str) -> Iterator[None]:
    """For a task of unknown length. It also decorates a function."""
    with progress(label, None):
        yield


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

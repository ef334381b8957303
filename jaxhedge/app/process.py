"""How the process starts and ends: exit statuses, signals and streams. No fault shows a traceback."""

import gc
import io
import os
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from jaxhedge.errors import InputError, JaxhedgeError
from jaxhedge.presentation.safe_text import complain

# What a shell reports for a process that the signal ended.
INTERRUPTED, PIPE_CLOSED = 130, 141
# Held while files are written, so that Ctrl-C leaves no draft behind.
WRITING = threading.Lock()


def version() -> str:
    from importlib import metadata

    try:
        return metadata.version("jaxhedge")
    except metadata.PackageNotFoundError:
        return "unknown"


def guarded(work: Callable[[], object]) -> int:
    """Do the work, and turn the way that it ends into an exit status."""
    try:
        try:
            work()
        finally:
            sys.stdout.flush()
    except SystemExit as ending:
        return int(ending.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return PIPE_CLOSED
    except JaxhedgeError as error:
        complain("Error", error)
        return error.exit_status
    except Exception as error:
        if os.environ.get("JAXHEDGE_DEBUG"):
            raise
        if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
            complain("Error", "Out of memory. Use fewer strikes, claims or sweep points.")
            return InputError.exit_status
        if isinstance(error, OSError):
            complain("Error", error)
        else:
            complain("Internal error", f"{type(error).__name__}: {error}\nSet JAXHEDGE_DEBUG=1 to see where.")
        return JaxhedgeError.exit_status
    return 0


def main(run: Callable[[], int]) -> NoReturn:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        _end_on_interrupt()
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:  # The caller closed it.
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if not os.environ.get("JAXHEDGE_DEBUG"):  # A result's own warnings cover overflow and the like.
        warnings.simplefilter("ignore")
    # Imports make many objects and almost no garbage, so frequent collections only cost time.
    gc.set_threshold(200_000, 20, 20)
    status = run()
    with suppress(OSError):
        sys.stderr.flush()
    # Every file is closed by now, and tearing JAX's modules down one by one is slow.
    os._exit(status)


def _end_on_interrupt() -> None:
    """Python's own handler waits for compiled code to return, which may take minutes. A thread need not."""
    ends = socket.socketpair()
    ends[1].setblocking(False)
    signal.set_wakeup_fd(ends[1].fileno())
    signal.signal(signal.SIGINT, lambda number, frame: None)

    def watch() -> None:
        while signal.SIGINT not in ends[0].recv(1):
            pass
        WRITING.acquire(timeout=5)
        if os.isatty(2):
            os.write(2, b"\n")  # After the line that shows progress
        os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()

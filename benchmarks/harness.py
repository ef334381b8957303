"""Timing and reporting for the benchmarks. Every target is a ratio to a baseline from the same run."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One measured figure. With neither bound it is shown for information."""

    name: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.at_least:g}"
        return "" if self.at_most is None else f"≤ {self.at_most:g}"


def seconds(work: Callable[[], object], *, repeats: int = 5, warm: bool = True) -> float:
    """The median wall time of `work`, which must wait for its own result. Short calls are repeated more."""
    if warm:
        work()
    times: list[float] = []
    while len(times) < repeats or (sum(times) < 0.5 and len(times) < 2000):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2]


def in_turns(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The `seconds` of each, taken in turns, so that a change in the machine's pace falls on all alike."""
    times = [[seconds(work, repeats=2, warm=turn == 0) for work in works] for turn in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_memory(program: str) -> float:
    """The peak memory of a new process that runs the program, in GB. It needs Linux."""
    report = 'print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))'
    return int(subprocess.check_output([sys.executable, "-c", f"{program}\n{report}"])) * 1024 / 1e9


def duration(elapsed: float) -> str:
    return f"{elapsed:.3g} s" if elapsed >= 1 else f"{elapsed * 1e3:.3g} ms"


def speedup(name: str, *, ours: float, baseline: float, at_least: float | None, note: str = "") -> Row:
    """How many times faster than the baseline."""
    return Row(name, baseline / ours, _detail(ours, baseline, note), at_least=at_least)


def slowdown(name: str, *, ours: float, baseline: float, at_most: float | None, note: str = "") -> Row:
    """How many times the baseline's time."""
    return Row(name, ours / baseline, _detail(ours, baseline, note), at_most=at_most)


def _detail(ours: float, baseline: float, note: str) -> str:
    return f"{duration(ours)} against {duration(baseline)}" + (f"; {note}" if note else "")

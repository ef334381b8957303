"""The two ways through a grid: in compiled tiles, or point by point where Clarabel is needed or quicker."""

import dataclasses
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxhedge.core.checks import NO_SOLUTION, OK, Diagnostics
from jaxhedge.errors import JaxhedgeError, Notice
from jaxhedge.hedging.hedge import measure, solve
from jaxhedge.params import replace, revalidate
from jaxhedge.problem.checked import Problem
from jaxhedge.runtime.tiles import plan_tiles, shrink
from jaxhedge.studies.sweep.axes import Scalar, Setter, are_quotes, checked
from jaxhedge.studies.sweep.point_notices import read_diagnostics, read_listing
from jaxhedge.studies.sweep.recorder import Figures, Recorder

if TYPE_CHECKING:
    from jaxhedge.market import Chain

_LAWS_A_TILE = 64  # More gain nothing, and the progress bar would stall.
_PROGRAMMES_A_TILE = 1024
FEW_POINTS = 64  # Fewer are not worth a program for several devices, or compiling the programme.


@dataclass(frozen=True)
class Block:
    """The part of a grid on which the problem has one structure. Keys of the limits come last."""

    problem: Problem
    setter: Setter
    axes: Sequence[np.ndarray]
    points: np.ndarray  # The flat index of each point in the whole sweep
    vectors: tuple[str, ...]
    programme: bool


@dataclass(frozen=True)
class _Point:
    setter: Setter
    vectors: tuple[str, ...]

    def __call__(self, problem: Problem, *values: jax.Array) -> tuple[Figures, Diagnostics, jax.Array]:
        result = solve(self.setter(problem, values), whole=True)
        return Figures.of(result, self.vectors), result.diagnostics, result.maturity


def in_tiles(
    block: Block, recorder: Recorder, *, memory: int, devices: Sequence[jax.Device], always: bool
) -> None:
    """`always` spreads even a small grid over the devices."""
    problem, keys, counts = block.problem, block.setter.keys, block.points.shape
    if not any(key.table in ("claims", "instruments") for key in keys):
        problem = problem.simplified()
    elif not any(key.field == "strikes" for key in keys):
        problem = replace(problem, in_order=problem.simplified().in_order)
    laws = counts[: sum(key.table not in ("claims", "limits") for key in keys)]
    largest = shrink(laws, math.prod(laws) / _LAWS_A_TILE) + counts[len(laws) :]
    # A first guess, which saves tracing a tile that is plainly too large.
    width = np.size(problem.instruments.listed_strikes) + 64
    largest = shrink(largest, 32 * width * math.prod(largest) / memory)
    if block.programme:
        largest = shrink(largest, math.prod(largest) / _PROGRAMMES_A_TILE)
    if problem.engine.uses_devices or not (always or block.points.size >= FEW_POINTS):
        devices = jax.local_devices()[:1]
    tiling = plan_tiles(_Point(block.setter, block.vectors), problem, counts, largest, memory, devices)
    if tiling.size > memory:
        message = (
            f"One point alone needs {tiling.size / 2**20:,.3g} MiB, which is above the bound of "
            f"{memory / 2**20:,.3g} MiB. Raise memory, or use fewer strikes or paths."
        )
        recorder.notices.append(Notice("memory", message))
    for place, found in tiling.run(problem, [values.astype(float) for values in block.axes]):
        points = np.asarray(block.points[place])
        unfinished = np.asarray(found[1].has(["not-converged"]) & (found[1].status == NO_SOLUTION))
        if unfinished.any():  # Clarabel has another try.
            for index in np.argwhere(unfinished) + [cut.start for cut in place]:
                one = tuple(slice(at, at + 1) for at in index)
                axes = [values[cut] for values, cut in zip(block.axes, one, strict=True)]
                point_by_point(
                    dataclasses.replace(block, axes=axes, points=block.points[one]), recorder, None
                )
            points, found = jax.tree.map(operator.itemgetter(~unfinished), (points, found))
        figures, diagnostics, maturity = found
        notices = list(read_diagnostics(diagnostics, points))
        if are_quotes(quotes := block.problem.instruments):
            solved = diagnostics.status == OK
            notices[:0] = read_listing(
                quotes, figures.columns["forward_price"][solved], maturity[solved], points[solved]
            )
        recorder.record(points, figures, diagnostics.status, notices)


def point_by_point(block: Block, recorder: Recorder, chain: "Chain | None") -> None:
    """The engine runs once for all the limits, and the programme once for each."""
    keys = block.setter.keys
    split = sum(key.table != "limits" for key in keys)
    set_law, set_limits = (dataclasses.replace(block.setter, keys=k) for k in (keys[:split], keys[split:]))
    for outer in np.ndindex(block.points.shape[:split]):
        points = np.asarray(block.points[outer])
        try:
            problem = checked(set_law(block.problem, pick(block.axes[:split], outer)), chain)
            measured = measure(problem)
        except JaxhedgeError as error:
            recorder.fail(points, error)
            continue
        for inner in np.ndindex(points.shape):
            try:
                limited = set_limits(problem, pick(block.axes[split:], inner))
                revalidate(limited.limits)
                result = solve(limited, measured)
            except JaxhedgeError as error:
                recorder.fail(np.asarray(points[inner]), error)
            else:
                recorder.record_one(np.asarray(points[inner]), result, block.vectors)


def pick(axes: Sequence[np.ndarray], index: Sequence[int]) -> list[Scalar]:
    return [values[place] for values, place in zip(axes, index, strict=True)]

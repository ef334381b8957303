"""A traced program as machine code: compiled on every core, run piece by piece, and saved as bytes."""

import functools
import os
import pickle
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jax.experimental import serialize_executable
from jaxtyping import Array, ArrayLike

from jaxhedge.core.progress import doing
from jaxhedge.runtime import disk_cache
from jaxhedge.runtime.devices import cores, own_devices
from jaxhedge.runtime.jaxprs import Traced, variables
from jaxhedge.runtime.pieces import Piece, cut, length

_STEPS_A_THREAD = 400
_EVERY_CORE = threading.Lock()


_Options: TypeAlias = dict[str, Any]


class _Stage(NamedTuple):
    """A compiled piece. Its results are appended to a list of values, in which `inputs` are places."""

    run: jax.stages.Compiled
    inputs: list[int]
    devices: list[jax.Device]


class Executable(NamedTuple):
    stages: list[_Stage]
    results: list[int]

    @classmethod
    def of(cls, traced: Traced) -> "Executable":
        traced = traced.pruned([True] * len(traced.code.outvars))
        on_cpu = jax.default_backend() == "cpu"
        pieces = cut(traced) if on_cpu else [Piece(traced, hot=True)]
        values: list[object] = list(traced.inputs)
        inputs = []
        for piece in pieces:
            inputs.append(_places(values, piece.function.inputs))
            values += piece.function.code.outvars
        # The compiler lets go of the interpreter, so one piece compiles while the next is lowered.
        with ThreadPoolExecutor(cores()) as pool:
            jobs = [pool.submit(_compile, _lower(each), _options(each) if on_cpu else {}) for each in pieces]
        compiled = [job.result() for job in jobs]
        stages = [_Stage(run, places, _devices(run)) for run, places in zip(compiled, inputs, strict=True)]
        return cls(stages, _places(values, traced.code.outvars))

    def __call__(self, arguments: Sequence[ArrayLike]) -> list[Array]:
        values = list(arguments)
        for run, places, devices in self.stages:
            inputs = [values[place] for place in places]
            values += run(*inputs) if len(devices) == 1 else _on_several(run, inputs)
        return [values[place] for place in self.results]  # type: ignore[misc]

    def to_bytes(self) -> bytes:
        """It raises if a piece calls back into Python."""
        return pickle.dumps(
            (
                [
                    (serialize_executable.serialize(run), places, len(used))
                    for run, places, used in self.stages
                ],
                self.results,
            )
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Executable":
        if b"lapack_" in data:
            _link_lapack()
        saved, results = pickle.loads(data)
        stages = []
        for (code, given, returned), places, count in saved:
            used = (jax.devices() if count <= jax.device_count() else own_devices())[:count]
            run = serialize_executable.deserialize_and_load(code, given, returned, used[0].client, used)
            stages.append(_Stage(run, places, used))
        return cls(stages, results)


def _places(values: Sequence[object], wanted: Sequence[object]) -> list[int]:
    """Where each was last put. Literals cannot be hashed."""
    places = {id(value): place for place, value in enumerate(values)}
    return [places[id(value)] for value in wanted]


def _lower(piece: Piece) -> jax.stages.Lowered:
    def function(*arguments: Array) -> list[Array]:
        return piece.function(*arguments)

    function.__name__ = disk_cache.PIECE
    types = [each.aval for each in variables(piece.function.inputs)]
    shapes = [jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in types]  # type: ignore[attr-defined]
    return jax.jit(function).lower(*shapes)


def _compile(lowered: jax.stages.Lowered, options: _Options) -> jax.stages.Compiled:
    """Without any option that this version of XLA lacks."""
    try:
        with disk_cache.for_a_piece():
            return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
    return _compile(lowered, known)


def _options(piece: Piece) -> _Options:
    """XLA's settings, but for those that the user has given."""
    threads = sum(map(length, piece.function.code.eqns)) // _STEPS_A_THREAD if piece.hot else 1
    options: _Options = {
        "xla_cpu_parallel_codegen_split_count": int(np.clip(threads, 1, 2 * cores())),
        # By default a core that finishes 40 seconds before another ends the process.
        "xla_cpu_collective_call_terminate_timeout_seconds": 10**6,
        "xla_cpu_collective_call_warn_stuck_seconds": 10**6,
    }
    if piece.is_heavy:
        options["xla_cpu_prefer_vector_width"] = 512
        if any(step.primitive.name == "shard_map" for step in piece.function.code.eqns):
            # Each core has a device of its own, so to share a kernel among threads only makes them wait.
            options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    else:
        options["xla_cpu_use_fusion_emitters"] = False  # The older emitters compile in half the time.
    if not piece.hot:
        options["xla_backend_optimization_level"] = 0
    given = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in options.items() if name not in given}


def _devices(run: jax.stages.Compiled) -> list[jax.Device]:
    executable = run.runtime_executable()
    return jax.devices()[:1] if executable is None else list(executable.local_devices())


def _on_several(run: jax.stages.Compiled, inputs: list[ArrayLike]) -> list[Array]:
    """By way of the host, so that the other pieces and the caller see one device."""
    with _EVERY_CORE, doing("Simulating"):
        return jax.device_put([np.asarray(result) for result in run(*map(np.asarray, inputs))])


@functools.cache
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it. Unlinked, a loaded program would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))

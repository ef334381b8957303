import gc
import os
from importlib.metadata import version
from pathlib import Path

# Set before JAX starts, and inherited by the commands that tests launch.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The tests already run one to a core.
# Compiling takes most of the suite's time, and these flags cut it. XLA aborts on a flag that it does not know.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_disable_hlo_passes=cpu-parallel-task-assigner"
    + " --xla_llvm_disable_expensive_passes=true --xla_cpu_parallel_codegen_split_count=1"
    + " --xla_llvm_enable_alias_scope_metadata=false --xla_llvm_enable_noalias_metadata=false"
    + (" --xla_cpu_use_fusion_emitters=false" if version("jaxlib").startswith("0.10.") else ""),
)

import jax
import jaxlib
import pytest
from _pytest import runner
from hypothesis import HealthCheck, is_hypothesis_test, settings

from jaxhedge.runtime.code_space import make_room

jax.config.update("jax_enable_x64", True)
# Each saves about a twentieth. The processes that tests launch keep JAX's defaults.
if version("jaxlib").startswith("0.10."):
    jax.config.update("jax_use_shardy_partitioner", False)
    jaxlib._jax.set_tracebacks_enabled(False)
gc.set_threshold(200_000, 50, 100)  # Tracing makes many small objects, and the default keeps scanning them.

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

LONG = ("manual/", "hedging/", "app/test_process.py", "engines/accuracy/", "runtime/", "solvers/programme/")


@pytest.fixture
def compilations():
    """A list that gains an entry for each program that is built, even if a cache then supplies its code."""
    seen = []

    def listen(event, *_, **details):
        seen.extend([details] if event.endswith("jaxpr_to_mlir_module_duration") else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """An eager call makes its own room, but a test's `jax.jit` does not."""
    make_room()


def on_a_roomy_stack(function, *arguments):
    """CPython keeps frames in blocks of 16 KiB, and maps and unmaps one whenever a call crosses their edge.

    Tracing does so all the time. This frame claims just over 1 MiB, so it gets a block of 2 and leaves the rest.
    """
    return function(*arguments)


on_a_roomy_stack.__code__ = on_a_roomy_stack.__code__.replace(co_stacksize=2**17)


def pytest_runtest_protocol(item, nextitem):
    return on_a_roomy_stack(runner.pytest_runtest_protocol, item, nextitem)


def pytest_sessionfinish():
    gc.freeze()  # pytest ends with five full collections, which outlast xdist's patience on a heap this large.


def pytest_addoption(parser):
    parser.addoption(
        "--examples", type=int, help="Run only the property tests, on this many times their examples."
    )


def turn(item):
    """Long files go first and the short ones of `market` last, so that the workers finish together."""
    path = item.nodeid.removeprefix("tests/")
    return -1 if path.startswith(LONG) else int(path.startswith("market/"))


def pytest_collection_modifyitems(config, items):
    items.sort(key=turn)
    # Seeded draws change with the installed versions, so a property must hold well beyond the usual ones.
    if times := config.getoption("--examples"):
        items[:] = [item for item in items if is_hypothesis_test(item.obj)]
        for test in {item.obj for item in items}:
            own = test._hypothesis_internal_use_settings
            test._hypothesis_internal_use_settings = settings(own, max_examples=times * own.max_examples)

"""Compiled programs on disk."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.runtime import disk_cache
from jaxhedge.runtime.programs import program

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")
X = np.array([2.0, 3.0])
HEDGE_IN_A_NEW_PROCESS = """
import sys, jax, jaxhedge as jh
from jaxhedge.problem.checked import Problem
jax.config.update("jax_enable_x64", True)
if sys.argv[1]:
    jh.use_disk_cache(sys.argv[1])
measure = Problem.measure
Problem.measure = lambda self: print("traced") or measure(self)
h = jh.hedge(jh.GBM(spot=1, vol=0.2), jh.Call(1.1, quantity=float(sys.argv[2])), jh.Ladder([1.1, 99]), maturity=1)
print(round(float(h.weights[0]), 9), h.warnings[0].code)
"""


@pytest.fixture
def folder(tmp_path):
    with disk_cache.for_a_command():  # It puts JAX's settings back.
        yield jh.use_disk_cache(tmp_path / "cache")


@pytest.fixture
def fresh():
    """Makes a program as a new process would, and counts its traces."""

    def make():
        def raised(x, *, power):
            make.traces += 1
            return x**power

        return program(raised)

    make.traces = 0
    return make


def test_two_processes_fill_it_at_once_and_a_third_traces_nothing_but_only_if_asked(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}

    def run(quantity, folder=tmp_path / "cache"):
        command = [sys.executable, "-c", HEDGE_IN_A_NEW_PROCESS, folder, quantity]
        return subprocess.check_output(command, env=environment, text=True).split()

    with ThreadPoolExecutor(2) as pool:
        assert [words[-2] for words in pool.map(run, "13")] == ["1.0", "3.0"]
    assert run("2") == ["2.0", "unresolved-strikes"]
    assert run("2", "")[0] == "traced" and not (tmp_path / "home").exists()


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:99] + b"?!" + data[101:]]
)
def test_a_damaged_entry_is_replaced(folder, fresh, damage):
    def cube():
        return jax.jit(lambda x: x**3)(X).tolist()

    assert fresh()(X, power=2).tolist() == [4, 9] and cube() == [8, 27]
    damaged = {path: damage(path.read_bytes()) for path in folder.iterdir()}
    assert len(damaged) == 2
    for path, content in damaged.items():
        path.write_bytes(content)
    assert fresh()(X, power=2).tolist() == [4, 9] and cube() == [8, 27]
    assert all(path.read_bytes() != content for path, content in damaged.items())
    assert fresh()(X + 1, power=2).tolist() == [9, 16] and fresh.traces == 2


def test_the_key_holds_the_arguments_the_settings_and_the_back_end(folder, fresh, monkeypatch):
    assert fresh()(X, power=2).tolist() == [4, 9]
    assert fresh()(X, power=3).tolist() == [8, 27]
    assert fresh()(X[:1], power=2).tolist() == [4]
    with jax.default_matmul_precision("bfloat16"):
        fresh()(X, power=2)
    assert fresh.traces == 4

    device, key = jax.devices()[0], disk_cache._key("same")

    class Upgraded:
        device_kind, platform, platform_version = device.device_kind, device.client.platform, "next"
        client = property(lambda self: self)

    monkeypatch.setattr(jax, "devices", lambda: [Upgraded()] * jax.device_count())
    assert disk_cache._key("same") != key


def test_its_size_is_bounded_with_jaxs_own_entries_and_the_last_used_stay(folder, fresh):
    fresh()(X, power=2)
    (kept,) = folder.iterdir()
    bound = 3 * kept.stat().st_size
    jh.use_disk_cache(folder.parent, max_bytes=bound)
    for power in range(3, 23):
        jax.jit(lambda x, power=power: x**power)(X)
        os.utime(kept, (0, 0))
        fresh()(X, power=2)
    sizes = [path.stat().st_size for path in folder.parent.rglob("*") if path.is_file()]
    assert 1 < len(sizes) < 21 and sum(sizes) <= bound and fresh.traces == 1


@posix
@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777])
@pytest.mark.parametrize("inner", ["", "programs"])
def test_a_folder_that_others_can_write_to_is_refused(tmp_path, mode, inner):
    (tmp_path / "programs").mkdir(0o700)
    (tmp_path / inner).chmod(mode)
    with pytest.raises(jh.InputError, match="chmod go-w"):
        jh.use_disk_cache(tmp_path)
    assert not disk_cache.is_on()


@posix
def test_an_entry_that_others_can_write_to_is_not_run(folder, fresh):
    fresh()(X, power=2)
    (path,) = folder.iterdir()
    path.chmod(0o660)
    assert fresh()(X, power=2).tolist() == [4, 9] and fresh.traces == 2
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("arguments", [{"max_bytes": -1}, {"max_bytes": "1GB"}, {"folder": "gs://bucket"}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(jh.InputError):
        jh.use_disk_cache(**arguments)


def test_a_program_with_a_callback_or_a_users_function_runs_without_being_saved(folder):
    doubled = program(lambda x: jax.pure_callback(lambda y: 2 * y, x, x))
    applied = program(lambda x, *, function: function(x))
    assert doubled(X).tolist() == applied(X, function=lambda x: x + x).tolist() == [4, 6]
    assert not list(folder.glob("*.program"))


def test_a_piece_is_serialised_once_with_its_program_and_a_users_function_still_is(
    folder, fresh, monkeypatch
):
    offered, put = [], disk_cache._Store.put
    monkeypatch.setattr(disk_cache._Store, "put", lambda *given: offered.append(given[1]) or put(*given))
    fresh()(X, power=5)
    jax.jit(lambda x: x**7)(X)
    assert [key.endswith(".program") for key in offered] == [True, False]

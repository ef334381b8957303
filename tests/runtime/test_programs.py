"""Compiled programs on disk."""

import os
import subprocess
import sys

import jax
import numpy as np

from jaxhedge.runtime import programs

HEDGE_IN_A_NEW_PROCESS = """
import sys, jax, jaxhedge as jh
from jaxhedge.problem.checked import Problem
from jaxhedge.runtime import programs
jax.config.update("jax_enable_x64", True)
programs.keep_programs_in(sys.argv[1])
measure = Problem.measure
Problem.measure = lambda self: print("traced") or measure(self)
h = jh.hedge(jh.GBM(spot=1, vol=0.2), jh.Call(1.1, quantity=float(sys.argv[2])), jh.Ladder([1.1, 99]), maturity=1)
print(round(float(h.weights[0]), 9), h.warnings[0].code)
"""


def test_a_second_process_reloads_a_program_without_tracing(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}

    def run(quantity):
        command = [sys.executable, "-c", HEDGE_IN_A_NEW_PROCESS, tmp_path, quantity]
        return subprocess.check_output(command, env=environment, text=True).split()

    assert run("1") == ["traced", "1.0", "unresolved-strikes"]
    assert run("2") == ["2.0", "unresolved-strikes"]


def test_a_damaged_file_or_new_settings_compile_again(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "_folder", tmp_path)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    traces = []

    def fresh():
        """As a new process would define it."""

        def raised(x, *, power):
            traces.append(power)
            return x**power

        return programs.program(raised)

    x = np.array([2.0, 3.0])
    assert fresh()(x, power=2).tolist() == [4, 9]
    assert fresh()(x + 1, power=2).tolist() == [9, 16] and traces == [2]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert fresh()(x, power=2).tolist() == [4, 9] and traces == [2, 2]
    assert fresh()(x, power=3).tolist() == [8, 27]
    assert fresh()(x[:1], power=2).tolist() == [4]


def test_a_program_with_a_callback_runs_without_being_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "_folder", tmp_path)
    doubled = programs.program(lambda x: jax.pure_callback(lambda y: 2 * y, x, x))
    assert doubled(np.array([2.0])) == 4 and not list(tmp_path.iterdir())

"""A quick slice of the sweep. It runs in a process of its own, with the compiler's optimisations on."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("options", "right"),
    [
        ("gbm --engines gaussian monte-carlo --modes traced", {"gbm": 108}),
        ("heston --engines fourier --modes traced", {"heston": 42}),
        ("cev --engines forward-equation expansion --modes eager", {"cev": 24}),
        ("cev --hedges digital --engines forward-equation monte-carlo --modes eager", {"cev": 12}),
    ],
)
def test_results_are_right_to_their_stated_error(options, right):
    command = [sys.executable, "-m", "tests.engines.accuracy.sweep", "--draws", "6", *options.split()]
    as_users_have_it = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    run = subprocess.run(
        command, cwd=Path(__file__).parents[3], env=as_users_have_it, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
    counts = dict(line.split(" ", 1) for line in run.stdout.splitlines())
    assert {name: json.loads(text)["right"] for name, text in counts.items()} == right

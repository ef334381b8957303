"""What users see of the public names: their docstrings, and their types under `mypy --strict`."""

import functools
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxhedge as jh

ROOT = Path(__file__).parents[1]


def own_classes(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("jaxhedge")]


def written(thing):
    """Its docstring, unless that is the signature that a dataclass makes up."""
    text = thing.__doc__ or ""
    return "" if text.startswith(f"{thing.__name__}(") else text


@pytest.mark.parametrize("name", jh.__all__)
def test_a_docstring_names_every_argument(name):
    thing = getattr(jh, name)
    assert written(thing)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    text = " ".join(map(written, own_classes(thing) if inspect.isclass(thing) else [thing]))
    arguments = {argument for argument in inspect.signature(thing).parameters if argument[0] != "_"}
    assert not arguments - set(re.findall(r"\w+", text))


@pytest.mark.parametrize("name", [name for name in jh.__all__ if inspect.isclass(getattr(jh, name))])
def test_every_method_and_property_has_a_docstring(name):
    documented = {}
    for base in own_classes(getattr(jh, name)):
        for member, value in vars(base).items():
            value = getattr(value, "__func__", value)
            is_code = inspect.isfunction(value) or isinstance(value, property | functools.cached_property)
            if is_code and member[0] != "_" and member not in getattr(base, "__dataclass_fields__", ()):
                documented[member] = documented.get(member) or value.__doc__
    assert not [member for member, text in documented.items() if not text]


USER_PROGRAM = """
from typing import assert_type

import jax
import pandas as pd

import jaxhedge as jh

model = jh.CorrelatedGBM(spot=[1, 1], drift=0.12, vol=0.2, rho=0.9)
claim, ladder = jh.Call(1.0, on=jh.Asset(1)), jh.Ladder([0.9, 1.0, 1.1], extra=[jh.Put(1.0)])
h = assert_type(jh.hedge(model, claim, ladder, maturity=1, limits=jh.Limits(budget=0.1)), jh.Hedge)
assert_type(h.weights, jax.Array)
assert_type(h.problem.instruments, jh.Ladder)
assert_type(jh.hedge(model, [claim], jh.read_chain("chain.csv")), jh.Hedge)
assert_type(jh.hedge(model, claim, jh.Quotes([1.0], bids=[0.1], asks=[0.2]), maturity=1), jh.Hedge)
strip = assert_type(jh.hedge(model, claim, jh.Strip(), maturity=1, pricing={"vol": 0.3}), jh.StripHedge)
assert_type(strip.discretise([0.9, 1.1]).optimal, jh.Hedge)
assert_type(jh.price(model, claim, maturity=1, engine=jh.MonteCarlo(paths=1024)), jh.Price)
assert_type(jh.distribution(model, maturity=1), jh.Distribution)
assert_type(jh.sweep(model, claim, ladder, {"model.rho": [0.5, 0.9]}, maturity=1), jh.Sweep)
assert_type(jh.frontier(h), jh.Frontier)
assert_type(jh.sensitivities(strip), jh.Sensitivities)
assert_type(jh.calibrate("gbm", history=jh.read_history("prices.csv")), jh.Calibration)
assert_type(jh.backtest("gbm", claim, ladder, history=pd.Series([1.0]), maturity=0.25), jh.Backtest)
assert_type(jh.run_spec("spec.toml").result, jh.HedgeResult)
assert_type(jh.run_spec("spec.toml", "sweep", vary={"model.rho": [0.5]}).result, jh.Sweep)

# Under --strict an ignore that is not needed is an error, so each of these slips must be caught.
jh.hedge(model, claim, [0.9, 1.1], maturity=1)  # type: ignore[list-item]
jh.hedge(model, claim, ladder, budget=0.1)  # type: ignore[call-overload]
h.density  # type: ignore[attr-defined]
jh.frontier(model)  # type: ignore[arg-type]
"""


def test_a_users_strict_type_check_sees_the_results_and_catches_slips(tmp_path):
    """Errors inside the package are not the user's, so they are silent."""
    (tmp_path / "user_program.py").write_text(USER_PROGRAM)
    command = ["mypy", "--strict", "--follow-imports=silent", "--cache-dir=.mypy_cache/strict"]
    command.append(tmp_path / "user_program.py")
    done = subprocess.run([sys.executable, "-m", *command], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

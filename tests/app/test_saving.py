"""Saved results and specs. Never rewrite the fixtures: every later version must open them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxhedge as jh

FIXTURES = Path(__file__).parent / "fixtures"


def test_a_saved_hedge_loads_and_runs_again_after_a_move(cli):
    Path("before/out").mkdir(parents=True)
    for name in ("quoted.toml", "chain.csv"):
        shutil.move(name, "before")
    out = cli.json(
        "hedge", "before/quoted.toml", "--set", "model.rho=0.7", "--output", "before/out/hedge.json"
    )
    Path("before").rename("after")
    saved = jh.load("after/out/hedge.json")
    assert (saved.command, saved.rmse, saved.options) == ("hedge", out["rmse"], out["options"])
    assert saved.spec["model"]["rho"] == 0.7 and saved.spec["maturity"] == 90 / 365
    assert saved.data["spec"]["instruments"]["chain"] == "../chain.csv"

    again = jh.run_spec(saved.spec).result
    np.testing.assert_array_equal(saved.weights, again.weights)
    spots = np.array([0, 4321, 5000, 9000])
    np.testing.assert_allclose(saved.profile(spots), again.profile(spots), rtol=1e-9, atol=1e-4)
    assert saved.to_frame()["strike"].tolist() == saved.strikes.tolist()
    with pytest.raises(AttributeError, match="Did you mean 'rmse'"):
        _ = saved.rmes


def test_python_gives_what_the_command_gives(cli):
    run = jh.run_spec("spec.toml", overrides={"model.vol": np.array([0.2, 0.3])})
    assert run.to_dict() == cli.json("hedge", "spec.toml", "--set", "model.vol[1]=0.3")
    run.save("saved.json")
    assert jh.load("saved.json").cost == float(run.result.cost)
    with pytest.raises(jh.InputError, match="an input"):
        run.save("spec.toml")
    with pytest.raises(jh.InputError, match="Did you mean 'hedge'"):
        jh.run_spec("spec.toml", "hegde")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_format_1_result_opens(tmp_path, encoding):
    (tmp_path / "result.json").write_text((FIXTURES / "result-1.json").read_text(), encoding, newline="\r\n")
    saved = jh.load(tmp_path / "result.json")
    assert (saved.format, saved.engine) == (1, "gaussian")
    assert (saved.rmse, saved.cost) == pytest.approx((0.0876181473071, 0.0863189856261), abs=1e-8)
    assert saved.profile(1.0) == pytest.approx(0.0393674243579, abs=1e-8)


def test_the_format_1_specs_give_the_saved_answer():
    saved = jh.load(FIXTURES / "result-1.json")
    for spec in (saved.spec, FIXTURES / "spec-1.toml"):
        np.testing.assert_allclose(jh.run_spec(spec).result.weights, saved.weights, atol=1e-7)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "Upgrade"),
        ({"format": True}, "no format"),
        ({"spec": None}, "no spec"),
        ({"warnings": [1]}, "damaged"),
        ({"options": [{}]}, "damaged"),
        ({"bond": "1"}, "damaged"),
    ],
)
def test_a_file_that_is_no_saved_result_is_refused(tmp_path, change, words):
    path = tmp_path / "result.json"
    path.write_text(json.dumps(json.loads((FIXTURES / "result-1.json").read_text()) | change))
    with pytest.raises(jh.InputError, match=words):
        jh.load(path)
    path.write_text(path.read_text()[:-5])
    with pytest.raises(jh.InputError, match="not JSON"):
        jh.load(path)

"""Reading specs: what is accepted, and what the refusals say."""

import copy
import datetime
import math
import random
import tomllib
from pathlib import Path
from typing import ClassVar

import pytest

import jaxhedge as jh
from jaxhedge.app.spec import filling, toml_text
from jaxhedge.app.spec.whole_spec import read_spec
from jaxhedge.models.registry import MODELS
from jaxhedge.params import Number, parameter

REFUSALS = [
    ("model.volatilty=0.2", ["model.volatilty", "Did you mean 'vol'"]),
    ("modle.rho=0.2", ["modle", "Did you mean 'model'"]),
    ("model.kind=hestn", ["model.kind", "Did you mean 'heston'"]),
    ("model.kind=", ["model.kind is missing"]),
    ("model.vol=", ["model.vol", "history"]),
    ("model.rho=1.2", ["model.rho is 1.2", "between -1 and 1"]),
    ('model.rho="0.9"', ["model.rho is the text", "number"]),
    ("model.rho=true", ["model.rho is true"]),
    ("model.rho=nan", ["model.rho is nan"]),
    ("model.rho=[0.5]", ["model.rho is [0.5]", "one number"]),
    ("model.vol=[0.2, true]", ["model.vol is [0.2, true]"]),
    ("model.vol=[0.2, 0.2, 0.2]", ["model.vol has 3 entries"]),
    ("model.vol[2]=0.3", ["model.vol is a list of 2"]),
    ("model.correlation=[[1, 0], [0]]", ["model.correlation", "one length"]),
    ("model.rate=" + "9" * 400, ["model.rate is inf"]),
    ("model=3", ["model is 3", "table"]),
    ("maturity=0", ["maturity is 0"]),
    ("maturity=", ["maturity is missing"]),
    ("limits.maturity=1", ["above the first table"]),
    ("claim=", ["claim is missing"]),
    ("claim.strike=", ["claim.strike is missing"]),
    ("claim.on.index=1.5", ["claim.on.index is 1.5", "whole number"]),
    ("claim.on={kind='letf', levrage=3}", ["claim.on.levrage", "'leverage'"]),
    ("claim.on={knd='letf', leverage=3}", ["claim.on.knd", "'kind'"]),
    ("claim.barrier={kind='down', level=0.8}", ["claim.barrier.kind", "down-and-out"]),
    ("instruments=", ["nothing to hedge with"]),
    ("instruments.strip=[0, inf]", ["instruments.strikes and instruments.strip"]),
    ("instruments.edges=true", ["instruments.edges goes with strip"]),
    ("instruments.bond=1", ["instruments.bond is 1", "true or false"]),
    ("instruments.strikes={from=1, to=2, count=1e10}", ["instruments.strikes.count", "1,000,000"]),
    ("instruments.strikes={from=1, to=2, count=2.5}", ["instruments.strikes.count is 2.5"]),
    ("instruments.strikes={from=1, count=3}", ["instruments.strikes.to is missing"]),
    ("instruments.extra=[{payoff='put', strike=[1, 2], price=0.1}]", ["instruments.extra[0].price"]),
    ("instruments={chain='absent.csv'}", ["instruments.chain", "absent.csv"]),
    ("instruments={chain='chain.csv', expiry=2026-06-19}", ["2026-06-18"]),
    ("limits={budget=1, budget_fraction=0.5}", ["limits", "Keep one"]),
    ("limits.max_legs=-1", ["limits.max_legs is -1"]),
    ("limits.floor=", ["Cannot remove limits.floor"]),
    ("engine={kind='gaussian', paths=5}", ["engine.paths is unknown"]),
    ("engine={kind='monte-carlo', paths=1e15}", ["engine.paths"]),
    ("engine={kind='expansion', order=99}", ["engine.order"]),
    ("pricing.rho=2", ["pricing.rho is 2"]),
    ("backtest.every=0", ["backtest.every is 0"]),
    ("calibrate.through=weights", ["calibrate.weights is missing"]),
    ("model.rho", ["--set model.rho=0.5"]),
    ("model..rho=1", ["not a key"]),
]


@pytest.mark.parametrize(("setting", "words"), REFUSALS, ids=[setting[:40] for setting, _ in REFUSALS])
def test_a_refusal_names_the_key_and_the_cause(cli, setting, words):
    message = cli.error("hedge", "spec.toml", "--set", setting)
    assert [word for word in words if word not in message] == [], message


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("rho = 0,9", "decimal point"),
        ("rho = .9", "zero before"),
        ("rho = 90%", "fraction"),
        ("rho = “0.9”", "straight quotes"),
        ("rho = high", "in quotes"),
        ("rho = 0.9\nrho = 0.8", "once"),
    ],
)
def test_bad_toml_shows_the_line_and_a_fix(cli, line, hint):
    spec = Path("spec.toml")
    spec.write_text(spec.read_text().replace("rho = 0.9", line), encoding="utf-8")
    message = cli.error("hedge", spec)
    assert line.split("\n")[-1] in message and hint in message and "line" in message


@pytest.mark.parametrize("path", ["absent.toml", ".", "chain.csv"])
def test_a_file_that_is_no_spec_is_refused(cli, path):
    assert path in cli.error("hedge", path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_ends(cli, encoding, ending):
    text = Path("spec.toml").read_text()
    Path("other.toml").write_bytes(
        f"# Café\n{text}".replace("\n", ending).replace(" =", "\u00a0=").encode(encoding)
    )
    assert toml_text.read_document("other.toml") == tomllib.loads(text)


@pytest.mark.parametrize(
    "written",
    [
        r'"users\new\té.csv"',
        r'"users\\new\\té.csv"',
        r"'users\new\té.csv'",
        r'".\users\new\té.csv"',
        r'"users/new/t\u00e9.csv"',
    ],
)
def test_windows_paths_are_relative_to_the_spec(cli, written):
    chain = Path("desk/users/new/té.csv")
    chain.parent.mkdir(parents=True)
    Path("chain.csv").rename(chain)
    text = Path("quoted.toml").read_text().replace('"chain.csv"', written)
    Path("desk/spec.toml").write_text(f'# A lone " in a comment opens no string.\n{text}', encoding="utf-8")
    assert read_spec("desk/spec.toml", ()).files[-1].samefile(chain)


def test_letter_case_and_short_forms(cli):
    spec = {
        "Model": {"Kind": "GBM", "Spot": 1, "VOL": 0.2},
        "claim": {"payoff": "Digital_Call", "strike": 0.04, "on": "variance"},
        "limits": {"max-legs": 3.0},
        "engine": {"paths": 1e4},
    }
    stated = read_spec(spec, ())
    assert stated.model_class is jh.GBM and stated.limits.max_legs == 3
    assert isinstance(stated.claims[0].claim, jh.DigitalCall) and stated.claims[0].claim.on.kind == "variance"
    assert (stated.engine.kind, stated.engine.paths) == ("monte-carlo", 10_000)
    assert "Model" in spec  # The caller's dict is left alone.


def test_settings_reach_lists_tables_and_plain_text():
    document = {"model": {"vol": [0.2, 0.2], "rho": 0.5}, "claim": [{"strike": 1}, {"strike": 2}]}
    for setting in [
        "model.vol[1]=.3",
        "model.rho=",
        "claim[1].strike=3",
        r"instruments.chain=new\a b.csv",
        "x.y=2026-06-18",
    ]:
        toml_text.override(document, *toml_text.parse_setting(setting))
    assert document == {
        "model": {"vol": [0.2, 0.3]},
        "claim": [{"strike": 1}, {"strike": 3}],
        "instruments": {"chain": r"new\a b.csv"},
        "x": {"y": datetime.date(2026, 6, 18)},
    }


def test_a_registered_model_is_a_spec_kind_with_its_own_keys(cli, monkeypatch):
    class Tilted(jh.GBM):
        kind: ClassVar[str] = "tilted"
        tilt: Number = parameter(at_least=0, at_most=1, kw_only=True)

    monkeypatch.setitem(MODELS, "tilted", Tilted)
    model = {"kind": "tilted", "spot": 1, "vol": 0.2, "tilt": 0.25}
    assert filling.fill(read_spec({"model": model}, ()), needs_pricing=True).model.tilt == 0.25
    with pytest.raises(jh.InputError, match="model.tilt is 2"):
        read_spec({"model": model}, [("model.tilt", 2)])


FULL = """
[pricing]
rho = 0.8
[[instruments.extra]]
payoff = "put"
strike = [0.9, 1.0]
price = [0.1, 0.2]
on = { kind = "letf", leverage = 3 }
barrier = { kind = "up-and-out", level = 2 }
[limits]
max_legs = 3
long_only = true
[engine]
kind = "monte-carlo"
paths = 4096
[backtest]
warmup = 10
[calibrate]
free = ["drift"]
drift_prior = { mean = 0.05, sd = 0.02 }
"""
ODD = [
    0,
    -1,
    2.5,
    10**30,
    1e308,
    math.nan,
    math.inf,
    True,
    "",
    "x",
    "\0",
    ".",
    "chain.csv",
    [],
    [[]],
    [1, "a"],
    [[1, 2], [3]],
]
ODD += [[{}], {}, {"kind": 1}, {"file": "chain.csv"}, datetime.date(2026, 1, 1), datetime.time(1), None]
KEYS = [
    "history",
    "on",
    "strip",
    "at",
    "chain",
    "expiry",
    "as_of",
    "root",
    "columns",
    "multiplier",
    "encoding",
    "decimal",
]
KEYS += ["scenarios", "through", "weights", "price", "kind"]


def outcome(spec):
    """Everything short of computing. Any exception but a clear refusal fails the test."""
    try:
        stated = read_spec(spec, ())
        stated.require_claims()
        filling.instruments_of(stated, filling.fill(stated, needs_pricing=False))
    except jh.JaxhedgeError:
        return "refused"
    return "read"


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def test_mangled_values_give_a_result_or_a_clear_error(cli):
    chance, outcomes = random.Random(0), []
    originals = [tomllib.loads(Path(name).read_text() + FULL) for name in ("spec.toml", "quoted.toml")]
    for _ in range(1200):
        document = copy.deepcopy(chance.choice(originals))
        node, key = chance.choice(list(places(document)))
        if isinstance(node, dict) and chance.random() < 0.4:
            key = chance.choice(KEYS)
        node[key] = copy.deepcopy(chance.choice(ODD))
        outcomes.append(outcome(document))
    assert 20 < outcomes.count("read") < outcomes.count("refused")


def test_mangled_text_gives_a_result_or_a_clear_error(cli):
    chance, outcomes = random.Random(1), []
    original = (Path("spec.toml").read_text() + FULL).encode()
    scraps = [
        b"",
        b'"',
        b"'",
        b"\\",
        b"[",
        b"]",
        b"{",
        b"=",
        b"\n",
        b"\xff",
        b"\0",
        b"#",
        b"9" * 5000,
        b"[" * 3000,
    ]
    for _ in range(600):
        start = chance.randrange(len(original))
        end = start + chance.choice([0, 1, 1, 5, 1000])
        Path("mangled.toml").write_bytes(original[:start] + chance.choice(scraps) + original[end:])
        outcomes.append(outcome("mangled.toml"))
    assert 20 < outcomes.count("read") < outcomes.count("refused")

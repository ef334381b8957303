"""`calibrate --write` keeps the user's text, and what it writes means the filled spec."""

import copy
import datetime
import json
import math
import os
import random
import re
import threading
from contextlib import suppress
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st
from tomlkit.exceptions import ParseError

import jaxhedge as jh
from jaxhedge.app import rewriting
from jaxhedge.app.spec.toml_text import read_document

HEADING = "# Written by jaxhedge calibrate, with the fitted values.\n"
COMMENTED = """\
# Société's book.

[Model]   # the index
KIND = "GBM"          # the simplest
drift = 7e-2          # our view
# vol = 0.2

# What we owe.
[[claim]]
payoff = "Call"
strike = 5_000
on = "spot"

[[claim]]
payoff = "put"
strike = 80
on = { kind = "letf", leverage = 3, spot = 80 }   # the fund

[calibrate]
free = "vol"  # nothing else

# What we trade.
[instruments]
chain = 'chain.csv'   # Friday's
"""


def rewritten(folder, text, spec):
    (folder / "source.toml").write_text(text, "utf-8")
    written = rewriting.rewritten(folder / "source.toml", spec, heading="Top")
    (folder / "written.toml").write_text(written, "utf-8")
    assert read_document(folder / "written.toml") == spec
    return written.removeprefix("# Top\n")


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
)
def test_only_the_filled_keys_change(cli, encoding, newline):
    Path("mine.toml").write_text(COMMENTED, encoding, newline=newline)
    out = cli.json("calibrate", "mine.toml", "--write", "fitted.toml")
    model, fund = jh.run_spec("mine.toml", "calibrate").spec["model"], out["filled"]["claim[1].on.fee"]
    added = "".join(f"{key} = {model[key]!r}\n" for key in model if key not in ("kind", "drift"))
    expected = (
        COMMENTED.replace("# our view\n", "# our view\n" + added)
        .replace("spot = 80 }", f"spot = 80, fee = {fund['value']} }}")
        .replace("[calibrate]\nfree", "# [calibrate]\n# free")
    )
    assert "vol = " in added and Path("fitted.toml").read_bytes() == (HEADING + expected).encode()


def test_settings_and_paths_follow_the_written_file(cli):
    Path("data").mkdir()
    Path("out").mkdir()
    Path("chain.csv").rename("data/chain.csv")
    Path("mine.toml").write_text(COMMENTED.replace("'chain.csv'", '"data\\chain.csv"'), "utf-8")
    options = ["--set=model.drift=0.05", "--set=claim[0].on=", "--set=limits.budget=9", "--expiry=2026-06-18"]
    cli.json("calibrate", "mine.toml", *options, "--write", "out/fitted.toml", "--output", "fit.json")
    text = Path("out/fitted.toml").read_text("utf-8")
    assert "drift = 0.05          # our view\n" in text and '\n# on = "spot"\n' in text
    assert text.endswith(
        'chain = "../data/chain.csv"   # Friday\'s\nexpiry = 2026-06-18\n\n[limits]\nbudget = 9\n'
    )
    saved, again = jh.load("fit.json").spec, jh.run_spec("out/fitted.toml", "price")
    assert again.fit is None and again.sources == {"maturity": "chain"}
    assert all(again.spec[key] == saved[key] for key in ("model", "limits"))


def test_the_source_is_never_written_over(cli):
    Path("mine.toml").write_text(COMMENTED, "utf-8")
    assert "an input" in cli.error("calibrate", "mine.toml", "--write", "./mine.toml")
    assert Path("mine.toml").read_text("utf-8") == COMMENTED


@pytest.mark.skipif(os.name != "posix", reason="uses a named pipe")
def test_a_spec_from_a_pipe_is_written_afresh(cli):
    os.mkfifo("pipe.toml")
    threading.Thread(target=Path("pipe.toml").write_text, args=(COMMENTED, "utf-8"), daemon=True).start()
    out = cli.json("calibrate", "pipe.toml", "--write", "fitted.toml")
    assert read_document("fitted.toml")["model"]["vol"] == out["parameters"]["vol"]


@pytest.mark.parametrize(
    ("before", "spec", "after"),
    [
        ("m.a = 1 # one\nm.b = 2", {"m": {"a": 3, "b": 2, "c": 4}}, "m.a = 3 # one\nm.b = 2\nm.c = 4\n"),
        ("[m]\n  Jump-Rate = 1 # a year\n", {"m": {"jump_rate": 2}}, "[m]\n  Jump-Rate = 2 # a year\n"),
        ("v = [\n 1, # x\n 2, # y\n]\n", {"v": [1.0, 2.5]}, "v = [\n 1, # x\n 2.5, # y\n]\n"),
        ("on = 'a' # x\n", {"on": {"kind": "a", "fee": 0.0}}, 'on = {kind = "a", fee = 0.0} # x\n'),
        ("bond = 1\n", {"bond": True}, "bond = true\n"),
        ("# Top\na = 1\n", {"a": 1}, "a = 1\n"),
    ],
)
def test_each_form_is_edited_in_place(tmp_path, before, spec, after):
    assert rewritten(tmp_path, before, spec) == after


def test_an_edit_that_would_change_the_meaning_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(rewriting, "_remove", lambda part, name: None)
    assert rewritten(tmp_path, "a = 1\nb = 2\n", {"a": 1}) == "a = 1\n"


KEYS = ("model", "claim", "jump_rate", "vol", "extra")
LEAVES = (
    0,
    3,
    0.1 + 0.2,
    -1e-300,
    math.inf,
    True,
    "é 'x\".csv",
    "a\\b",
    datetime.date(2026, 6, 18),
    [],
    [1, 2.5],
)


def random_value(draw, depth):
    shape = draw.random() if depth else 1
    if shape < 0.45:
        return random_table(draw, depth - 1)
    if shape < 0.6:
        return [random_table(draw, depth - 1) for _ in range(draw.randint(1, 3))]
    return copy.deepcopy(draw.choice(LEAVES))


def random_table(draw, depth):
    return {key: random_value(draw, depth) for key in draw.sample(KEYS, draw.randint(0, 4))}


def changed(draw, value):
    """With some values replaced, and some keys added or removed, as a fit and `--set` do."""
    if draw.random() < 0.12:
        return random_value(draw, 1)
    if isinstance(value, list):
        return [changed(draw, item) for item in value]
    return changed_table(draw, value) if isinstance(value, dict) else value


def changed_table(draw, table):
    kept = {key: changed(draw, item) for key, item in table.items() if draw.random() < 0.9}
    return kept | {key: random_value(draw, 1) for key in KEYS if key not in table and draw.random() < 0.2}


class Typist:
    """Writes a spec in a random mix of TOML's forms, with a numbered comment wherever one may stand."""

    def __init__(self, draw):
        self.draw, self.count = draw, 0

    def comment(self):
        self.count += 1
        return f"# note {self.count}."

    def key(self, key):
        return self.draw.choice([key, key.upper(), key.replace("_", "-"), f'"{key}"'])

    def inline(self, value):
        if isinstance(value, dict):
            return "{ " + ", ".join(pair for key in value for pair in self.pairs(key, value[key])) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(self.inline, value)) + "]"
        return json.dumps(value) if isinstance(value, str | bool) else str(value)

    def pairs(self, key, value):
        name = self.key(key)
        if isinstance(value, dict) and value and self.draw.random() < 0.4:
            return [f"{name}.{pair}" for inner in value for pair in self.pairs(inner, value[inner])]
        return [f"{name} = {self.inline(value)}"]

    def blocks(self, table, path="", header=""):
        """The table's own lines, and then each of its subtables."""
        lines, later = [], []
        for key, value in table.items():
            name, headed = f"{path}{self.key(key)}", self.draw.random() < 0.6
            if headed and isinstance(value, dict):
                later += self.blocks(value, f"{name}.", f"[{name}]")
            elif headed and value and isinstance(value, list) and isinstance(value[0], dict):
                tables = (self.blocks(item, f"{name}.", f"[[{name}]]") for item in value)
                later.append("".join(block for blocks in tables for block in blocks))
            else:
                lines += self.pairs(key, value)
        if header and (lines or not later or "[[" in header or self.draw.random() < 0.5):
            lines.insert(0, header)
        if self.draw.random() < 0.3:
            self.draw.shuffle(later)
        own = "".join(f"{self.comment()}\n{line}  {self.comment()}\n" for line in lines)
        return [own + self.draw.choice(["", "\n"]), *later]


def notes(text):
    return sorted(re.findall(r"# note \d+\.", text))


@settings(max_examples=300)
@given(seed=st.integers(0, 2**32))
def test_any_edit_reads_back_and_keeps_every_comment(tmp_path_factory, seed):
    draw, folder = random.Random(seed), tmp_path_factory.getbasetemp()
    old = random_table(draw, 3)
    text = "".join(Typist(draw).blocks(old))
    written = rewritten(folder, text, changed_table(draw, old))
    assert read_document(folder / "source.toml") == old
    # tomlkit refuses a few valid orders of subtables, and repeats a header's comment in a few others.
    with suppress(ParseError):
        kept = notes(tomlkit.parse(text).as_string())
        assert notes(written) == kept and set(kept) == set(notes(text))

"""Specs with several dates: what they pose, and what they refuse. Nothing here solves a hedge."""

import datetime
import tomllib
from pathlib import Path

import pytest

import jaxhedge as jh
from jaxhedge.app import saving
from jaxhedge.app.spec import filling
from jaxhedge.app.spec.toml_text import parse_setting
from jaxhedge.app.spec.whole_spec import read_spec
from jaxhedge.app.starters import generated, write_starter
from jaxhedge.hedging.hedge import prepare

MIXED = """\
[model]
kind = "gbm"
vol = 0.2

[[claim]]
payoff = "call"
strike = 5000
expiry = 2026-06-01

[[claim]]
payoff = "put"
strike = 4800
maturity = 0.1

[[instruments]]
chain = "barrier-expiries.csv"  # Generated
expiry = [2026-04-17, 90]
kinds = "Calls"
forward = false

[[instruments]]
strikes = [4000, 6000]
maturity = [0.1, 0.2]
extra = [{ payoff = "put", strike = 1, expiry = 2026-04-17, on = { kind = "letf", leverage = 2 } }]

[horizon]
at = 0.15
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dates")
    for name in ("asian-dates", "barrier"):
        write_starter(name, folder)
    (folder / "mixed.toml").write_text(MIXED)
    (folder / "dear.csv").write_text(
        (folder / "barrier-expiries.csv").read_text().replace("Last: 5000", "Last: 5500")
    )
    return folder


def posed(spec, *settings):
    stated = read_spec(spec, map(parse_setting, settings))
    stated.require_maturity()
    filled = filling.fill(stated, needs_pricing=False)
    return stated, filled, filling.instruments_of(stated, filled)


def test_tables_claims_and_extras_have_their_own_dates(folder):
    stated, filled, tables = posed(folder / "mixed.toml", "instruments[1].strikes=[4500]")
    assert stated.maturities() == [73 / 365, 0.1] and stated.horizon.at == 0.15
    assert [(table.maturity, table.put_count, table.forward) for table in tables[:2]] == [
        (28 / 365, 0, False),
        (90 / 365, 0, False),
    ]
    assert tables[2].strikes.tolist() == [4500] and tables[2].extra[0].claim.maturity == 28 / 365
    # At the claim's 73 days the same quotes would give a rate of 0.049.
    assert filled.model.rate == pytest.approx(generated.RATE, abs=1e-3) and "maturity" not in filled.sources


def test_the_resolved_spec_is_saved_and_written_and_poses_the_same(folder):
    stated, filled, tables = posed(folder / "mixed.toml")
    spec = filling.resolved(stated, filled)
    assert spec["instruments"][1]["extra"][0]["on"]["spot"] == 1 and stated.files[-1].name.endswith(".csv")
    text = saving.spec_text(spec, folder / "copy.toml", source=folder / "mixed.toml", heading="A copy")
    assert '"Calls"' in text and "# Generated" in text
    (folder / "copy.toml").write_text(text)
    document = {"format": 1, "command": "price", "warnings": []}
    (folder / "saved.json").write_text(saving.result_text(document, spec, folder / "saved.json"))
    for again in (folder / "copy.toml", jh.load(folder / "saved.json").spec):
        other, refilled, same = posed(again)
        assert other.maturities() == stated.maturities() and not refilled.fit
        assert [one.strikes.tolist() for one in same] == [one.strikes.tolist() for one in tables]


@pytest.mark.parametrize(("name", "expiries", "needs_q"), [("asian-dates", 4, False), ("barrier", 3, True)])
def test_the_starters_pose_a_problem_across_dates(folder, name, expiries, needs_q):
    stated, filled, tables = posed(folder / f"{name}.toml", "model.history=", "model.vol=0.2")
    assert all("generated" in path.read_text()[:600].lower() for path in stated.files)
    problem = prepare(filled.model, filled.claims, tables, horizon=stated.horizon)
    assert len(problem.instruments.tables) == expiries and filling.values_under_q(stated) == needs_q
    assert problem.instruments.notices == ()


def test_with_no_expiry_the_next_is_taken_and_valued_under_q(folder):
    settings = ("model.history=", "model.vol=0.2", "instruments.expiry=")
    stated, _, quotes = posed(folder / "asian-dates.toml", *settings, "claim.expiry=2026-05-20")
    assert quotes.listing.expiry == generated.EXPIRY and filling.values_under_q(stated)
    assert [notice.code for notice in quotes.notices] == ["next-expiry"]
    with pytest.raises(jh.InputError, match=r"4 expiries.*under \[instruments\] as expiry"):
        posed(folder / "asian-dates.toml", *settings, "claim.expiry=")


def test_with_no_chain_an_expiry_counts_from_the_history(folder):
    spec = tomllib.loads((folder / "barrier.toml").read_text()) | {"instruments": {"strikes": [4500]}}
    spec["model"]["history"] = folder / "barrier-index.csv"
    assert read_spec(spec, [("claim.expiry", datetime.date(2026, 3, 30))]).require_maturity() == 10 / 365


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("claim[0].maturity=1", "claim[0].expiry and claim[0].maturity are both set"),
        ("claim[0].expiry=2026-03-20", "not after the chain's quote date, 2026-03-20"),
        ("claim[0].expiry=0.5", "claim[0].expiry is 0.5, but it must be a date"),
        ("claim[0].expiry=", "maturity is missing"),
        ("claim[1].maturity=-1", "claim[1].maturity is -1"),
        ("instruments[0]={strikes=[]}", "nothing gives today's"),
        ("instruments[0].maturity=1", "above the first table"),
        ("instruments[0].expiry=[true]", "instruments[0].expiry is [true]"),
        ("instruments[0].kinds=call", "Did you mean 'calls'"),
        ("instruments[1].expiry=all", "Give maturity in years"),
        ("instruments[1]={bond=false}", "instruments[1].strikes is missing"),
        ("instruments[1]={chain='barrier-expiries.csv', as_of=2026-03-19}", "quotes of one day"),
        ("instruments[1]={chain='dear.csv'}", "one underlying"),
        ("instruments.expiry=all", "Name an entry"),
        ("horizon.at=0", "horizon.at is 0"),
        ("horizon.unwind=1", "true or false"),
        ("horizon.maturity=1", "above the first table"),
    ],
)
def test_refusals(cli, folder, setting, words):
    assert words in cli.error("hedge", folder / "mixed.toml", "--set", setting)


def test_a_fit_through_the_hedge_needs_one_date(cli):
    settings = ("--set", "instruments.maturity=[0.5, 1]", "--set", "calibrate={free='rho', weights=[1]}")
    assert "on one date" in cli.error("calibrate", "spec.toml", *settings)


def test_price_and_inspect_show_each_date(cli, folder):
    claim = tomllib.loads(Path("spec.toml").read_text())["claim"]
    book = jh.run_spec(
        "spec.toml", "price", overrides={"claim": [claim | {"maturity": 0.5}, claim]}
    ).to_dict()
    assert book["maturities"] == [0.5, 1.0] and book["prices"][0] < book["prices"][1]
    path = folder / "barrier-expiries.csv"
    found = cli.json("inspect", path, "--expiry", "2026-07-17,28")["by_expiry"]
    assert [(part["expiry"], part["usable"]) for part in found] == [("2026-04-17", 22), ("2026-07-17", 22)]
    assert "2026-05-15" in cli.text("inspect", path, "--expiry", "all")

"""Books of claims from files. All of them are generated."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import jaxhedge as jh
from jaxhedge.app.spec.whole_spec import read_spec
from jaxhedge.presentation.descriptions.problems import claim_names, names_at

TODAY = "2026-03-20"
PLAIN = """\
id,payoff,strike,quantity,expiry,cap,floor
A,call-spread,5000,2,2027-03-20,0.08,-0.1
B,put,4800.5,-3,2026-06-18,,
C,call-spread,4000,250,2027-03-20,0.125,-0.05
"""
MESSY = """\
Generated policies;;

Policy No;Type;Initial Level;Account Value;Maturity;Cap Rate (%);Floor
A;Call Spread;5.000,00 €;10.000,00 €;20.03.2027;8;-10 %
B;P;4.800,50 €;(14.401,50 €);18.06.2026;uncapped;
;;;;;;
C;call_spread;4.000,00 €;1.000.000,00 €;20.03.2027;12,5;-5%
"""
NAMES = [
    "2 x call-spread at 5000 on the underlying, cap 8%, floor -10%, due in 1 year",
    "-3 x put at 4800.5 on the underlying, due in 0.2466 years",
    "250 x call-spread at 4000 on the underlying, cap 12.5%, floor -5%, due in 1 year",
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("books") / "book.csv"

    def read(text, encoding="utf-8", **options):
        path.write_text(text, encoding)
        return jh.read_claims(path, as_of=TODAY, **options)

    return read


def names(book):
    return names_at(book, book.order)


def test_spellings_give_one_book(read, tmp_path):
    sheet = openpyxl.Workbook()
    for row in (line.split(",") for line in PLAIN.splitlines()):
        sheet.active.append(
            [float(cell) if cell[-1:].isdigit() and cell[4:5] != "-" else cell for cell in row]
        )
    sheet.active["E2"] = datetime.date(2027, 3, 20)
    sheet.save(tmp_path / "book.xlsx")
    for book in (read(PLAIN), read(MESSY, "utf-16"), jh.read_claims(tmp_path / "book.xlsx", as_of=TODAY)):
        assert (names(book), list(book.labels), book.warnings, len(book)) == (NAMES, ["A", "B", "C"], (), 2)


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.sampled_from(["call", "put"]), st.integers(1, 999), st.integers(1, 3)), min_size=1)
)
def test_every_row_keeps_its_place(read, rows):
    book = read("\n".join(["payoff,strike,maturity", *(",".join(map(str, row)) for row in rows)]))
    assert names(book) == claim_names(
        [{"call": jh.Call, "put": jh.Put}[k](s, maturity=t) for k, s, t in rows]
    )


def test_nested_keys_and_defaults_where_they_apply(read):
    text = "strike,payoff,on.kind,past.value,past.fixings,barrier.kind,barrier.level,cap\n"
    text += "100,,average,98,3,,,\n90,put,,,,down-and-in,80,\n110,,,,,,,none\n"
    book = read(text, defaults={"payoff": "call-spread", "cap": 0.1, "on": {"kind": "average", "fixings": 9}})
    seasoned, put, uncapped = (next(c for c in book if c.strike == strike) for strike in (100, 90, 110))
    assert (seasoned.cap, seasoned.on.fixings, seasoned.on.past.value, seasoned.on.past.fixings) == (
        0.1,
        9,
        98,
        3,
    )
    assert (type(put), put.barrier.kind, put.barrier.level, put.on.past) == (jh.Put, "down-and-in", 80, None)
    assert uncapped.cap is None


def test_every_bad_row_is_in_one_error(read):
    faults = {
        "D,call-spread,5000,1,2027-03-20,8,": "cap is 8, with no percent sign",
        "E,call-spread,5000,1,2027-03-20,8%,10%": "floor is 0.1, but it must be between -1 and 0",
        "F,cal,5000,1,2027-03-20,,": "payoff 'cal' is unknown. Did you mean 'call'?",
        "G,put,5000,,2027-03-20,,": "quantity is blank",
        "H,put,5000,1,2027-03-20,8%,": "a put has no cap",
        "I,put,5,000.5,1,2027-03-20,,x": "8 cells under a header of 7",
        "J,put,5000,1,2026-01-02,,": "expiry is 2026-01-02, which is not after as_of",
        "K,put,5000,1,soon,,": "expiry 'soon' is not a date",
        "L,call-spread,5000,1,2027-03-20,#N/A,": "cap '#N/A' is not a number",
        "M,,,,,,": "quantity is blank",
        "N,put,-1,1,2027-03-20,,": "strike is -1",
    }
    with pytest.raises(jh.InputError, match="book.csv has 11 bad rows") as caught:
        read(PLAIN + "\n".join(faults))
    for line, fault in enumerate(faults.values(), 5):
        assert any(
            f" {line}" in (said := one.partition(":"))[0] and fault in said[2]
            for one in str(caught.value).splitlines()
        )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (",cap,", ",cpa,", "unknown column 'cpa'. If it is cap"),
        (",cap,", ",caps,", "unknown column 'caps'"),
        (",floor", ",flor", "If it is floor"),
        (",floor", ",Cap Rate", "two columns for cap"),
        ("id,", "underlying,", "its rows differ: A, B, C"),
        ("strike", "k", "no column for strike"),
        ("2027-03-20", "01/02/2027", "the day or the month first"),
    ],
)
def test_a_column_that_matters_is_never_dropped(read, old, new, words):
    with pytest.raises(jh.InputError, match=words):
        read(PLAIN.replace(old, new).replace("2026-06-18", "06/07/2026" if "/" in new else "2026-06-18"))


def test_what_is_left_out_is_listed(read):
    text = PLAIN.replace(",cap,", ",Max Credit,") + "Total,,,249,,,\n"
    skipped, ignored = read(text).warnings
    assert "line 5, 'Total 249'" in skipped.message and "'Max Credit'" in ignored.message
    assert [notice.code for notice in read(text, ignore=["max credit"]).warnings] == ["skipped-rows"]
    assert names(read(text, columns={"cap": "Max Credit"})) == NAMES


def test_the_command_prices_each_row_in_its_order(cli):
    Path("book.csv").write_text("policy,strike,maturity\nP1,110,1\n=1+1,90,0.25\n,100,1\n")
    claims = '[[claim]]\nfile = "book.csv"\npayoff = "call"\n[[claim]]\npayoff = "call"\nstrike = 95\nmaturity = 1\n'
    Path("book.toml").write_text(f'[model]\nkind = "gbm"\nspot = 100\nvol = 0.2\n{claims}')
    found = cli.json("price", "book.toml", "--output", "saved.json")
    strikes, std = np.array([110, 90, 100, 95]), 0.2 * np.sqrt(found["maturities"])
    score = np.log(100 / strikes) / std + std / 2
    np.testing.assert_allclose(found["prices"], 100 * ndtr(score) - strikes * ndtr(score - std), rtol=1e-11)
    assert (found["labels"], found["maturities"]) == (["P1", "=1+1", "line 4", "claim[1]"], [1, 0.25, 1, 1])
    assert jh.run_spec(jh.load("saved.json").spec, "price").result.value.tolist() == found["prices"]
    assert "The 4 claims are worth" in cli.text("price", "book.toml")


def test_the_starter_holds_every_policy_and_reports_those_that_have_expired(cli):
    cli.json("init", "annuity")
    stated = read_spec("annuity.toml", ())
    assert sum(item.claim.size for item in stated.claims) == 1200 and not stated.warnings
    assert len(stated.chains[0].by_expiry) == len(set(stated.maturities())) == 12
    policies = Path("annuity-policies.csv")
    count = (text := policies.read_text()).count("2026-04-17")
    policies.write_text(text.replace("2026-04-17", "2026-03-01"))
    assert f"has {count} bad rows" in cli.error("hedge", "annuity.toml")


def test_a_large_book_is_named_by_kind():
    book = [jh.CallSpread(np.linspace(90, 110, 3000), cap=0.1, maturity=0.5), jh.Put(80)]
    assert claim_names(book) == [
        "3,000 call-spreads at 90 to 110 on the underlying, due in 0.5 years",
        "put at 80 on the underlying",
    ]
    assert claim_names(book, most=1) == ["call-spread at 90 on the underlying, cap 10%, due in 0.5 years"]

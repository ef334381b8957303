"""What is ambiguous or wrong is named, with the option that settles it."""

import gzip
import json
import random
import subprocess
import sys
from contextlib import suppress
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxhedge.errors import InputError
from jaxhedge.market import inspect_files, read_chain, read_table
from jaxhedge.market.file_facts import summarise
from jaxhedge.market.sheets import containers, delimited
from tests.market.generated import (
    CALLS,
    DATED,
    EXPECTED,
    FAR,
    FAR_ONLY,
    FAR_PAIRS,
    PLAIN,
    quotes_of,
    rows,
    wide,
)
from tests.market.history_layouts import HISTORIES
from tests.market.json_layouts import IN_COIN
from tests.market.layouts import LAYOUTS

BARE = wide("", lambda c, p: f"{c.strike}\t{c.bid}\t{c.ask}\t{p.bid}\t{p.ask}", FAR_PAIRS)


def with_column(name, *values, bump=0):
    return rows(
        f"{name},type,strike,bid,ask",
        lambda o: "\n".join(
            f"{v},{o.kind},{o.strike},{o.bid},{o.ask + n * bump}" for n, v in enumerate(values)
        ),
        FAR_ONLY,
    )


def messages(chain):
    return " ".join(notice.message for notice in chain.warnings)


@pytest.mark.parametrize(
    ("text", "words", "fix"),
    [
        (BARE, "no header.*--columns", {"columns": "strike,call_bid,call_ask,put_bid,put_ask"}),
        ("Quotes\tfor March\n" + BARE, "no header", {"columns": "strike,call_bid,call_ask,put_bid,put_ask"}),
        (PLAIN.replace("strike", "level"), "no column for strike.*level", {"columns": {"strike": "Level"}}),
        (PLAIN.replace("bid,ask", "low,high"), "bid or ask", {"columns": "bid=3,ask=high"}),
        (with_column("expiry", "09/10/2031"), "09/10/2031.*--day-first", {"day_first": True}),
        (with_column("expiry", "09/10/2031"), "--month-first", {"expiry": "2031-10-09"}),
        (
            with_column("date", "2031-03-04", "2031-03-05", bump=1),
            "as_of.*2031-03-05",
            {"as_of": "2031-03-04"},
        ),
        (with_column("date", "03/04/2031"), "--day-first", {"as_of": "2031-03-04"}),
        (with_column("expiry", "Sep 19"), "'Sep 19' is not a full date", {"expiry": FAR}),
        (with_column("ticker", "AAA", "BBB", bump=1), "--root.*AAA, BBB", {"root": "aaa"}),
    ],
)
def test_an_option_settles_it(save, text, words, fix):
    with pytest.raises(InputError, match=words):
        inspect_files([save(text)])
    assert quotes_of(inspect_files([save(text)], **fix)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("", {}, "empty"),
        ("type,strike,bid,ask\n", {}, "no quotes"),
        ("<!DOCTYPE html><html>", {}, "web page"),
        ('{"quotes": [{"strike": 1,', {}, "not valid JSON"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0", {}, "xlsx"),
        (bytes(range(256)) * 9, {}, "not text"),
        (DATED, {"expiry": "2031-09-20"}, "2031-04-18, 2031-09-19"),
        (DATED, {"expiry": "soon"}, "not a date"),
        (DATED, {"columns": "strke=K"}, "Did you mean 'strike'"),
        (DATED, {"columns": "spot=underlying_prise"}, "Did you mean 'underlying_price'"),
        (DATED, {"multiplier": 0}, "multiplier"),
        (DATED, {"encoding": "klingon"}, "klingon"),
        (DATED, {"decimal": ";"}, "decimal"),
        ("type,strike,last\ncall,100,2.5\n", {}, "price=NAME"),
        ("strike,bid,ask\n100,2.5,2.6\n", {}, "type=call"),
        ("type;strike;bid;ask\ncall;4,500;1,250;1,275\n", {}, "--decimal"),
        (PLAIN.replace("call", "x").replace("put", "call").replace("x", "put"), {}, "swapped"),
        (DATED.replace("expiration", "when"), {}, "expiry=NAME"),
    ],
)
def test_refusals(save, content, options, words):
    with pytest.raises(InputError, match=words):
        read_chain(save(content), **options)


def test_no_such_file(tmp_path):
    with pytest.raises(InputError, match="absent.csv"):
        read_chain(tmp_path / "absent.csv")


def test_several_expiries_are_listed(save):
    chain = read_chain(save(DATED))
    assert chain.quotes is None and "quotes" not in summarise(chain)
    with pytest.raises(InputError, match="2031-04-18, 2031-09-19"):
        chain.usable(1200.0)


def test_the_standard_root_is_taken_with_a_warning(save):
    path = save(with_column("root", "XYZW", "XYZ", bump=-0.01))
    chain = read_chain(path)
    assert chain.root == "XYZ" and "XYZW" in messages(chain)
    assert quotes_of(read_chain(path, root="XYZW")) == EXPECTED


def test_the_latest_snapshot_is_taken(save):
    chain = read_chain(save(with_column("timestamp", "2031-03-04 16:00", "2031-03-04 10:00", bump=1)))
    assert quotes_of(chain) == EXPECTED and "latest" in messages(chain)


def test_a_guess_is_never_silent(save):
    text = rows("strike,bid,ask,expiry", lambda o: f"{o.strike},{o.bid},{o.ask},199", CALLS)
    chain = read_chain(save(text))
    assert chain.quotes.is_call.all() and (chain.expiry, chain.maturity) == (199, 199 / 365)
    assert "as calls" in messages(chain) and "as days" in messages(chain)
    stated = read_chain(save(text), columns="type=call,days=expiry", as_of="2031-03-04")
    assert stated.expiry == FAR and [notice.code for notice in stated.warnings] == ["multiplier"]


@pytest.mark.parametrize("month", ["SEP31", "September 2031", "203109"])
def test_an_expiry_that_is_only_a_month(save, month):
    path = save(with_column("expiry", month))
    chain = read_chain(path)
    assert chain.expiry == FAR and "third Friday" in messages(chain)
    assert read_chain(path, expiry="2031-09-18", multiplier=100).warnings == ()


def test_a_ticker_is_not_a_row_of_totals(save):
    assert quotes_of(read_chain(save(with_column("ticker", "TOT")))) == EXPECTED


def test_one_price_serves_only_on_request(save):
    path = save(wide("Strike,Call,Put", lambda c, p: f"{c.strike},{c.ask},{p.ask}", FAR_PAIRS))
    with pytest.raises(InputError, match="bid or ask"):
        read_chain(path)
    chain = read_chain(path, columns="strike,call_price,put_price")
    assert quotes_of(chain) == [(kind, strike, ask, ask) for kind, strike, _, ask in EXPECTED]
    assert "no spread" in messages(chain)


def test_a_date_in_the_name(save):
    path = save(PLAIN, "xyz_2031-03-04.csv")
    assert "expiry 2031-03-04 is from the name" in messages(read_chain(path))
    chain = read_chain(path, expiry=FAR)
    assert chain.as_of == date(2031, 3, 4) and "--as-of" in messages(chain)


def test_premiums_for_a_whole_contract(save):
    text = rows(
        "type,strike,bid,ask", lambda o: f"{o.kind},{o.strike},{o.bid * 100:.0f},{o.ask * 100:.0f}", FAR_ONLY
    )
    chain = read_chain(save(text))
    assert quotes_of(chain) == EXPECTED and "divided by 100" in messages(chain)


def test_bad_rows_are_reported_together(save):
    bad = 'call,"two\nlines",1,2\nput,800,1,oops\nswap,810,1,2\nput,-5,1,2\nput,820,1,5,1,6\nput,830,1\n'
    chain = read_chain(save(PLAIN + bad))
    assert quotes_of(chain) == EXPECTED
    for line in (30, 32, 33, 34, 35, 36):
        assert f"quotes.csv, line {line}:" in messages(chain)
    with pytest.raises(InputError, match=r"(?s)line 2: strike 'two lines'.*line 4: ask 'oops'"):
        read_chain(save("type,strike,bid,ask\n" + bad))


def test_a_message_cannot_steer_the_terminal(save):
    with pytest.raises(InputError) as caught:
        read_chain(save("type,strike,bid,ask\ncall,100,1,\x1b]0;x\x07\n"))
    assert "\x1b" not in str(caught.value)


def test_limits(save, monkeypatch, tmp_path):
    with (large := tmp_path / "large.csv").open("wb") as stream:
        stream.truncate(containers.MAX_BYTES + 1)
    with pytest.raises(InputError, match="200,000,000 bytes"):
        read_chain(large)
    with pytest.raises(InputError, match="2,000,000 rows"):
        read_chain(save("\n" * (delimited.MAX_ROWS + 1)))
    with pytest.raises(InputError, match="cells"):
        read_chain(save(PLAIN + "," * 50_000 + "\n" * 1000))
    monkeypatch.setattr(containers, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="1,000 bytes"):
        read_chain(save(gzip.compress(b"0" * 5000)))


def test_a_numeric_table(save):
    table = read_table(save("Generated\n\nName;Spot;Claim\na;1.200,5;-2\n\nb;900;3,5\nTotal;1;1\n"))
    assert {name: values.tolist() for name, values in table.items()} == {
        "spot": [1200.5, 900],
        "claim": [-2, 3.5],
    }
    with pytest.raises(InputError, match=r"(?s)line 3: no claim.*line 4: spot 'x'"):
        read_table(save("spot,claim\n1,2\n2,\nx,3\n4,5\n"))


def test_reading_imports_neither_jax_nor_pandas(save):
    code = "import sys, jaxhedge.market as m; m.inspect_files(sys.argv[1:]); "
    code += "print({'jax', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, save(PLAIN)], text=True).strip() == "set()"


SAMPLES = [text for text, _, _ in LAYOUTS.values()] + [*IN_COIN.values(), *HISTORIES.values()]
NOISE = [
    *'",;\t\n\0-.:[]{}0 ',
    "",
    "1e308",
    "1e-320",
    "nan",
    "9" * 30,
    "٣",
    "²",
    "null",
    "[]",
    "{}",
    "Bid",
    "call",
    "0000-00-00",
    "1/2/03",
]


def mangled(rng):
    text = rng.choice(SAMPLES)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(min(len(text), rng.choice([100, 400, 10**6])) + 1)
        piece = text[start : start + rng.choice([0, 1, 2, 5, 40, 10**6])]
        noise = rng.choice([rng.choice(NOISE), "", piece * 2])
        everywhere = 0 < len(piece) <= 5 and rng.random() < 0.5
        text = text.replace(piece, noise) if everywhere else text[:start] + noise + text[start + len(piece) :]
    return text


@settings(max_examples=400)
@given(st.integers(0, 10**9))
@pytest.mark.filterwarnings("error")
def test_mangled_input_gives_a_result_or_a_clear_error(tmp_path_factory, seed):
    rng = random.Random(seed)
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_bytes(mangled(rng).encode(rng.choice(["utf-8", "utf-8", "utf-16"])))
    with suppress(InputError):
        read_table(path)
    try:
        summary = summarise(inspect_files([path], expiry=rng.choice([None, FAR])))
    except InputError as error:
        assert "mangled.csv" in str(error)
    else:
        assert json.loads(json.dumps(summary, allow_nan=False))["format"] == 1

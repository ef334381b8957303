"""Chains of several expiries, and of one kind of option. All quotes are generated."""

import dataclasses
import math
import pickle
from datetime import date

import numpy as np
import pytest

from jaxhedge.errors import InputError
from jaxhedge.market import read_chain
from jaxhedge.market.chains.early_exercise import Carry, _european, premiums
from tests.market.generated import ALL, AS_OF, DATED, FAR, NEAR, PLAIN, RATE, SPOT, forward, quotes_of, rows

UNFIT = DATED + "".join(
    f"{AS_OF},{expiry},call,1300,{prices},{SPOT}\n"
    for expiry, prices in [("2031-03-03", "1,2"), (AS_OF, "1,2"), ("2031-12-19", "0,0")]
)


@pytest.mark.parametrize(
    "expiry",
    ["all", " ALL", [FAR, NEAR], (45, str(FAR), FAR), f"{NEAR}, {FAR}", "45,199", np.array([45, 199])],
)
def test_each_expiry_is_as_if_read_alone(save, expiry):
    chain = read_chain(path := save(DATED), expiry=expiry)
    assert [part.expiry for part in chain.by_expiry] == [NEAR, FAR] and len(chain.to_frame()) == len(ALL)
    for part in chain.by_expiry:
        alone = read_chain(path, expiry=part.expiry)
        assert quotes_of(part) == quotes_of(alone) and part.warnings == alone.warnings
        assert (part.maturity, part.forward, part.discount) == (alone.maturity, alone.forward, alone.discount)
        assert part.forward == pytest.approx(forward(part.expiry), abs=0.02)


@pytest.mark.parametrize("expiry", [[FAR], [FAR, 199], "September 19, 2031", "9/19/2031, 4:00 PM"])
def test_one_expiry_is_a_plain_chain(save, expiry):
    assert read_chain(save(DATED), expiry=expiry).expiry == FAR


def test_an_expiry_is_taken_later_without_the_file(save):
    chain = read_chain(path := save(DATED))
    path.unlink()
    chain = pickle.loads(pickle.dumps(chain))
    far = chain.of_expiry(str(FAR))
    assert chain.quotes is None and far.expiry == FAR and far is chain.of_expiry(199) is far.of_expiry(FAR)
    assert far.of_expiry(NEAR) is chain.of_expiry(NEAR)
    with pytest.raises(InputError, match="only the expiry"):
        dataclasses.replace(far, _reader=None).of_expiry(NEAR)


def test_all_names_what_it_leaves_out(save):
    chain = read_chain(save(UNFIT), expiry="all")
    (message,) = [notice.message for notice in chain.warnings if notice.code == "expiries-left-out"]
    assert len(chain.by_expiry) == 2
    assert all(words in message for words in ("expired: 2031-03-03", "date: 2031-03-04", "quote: 2031-12-19"))


@pytest.mark.parametrize(
    ("text", "expiry", "words"),
    [
        (UNFIT, [FAR, "2031-03-03"], "have expired"),
        (UNFIT, [FAR, AS_OF], "no time of day"),
        (UNFIT, [FAR, "2031-12-19"], "no usable quote for the expiry 2031-12-19"),
        (DATED, [FAR, date(2031, 9, 20)], "has no expiry 2031-09-20"),
        (DATED, f"{FAR},2031-13-45", "'2031-13-45' is not a date"),
        (DATED, [], "empty list"),
        (DATED.replace(str(AS_OF), "2032-01-05"), "all", "no expiry to hedge with"),
        (DATED.replace(f"{AS_OF},", "").replace("quote_date,", ""), "all", "as_of"),
        (PLAIN, [NEAR, FAR], "options with no expiry"),
    ],
    ids=range(9),
)
def test_refusals(save, text, expiry, words):
    with pytest.raises(InputError, match=words):
        read_chain(save(text), expiry=expiry)


def test_files_named_by_expiry_make_one_chain(tmp_path):
    paths = [tmp_path / f"xyz-{expiry}.csv" for expiry in (NEAR, FAR)]
    for path, expiry in zip(paths, (NEAR, FAR), strict=True):
        own = [one for one in ALL if one.expiry == expiry]
        path.write_text(rows("type,strike,bid,ask", lambda o: f"{o.kind},{o.strike},{o.bid},{o.ask}", own))
    chain = read_chain(paths, expiry=[NEAR, FAR], as_of=AS_OF)
    assert [part.forward for part in chain.by_expiry] == pytest.approx(
        [forward(NEAR), forward(FAR)], abs=0.02
    )


@pytest.mark.parametrize("american", [False, True])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_the_screen_of_one_kind_drops_only_the_false_quote(save, kind, american):
    strikes, years = np.arange(700.0, 1901, 50), 199 / 365
    carry, lines = Carry(forward(FAR), RATE * years, 0.0), ["date,expiry,type,strike,bid,ask,spot,style"]
    for side in ("call", "put"):
        terms = strikes, np.full(len(strikes), side == "call"), np.full(len(strikes), 0.3 * math.sqrt(years))
        prices = _european(*terms, carry) + american * premiums(*terms, carry)
        prices -= 9 * (strikes == (800 if side == "call" else 1800)) * (side == kind)
        lines += [
            f"{AS_OF},{FAR},{side},{strike},{max(price - 0.2, 0):.2f},{price + 0.2:.2f},{SPOT},{'EA'[american]}"
            for strike, price in zip(strikes, prices, strict=True)
        ]
    chain = read_chain(save("\n".join(lines)))
    usable = chain.usable(chain.forward, kinds=f"{kind}s")
    assert (chain.exercise is not None) == american and set(usable.kinds) == {kind}
    assert [quote.strike for quote in usable.dropped] == [800 if kind == "call" else 1800]

"""Which of a chain's expiries and options a hedge takes. The quotes are generated."""

import jax
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.hedging.chains import nearest_expiry, quotes_of
from jaxhedge.hedging.hedge import prepare
from jaxhedge.studies.keys import catalogue
from tests.market.generated import DATED, FAR, NEAR, RATE, SPOT

MODEL = jh.GBM(spot=SPOT, rate=RATE, vol=0.3)
# Its forward passes the strike 1250 between the two expiries, and parity's does not.
STEEP = jh.GBM(spot=SPOT, rate=0.1, vol=0.3)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    (path := tmp_path_factory.mktemp("chains") / "generated.csv").write_text(DATED)
    return lambda expiry=None: jh.read_chain(path, expiry=expiry, multiplier=100)


@pytest.mark.parametrize(
    ("days", "taken", "warned"),
    [
        ([44], [NEAR], []),
        ([46], [NEAR], []),
        ([47], [FAR], ["next"]),
        ([400], [FAR], ["last"]),
        ([199, 10, 20], [NEAR, FAR], ["next"]),
    ],
)
def test_with_none_chosen_each_claim_takes_its_own_expiry_or_the_next(read, days, taken, warned):
    tables = quotes_of(read(), MODEL, [day / 365 for day in days])
    notices = [notice for table in tables for notice in table.notices]
    assert [table.listing.expiry for table in tables] == taken
    assert [notice.code for notice in notices] == ["next-expiry"] * len(warned)
    assert all(f"the {word} one" in notice.message for word, notice in zip(warned, notices, strict=True))


def test_puts_are_told_from_calls_at_the_options_own_forward(read):
    (far,) = quotes_of(read(FAR), STEEP, [0.01])
    assert far.strikes[int(far.put_count)] == 1300
    both = quotes_of(read("all"), STEEP, [0.01], forward=False, extra=jh.Put(1000))
    assert [table.strikes[int(table.put_count)] for table in both] == [1250, 1250]
    assert [(table.forward, len(table.extra)) for table in both] == [(False, 1), (False, 0)]
    assert [int(table.put_count) for table in quotes_of(read("all"), MODEL, [1.0], kinds="puts")] == [14, 14]


def test_a_traced_maturity_cannot_choose_an_expiry(read):
    with pytest.raises(jh.InputError, match="Give read_chain an expiry"):
        jax.eval_shape(lambda maturity: quotes_of(read(), MODEL, [maturity]), 1.0)


def test_a_fit_is_to_the_nearest_expiry_at_its_own_maturity(read):
    for days, expiry, held in [(100, NEAR, 45), (150, FAR, 199), (198.5, FAR, 198.5)]:
        chain, maturity = nearest_expiry([read("all")], days / 365)
        assert (chain.expiry, maturity) == (expiry, held / 365)
    with pytest.raises(jh.InputError, match="Give maturity"):
        jh.calibrate("gbm", chain=read("all"))


def test_each_claim_is_priced_at_its_own_maturity():
    model = jh.GBM(spot=100, vol=0.2)

    def alone(strike, maturity):
        return float(jh.price(model, jh.Call(strike), maturity=maturity).value)

    assert jh.price(model, jh.Call(100, maturity=0.5), maturity=1).value == alone(100, 0.5)
    book = [jh.Call(90, maturity=2), jh.Call(100), jh.Call(110, maturity=2), jh.Call(120, maturity=1)]
    wanted = [alone(90, 2), alone(100, 1), alone(110, 2), alone(120, 1)]
    np.testing.assert_allclose(jh.price(model, book, maturity=1).value, wanted, rtol=1e-12)
    with pytest.raises(jh.InputError, match="maturity is missing"):
        jh.price(model, book)
    loud = jh.price(jh.GBM(spot=100, vol=3.0), book, maturity=1)
    assert [notice.code for notice in loud.warnings] == ["percent"]

    def first(maturity):
        result = jh.price(model, [jh.Call(100, maturity=maturity), jh.Call(100, maturity=1)])
        return result.value[0], result

    theta = jax.jit(jax.grad(first, has_aux=True))
    slope, result = theta(1.0)
    assert slope == pytest.approx((alone(100, 1.0001) - alone(100, 0.9999)) / 2e-4, rel=1e-6) and result.ok
    failed = theta(-1.0)[1]
    assert "maturity" in failed.reason and np.isnan(failed.value).all()


def test_a_chain_of_several_expiries_is_one_table_in_a_key(read):
    keys = catalogue(prepare(MODEL, jh.Call(SPOT), [read("all"), jh.Ladder([SPOT])], maturity=0.3))
    tables = [[path[2] for path in keys[f"instruments[{at}].multiplier"].paths] for at in range(2)]
    assert tables == [[0, 1], [2]] and "instruments[2].multiplier" not in keys

import jax
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.hedging.hedge import prepare
from jaxhedge.studies.keys import find_key
from tests.books import CLAIM, DISCOUNT, DIVIDEND, MODEL, RATE, YEARS, black

FORWARD = 50 * np.exp((RATE - DIVIDEND) * YEARS)


def test_options_on_an_asset_are_as_good_as_the_same_extras():
    on, tables = jh.Asset(1), [jh.Ladder([95.0, 105.0], maturity=YEARS)]
    hedge = jh.hedge(MODEL, CLAIM, [*tables, jh.Ladder([45.0, 55.0], on=on)], maturity=YEARS)
    extra = [jh.Put(45.0, on=on), jh.Call(55.0, on=on), jh.Forward(FORWARD, on=on)]
    plain = jh.hedge(MODEL, CLAIM, jh.Ladder([95.0, 105.0], extra=extra), maturity=YEARS)
    assert hedge.kinds.tolist() == ["put", "call", "put", "call"]
    np.testing.assert_allclose(hedge.forward_prices[1], FORWARD)
    np.testing.assert_allclose(
        [hedge.rmse, hedge.cost, hedge.forward, *hedge.weights, hedge.forwards[1]],
        [plain.rmse, plain.cost, plain.forward, *plain.weights, *plain.extra_weights],
        rtol=1e-7,
    )
    np.testing.assert_allclose(hedge.prices[3], DISCOUNT * black(FORWARD, 55.0, 0.25 * YEARS**0.5), rtol=1e-9)


def test_a_listed_claim_is_bought_less_what_is_held_of_it():
    model = jh.Heston(spot=100.0, v0=0.04, kappa=2.0, theta=0.04, xi=0.4, rho=-0.7, rate=0.03)
    fund = jh.LETF(3, spot=60.0, fee=0.01, tracking=0.02)
    index = jh.Quotes([95.0, 105.0], bids=[2.9, 3.0], asks=[3.0, 3.1], maturity=YEARS)
    own = jh.Quotes(
        [50.0, 65.0], bids=[5.0, 7.0], asks=[5.1, 7.1], maturity=YEARS, on=fund, parity_forward=60.5
    )
    held = [jh.Holding("call", 65, 3, on=fund), jh.Holding(shares=40.0, on=fund)]
    hedge = jax.device_get(
        jh.hedge(
            model,
            jh.Call(65.0, on=fund, quantity=1000.0),
            [index, own],
            engine=jh.MonteCarlo(paths=2**13, steps=8),
            limits=jh.Limits(whole_contracts=True),
            holding=held,
        )
    )
    assert hedge.contracts.tolist() == [0, 0, 0, 10] and hedge.trades.tolist() == [0, 0, 0, 700]
    assert hedge.rmse < 1e-5 * hedge.claim_std
    assert hedge.cost == pytest.approx(700 * 7.1 - 40 * 60.0, rel=1e-6)
    assert hedge.forward_trades[1] == pytest.approx(-40 * 60 / (np.exp(-0.03 * YEARS) * 60.5), rel=1e-6)
    assert max(map(abs, hedge.error_quantiles(paths=2**13).values())) < 1e-4 * hedge.claim_std


def test_a_key_of_the_claims_fund_moves_the_options_on_it_too():
    fund, other = jh.LETF(3, spot=60.0, fee=0.01), jh.LETF(-3, spot=60.0, fee=0.01)
    claims, tables = (
        [jh.Call(60, on=fund), jh.Put(50, on=fund)],
        [jh.Ladder([60], on=on) for on in (fund, other)],
    )
    problem = prepare(MODEL, claims, tables, maturity=YEARS)
    moved = find_key(problem, "claim.on.fee").write(problem, 0.02, add=True)
    assert (
        [table.on.fee for table in moved.instruments.tables] == [moved.claims[1].on.fee, 0.01] == [0.03, 0.01]
    )


def test_options_need_an_underlying_with_shares():
    with pytest.raises(jh.InputError, match="extra instrument"):
        jh.Ladder([0.04], on=jh.Variance())
    with pytest.raises(jh.InputError, match="index 2"):
        jh.hedge(MODEL, CLAIM, jh.Ladder([50.0], on=jh.Asset(2)), maturity=YEARS)

"""Whether strikes are multiples of the spot, as `calibrate` and `backtest` are told or guess."""

import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.calibration.relative_strikes import are_relative, require_relative

CLOSES = 100 * np.exp(np.cumsum(np.tile([0.01, -0.01], 100)))
NEAR_ONE, IN_MONEY = jh.Ladder([0.9, 1.0, 1.1]), jh.Ladder([90, 100, 110])
FUND_AT_50 = jh.Call(1.0, on=jh.LETF(3, spot=50))


def decided(stated, **changes):
    facts = {"instruments": NEAR_ONE, "has_chain": False, "claims": [], "spot": None, "last_close": 100.0}
    return are_relative(stated, **facts | changes)


def test_strikes_about_one_beside_a_history_that_is_not_are_guessed_to_be_relative():
    assert decided(None) and decided(None, last_close=0.4) and decided(None, claims=[FUND_AT_50])


@pytest.mark.parametrize(
    "changes",
    [
        {"instruments": IN_MONEY},
        {"instruments": jh.Strip(0.9, 1.1)},
        {"instruments": None},
        {"last_close": 1.9},
        {"last_close": None},
        {"spot": 1.0},
    ],
)
def test_what_is_stated_overrules_the_guess(changes):
    assert not decided(None, **changes) and decided(True, **changes)
    assert not decided(False) and not decided(None, has_chain=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"has_chain": True}, "are in money"),
        ({"instruments": jh.Quotes([1.0], bids=[0.1], asks=[0.2])}, "are in money"),
        ({"spot": [1, 40]}, "the model's spot is 40"),
        ({"claims": [FUND_AT_50]}, "a fund's spot is 50"),
        ({"instruments": jh.Ladder([1.0], extra=FUND_AT_50)}, "a fund's spot is 50"),
    ],
)
def test_relative_strikes_conflict_with_prices_in_money(changes, message):
    with pytest.raises(jh.InputError, match=message):
        decided(True, **changes)


def test_calibrate_puts_the_spot_at_one_and_fits_the_same_dynamics():
    fits = {flag: jh.calibrate("gbm", history=CLOSES, relative_strikes=flag) for flag in (None, False, True)}
    assert [fit.parameters["spot"] for fit in fits.values()] == [CLOSES[-1], CLOSES[-1], 1]
    assert fits[True].parameters["vol"] == pytest.approx(fits[None].parameters["vol"], rel=1e-8)
    with pytest.raises(jh.InputError, match="relative_strikes must be true or false"):
        jh.calibrate("gbm", history=CLOSES, relative_strikes="yes")
    through = jh.ThroughHedge(FUND_AT_50, NEAR_ONE, maturity=0.1)
    with pytest.raises(jh.InputError, match="a fund's spot is 50"):
        jh.calibrate("gbm", history=CLOSES, through=through, relative_strikes=True)


def test_a_backtest_takes_a_far_strike_only_if_it_is_stated_to_be_relative():
    for ladder, claim in [(IN_MONEY, jh.Call(1.0)), (NEAR_ONE, jh.Call(11.0))]:
        require_relative(True, ladder, [claim])
        with pytest.raises(jh.InputError, match="set relative_strikes to true"):
            jh.backtest("gbm", claim, ladder, history=CLOSES, maturity=0.1)
    with pytest.raises(jh.InputError, match="cannot take strikes in money"):
        jh.backtest("gbm", jh.Call(1.0), NEAR_ONE, history=CLOSES, maturity=0.1, relative_strikes=False)

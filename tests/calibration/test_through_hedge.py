"""Fits through the hedge, and bands on a hedge."""

import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.calibration.price_series import Prices
from jaxhedge.params import replace
from tests.calibration import generated

TRUTH = {"spot": [1.0, 1.0], "drift": [0.05, 0.25], "vol": [0.2, 0.3], "rho": 0.8}
MODEL, START = jh.CorrelatedGBM(**TRUTH), jh.CorrelatedGBM(**TRUTH | {"drift": [0.05, 0.0]})
CLAIM, LADDER = jh.Call(1.0, on=jh.Asset(1)), jh.Ladder([0.9, 1.0, 1.1])
PAIR = {"drift": TRUTH["drift"], "vol": TRUTH["vol"], "correlation": [[1, 0.8], [0.8, 1]]}
# 190 windows of 21 rows, and as many scenarios, so that both fits share a compiled program.
YEARS, OUTCOMES = 1 / 12, 190


def fit(claim=CLAIM, history=None, **goal):
    through = jh.ThroughHedge(claim, LADDER, maturity=YEARS, **goal)
    return jh.calibrate(START, history=history, free=["drift[1]"], through=through)


def test_target_weights_give_back_the_drift():
    found = fit(weights=jh.hedge(MODEL, CLAIM, LADDER, maturity=YEARS).weights)
    assert found.parameters["drift"] == pytest.approx([0.05, 0.25], abs=1e-6)
    assert found.sources["drift"] == "hedge" and found.standard_errors["drift"][0] is None


def test_windows_and_scenarios_recover_the_drift():
    closes = generated.gbm(0, **PAIR)
    found = fit(history=closes)
    drift, error = found.parameters["drift"][1], found.standard_errors["drift"][1]
    # Given S, the other asset has a volatility of 0.18 left, and the call shows about half of its moves.
    assert abs(drift - 0.25) < 2.5 * error and 0.18 / 4 < error < 2 * 0.18 / 4
    assert found.fits[-1].observations == OUTCOMES
    assert found.fits[-1].quality["rmse"] < found.fits[-1].quality["rmse_before"]

    assert fit(history=Prices.of(closes)).parameters == found.parameters

    ends = closes[21::21] / closes[:-21:21]
    same = fit(scenarios=(ends[:, 0], np.maximum(ends[:, 1] - 1, 0)))
    assert same.parameters["drift"][1] == pytest.approx(drift, abs=1e-6)


def test_a_parameter_that_does_not_move_the_hedge_is_reported():
    prices = np.linspace(0.8, 1.2, OUTCOMES)
    found = fit(jh.Call(1.0, on=jh.Asset(1), quantity=0.0), scenarios=(prices, np.maximum(prices - 1, 0)))
    assert found.parameters["drift"] == [0.05, 0.0] and found.standard_errors["drift"] == [None, None]
    assert "cannot identify drift[1]" in found.warnings[0].message


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({}, "something to aim at"),
        ({"weights": [1.0]}, "1 entries for 3 strikes"),
        ({"weights": [1.0], "scenarios": ([1.0], [1.0])}, "Keep one"),
        ({"scenarios": ([1.0, 2.0], [1.0])}, "one for each"),
        ({"scenarios": ([1.0, np.nan], [1.0, 1.0])}, "finite"),
        ({"scenarios": ([1.0, 2.0], [1.0, 1.0])}, "only 2 outcomes"),
    ],
)
def test_a_bad_goal_is_named(goal, words):
    with pytest.raises(jh.InputError, match=words):
        fit(**goal)


def test_a_stated_drift_is_not_moved_unasked():
    with pytest.raises(jh.InputError, match="stays fixed"):
        jh.calibrate("correlated-gbm", fixed=TRUTH, through=jh.ThroughHedge(CLAIM, LADDER, maturity=YEARS))


def test_bands_match_the_spread_of_hedges_over_histories():
    def fitted(seed):
        found = jh.calibrate("correlated-gbm", history=generated.gbm(seed, **PAIR), fixed={"spot": [1, 1]})
        return found, jh.hedge(found.model, CLAIM, LADDER, maturity=YEARS)

    found, hedge = fitted(0)
    bands, others = found.bands(hedge), [fitted(seed)[1] for seed in range(1, 121)]
    assert bands.cost_se == pytest.approx(np.std([one.cost for one in others]), rel=0.2)
    np.testing.assert_allclose(bands.weights_se, np.std([one.weights for one in others], axis=0), rtol=0.2)
    assert bands.cost_high - float(hedge.cost) == pytest.approx(1.959964 * bands.cost_se)
    assert list(bands.to_frame()["weight"]) == bands.to_dict()["weights"] == hedge.weights.tolist()
    assert "95% bands" in repr(bands) and bands.plot().lines
    with pytest.raises(jh.InputError, match="not made with the fitted model"):
        found.bands(others[0])
    with pytest.raises(jh.InputError, match="level"):
        found.bands(replace(hedge), level=95)

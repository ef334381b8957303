import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhedge as jh


def test_the_frontier_is_the_parabola_that_the_shadow_price_gives(pair):
    line = jh.frontier(jh.hedge(**pair, limits=jh.Limits(budget=0.0518)), points=5)
    assert_allclose(line.cost, line.budgets, atol=1e-12)
    assert line.budgets[0] == 0 and line.shadow_price[-1] == pytest.approx(0, abs=1e-10)
    assert_allclose(line.rmse[2:], [0.0947480560286, 0.0894539173734, 0.0876181473071], atol=1e-9)
    slopes = -np.diff(line.rmse**2) / np.diff(line.cost)
    assert_allclose(slopes, (line.shadow_price[1:] + line.shadow_price[:-1]) / 2)
    assert list(line.to_frame())[:3] == ["budget", "rmse", "cost"] and "frontier" in repr(line)


def test_a_claim_that_is_owned_has_budgets_below_its_negative_cost(pair):
    result = jh.hedge(
        **pair | {"claim": jh.Call(1.0, on=jh.Asset(1), quantity=-1)}, limits=jh.Limits(budget=0)
    )
    line = jh.frontier(result, points=5)
    assert line.budgets[-1] == result.cost < 0
    assert np.all(np.diff(line.rmse) < 0)


def test_other_limits_are_kept_and_a_budget_that_they_rule_out_is_marked(quoted):
    line = jh.frontier(jh.hedge(**quoted, limits=jh.Limits(floor=0.0)), budgets=[-0.1, 0.02, 1.0])
    assert line.ok.tolist() == [False, True, True]
    assert line.rmse[2] == pytest.approx(float(line.hedge.rmse), rel=1e-6) and line.rmse[1] > line.rmse[2]
    assert line.warnings[0].code == "failed-points"

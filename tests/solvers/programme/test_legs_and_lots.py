import itertools

import numpy as np
import pytest

from jaxhedge.solvers.programme import legs
from tests.solvers.programme.markets import DISCOUNT, Market, failures

BINDING = {"budget": 70.0, "floor": -20.0}


@pytest.mark.parametrize("limits", [{}, BINDING, {"max_position": 4.0, "max_shortfall": 60.0}], ids=str)
def test_legs_match_a_search_of_every_set_by_cvxpy(limits, monkeypatch):
    monkeypatch.setattr(legs, "_EXHAUSTIVE", 0)
    market = Market.random(0, 7)
    solution = market.solve(max_legs=2, **limits)
    expected = [market.best_legs(size, **limits) for size in (1, 2)]
    np.testing.assert_allclose(solution.errors_by_legs, expected, rtol=1e-6)
    assert market.check(solution, max_legs=2, **limits) == pytest.approx(expected[-1], rel=1e-6)


@pytest.mark.parametrize("limits", [{}, BINDING, {"budget": 40.0}, {"long_only": True}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_exchanges_find_the_best_three_of_sixteen(seed, limits, monkeypatch):
    market = Market.random(seed, 16)
    monkeypatch.setattr(legs, "_EXHAUSTIVE", 0)
    found = market.solve(max_legs=3, **limits)
    monkeypatch.setattr(legs, "_EXHAUSTIVE", 10_000)
    best = market.solve(max_legs=3, **limits)
    assert market.check(found, max_legs=3, **limits) == pytest.approx(market.check(best), rel=1e-9)


def test_errors_fall_with_the_legs_to_that_of_all_of_them():
    market = Market.random(1, 30)
    solution, unlimited = market.solve(max_legs=100), market.solve()
    assert len(solution.errors_by_legs) == 30
    assert (np.diff(solution.errors_by_legs) <= 0).all()
    assert solution.errors_by_legs[-1] == pytest.approx(market.check(unlimited), rel=1e-9)
    np.testing.assert_allclose(solution.weights, unlimited.weights, atol=1e-8)


def best_in_contracts(market, reach, max_legs, budget=np.inf, floor=-np.inf):
    """Over every vector of contracts, with no forward, so that the best bond is a clipped mean."""
    root, mids, halves = market.dense()
    count = len(market.strikes)
    weights = market.multiplier * np.array(list(itertools.product(range(-reach, reach + 1), repeat=count)))
    allowed = (weights[:, market.bids == 0] >= 0).all(axis=1) & ((weights != 0).sum(axis=1) <= max_legs)
    if floor > -np.inf:
        allowed &= weights[:, market.strikes >= 100].sum(axis=1) >= 0
    spread, errors = abs(weights) @ halves[:count], weights @ root[:, :count].T - root[:, -1]
    least = floor - (weights @ market.payoffs(np.append(0, market.strikes))[:, :count].T).min(axis=1)
    most = (budget - weights @ mids[:count] - spread) / DISCOUNT
    bond = np.clip(-errors @ root[:, count], least, most)
    squares = ((errors + bond[:, None] * root[:, count]) ** 2).sum(axis=1) + spread**2
    return np.sqrt(squares[allowed & (least <= most)].min())


@pytest.mark.parametrize("max_legs", [None, 2])
@pytest.mark.parametrize("limits", [{}, BINDING], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_whole_contracts_match_a_search_of_every_vector(seed, limits, max_legs):
    market = Market.random(seed, 6, forward=False, multiplier=4.0)
    asked = limits | {"whole_contracts": True, "max_position": 13.0} | ({"max_legs": 2} if max_legs else {})
    expected = best_in_contracts(market, 3, max_legs or 6, **limits)
    solution = market.solve(**asked)
    assert market.check(solution, **asked) == pytest.approx(expected, rel=1e-9)
    if max_legs:
        assert solution.errors_by_legs[-1] == pytest.approx(expected, rel=1e-8)


def test_rounding_jointly_beats_rounding_each_leg():
    market = Market.random(2, 60, multiplier=5.0, noise=0.2)
    ideal = market.solve(spread_aversion=0.1).weights
    alone = market.reference(fixed=5 * np.round(ideal / 5), spread_aversion=0.1)[0]
    asked = {"whole_contracts": True, "spread_aversion": 0.1}
    assert market.check(market.solve(**asked), **asked) < alone / 2


def test_the_search_works_its_way_to_limits_that_few_legs_cannot_meet():
    market, limits = Market.random(3, 40), {"max_shortfall": 20.0, "max_position": 3.0}
    limits["budget"] = 1.1 * market.solve(**limits).cost
    solution = market.solve(max_legs=10, whole_contracts=True, **limits)
    market.check(solution, max_legs=10, whole_contracts=True, **limits)
    assert np.isnan(solution.errors_by_legs[0])
    (message,) = failures(market.solve(max_legs=1, **limits))
    assert "budget, max_shortfall, max_position and max_legs = 1" in message


def test_a_position_limit_below_one_contract_is_named():
    market = Market.random(3, 40, multiplier=100.0)
    limits = {"max_shortfall": 20.0, "max_position": 50.0, "budget": 200.0}
    assert not failures(market.solve(**limits))
    assert "whole_contracts" in failures(market.solve(whole_contracts=True, **limits))[0]

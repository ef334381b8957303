import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxhedge import Limits
from jaxhedge.params import replace
from jaxhedge.solvers.programme import active_set, interior, mehrotra, optimum
from tests.solvers.programme.markets import DISCOUNT, Market, failures, raised

MIXES = [
    {},
    {"budget": 70.0},
    {"budget": 0.0},
    {"budget": -20.0, "max_position": 6.0},
    {"budget": 70.0, "floor": -10.0},
    {"budget": 90.0, "floor": -100.0, "max_shortfall": 150.0},
    {"max_shortfall": 0.0},
    {"max_position": 0.5},
    {"long_only": True, "budget": 70.0},
    {"quoted_sizes": True, "budget": 70.0},
    {"spread_aversion": 0.0, "budget": 70.0, "floor": -50.0},
    {"spread_aversion": 20.0, "floor": 0.0},
]
KINDS = [{}, {"quoted": False}, {"extras": 2}, {"forward": False}, {"bond": False}]


def codes(solution):
    return [check.wording.code for check in raised(solution)]


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("mix", range(len(MIXES)))
def test_agrees_with_cvxpy(mix, kind):
    market, limits = Market.random(mix, **kind), MIXES[mix]
    solution, expected = market.solve(**limits), market.reference(**limits)[0]
    if np.isinf(expected):
        assert "No portfolio" in failures(solution)[0]
    else:
        assert market.check(solution, **limits) == pytest.approx(expected, rel=1e-6)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    count=st.integers(1, 60),
    quoted=st.booleans(),
    limits=st.fixed_dictionaries(
        {},
        optional={
            "budget_fraction": st.sampled_from([0.0, 0.5, 1.0]),
            "floor": st.sampled_from([-300.0, -10.0, 0.0]),
            "max_position": st.sampled_from([0.0, 1.5, 8.0]),
            "long_only": st.booleans(),
            "quoted_sizes": st.booleans(),
            "spread_aversion": st.sampled_from([0.0, 5.0]),
            "max_legs": st.integers(0, 4),
            "whole_contracts": st.booleans(),
        },
    ),
)
def test_every_limit_holds_in_every_portfolio(seed, count, quoted, limits):
    market = Market.random(seed, count, quoted=quoted)
    market.check(market.solve(**limits), **limits)


def test_unused_legs_are_exactly_zero():
    market = Market.random(0, 80)
    weights, expected = market.solve(spread_aversion=5).weights, market.reference(spread_aversion=5)[1]
    np.testing.assert_array_equal(weights != 0, abs(expected) > 1e-3)
    assert 0 < np.count_nonzero(weights) < 40


def test_buys_at_the_ask_and_sells_at_the_bid():
    market = Market.random(1)
    solution = market.solve(budget=40.0)
    bought, sold = solution.weights > 0, solution.weights < 0
    assert bought.any() and sold.any()
    np.testing.assert_array_equal(solution.prices[bought], market.asks[bought])
    np.testing.assert_array_equal(solution.prices[sold], market.bids[sold])
    assert (market.bids[sold] > 0).all()


def test_budget_fraction_is_a_share_of_the_cost_under_the_other_limits():
    market, others = Market.random(2), {"floor": 30.0, "max_position": 2.0}
    solution = market.solve(budget_fraction=0.8, **others)
    assert solution.cost == solution.budget == pytest.approx(0.8 * market.solve(**others).cost, rel=1e-12)


def test_shadow_price_is_the_fall_in_the_squared_objective():
    market = Market.random(3)
    low, middle, high = (market.solve(budget=60 + step, floor=-10.0) for step in (-1e-3, 0, 1e-3))
    fall = (market.check(low) ** 2 - market.check(high) ** 2) / 2e-3
    assert middle.shadow_price == pytest.approx(fall, rel=1e-6)
    assert market.solve(budget=1e30).shadow_price == 0


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_claims_size_only_scales_the_hedge(factor):
    market = Market.random(4)
    scaled = dataclasses.replace(market, quantity=market.quantity * factor)
    found = scaled.solve(budget=60 * factor, floor=-10 * factor).weights / factor
    np.testing.assert_allclose(found, market.solve(budget=60, floor=-10).weights, atol=1e-8)


def test_a_clash_names_only_the_limits_in_it_and_the_least_budget():
    (message,) = failures(Market.random(5).solve(budget=10.0, floor=50.0, max_position=100.0, long_only=True))
    assert "meets budget and floor together" in message
    assert f"costs {50 * DISCOUNT:g}" in message


def test_a_clash_without_a_budget():
    (message,) = failures(Market.random(5, bond=False).solve(floor=5.0, budget=1e3))
    assert message == "No portfolio without the bond meets floor. Lower floor or allow the bond."


@pytest.fixture
def hurried_clarabel(monkeypatch):
    settings_for = interior._settings

    def hurried(tuning):
        chosen = settings_for(tuning)
        chosen.max_iter = 2
        return chosen

    monkeypatch.setattr(interior, "_settings", hurried)


def test_the_compiled_method_takes_over_where_clarabel_stalls(hurried_clarabel):
    market, limits = Market.random(6), {"budget": 60.0, "floor": -10.0}
    assert market.check(market.solve(**limits), **limits) == pytest.approx(market.reference(**limits)[0])


def test_a_solve_that_did_not_converge_is_not_an_answer(hurried_clarabel, monkeypatch):
    monkeypatch.setattr(mehrotra, "MAX_ROUNDS", 0)
    monkeypatch.setattr(active_set, "_STAGES", active_set._STAGES[:1])
    monkeypatch.setattr(active_set, "_ROUNDS", 1)
    solution = Market.random(6, 24).solve(budget=60.0, floor=-10.0)  # A size that nothing else has compiled
    assert codes(solution) == ["not-converged"]
    assert "budget and floor" in failures(solution)[0]


def test_moments_that_are_not_finite_fail_without_raising():
    moments, terms = Market.random(6).measured()
    assert failures(optimum.solve(replace(moments, mass=moments.mass * np.nan), terms, Limits(max_legs=2)))


@pytest.mark.parametrize(
    "strikes", [[100.0], [80.0], [60.0, 80.0, 95.0], [100.0, 120.0], [90.0, 90.0 + 1e-9, 110.0]], ids=str
)
@pytest.mark.parametrize("spread", [0.0, 0.2])
def test_few_or_lopsided_quotes(strikes, spread):
    count = len(strikes)
    market = Market(np.array(strikes), np.full(count, 3.0), np.full(count, 3.0 + spread), np.ones((2, count)))
    limits = {"budget": 50.0, "floor": -20.0, "max_position": 30.0}
    assert market.check(market.solve(**limits), **limits) == pytest.approx(market.reference(**limits)[0])


def wide_and_noisy(noise):
    """Quotes far beyond where the law has any mass, with noise in the moments there."""
    market = Market.random(7)
    far_below, far_above = np.arange(5.0, 28, 4), np.arange(400.0, 900, 100)
    market.strikes = np.concatenate([far_below, market.strikes, far_above])
    market.bids = np.concatenate([far_below / 2000, market.bids, 0 * far_above])
    market.asks = np.concatenate([far_below / 2000 + 0.02, market.asks, 0 * far_above + 0.02])
    market.sizes = np.ones((2, len(market.strikes)))
    moments, terms = market.measured()
    rng, empty = np.random.default_rng(0), moments.mass[0] == 0
    mass = moments.mass + noise * empty * rng.normal(size=moments.mass.shape)
    target = moments.target + 1e3 * noise * empty * rng.normal(size=moments.target.shape)
    resolved = (market.strikes > 30) & (market.strikes < 320)
    return replace(moments, mass=mass, target=target, resolved=resolved), terms


@pytest.mark.parametrize("limits", [{}, {"spread_aversion": 0.0}, {"budget": 60.0, "floor": -50.0}], ids=str)
def test_noise_beyond_the_resolved_range_does_no_harm(limits):
    clean, noisy = (optimum.solve(*wide_and_noisy(noise), Limits(**limits)) for noise in (0.0, 1e-13))
    resolved = wide_and_noisy(0.0)[0].resolved
    assert not failures(noisy)
    np.testing.assert_allclose(noisy.weights[resolved], clean.weights[resolved], atol=1e-4)
    assert abs(noisy.weights).max() == pytest.approx(abs(clean.weights).max(), rel=1e-4)
    assert noisy.mean_squared_error == pytest.approx(clean.mean_squared_error, rel=1e-6)


def test_unresolved_quotes_take_part_and_are_flagged_when_nothing_holds_them():
    moments, terms = wide_and_noisy(1e-13)
    held, loose = (optimum.solve(moments, terms, Limits(budget=60.0, spread_aversion=a)) for a in (1e-2, 0))
    assert (held.weights[~moments.resolved] < 0).any()
    assert (codes(held), codes(loose)) == ([], ["unchecked-strikes"])


def test_unresolved_strikes_that_the_model_prices_get_no_weight():
    moments, terms = wide_and_noisy(1e-13)
    solution = optimum.solve(moments, replace(terms, bids=None, asks=None), Limits(budget=60.0, floor=-5.0))
    assert not raised(solution)
    assert not solution.weights[~moments.resolved].any()


def test_says_when_a_limit_does_not_reach():
    market = Market.random(8, extras=2)
    assert codes(market.solve(floor=0.0, budget=20.0)) == ["floor-excludes-extra"]
    market.sizes[:] = np.nan
    assert codes(market.solve(quoted_sizes=True)) == ["no-quoted-size"]


def with_a_redundant_extra():
    """The second extra is one of the puts, at a price that would be free money."""
    market = Market.random(9, quoted=False, extras=2)
    s, p, q, claim, extras = market.outcomes()
    extras[:, 1] = np.maximum(market.strikes[15] - s, 0)
    market.outcomes = lambda: (s, p, q, claim, extras)
    moments, terms = market.measured()
    return moments, replace(terms, extra_prices=np.array([np.nan, 1.0]))


@pytest.mark.parametrize("solve", [optimum.solve, jax.jit(optimum.solve)], ids=["clarabel", "compiled"])
def test_an_extra_that_the_options_replicate_gets_no_weight(solve):
    solution = solve(*with_a_redundant_extra(), Limits(budget=60.0, max_position=100.0))
    assert codes(solution) == ["redundant-instruments"]
    assert solution.extra_weights[0] != 0 == solution.extra_weights[1]

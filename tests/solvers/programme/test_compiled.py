"""The programme in plain JAX, against Clarabel."""

import jax
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.solvers.programme import optimum
from jaxhedge.solvers.programme.search import search
from tests.solvers.programme.markets import Market, black, failures, raised
from tests.solvers.programme.test_programme import wide_and_noisy

# The last value of each limit is slack, so one program serves mixes with and without it.
VALUES = {
    "budget": [-20.0, 0.0, 30.0, 70.0, 90.0, 1e9],
    "budget_fraction": [0.0, 0.5, 1.0],
    "floor": [20.0, 0.0, -10.0, -50.0, -300.0, -1e9],
    "max_shortfall": [0.0, 10.0, 150.0, 500.0, 1e9],
    "max_position": [0.0, 0.5, 1.5, 8.0, 1e9],
    "spread_aversion": [0.0, 0.1, 1.0, 5.0, 20.0],
}
ALL = ("budget", "floor", "max_shortfall", "max_position")
GROUPS = [
    ({}, ALL, {}),
    ({"quoted": False}, ("budget_fraction", "floor"), {"long_only": True}),
    ({"extras": 2, "forward": False}, ALL, {"quoted_sizes": True}),
    ({"bond": False, "forward": False}, ("budget", "max_shortfall"), {}),
]


def stacked(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def item(batch, index):
    return jax.tree.map(lambda leaf: leaf[index], batch)


@pytest.mark.parametrize(("kind", "names", "flags"), GROUPS, ids=str)
def test_300_random_mixes_of_limits_agree_with_clarabel(kind, names, flags):
    rng = np.random.default_rng(0)
    markets = [Market.random(seed, 30, points=500, **kind) for seed in range(75)]
    mixes = [
        {name: rng.choice(VALUES[name]) for name in (*names, "spread_aversion")} | flags for _ in markets
    ]
    inputs = [(*market.measured(), jh.Limits(**mix)) for market, mix in zip(markets, mixes, strict=True)]
    batch = jax.device_get(jax.jit(jax.vmap(optimum.solve))(*stacked(inputs)))
    solved = 0
    for index, (market, mix) in enumerate(zip(markets, mixes, strict=True)):
        ours, theirs = item(batch, index), optimum.solve(*inputs[index])
        assert [check.wording.code for check in raised(ours)] == [
            check.wording.code for check in raised(theirs)
        ]
        if failures(theirs):
            assert "No portfolio" in failures(ours)[0]
            continue
        solved += 1
        assert market.check(ours, **mix) == pytest.approx(market.check(theirs, **mix), rel=1e-7)
        np.testing.assert_allclose(ours.weights, theirs.weights, atol=1e-4)
    assert solved > 30


def test_a_clash_that_clarabel_cannot_prove_is_still_reported_as_one(monkeypatch):
    market, limits = (
        Market.random(8, 40, bond=False, forward=False),
        {"max_shortfall": 10.0, "spread_aversion": 0},
    )
    assert np.isinf(market.reference(**limits)[0])
    assert "No portfolio" in failures(market.solve(**limits))[0]
    monkeypatch.setattr(optimum, "_search_by_both", search)
    assert failures(market.solve(**limits))


def test_quotes_where_the_law_has_no_mass():
    moments, terms = wide_and_noisy(1e-13)
    for limits in (jh.Limits(budget=60.0), jh.Limits(budget=60.0, spread_aversion=0.01)):
        ours, theirs = (
            jax.jit(optimum.solve)(moments, terms, limits),
            optimum.solve(moments, terms, limits),
        )
        assert not raised(ours)
        np.testing.assert_allclose(ours.weights, theirs.weights, rtol=1e-5, atol=1e-6)


STRIKES = np.linspace(0.6, 1.6, 21)
MIDS = black(1.0, STRIKES, 0.22 - 0.1 * np.log(STRIKES), STRIKES >= 1)
QUOTES = jh.Quotes(STRIKES, bids=np.maximum(0.98 * MIDS - 1e-3, 0), asks=1.02 * MIDS + 1e-3)


def on_quotes(rho, strike, floor=-0.5):
    model = jh.CorrelatedGBM(spot=[1, 1], drift=0.1, vol=0.2, rho=rho)
    limits = jh.Limits(budget=0.07, floor=floor)
    return jh.hedge(model, jh.Call(strike, on=jh.Asset(1)), QUOTES, maturity=1, limits=limits)


def test_a_batch_on_quotes_has_a_status_for_each_item_and_lowers_for_cuda():
    strikes, floors = np.append(np.linspace(0.8, 1.25, 68), [-1.0, 1.0]), np.append(np.full(69, -0.5), 1.0)
    program = jax.jit(jax.vmap(on_quotes, (None, 0, 0)))
    batch = program(0.9, strikes, floors)
    assert batch.status.tolist() == [0] * 68 + [2, 3]
    assert np.isnan(batch.weights[68:]).all() and "meets budget and floor" in batch[69].reason
    for index in (0, 30, 67):
        alone = on_quotes(0.9, strikes[index])
        np.testing.assert_array_equal(batch.weights[index] != 0, alone.weights != 0)
        for name in ("weights", "objective", "cost", "shadow_price", "spread_paid", "worst_shortfall"):
            np.testing.assert_allclose(getattr(batch, name)[index], getattr(alone, name), atol=1e-7)
    lowered = jax.export.export(jax.jit(lambda *given: program(*given).weights), platforms=["cuda"])
    assert "callback" not in lowered(0.9, strikes, floors).mlir_module()

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxhedge as jh
from jaxhedge.core.checks import Check, Diagnostics
from jaxhedge.engines.gaussian import Gaussian
from jaxhedge.hedging.hedge import measure, prepare
from jaxhedge.instruments.base import Listing
from jaxhedge.params import replace
from jaxhedge.results.orders import orders
from jaxhedge.studies.sweep import methods, run
from jaxhedge.studies.sweep.axes import Setter, read_axes
from jaxhedge.studies.sweep.engine_plan import shared_engine

GRID = {"model.rho": [0.5, 0.7, 0.9], "limits.budget_fraction": [0.5, 0.75, 1.0]}
# From an independent implementation.
ERRORS = [
    [0.172561410128, 0.167317485095, 0.165532598006],
    [0.145519694875, 0.140880540579, 0.139299826823],
    [0.0947480560286, 0.0894539173734, 0.0876181473071],
]


def test_a_grid_against_an_independent_implementation(pair):
    result = jh.sweep(**pair, vary=GRID)
    assert_allclose(result.rmse, ERRORS, atol=1e-9)
    assert result.rows()[1]["values"] == {"model.rho": 0.5, "limits.budget_fraction": 0.75}
    assert_array_equal(result.to_frame()["rmse"], result.rmse.ravel())
    assert result.weights.shape == result.strikes.shape == (3, 3, 7)
    assert result.warnings == () and "3 × 3" in repr(result)


def test_the_axes_follow_the_order_of_the_keys(pair):
    result = jh.sweep(**pair, vary=dict(reversed(GRID.items())))
    assert_allclose(result.rmse.T, ERRORS, atol=1e-9)
    assert_allclose(result.weights[0, 2], result.hedge((0, 2)).weights, atol=1e-10)


@settings(max_examples=5)
@given(st.lists(st.floats(-0.99, 0.99), min_size=3, max_size=3), st.integers(0, 8))
def test_any_point_is_the_hedge_solved_alone(pair, rhos, point):
    result = jh.sweep(**pair, vary=GRID | {"model.rho": rhos})
    rho, fraction = result.values_at(point).values()
    model = jh.CorrelatedGBM(spot=[1, 1], drift=[0.12, 0.12], vol=[0.2, 0.2], rho=rho)
    alone = jh.hedge(**pair | {"model": model}, limits=jh.Limits(budget_fraction=fraction))
    assert_allclose(result.weights.reshape(9, 7)[point], alone.weights, atol=1e-9)


def test_new_values_cause_no_new_trace(pair, monkeypatch):
    jh.sweep(**pair, vary=GRID)
    monkeypatch.setattr(methods, "solve", None)
    assert jh.sweep(**pair | {"maturity": 0.5}, vary=GRID | {"model.rho": [0.1, 0.2, 0.3]}).ok.all()


def test_a_failed_point_has_its_reason_and_the_rest_go_on(pair):
    result = jh.sweep(**pair, vary=GRID | {"model.rho": [0.5, 1.5, 0.9]})
    assert_array_equal(result.status[:, 0], [0, 2, 0])
    assert_allclose(result.rmse[::2], ERRORS[::2], atol=1e-9)
    assert "rho must be between" in result.reason((1, -1)) and result.reason(0) is None
    assert result.warnings[0].message.startswith("3 of 9 points failed. At model.rho = 1.5")
    row = json.loads(json.dumps(result.rows(weights=True), allow_nan=False))[3]
    assert row["rmse"] is None and row["weights"] == [None] * 7 and row["warnings"] == []
    with pytest.raises(jh.InputError, match="rho is 1.5"):
        result.hedge(3)


def test_tiles_under_a_memory_bound_keep_each_points_numbers_and_warnings(pair):
    maturities, seen = [1.0, 0.001, 0.5, 0.002, 0.25], []
    options = {"memory": 2**10, "progress": lambda done, total: seen.append((done, total))}
    result = jh.sweep(**pair, vary={"maturity": maturities}, limits=jh.Limits(budget=0.05), **options)
    assert seen == [(done, 5) for done in range(1, 6)]
    for point, maturity in enumerate(maturities):
        alone = jh.hedge(**pair | {"maturity": maturity}, limits=jh.Limits(budget=0.05))
        assert_allclose(result.weights[point], alone.weights, atol=1e-8)
        assert result.warnings_at(point) == alone.warnings
    summary = {notice.code: notice.message for notice in result.warnings}
    assert "maturity = 0.001; 2 of 5 points" in summary["unresolved-strikes"] and "memory" in summary


def test_strikes_share_a_grid_only_where_every_point_allows_it(pair):
    def nodes(rhos):
        problem = prepare(**pair)
        axes = read_axes(problem, {"model.rho": rhos, "claim.strike": [0.9, 1.1]})
        return shared_engine(problem, Setter(tuple(axes), False), [*axes.values()], batched=True).shared_nodes

    assert nodes([0.3]) < nodes([0.3, 0.9, 7.0]) == nodes([0.9])
    assert nodes([0.3, 1.0]) is None


def test_a_sweep_of_claim_strikes(pair):
    result = jh.sweep(**pair, vary={"claim.strike": [0.8, 1.2], "model.vol[1]": [0.1, 0.3]})
    model = jh.CorrelatedGBM(spot=[1, 1], drift=[0.12, 0.12], vol=[0.2, 0.3], rho=0.9)
    changes = {"model": model, "claim": jh.Call(0.8, on=jh.Asset(1))}
    assert_allclose(
        result.weights[0, 1], jh.hedge(**pair | changes, limits=jh.Limits(budget=9)).weights, atol=1e-7
    )


@pytest.mark.parametrize(
    ("drift", "follows", "mean"), [(None, None, 0.05), (None, False, 0), (0.02, None, 0.02)]
)
def test_a_default_drift_follows_the_rate(drift, follows, mean):
    model = jh.GBM(spot=1, vol=0.2, drift=drift)
    arguments = (model, jh.Forward(0.0), jh.Ladder([1.0]), {"model.rate": [0.05]})
    result = jh.sweep(*arguments, maturity=1, drift_follows_rate=follows)
    assert result.claim_mean[0] == pytest.approx(np.exp(mean))
    assert bool(result.warnings) == (mean == 0.05)


def test_quotes_share_one_law_among_all_limits(quoted, monkeypatch):
    laws = []
    monkeypatch.setattr(methods, "measure", lambda problem: laws.append(1) or measure(problem))
    result = jh.sweep(**quoted, vary={"limits.max_legs": [-1, 1.0, 2], "model.rho": [0.9, 2.0]})
    assert len(laws) == 1
    assert_array_equal(result.ok, [[False, False], [True, False], [True, False]])
    assert "max_legs is -1" in result.reason((0, 0)) and "rho is 2" in result.reason((1, 1))
    assert_array_equal(result.columns["legs"][1:, 0], [1, 2])
    assert_allclose(result.weights[2, 0], jh.hedge(**quoted, limits=jh.Limits(max_legs=2)).weights)
    assert result.rows()[2]["values"]["limits.max_legs"] == 1


def test_quotes_go_in_compiled_tiles_and_an_unfinished_point_goes_to_clarabel(quoted, monkeypatch):
    retried, compiled = [], methods.solve

    def solve(problem, measured=None, **options):
        if not options:
            retried.append(float(problem.limits.floor))
            return compiled(problem, measured)
        result = compiled(problem, **options)
        stuck = (problem.limits.floor == -0.25) & (problem.claims[0].strike == 1.2)
        failure = Diagnostics.of([Check.no_solution(stuck, "not-converged", "Stuck.")])
        return replace(result, diagnostics=result.diagnostics.or_instead(failure, stuck))

    monkeypatch.setattr(methods, "solve", solve)
    vary = {"claim.strike": np.linspace(0.8, 1.2, 22), "limits.floor": [-0.25, 0.0, 1.0]}
    quotes = replace(quoted["instruments"], listing=Listing(symbols=tuple("ABCDEFG"), american=True))
    arguments, seen = quoted | {"instruments": quotes}, []
    result = jh.sweep(
        **arguments, vary=vary, limits=jh.Limits(budget=0.1), progress=lambda *now: seen.append(now)
    )
    assert retried == [-0.25] and seen[-1] == (66, 66)
    assert result.ok[:, :2].all() and "meets budget and floor together" in result.reason((3, 2))
    assert np.isnan(result.columns["legs"][:, 2]).all() and result.orders((3, 2)) == []
    for point in ((0, 1), (10, 0), (21, 0), (21, 1)):
        alone = result.hedge(point)
        assert_allclose(result.weights[point], alone.weights, atol=1e-7)
        assert result.columns["legs"][point] == np.count_nonzero(alone.weights)
        assert result.warnings_at(point) == alone.warnings != ()
        assert [order[:2] for order in result.orders(point)] == [order[:2] for order in orders(alone)]
    assert json.loads(json.dumps(result.rows(weights=True)))[0]["orders"][0]["symbol"] in "ABCDEFG"


def test_orders_need_quotes(pair):
    with pytest.raises(jh.InputError, match="on quotes"):
        jh.sweep(**pair, vary=GRID).orders(0)


def test_the_count_of_strikes(pair):
    result = jh.sweep(**pair, vary={"instruments.strikes.count": [0, 7, 4]})
    assert result.rmse[1] == pytest.approx(ERRORS[2][2]) and result.rmse[2] > result.rmse[1]
    assert_allclose(result.strikes[2], [0.7, 0.9, 1.1, 1.3, np.nan, np.nan, np.nan])
    assert result.status[0] == 2


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "vary must give values"),
        ({"model.rh": [0.5]}, "Did you mean 'model.rho'"),
        ({"model.vol[2]": [0.5]}, r"run from \[0\] to \[1\]"),
        ({"model.rho[0]": [0.5]}, "one number"),
        ({"model.rho": []}, "flat list"),
        ({"model.rho": "0.5"}, "flat list"),
        ({"model.rho": [[0.5], [0.6, 0.7]]}, "flat list"),
        ({"model.rho": [0.5, np.nan]}, "finite"),
        ({"limits.max_legs": [1.5]}, "whole numbers"),
        ({"limits.budget": [1], "limits.budget_fraction": [1]}, "only one"),
        ({"model.vol": [0.1], "model.vol[1]": [0.2]}, "only one"),
        ({"model.rho": range(10**12)}, "the limit is 2,000,000"),
        ({"model.rho": range(1000), "instruments.strikes.count": [10**6]}, "GiB"),
    ],
)
def test_bad_grids_are_refused_before_any_work(pair, vary, message, monkeypatch):
    monkeypatch.setattr(Gaussian, "law", None)
    with pytest.raises(jh.InputError, match=message):
        jh.sweep(**pair, vary=vary)


def test_a_sweep_spreads_over_devices():
    program = f"""
import jax, jaxhedge as jh
from jaxhedge.studies.sweep import methods
plan, used = methods.plan_tiles, []
methods.plan_tiles = lambda *arguments: used.append(plan(*arguments)) or used[0]
model = jh.CorrelatedGBM(spot=[1, 1], drift=0.12, vol=0.2, rho=0.9)
ladder = jh.Ladder([0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3])
result = jh.sweep(model, jh.Call(1.0, on=jh.Asset(1)), ladder, {GRID}, maturity=1, devices=jax.devices())
print([len(jax.tree.leaves(used[0].program.output_shardings)[0].device_set), result.rmse.tolist()])
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_ENABLE_X64": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    devices, errors = json.loads(done.stdout)
    assert devices == 2
    assert_allclose(errors, ERRORS, atol=1e-9)


def planned_steps(monkeypatch, model, maturities):
    """The time steps of each program that a sweep of the maturity would compile."""
    steps = []
    monkeypatch.setattr(
        run, "in_tiles", lambda block, recorder, **_: steps.append(block.problem.engine.steps)
    )
    arguments = (model, jh.Call(1.0, on=jh.Average("arithmetic")), jh.Ladder([1.0]), {"maturity": maturities})
    jh.sweep(*arguments, engine=jh.MonteCarlo(paths=1024))
    return steps


def test_one_plan_suits_the_hardest_point(monkeypatch):
    model = jh.Heston(spot=1, v0=0.04, kappa=2, theta=0.04, xi=0.5, rho=-0.7)
    short, long = (planned_steps(monkeypatch, model, [years]) for years in (0.01, 10))
    assert short < long == planned_steps(monkeypatch, model, [0.01, 10, 1, -1])


def test_a_daily_model_keeps_one_step_a_day_at_each_maturity(monkeypatch):
    prices = np.exp(0.01 * np.random.default_rng(0).standard_normal(800).cumsum())
    assert planned_steps(monkeypatch, jh.Historical(history=prices), [0.25, 0.5]) == [63, 126]

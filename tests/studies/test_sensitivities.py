import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhedge as jh
from jaxhedge.hedging.hedge import solve
from jaxhedge.studies.keys import find_key


def assert_matches_differences(result, table, names, *, step=1e-5, atol=2e-6):
    """`names` maps each row to its key in a spec."""
    for name, key in names.items():
        key = find_key(result.problem, key)
        up, down = (solve(key.write(result.problem, size, add=True)) for size in (step, -step))
        for figure in ("rmse", "cost", "bond", "forward", "weights", "extra_weights"):
            slope = (np.asarray(getattr(up, figure)) - np.asarray(getattr(down, figure))) / (2 * step)
            assert_allclose(getattr(table[name], figure), slope, rtol=1e-5, atol=atol, err_msg=name)


@pytest.fixture(scope="module")
def binding(pair):
    return jh.hedge(**pair, limits=jh.Limits(budget=0.0518))


def test_against_an_independent_implementation(binding):
    table = jh.sensitivities(binding)
    expected = {"rho": -0.395944752642, "vol[1]": 0.42778048645, "drift[0]": -0.161052771234}
    expected |= {"maturity": 0.071119536442, "strike": -0.210738419213, "budget": -0.261217575948}
    assert {name: table[name].rmse for name in expected} == pytest.approx(expected, abs=1e-7)
    assert table["budget"].weights[0] == pytest.approx(8.26396014494, abs=1e-6)
    assert table["budget"].rmse == pytest.approx(-binding.shadow_price / (2 * binding.rmse))
    assert table.warnings == ()


@pytest.mark.parametrize(("budget", "cost", "rmse"), [(0.0862326666, 1, -0.00068768219), (0.0864053, 0, 0)])
def test_exact_on_each_side_of_the_point_where_the_budget_binds(pair, budget, cost, rmse):
    row = jh.sensitivities(jh.hedge(**pair, limits=jh.Limits(budget=budget)))["budget"]
    assert (row.cost, row.rmse) == pytest.approx((cost, rmse), abs=1e-8)


def test_the_table_is_labelled(binding):
    table = jh.sensitivities(binding)
    assert table.to_frame().loc["rho", "value"] == 0.9
    assert table.to_frame(weights=True).loc["rho", 1.0] == table["rho"].weights[3]
    assert json.loads(json.dumps(table.to_dict(), allow_nan=False))["rho"]["rmse"] == table["rho"].rmse
    assert "vol[1]" in repr(table) and "<table" in table._repr_html_()
    with pytest.raises(KeyError, match="Did you mean 'rho'"):
        table["rh"]


def test_a_budget_given_as_a_fraction_has_a_row_in_money(pair, binding):
    free = float(jh.hedge(**pair, limits=jh.Limits(budget=1.0)).cost)
    result = jh.hedge(**pair, limits=jh.Limits(budget_fraction=0.0518 / free))
    table = jh.sensitivities(result, keys=["budget", "budget_fraction"])
    assert_allclose(table["budget"].weights, jh.sensitivities(binding)["budget"].weights, rtol=1e-8)
    assert table["budget_fraction"].cost == pytest.approx(free)
    assert table.values[0] == pytest.approx(0.0518)


def test_a_book_with_a_correlation_matrix_and_an_override():
    correlation = [[1, 0.8, 0], [0.8, 1, 0.3], [0, 0.3, 1]]
    model = jh.CorrelatedGBM(spot=[1, 1, 1], drift=0.05, vol=0.2, correlation=correlation)
    book = [jh.Call(1.0, on=jh.Asset(1)), jh.Put([0.9, 1.0], on=jh.Asset(2))]
    pricing = {"vol": [0.25, 0.2, 0.2]}
    result = jh.hedge(model, book, jh.Ladder([0.9, 1.1]), maturity=1, pricing=pricing)
    table = jh.sensitivities(result)
    names = {"correlation[0][2]": "model.correlation[2][0]", "pricing.vol[0]": "pricing.vol[0]"}
    assert_matches_differences(result, table, names | {"strike[2]": "claim[1].strike[1]"})
    assert table["strike"].rmse == pytest.approx(sum(table[f"strike[{i}]"].rmse for i in range(3)))
    assert table["pricing.vol[0]"].rmse == 0 < table["pricing.vol[0]"].cost
    assert not np.any(table["budget"].weights)
    assert "correlation[1][0]" not in table.names and "vol[2]" in table.names


def test_a_strip_has_derivatives_of_its_density(pair):
    result = jh.hedge(**pair | {"instruments": jh.Strip(0.8, 1.2, at=[0.9, 1.1])})
    assert_matches_differences(result, jh.sensitivities(result, keys=["rho"]), {"rho": "model.rho"})


def test_quotes_with_few_legs_say_that_the_set_is_fixed(quoted):
    result = jh.hedge(**quoted, limits=jh.Limits(max_legs=2))
    table = jh.sensitivities(result, keys=["rho"])
    assert [notice.code for notice in table.warnings] == ["fixed-set"]
    assert np.count_nonzero(table["rho"].weights) == 2
    assert_matches_differences(result, table, {"rho": "model.rho"}, step=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["rh"], "Did you mean 'rho'"),
        (["limits.max_legs"], "no derivative"),
        (["limits.floor"], "not set"),
        ([], "empty"),
    ],
)
def test_bad_keys(binding, keys, message):
    with pytest.raises(jh.InputError, match=message):
        jh.sensitivities(binding, keys=keys)


def test_only_one_hedge_is_taken(binding):
    with pytest.raises(jh.InputError, match="batch"):
        jh.sensitivities(jax.tree.map(lambda leaf: np.stack([leaf, leaf]), binding))
    with pytest.raises(jh.InputError, match="result of hedge"):
        jh.sensitivities(binding.problem.model)


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        (
            {"limits": jh.Limits(budget_fraction=0.8, floor=0.0)},
            ["model.rho", "limits.budget_fraction", "limits.floor"],
        ),
        ({"engine": jh.MonteCarlo(paths=2048)}, ["model.rho", "model.rate", "claim.strike"]),
    ],
    ids=["limits", "sampled"],
)
def test_the_complex_step_on_quotes_agrees_with_jax(quoted, changes, keys):
    result = jh.hedge(**quoted | changes)
    found = jh.sensitivities(result, keys=keys)
    problem = result.problem
    moved = [find_key(problem, key) for key in keys]

    def figures(steps):
        changed = problem
        for key, step in zip(moved, steps, strict=True):
            changed = key.write(changed, step, add=True)
        hedge = solve(changed)
        return hedge.rmse, hedge.cost, hedge.weights

    for own, expected in zip(
        (found.rmse, found.cost, found.weights.T), jax.jacfwd(figures)(np.zeros(3)), strict=True
    ):
        np.testing.assert_allclose(own, expected, rtol=1e-8, atol=1e-9 * np.abs(expected).max())

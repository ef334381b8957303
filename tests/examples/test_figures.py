"""The examples draw the paper's figures, and these show what the paper says of them."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest


@pytest.fixture
def draw(tmp_path, monkeypatch):
    def run(number):
        script, picture = Path(__file__).parents[2] / "examples" / f"figure_{number}.py", tmp_path / "out.png"
        monkeypatch.setattr(sys, "argv", [str(script), str(picture)])
        names = runpy.run_path(str(script))
        plt.close("all")
        assert picture.read_bytes().startswith(b"\x89PNG")
        return names

    return run


def test_the_density_narrows_with_correlation_and_a_budget_sells_the_wings(draw):
    names = draw(1)
    prices = names["prices"]
    densities = np.array([result.density for result in names["by_correlation"].values()])
    widths = (densities > densities.max(axis=1, keepdims=True) / 2).sum(axis=1)
    assert np.all(np.diff(widths) > 0)
    assert np.all(np.diff(np.abs(prices[densities.argmax(axis=1)] - 1)) > 0)
    wings = np.array([result.density[np.array([0, -1])] for result in names["by_budget"].values()])
    assert np.all(np.diff(wings, axis=0) < 0) and np.all(wings[-1] < 0)


def test_weights_alternate_only_without_a_forward(draw):
    names = draw(2)
    for result in names["by_correlation"].values():
        assert np.sum(np.diff(np.sign(result.weights)) != 0) >= 3
    assert np.all(names["hedge"](0.9, forward=True).weights[1:-1] > 0)


def test_the_short_fund_is_hedged_mostly_with_long_puts(draw):
    hedges = draw(3)["hedges"]
    for leverage, kind in ((-3, "put"), (3, "call")):
        weights = np.asarray(hedges[leverage].weights)
        assert weights[(hedges[leverage].kinds == kind) & (weights > 0)].sum() > np.abs(weights).sum() / 2


def test_the_asian_density_turns_negative_above_1_25_and_the_slope_stays_below_1(draw):
    names = draw(4)
    prices, result = names["prices"], names["result"]
    short = prices[np.asarray(result.density) < 0]
    assert 1.25 < short.min() < 1.28 and np.array_equal(short, prices[prices >= short.min()])
    slopes = np.diff(result.profile(prices)) / np.diff(prices)
    assert np.abs(slopes).max() < 0.6 and np.all(slopes[prices[1:] > 0.7] > 0)
    true = [0.393059845, 1.292032388, 1.623833328, 0.923671020, 0.218684193, -0.056913665, -0.109797138]
    np.testing.assert_allclose(result.density[60:181:20], true, atol=1e-4)
    assert not result.warnings

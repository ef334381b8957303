from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxhedge as jh
from jaxhedge.presentation.plots import study_plots
from jaxhedge.presentation.plots.figures import plot_file
from jaxhedge.presentation.plots.hedge_plots import plot_hedge
from jaxhedge.presentation.plots.sweep_plots import plot_sweep


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_hedge_is_drawn_on_the_axes_given(hedged, ax):
    assert hedged.plot(ax) is ax
    s, payoff = ax.lines[0].get_data()
    strikes, weights = np.asarray(hedged.strikes), np.asarray(hedged.weights)
    options = np.maximum(np.where(strikes >= 1, 1, -1) * (s[:, None] - strikes), 0)
    assert_allclose(
        payoff, float(hedged.bond) + float(hedged.forward) * (s - 1) + options @ weights, atol=1e-12
    )
    assert_allclose(ax.lines[1].get_ydata(), hedged.conditional)


def test_a_batch_is_refused(hedged, ax):
    with pytest.raises(jh.InputError, match="batch"):
        plot_hedge(jax.tree.map(lambda leaf: np.stack([leaf, leaf]), hedged), ax)


def test_two_keys_make_a_heat_map_in_rising_order(swept, ax):
    cells = swept.plot(ax).collections[0].get_array()
    assert_allclose(cells.filled(np.nan), swept.rmse[[2, 0, 1]].T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == swept.keys


@pytest.mark.parametrize(
    ("shape", "lines"), [((5,), 1), ((1, 5), 1), ((2, 5, 3), 6), ((1,), 1), ((4, 5, 4), 0)]
)
def test_other_sweeps_make_lines(ax, shape, lines):
    axes = {f"key${place}$": np.arange(size) for place, size in enumerate(shape)}
    errors = np.arange(np.prod(shape), dtype=float).reshape(shape)
    plot_sweep(SimpleNamespace(axes=axes, columns={"rmse": errors}), ax)
    assert len(ax.lines) == lines and len(ax.collections) == (lines == 0)
    if lines:
        assert sorted(np.concatenate([line.get_ydata() for line in ax.lines])) == list(errors.ravel())


def test_an_unknown_column_is_named(swept, ax):
    with pytest.raises(jh.InputError, match="Did you mean 'cost'"):
        swept.plot(ax, value="costs")


def test_sensitivities_are_ranked_by_a_move_of_one_percent(ax):
    table = SimpleNamespace(names=("a", "b", "c"), values=np.array([100, -1, 0]), rmse=np.array([1, 50, -2]))
    study_plots.plot_sensitivities(table, ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c (+0.01)", "b", "a"]
    assert_allclose([bar.get_width() for bar in ax.patches], [-0.02, 0.5, 1])


def test_a_calibration_shows_what_it_was_fitted_to():
    one, dates = np.ones(3), np.arange("2020-01-01", "2020-01-04", dtype="M8[D]")
    frame = pd.DataFrame({"value": [0.2, 1], "standard_error": [0.01, None]}, ["vol", "spot"])
    fit = SimpleNamespace(quotes=None, volatility=None, to_frame=lambda: frame)
    assert_allclose(study_plots.plot_calibration(fit, Figure().subplots()).lines[0].get_xdata(), [0.2, 1])
    fit.volatility = {"dates": dates, "returns": 0.01 * one, "vol": np.sqrt(252) * 0.01 * one}
    assert_allclose(study_plots.plot_calibration(fit, Figure().subplots()).lines[1].get_ydata(), 2)
    fit.quotes = {"strikes": one.cumsum(), "bids": one, "asks": 3 * one, "prices": 2.5 * one}
    assert_allclose(study_plots.plot_calibration(fit, Figure().subplots()).lines[0].get_ydata(), 0.5)


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_files(backtested, name, start):
    assert plot_file(backtested.plot, name).startswith(start)


def test_an_unknown_suffix_writes_nothing(backtested, tmp_path):
    with pytest.raises(jh.InputError, match=".png, .svg or .pdf"):
        plot_file(backtested.plot, tmp_path / "a.doc")
    assert not list(tmp_path.iterdir())

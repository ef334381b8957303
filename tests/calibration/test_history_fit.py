"""Fits to a history: against known parameters, closed forms and the arch package."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.calibration.optimiser.unknowns import Entry, Unknowns, entries_of, place
from jaxhedge.params import Range
from tests.calibration import generated

MATRIX = [[1.0, 0.7, -0.3], [0.7, 1.0, 0.1], [-0.3, 0.1, 1.0]]


def codes(result):
    return {notice.code for notice in result.warnings}


def assert_recovers(fit, truth, *, tight):
    """Within three standard errors, and those of the parameters in `tight` are under 30% of the value."""
    for name, value in truth.items():
        error = np.array(fit.standard_errors[name], dtype=float)
        assert np.all(np.abs(np.array(fit.parameters[name]) - value) <= 3 * error), name
        assert name not in tight or np.all(error < 0.3 * np.abs(value)), name


def test_gbm_is_the_closed_form():
    closes = generated.gbm(0)
    fit, returns = jh.calibrate("gbm", history=closes), np.diff(np.log(closes))
    vol, years = returns.std() * np.sqrt(252), len(returns) / 252
    assert fit.parameters["vol"] == pytest.approx(vol, abs=1e-8)
    assert fit.parameters["drift"] == pytest.approx(252 * returns.mean() + vol**2 / 2, abs=1e-8)
    assert fit.standard_errors["drift"] == pytest.approx(vol / np.sqrt(years), rel=0.01)
    assert fit.standard_errors["vol"] == pytest.approx(vol / np.sqrt(2 * len(returns)), rel=0.05)
    assert fit.fits[0].quality["log_likelihood"] == pytest.approx(
        -len(returns) / 2 * np.log(2 * np.pi * np.e * returns.var())
    )
    assert fit.parameters["spot"] == closes[-1]
    assert fit.sources == {
        "spot": "history",
        "drift": "history",
        "rate": "default",
        "dividend": "default",
        "vol": "history",
    }
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["parameters"] == fit.parameters
    assert "standard error" in repr(fit) and fit.plot().lines


def test_standard_errors_match_the_spread_over_histories():
    fits = [jh.calibrate("gbm", history=generated.gbm(seed)) for seed in range(100)]
    for name, truth in (("drift", 0.08), ("vol", 0.2)):
        scores = np.array([(fit.parameters[name] - truth) / fit.standard_errors[name] for fit in fits])
        assert abs(scores.mean()) < 0.3 and 0.8 < scores.std() < 1.2


def test_a_prior_gives_the_normal_posterior():
    closes = generated.gbm(0)
    plain, fit = (jh.calibrate("gbm", history=closes, drift_prior=prior) for prior in (None, (0.02, 0.03)))
    precisions = np.array([plain.standard_errors["drift"], 0.03]) ** -2
    posterior = precisions @ [plain.parameters["drift"], 0.02] / precisions.sum()
    assert fit.parameters["drift"] == pytest.approx(posterior, abs=3e-4)
    assert fit.standard_errors["drift"] == pytest.approx(precisions.sum() ** -0.5, rel=0.01)


def test_what_is_stated_stays_and_the_rest_adapts():
    closes = generated.gbm(0)
    fit = jh.calibrate(jh.GBM(spot=7, vol=0.5, drift=0.3), history=closes, free="drift")
    assert (fit.parameters["spot"], fit.parameters["vol"]) == (7, 0.5)
    assert fit.parameters["drift"] == pytest.approx(252 * np.diff(np.log(closes)).mean() + 0.125, abs=1e-6)
    assert list(fit.standard_errors) == ["drift"]


def test_correlated_gbm_uses_shared_dates():
    truth = {"drift": [0.05, 0.1, 0.0], "vol": [0.2, 0.4, 0.1], "correlation": MATRIX}
    closes = generated.gbm(1, **truth)
    frame = pd.DataFrame(closes, index=generated.dated(closes[:, 0]).dates)
    series = [frame[0], frame[1].iloc[100:], frame[2].drop(frame.index[500:510])[::-1]]
    fit = jh.calibrate("correlated-gbm", history=series)
    returns = np.log(pd.concat(series, axis=1, join="inner").sort_index()).diff().dropna()
    assert fit.fits[0].observations == len(returns)
    np.testing.assert_allclose(fit.parameters["correlation"], returns.corr(), atol=1e-7)
    assert fit.standard_errors["correlation"][1][0] == pytest.approx(
        (1 - 0.7**2) / len(returns) ** 0.5, rel=0.1
    )
    assert_recovers(fit, truth, tight=["vol"])


def test_cev_recovers_its_parameters():
    truth = {"drift": 0.08, "vol": 1.2, "beta": 0.6}
    assert_recovers(jh.calibrate("cev", history=generated.cev(0, **truth)), truth, tight=["beta"])


def test_a_fit_that_wants_to_pass_a_bound_stops_there_and_says_so():
    fit = jh.calibrate("cev", history=generated.cev(0, drift=0.05, vol=0.02, beta=1.4))
    assert 0.999 < fit.parameters["beta"] <= 1
    assert fit.standard_errors["beta"] is None and "at-bound" in codes(fit)


@pytest.mark.parametrize("seed", [0, 1])
def test_heston_recovers_its_parameters_and_todays_variance(seed):
    truth = {"drift": 0.06, "kappa": 4.0, "theta": 0.04, "xi": 0.4, "rho": -0.6}
    closes, variance = generated.heston(seed, **truth)
    assert_recovers(
        jh.calibrate("heston", history=closes), truth | {"v0": variance}, tight=["theta", "xi", "rho"]
    )


def test_sabr_recovers_its_parameters():
    truth = {"drift": 0.05, "nu": 0.3, "rho": -0.4}
    closes, alpha = generated.sabr(1, alpha=0.5, beta=0.8, **truth)
    assert_recovers(
        jh.calibrate("sabr", history=closes, fixed={"beta": 0.8}), truth | {"alpha": alpha}, tight=["nu"]
    )


def test_merton_recovers_its_parameters():
    truth = {"drift": 0.07, "vol": 0.15, "jump_rate": 6.0, "jump_mean": -0.04, "jump_vol": 0.03}
    fit = jh.calibrate("merton", history=generated.merton(0, **truth))
    assert_recovers(fit, truth, tight=["vol", "jump_rate", "jump_mean"])


def test_garch_agrees_with_arch():
    from arch import arch_model

    closes = generated.gjr(0)
    returns = 100 * (closes[1:] / closes[:-1] - 1)
    theirs = arch_model(returns - returns.mean(), mean="Zero", p=1, o=1, q=1).fit(disp="off", tol=1e-12)
    fit = jh.calibrate("historical", history=closes)
    ours = np.array(list(fit.model.coefficients().values())) * [1e4, 1, 1, 1]
    np.testing.assert_allclose(ours, theirs.params, atol=2e-5)
    rescaling = len(returns) * np.log(100)
    assert fit.fits[0].quality["log_likelihood"] == pytest.approx(theirs.loglikelihood + rescaling, abs=1e-4)
    tomorrow = theirs.forecast(horizon=1).variance.iloc[-1, 0]
    assert fit.parameters["vol"] == pytest.approx(np.sqrt(252 * tomorrow) / 100, rel=1e-4)
    persistence = np.array([0, 1, 0.5, 1])
    error = np.sqrt(persistence @ theirs.param_cov.values @ persistence)
    assert fit.standard_errors["persistence"] == pytest.approx(error, rel=0.02)


def test_garch_recovers_its_parameters():
    truth = {
        "long_vol": np.sqrt(252 * 3e-6 / 0.025),
        "persistence": 0.975,
        "reaction": 0.085 / 0.975,
        "asymmetry": 0.055 / 0.085,
        "reversal": 0.7,
    }
    fit = jh.calibrate("historical", history=generated.gjr(2, reversal=0.7))
    assert_recovers(fit, truth, tight=list(truth))


def test_a_negative_price_is_left_out_with_a_warning():
    closes = generated.gbm(0)
    fit = jh.calibrate("gbm", history=np.insert(closes, 50, -3.0))
    assert fit.parameters == jh.calibrate("gbm", history=closes).parameters and "rows-left-out" in codes(fit)


def test_a_failure_gives_its_reason():
    with pytest.raises(jh.NoSolutionError, match="volatility of 0"):
        jh.calibrate("gbm", history=generated.gbm(0), fixed={"vol": 0.0})


@pytest.mark.parametrize(
    ("kind", "arguments", "words"),
    [
        ("hestn", {}, "Did you mean 'heston'"),
        ("gbm", {"fixed": {"vols": 0.2}}, "Did you mean 'vol'"),
        ("gbm", {"fixed": {"vol": -1}}, "vol is -1"),
        ("gbm", {"fixed": {"vol": [0.1, 0.2]}}, "one number"),
        ("gbm", {"fixed": {"vol": 0.2, "drift": 0}}, "nothing to fit"),
        ("gbm", {"free": ["rate"]}, "do not show rate"),
        ("gbm", {"history": None, "fixed": {"spot": 1}}, "lacks vol"),
        ("gbm", {"history": [1.0, 1.1, 1.2]}, "3 usable rows"),
        ("gbm", {"history": np.ones(100)}, "never vary"),
        ("gbm", {"history": {"a": 1}}, "flat list"),
        ("gbm", {"history": np.ones((100, 2))}, "has one asset"),
        ("gbm", {"drift_prior": (0.05, 0)}, "drift_prior.sd"),
        ("gbm", {"chain": "quotes.csv"}, "read_chain"),
        ("correlated-gbm", {}, "each asset"),
        ("correlated-gbm", {"history": [np.ones(50), np.ones(60)]}, "same length"),
        ("correlated-gbm", {"history": [generated.dated(np.ones(50)), np.ones(50)]}, "dates"),
    ],
)
def test_bad_input_is_named(kind, arguments, words):
    with pytest.raises(jh.InputError, match=words):
        jh.calibrate(kind, **{"history": generated.gbm(0)} | arguments)


@given(st.lists(st.floats(-4, 4), min_size=6, max_size=6))
def test_every_point_is_in_bounds_and_maps_back(point):
    entries = [Entry("free"), Entry("positive"), Entry("share"), *entries_of("matrix", np.eye(3))]
    ranges = {"free": Range(), "positive": Range(0), "share": Range(0, 1), "matrix": Range(-1, 1)}
    unknowns = Unknowns.of(entries, ranges)
    numbers = np.asarray(unknowns.bounded(np.array(point)))
    values = place(dict.fromkeys(ranges, 0.0) | {"matrix": np.eye(3)}, entries, numbers)
    assert all(np.all(ranges[name].holds(value)) for name, value in values.items())
    assert np.linalg.eigvalsh(values["matrix"]).min() > 0
    np.testing.assert_allclose(unknowns.unbounded(numbers), point, atol=1e-4)


def test_bates_recovers_its_parameters():
    diffusion = {"drift": 0.06, "kappa": 4.0, "theta": 0.04, "xi": 0.4, "rho": -0.6}
    jumps = {"jump_rate": 4.0, "jump_mean": -0.07, "jump_vol": 0.03}
    closes = generated.heston(0, **diffusion)[0] * generated.merton(1, drift=0, vol=0, **jumps)
    assert_recovers(jh.calibrate("bates", history=closes), diffusion | jumps, tight=["jump_rate", "xi"])

"""The quantiles of a hedge's error, and the uncertainty of a fit in them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.calibration.draws import drawn_models
from jaxhedge.calibration.optimiser.uncertainty import Covariance
from jaxhedge.calibration.optimiser.unknowns import Entry
from jaxhedge.params import replace
from jaxhedge.studies.outcomes import Trial, error_quantiles

LEVELS = [0.01, 0.05, 0.5, 0.95, 0.99]
MODEL = jh.GBM(spot=1.0, drift=0.05, vol=0.2)
CASH = jh.Ladder([], forward=False)


def lognormal(deviation, years=1.0):
    """The quantiles of cash less S."""
    return np.exp(0.05 * years) - np.exp(0.03 * years + deviation * norm.isf(LEVELS))


@pytest.fixture(scope="module")
def hedged():
    return jh.hedge(MODEL, jh.Forward(0.0), CASH, maturity=1.0)


def test_they_are_of_the_hedge_less_the_claim(hedged):
    found = hedged.error_quantiles()
    assert list(found) == LEVELS
    np.testing.assert_allclose(list(found.values()), lognormal(0.2), atol=1e-3)


@pytest.mark.parametrize("years", [1.0, 0.5])
def test_an_uncertain_drift_widens_them_as_it_would_the_volatility(years):
    horizon = None if years == 1 else jh.Horizon(at=years)
    hedge = jh.hedge(MODEL, jh.Forward(0.0), CASH, maturity=1.0, horizon=horizon)
    trial = Trial(hedge, Covariance((Entry("drift"),), np.array([[0.15**2]])), 2**19)
    variance, mean = 0.04 * years + (0.15 * years) ** 2, np.exp(0.05 * years)
    np.testing.assert_allclose(trial.quantiles(LEVELS), lognormal(variance**0.5, years), atol=0.01)
    square = mean**2 - 2 * mean * np.exp(0.03 * years + variance / 2) + np.exp(0.06 * years + 2 * variance)
    assert trial.rmse_with_fit() == pytest.approx(square**0.5, rel=0.005)
    assert trial.rmse_with_fit() > 1.1 * hedge.rmse


def test_draws_that_would_take_other_steps_share_one_program(hedged, compilations):
    model = jh.Heston(spot=1.0, drift=0.05, v0=0.04, kappa=4.0, theta=0.04, xi=0.6, rho=-0.5)
    hedge = replace(hedged, problem=replace(hedged.problem, model=model))
    error_quantiles(
        hedge, LEVELS, paths=8192, fit=Covariance((Entry("kappa"), Entry("xi")), np.diag([9, 0.2]))
    )
    assert len(compilations) == 1


@settings(max_examples=10)
@given(st.floats(1e-3, 3), st.floats(-0.99, 0.99))
def test_draws_stay_in_range_and_centred(size, rho):
    model = jh.Heston(spot=1.0, drift=0.05, v0=0.04, kappa=2.0, theta=0.04, xi=0.5, rho=rho)
    matrix = size**2 * np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    models = drawn_models(model, Covariance((Entry("drift"), Entry("theta"), Entry("rho")), matrix), 32)
    values = np.array([[one.drift, one.theta, one.rho] for one in models])
    assert (values[:, 1] > 0).all()
    assert (abs(values[:, 2]) < 1).all()
    np.testing.assert_allclose(values.mean(axis=0), [0.05, 0.04, rho], atol=1e-12)
    assert values[:, 0].std() == pytest.approx(size)


def test_a_calibration_gives_its_uncertainty_and_the_historical_model_draws_nothing():
    closes = np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.0125, 300)))
    fit = jh.calibrate("gbm", history=closes, fixed={"spot": 1.0}, drift_prior=(0.05, 1.0))
    hedge = jh.hedge(fit.model, jh.Forward(0.0), CASH, maturity=1.0)
    plain, wide = (hedge.error_quantiles([0.05, 0.95], fit=each) for each in (None, fit))
    widening = np.hypot(1, fit.standard_errors["drift"] / fit.parameters["vol"])
    assert (wide[0.95] - wide[0.05]) / (plain[0.95] - plain[0.05]) == pytest.approx(widening, rel=0.03)
    assert drawn_models(jh.Historical(closes), Covariance((Entry("drift"),), np.eye(1)), 32) == []
    with pytest.raises(jh.InputError, match="not made with the fitted model"):
        jh.hedge(MODEL, jh.Forward(0.0), CASH, maturity=1.0).error_quantiles(fit=fit)


@pytest.mark.parametrize("bad", [{"levels": [5]}, {"levels": "low"}, {"paths": 3}, {"fit": MODEL}])
def test_bad_arguments_are_named(hedged, bad):
    with pytest.raises(jh.InputError, match=next(iter(bad))):
        hedged.error_quantiles(**bad)

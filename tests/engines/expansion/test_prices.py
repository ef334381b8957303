"""Means from the expansion, against formulas, QuantLib and published values."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import ncx2, norm

import jaxhedge as jh

CEV = jh.CEV(spot=1, vol=0.2, beta=0.7)
TODAY = ql.Date(4, 1, 2027)


def cev_call_and_digital(strike, maturity, vol, beta):
    """Schroder's formula, at spot 1 and no carry."""
    x, freedom = 1 / ((1 - beta) ** 2 * vol**2 * maturity), 1 / (1 - beta)
    y = x * strike ** (2 * (1 - beta))
    chance = ncx2.cdf(x, freedom, y)
    return ncx2.sf(y, freedom + 2, x) - strike * chance, chance


def calls_and_digitals(model, strikes, maturity, order):
    claims = [jh.Call(strikes), jh.DigitalCall(strikes)]
    return jh.price(model, claims, maturity=maturity, engine=jh.Expansion(order))


def quantlib_calls(engine, strikes, days):
    ql.Settings.instance().evaluationDate = TODAY
    values = []
    for strike in strikes:
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days)
        )
        option.setPricingEngine(engine)
        values.append(option.NPV())
    return np.array(values)


def no_interest():
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))


TERMS = {
    0: [0.211859295132, 0.0796556745541, 0.0214729881058],
    1: [0.213134789738, 0.0796556745541, 0.0199032294334],
    2: [0.213181038592, 0.0796674640447, 0.0199436866473],
    3: [0.213181896423, 0.0796674640447, 0.0199428372196],
    4: [0.213181937637, 0.0796674780914, 0.0199428809931],
}


@pytest.mark.parametrize("order", TERMS)
def test_each_order_is_the_papers_and_bounds_its_own_error(order):
    strikes = np.array([0.8, 1.0, 1.2])
    found = calls_and_digitals(CEV, strikes, 1.0, order)
    np.testing.assert_allclose(found.value[:3], TERMS[order], atol=1e-11)
    miss = np.abs(found.value - np.concatenate(cev_call_and_digital(strikes, 1.0, 0.2, 0.7)))
    assert np.all(miss <= 1.2 * found.error)
    # At an even order the estimate is the last term, which is about the error of the order before.
    looser = TERMS[order - 1 if order in (2, 4) else order] - cev_call_and_digital(strikes, 1.0, 0.2, 0.7)[0]
    assert found.error[:3].max() < 3 * np.abs(looser).max()


@pytest.mark.parametrize("order", TERMS)
def test_order_of_convergence(order):
    """The paper's bound is T^((N + 1 + k)/2), with k = 1 for a call and 0 for a digital."""
    model, errors = jh.CEV(spot=1, vol=0.4, beta=0.3), []
    for maturity in (0.02, 0.005):
        strikes = np.exp(0.4 * np.sqrt(maturity) * np.array([-1.0, 0.3, 1.0]))
        found = calls_and_digitals(model, strikes, maturity, order).value.reshape(2, 3)
        errors.append(np.abs(found - np.array(cev_call_and_digital(strikes, maturity, 0.4, 0.3))).max(axis=1))
    measured = np.log(errors[0] / errors[1]) / np.log(4)
    assert np.all(measured.round(1) >= (order + 1 + np.array([1, 0])) / 2)


def test_cev_agrees_with_quantlib():
    strikes = [90.0, 100.0, 115.0]
    found = calls_and_digitals(jh.CEV(spot=100, vol=2.5, beta=0.5), strikes, 91 / 365, 4)
    true = quantlib_calls(ql.AnalyticCEVEngine(100, 2.5, 0.5, no_interest()), strikes, 91)
    np.testing.assert_allclose(found.value[:3], true, atol=1e-6)
    assert not found.warnings


def test_sabr_agrees_with_quantlib():
    strikes = [0.9, 1.0, 1.15]
    model = jh.SABR(spot=1, alpha=0.25, beta=0.6, nu=0.5, rho=-0.4)
    found = jh.price(model, jh.Call(strikes), maturity=91 / 365, engine="expansion")
    engine = ql.FdSabrVanillaEngine(1.0, 0.25, 0.6, 0.5, -0.4, no_interest(), 50, 400, 50)
    np.testing.assert_allclose(found.value, quantlib_calls(engine, strikes, 91), atol=1e-5)
    assert found.engine == "expansion" and not found.warnings


def test_a_long_maturity_warns_and_names_the_fix():
    model = jh.SABR(spot=1, alpha=0.25, beta=0.6, nu=1.0, rho=-0.4)
    (warning,) = jh.price(model, jh.Call([0.9, 1.0, 1.15]), maturity=3.0, engine="expansion").warnings
    assert warning.code == "expansion-error" and "engine = monte-carlo" in warning.message


@settings(max_examples=25)
@given(st.floats(0.05, 1.0), st.floats(0, 1), st.floats(0.01, 4.0))
def test_a_price_is_right_or_comes_with_a_warning(vol, beta, maturity):
    beta = min(beta, 0.95)
    strikes = np.exp(vol * np.sqrt(maturity) * np.array([-1.0, 0.0, 1.0]))
    found = calls_and_digitals(jh.CEV(spot=1, vol=vol, beta=beta), strikes, maturity, 4)
    true = np.concatenate(cev_call_and_digital(strikes, maturity, vol, beta))
    assert found.warnings or np.allclose(found.value, true, rtol=0.01, atol=1e-4)


def average_prices(model, maturity, strike):
    averages = [jh.Average("arithmetic"), jh.Average("arithmetic", 2), jh.Average("geometric", 5)]
    claims = [jh.Call(strike, on=on) for on in [*averages, jh.Average("geometric", 1000)]]
    return jh.price(model, claims, maturity=maturity, engine="expansion").value


@pytest.mark.parametrize(
    ("rate", "vol", "true", "tolerance"),
    [(0.02, 0.1, 0.0559860415, 1e-9), (0.18, 0.3, 0.2183875466, 2e-6), (0.05, 0.5, 0.2464156905, 2e-6)],
)
def test_arithmetic_average_has_linetskys_values(rate, vol, true, tolerance):
    assert average_prices(jh.GBM(spot=2, rate=rate, vol=vol), 1.0, 2.0)[0] == pytest.approx(
        true, abs=tolerance
    )


def black(forward, strike, std):
    d = np.log(forward / strike) / std + std / 2
    return forward * norm.cdf(d) - strike * norm.cdf(d - std)


def test_averages_with_fixings():
    found = average_prices(jh.GBM(spot=1, vol=0.2), 1.0, 1.05)
    std = 0.2 * np.sqrt(0.5)

    def given_first_fixing(z):
        first = np.exp(std * z - std**2 / 2)
        return norm.pdf(z) * (black(first, 2.1 - first, std) / 2 if first < 2.1 else first - 1.05)

    assert found[1] == pytest.approx(quad(given_first_fixing, -9, 9, epsabs=1e-12)[0], abs=1e-8)
    for value, n, tolerance in ((found[2], 5, 1e-13), (found[3], 1000, 1e-8)):
        variance = 0.04 * (n + 1) * (2 * n + 1) / (6 * n**2)
        forward = np.exp(variance / 2 - 0.01 * (n + 1) / n)
        assert value == pytest.approx(black(forward, 1.05, np.sqrt(variance)), abs=tolerance)


def variance_prices(**parameters):
    model = jh.Heston(spot=1, kappa=1.0, theta=0.04, rho=-0.5, **parameters)
    claims = [
        jh.Forward(0, on=jh.Variance()),
        jh.Payoff(lambda vol: vol**4, on=jh.Volatility(), growth=4),
        jh.Call(0.04, on=jh.Variance()),
    ]
    return jh.price(model, claims, maturity=0.25, engine="expansion")


def test_realised_variance_has_hestons_moments():
    def level(t):
        return 0.04 + 0.01 * np.exp(-t)

    mean = quad(level, 0, 0.25)[0] / 0.25
    variance = quad(lambda t: 0.15**2 * level(t) * (1 - np.exp(t - 0.25)) ** 2, 0, 0.25)[0] / 0.25**2
    found = variance_prices(v0=0.05, xi=0.15)
    np.testing.assert_allclose(found.value[:2], [mean, mean**2 + variance], rtol=2e-4)
    assert not found.warnings
    # With no noise the variance is certain, and the corrections only move it.
    np.testing.assert_allclose(
        variance_prices(v0=0.05, xi=0.0).value, [mean, mean**2, mean - 0.04], rtol=2e-5
    )


@pytest.mark.parametrize("order", [-1, 11, 10**9, 2.5, True, "4"])
def test_order_is_limited(order):
    with pytest.raises(jh.InputError, match="order .* from 0 to 10"):
        jh.Expansion(order)


def test_what_it_cannot_serve_is_named():
    engine = jh.Expansion()
    assert "barrier" in engine.objection(CEV, (jh.Call(1, barrier=jh.Barrier("down-and-out", 0.8)),))
    assert "maximum" in engine.objection(CEV, (jh.Call(1, on=jh.Maximum()),))
    many = jh.CorrelatedGBM(spot=np.ones(12), vol=0.2, correlation=np.eye(12))
    assert "up to order 2" in engine.objection(many, (jh.Call(1),))
    assert jh.Expansion(2).objection(many, (jh.Call(1),)) is None

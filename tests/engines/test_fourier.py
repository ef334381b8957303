"""The Fourier engine, against QuantLib, published values and the Gaussian engine."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import solve_ivp

import jaxhedge as jh
from jaxhedge.models import riccati
from tests.problems import NINE, codes, mild, skewed
from tests.quantlib_prices import curves, values

FUND_CALL = jh.Call(1.0, on=jh.LETF(3))
WIDE = jh.Fourier(terms=1024, price_terms=256, variance_terms=256)


def test_prices_match_quantlib_from_a_day_to_fifteen_years():
    rng = np.random.default_rng(0)
    for days in (1, 7, 30, 91, 365, 1825, 5475) * 3:
        v0, theta = rng.uniform(0.01, 0.25, 2)
        kappa, xi, rho = rng.uniform(0.3, 5), rng.uniform(0.05, 1.5), rng.uniform(-0.9, 0.3)
        strikes = 100 * np.exp(np.array([-2, 0, 1.5]) * np.sqrt(theta * days / 365))
        process = ql.HestonProcess(*curves(0.03, 0.01), v0, kappa, theta, xi, rho)
        expected = values(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-13, 10**6), strikes, days)
        model = jh.Heston(spot=100, rate=0.03, dividend=0.01, v0=v0, kappa=kappa, theta=theta, xi=xi, rho=rho)
        ours = jh.price(model, jh.Call(strikes), maturity=days / 365)
        np.testing.assert_allclose(ours.value, expected, atol=1e-9, rtol=0)
        assert ours.engine == "fourier" and not ours.warnings


@pytest.mark.parametrize(
    ("damping", "xi"), [(2 - 1j, 0.5), (-1 + 3j, 0.9), (1.0, 0.0), (0.0, 0.0), (0.5, 1e-3)]
)
def test_the_riccati_solution_and_its_derivatives_match_the_ode(damping, xi):
    def moved(t):
        return -3 + 2j + t * (1 - 1j), damping + t * (0.3 + 0.2j), xi + t, 0.8 + 0.5 * t

    def integrated(t):
        source, damping, xi, maturity = moved(t)
        rates = lambda _, y: [source - damping * y[0] + (xi * y[0]) ** 2 / 2, y[0]]  # noqa: E731
        return solve_ivp(rates, (0, maturity), [0j, 0j], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]

    value, slope = jax.jit(lambda t: jax.jvp(lambda t: riccati.solve(*moved(t)), (t,), (1.0,)))(0.0)
    np.testing.assert_allclose(value, integrated(0), rtol=1e-8)
    np.testing.assert_allclose(slope, (integrated(1e-5) - integrated(-1e-5)) / 2e-5, rtol=1e-5)


def test_andersens_hardest_case():
    model = jh.Heston(spot=100, v0=0.04, kappa=0.5, theta=0.04, xi=1.0, rho=-0.9)
    value = jh.price(model, jh.Call([70, 100, 140]), maturity=10).value
    np.testing.assert_allclose(value, [35.8497697, 13.08467014, 0.29577444], atol=1e-7)


@pytest.mark.parametrize(
    ("leverage", "weights", "rmse"),
    [
        (
            3,
            [-0.0233203, 0.0600258, -0.1564895, 0.1142124, 2.3906007, 1.1510259, 0.1228707, 0.1244952],
            0.00765733,
        ),
        (
            -3,
            [2.2805204, 1.9602406, -1.3859203, 5.5520863, -0.831469, 1.0767795, -0.3246896, 0.1045079],
            0.02126894,
        ),
    ],
)
def test_figure_3(leverage, weights, rmse):
    h = jh.hedge(mild(), jh.Call(1, on=jh.LETF(leverage)), jh.Ladder(NINE, forward=False), maturity=0.25)
    np.testing.assert_allclose(h.weights[:8], weights, atol=2e-6)
    np.testing.assert_allclose(h.rmse, rmse, atol=1e-8)


def test_a_put_on_an_inverse_fund_with_carry_and_a_budget():
    claim, limits = jh.Put(0.95, on=jh.LETF(-2, fee=0.01)), jh.Limits(budget_fraction=0.9)
    h = jh.hedge(skewed(rate=0.04, dividend=0.01), claim, jh.Ladder(NINE), maturity=0.25, limits=limits)
    independent = [0.0073084, -0.0267253, 0.0798463, -0.2370973, 0.9838881, 0.9252991, -0.3441386, -0.0399898]
    np.testing.assert_allclose(h.weights[:8], independent, atol=2e-6)
    np.testing.assert_allclose([h.cost, h.rmse], [0.03956505198, 0.00946049816], atol=1e-8)


def test_a_call_on_variance():
    h = jh.hedge(skewed(), jh.Call(0.045, on=jh.Variance()), jh.Ladder(NINE), maturity=0.25)
    independent = [0.0494909, 0.0142833, 0.0432288, 0.0452659, 0.0415226, 0.0314691, 0.0219093, 0.0137024]
    np.testing.assert_allclose(h.weights[:8], independent, atol=2e-7)
    np.testing.assert_allclose([h.cost, h.rmse], [0.00860976118, 0.01187200602], atol=1e-9)


@pytest.mark.parametrize(("xi", "maturity"), [(0, 1), (1e-8, 1 / 365), (1e-8, 15)])
def test_without_vol_of_vol_it_is_the_gaussian_engine(xi, maturity):
    ladder = jh.Ladder(np.exp(np.linspace(-2, 2, 9) * 0.2 * maturity**0.5))
    exact = jh.hedge(jh.GBM(spot=1, drift=0.07, vol=0.2), FUND_CALL, ladder, maturity=maturity)
    h = jh.hedge(skewed(xi=xi), FUND_CALL, ladder, maturity=maturity, engine=WIDE)
    np.testing.assert_allclose(h.weights, exact.weights, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose([h.cost, h.rmse], [exact.cost, exact.rmse], rtol=1e-5)


def test_too_few_terms_give_a_warning():
    assert "inaccurate" in codes(
        jh.hedge(skewed(rho=-0.995), FUND_CALL, jh.Ladder(NINE), maturity=0.5, engine=WIDE)
    )


def test_a_book_and_an_extra_agree_with_the_gaussian_engine():
    book = [jh.DigitalCall(1.1, on=jh.LETF(2)), jh.Payoff(jnp.log, growth=0.5)]
    ladder = jh.Ladder(NINE, extra=jh.Forward(1, on=jh.LETF(-1)))
    model = jh.GBM(spot=1, drift=0.07, vol=0.3, rate=0.02)
    exact, h = (jh.hedge(model, book, ladder, maturity=0.5, engine=name) for name in ("gaussian", "fourier"))
    np.testing.assert_allclose(h.weights, exact.weights, atol=2e-5)
    np.testing.assert_allclose(h.extra_weights, exact.extra_weights, atol=2e-5)
    np.testing.assert_allclose(
        [h.cost, h.rmse, h.claim_std], [exact.cost, exact.rmse, exact.claim_std], atol=1e-6
    )


def test_infinite_moments_are_refused_from_their_explosion_time():
    model, claim, ladder = skewed(kappa=1.0), jh.Call(1, on=jh.LETF(-3)), jh.Ladder(NINE)
    with pytest.raises(jh.NoSolutionError, match=r"fund has an infinite second moment .* 1\.131"):
        jh.hedge(model, claim, ladder, maturity=1.14, engine=WIDE)
    assert jh.hedge(model, claim, ladder, maturity=1.0, engine=WIDE).ok
    with pytest.raises(jh.NoSolutionError, match=r"underlying has an infinite second moment .* 1\.828"):
        jh.hedge(skewed(kappa=0.5, xi=1, rho=0.5), claim, ladder, maturity=2, engine=WIDE)


def test_a_price_needs_only_the_mean():
    value = jh.price(
        skewed(kappa=1.0), [jh.Call(1, on=jh.LETF(-3)), jh.Put(1, on=jh.LETF(-3))], maturity=3
    ).value
    assert 0.3 < value[1] < 1
    np.testing.assert_allclose(
        value[0], value[1], atol=1e-12
    )  # Parity: with no rates the fund is a martingale.

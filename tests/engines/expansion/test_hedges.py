"""Hedges and densities from the expansion, against the other engines and a solution of the forward equation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import ncx2

import jaxhedge as jh
from jaxhedge.hedging.hedge import prepare

ASIAN = jh.Call(1.0, on=jh.Average())
CEV = jh.CEV(spot=1, drift=0.1, vol=0.2, beta=0.7)
LADDER = jh.Ladder(np.arange(7, 14) / 10)


def test_asian_under_cev_matches_the_forward_equation():
    found = jh.hedge(CEV, ASIAN, LADDER, maturity=1.0)
    true = [
        0.00256226636,
        0.04053637028,
        0.12901158157,
        0.16215417847,
        0.08929869473,
        0.03777652658,
        -0.03615866224,
    ]
    np.testing.assert_allclose(found.weights, true, atol=2.5e-4)
    figures = [found.bond, found.cost, found.rmse, found.claim_mean, found.claim_std]
    true = [0.0218705048398, 0.04427774696, 0.0474798446675, 0.0750315548434, 0.0887638358455]
    np.testing.assert_allclose(figures, true, atol=2e-6)
    assert found.engine == "expansion" and not found.warnings and 1e-5 < found.error < 1e-3


def test_a_poor_law_warns_and_a_flat_one_is_refused():
    wild = jh.hedge(
        jh.CEV(spot=1, drift=0.1, vol=0.6, beta=0.2), ASIAN, LADDER, maturity=2.0, engine="expansion"
    )
    assert "expansion-error" in [warning.code for warning in wild.warnings]
    with pytest.raises(jh.InputError, match="no volatility"):
        jh.hedge(jh.CEV(spot=1, drift=0.1, vol=0.0, beta=0.7), ASIAN, LADDER, maturity=1.0)


def test_auto_simulates_where_the_expansion_is_poor():
    wild = jh.CEV(spot=1, drift=0.1, vol=0.6, beta=0.2)
    assert prepare(wild, ASIAN, LADDER, maturity=2.0).engine.kind == "monte-carlo"
    assert jh.price(wild, ASIAN, maturity=2.0).engine == "monte-carlo"


@pytest.mark.parametrize("leverage", [3, -3])
def test_fund_under_heston_agrees_with_fourier(leverage):
    model = jh.Heston(spot=1, drift=0.1, v0=0.04, kappa=1, theta=0.04, xi=0.1, rho=0)
    problem = (model, jh.Call(1.0, on=jh.LETF(leverage)), jh.Ladder(np.linspace(0.8, 1.2, 9), forward=False))
    found, true = (
        jh.hedge(*problem, maturity=0.25, engine=engine) for engine in (jh.Expansion(6), "fourier")
    )
    np.testing.assert_allclose(found.weights, true.weights, atol=1e-3)
    np.testing.assert_allclose([found.cost, found.rmse], [true.cost, true.rmse], atol=1e-5)
    assert not found.warnings


def test_a_book_with_extra_instruments_is_exact_when_the_law_is_gaussian():
    model = jh.CorrelatedGBM(spot=[100, 50], drift=[0.1, 0.05], vol=[0.2, 0.3], rho=0.6, rate=0.02)
    book = [jh.Put([45, 55], on=jh.Asset(1), quantity=[1, -2]), jh.Call(1.0, on=jh.LETF(-2), quantity=30)]
    ladder = jh.Ladder([90, 100, 110], extra=jh.DigitalCall([95, 105], on=jh.Average(fixings=3)))
    options = {"maturity": 0.5, "limits": jh.Limits(budget=-12.0), "pricing": {"vol": [0.22, 0.3]}}
    found, true = (jh.hedge(model, book, ladder, engine=e, **options) for e in (jh.Expansion(2), "gaussian"))
    assert true.shadow_price > 0
    for name in ("weights", "extra_weights", "extra_prices", "bond", "forward", "rmse", "rmse_floor"):
        np.testing.assert_allclose(getattr(found, name), getattr(true, name), rtol=1e-7, err_msg=name)


def test_products_of_the_price_an_average_and_the_variance():
    model = jh.Heston(spot=1, v0=0.04, kappa=0.5, theta=0.04, xi=0.1, rho=-0.7)
    extra = [jh.Forward(0, on=jh.Average("arithmetic")), jh.Forward(0)]
    problem = prepare(model, jh.Forward(0, on=jh.Variance()), jh.Ladder([1.0], extra=extra), maturity=0.25)
    gram = jax.jit(lambda problem: problem.law().outline.gram)(problem)

    def price_times_variance(t):
        """Weighted by S, the variance reverts at κ − ρξ until t, and at κ from then on."""
        excess = lambda u: (0.02 / 0.57 - 0.04) * -np.expm1(-0.57 * u)  # noqa: E731
        return 0.04 + (quad(excess, 0, t)[0] - excess(t) * np.expm1(-0.5 * (0.25 - t)) / 0.5) / 0.25

    true = np.array([quad(price_times_variance, 0, 0.25)[0] / 0.25, price_times_variance(0.25)])
    np.testing.assert_allclose(gram[0, 1:] - 0.04, true - 0.04, rtol=2e-3)


def test_densities_and_their_derivatives():
    def true_density(s, drift):
        # With β = 0.7, S^0.6 is a squared Bessel process on a changed clock.
        clock = 0.04 * 0.09 * (-np.expm1(-0.6 * drift) / (0.6 * drift) if drift else 1.0)
        y = (s * np.exp(-drift)) ** 0.6 / clock
        return ncx2.pdf(1 / clock, 2 + 1 / 0.3, y) * 0.6 * y / s

    law, s, step = jh.distribution(CEV, ASIAN, maturity=1.0), np.array([0.8, 1.0, 1.3]), 1e-4
    np.testing.assert_allclose(law.density(s), true_density(s, 0.1), rtol=2e-4)
    np.testing.assert_allclose(law.pricing_density(s), true_density(s, 0.0), rtol=2e-5)
    bend = (true_density(s + step, 0.1) - 2 * true_density(s, 0.1) + true_density(s - step, 0.1)) / step**2
    np.testing.assert_allclose(law.density(s, derivative=2), bend, atol=0.02)
    true = [0.393059845187, 1.62383332754, -0.0569136649267]
    np.testing.assert_allclose(law.conditional_mean(s, derivative=2), true, atol=1e-4)
    assert np.isnan(law.conditional_mean(np.array([0.0, 1e-3, 50.0]), derivative=2)).all()
    np.testing.assert_array_equal(law.density(np.array([-1.0, 0.0, np.inf])), 0.0)
    with pytest.raises(jh.InputError, match="derivative"):
        law.density(1.0, derivative=-1)


def test_transformations_match_finite_differences():
    traces = []

    def error_and_weights(values):
        traces.append(1)
        drift, vol, beta, strike, maturity, budget = values
        found = jh.hedge(
            jh.CEV(spot=1, drift=drift, vol=vol, beta=beta),
            jh.Call(strike, on=jh.Average()),
            jh.Ladder([0.9, 1.05, 1.2]),
            maturity=maturity,
            limits=jh.Limits(budget=budget),
            engine=jh.Expansion(2),
        )
        return found.rmse, found.weights

    start, direction = np.array([0.1, 0.2, 0.7, 1.0, 1.0, 0.03]), np.array([0.3, -0.2, 1.0, 0.4, 1.0, 0.05])
    first = jax.value_and_grad(error_and_weights, has_aux=True)
    second = jax.jit(lambda values: jax.jvp(first, (values,), (jnp.asarray(direction),)))
    ((_, _), gradient), ((_, weight_slopes), curvature) = second(start)

    step = 1e-5
    moves = step * np.vstack([np.eye(6), direction])
    errors, weights = jax.jit(jax.vmap(error_and_weights))(start + np.vstack([moves, -moves]))
    np.testing.assert_allclose(gradient, (errors[:6] - errors[7:13]) / (2 * step), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(weight_slopes, (weights[6] - weights[13]) / (2 * step), rtol=1e-6, atol=1e-8)
    above, below = (second(start + side * moves[6])[0][1] for side in (1, -1))
    np.testing.assert_allclose(curvature, (above - below) / (2 * step), rtol=1e-6, atol=1e-8)
    assert len(traces) == 2

"""CEV and SABR against Schroder's formula, the reflection principle, QuantLib and published values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxhedge as jh
from tests.engines.accuracy import truth
from tests.engines.expansion.test_prices import no_interest, quantlib_calls


@settings(max_examples=60)
@given(st.floats(0.05, 1.5), st.floats(0, 0.99), st.floats(0.01, 20), st.floats(-0.1, 0.1))
def test_cev_is_exact(vol, beta, maturity, rate):
    strikes = np.exp(min(vol * maturity**0.5, 1) * np.array([-2.0, 0.0, 2.0]))
    found = jh.price(jh.CEV(spot=1, vol=vol, beta=beta, rate=rate), jh.Call(strikes), maturity=maturity)
    # The discounted price is the same process on another clock.
    clock = integrate.quad(lambda t: np.exp(-2 * (1 - beta) * rate * t), 0, maturity)[0]
    exact = truth.schroder(strikes * np.exp(-rate * maturity), clock, vol, beta)
    np.testing.assert_allclose(found.value, exact, rtol=0, atol=1e-11)
    assert found.engine == "forward-equation" and not found.warnings


def test_the_expansion_warns_where_absorption_puts_it_off():
    model, claim = jh.CEV(spot=100, vol=15.85, beta=0.19), jh.Call([60, 100, 208])
    exact = [44.037616339, 17.8932721723, 0.220280809003]
    np.testing.assert_allclose(jh.price(model, claim, maturity=1.4).value, exact, rtol=1e-10)
    named = jh.price(model, claim, maturity=1.4, engine="expansion")
    assert np.all(np.abs(named.value - np.array(exact)) < named.error)
    assert [warning.code for warning in named.warnings] == ["expansion-error"]


def test_a_hedge_counts_the_atom_at_zero():
    """With β = 0 the price is a Brownian motion stopped at zero, and 21% of the paths end there."""
    strikes, model = np.array([0.5, 1.4]), jh.CEV(spot=1, vol=0.8, beta=0)
    found = jh.hedge(model, jh.DigitalPut(0.75), jh.Ladder(strikes), maturity=1)
    s = (np.arange(160_000) + 0.5) / 20_000
    chances = (stats.norm.pdf(s, 1, 0.8) - stats.norm.pdf(s, -1, 0.8)) / 20_000
    s, roots = np.append(0, s), np.sqrt(np.append(2 * stats.norm.cdf(-1 / 0.8), chances))
    payoffs = np.column_stack([s**0, s - 1, np.maximum(0.5 - s, 0), np.maximum(s - 1.4, 0)])
    held, square, *_ = np.linalg.lstsq(roots[:, None] * payoffs, roots * (s < 0.75))
    np.testing.assert_allclose([found.bond, found.forward, *found.weights], held, atol=1e-7)
    assert found.rmse == pytest.approx(square[0] ** 0.5, rel=1e-7)


def test_a_payoff_that_is_infinite_at_zero_is_refused_once_zero_is_within_reach():
    def price(vol):
        return jh.price(jh.CEV(spot=1, vol=vol, beta=0), jh.Payoff(jnp.log, kinks=[]), maturity=1).value

    assert price(0.01) == pytest.approx(-(0.01**2) / 2 - 3 * 0.01**4 / 4, rel=1e-6)
    with pytest.raises(jh.NoSolutionError, match="not finite there"):
        price(0.5)


def test_cev_has_the_first_and_second_derivatives_of_schroders_formula():
    def found(x):
        return jh.price(jh.CEV(spot=x[0], vol=x[1], beta=x[2]), jh.Call(0.9), maturity=2).value

    def exact(x):
        return x[0] * truth.schroder(0.9 / x[0], 2, x[1] * x[0] ** (x[2] - 1), x[2])

    def slopes(function):
        return lambda x: np.array([function(x + h) - function(x - h) for h in 1e-4 * np.eye(3)]) / 2e-4

    point = np.array([1.0, 0.7, 0.3])
    second, first = jax.jit(jax.jacfwd(lambda x: (jax.grad(found)(x),) * 2, has_aux=True))(point)
    np.testing.assert_allclose(first, slopes(exact)(point), atol=1e-7)
    np.testing.assert_allclose(second, slopes(slopes(exact))(point), atol=1e-6)


def sabr_calls(spot, alpha, beta, nu, rho, maturity, strikes):
    model = jh.SABR(spot=spot, alpha=alpha, beta=beta, nu=nu, rho=rho)
    found = jh.price(model, jh.Call(strikes), maturity=maturity, engine="forward-equation")
    return np.asarray(found.value), np.asarray(found.error)


def test_sabr_matches_published_prices():
    # von Sydow and others (2018), BENCHOP-SLV, with and without correlation.
    for parameters, exact in (
        ((0.5, 0.5, 0.5, 0.4, 0.0, 2), [0.221383196830866, 0.193836689413803, 0.166240814653231]),
        ((0.07, 0.4, 0.5, 0.8, -0.6, 10), [0.052450313614407, 0.046585753491306, 0.039291470612989]),
    ):
        strikes = parameters[0] * np.exp(0.1 * parameters[-1] ** 0.5 * np.array([-1, 0, 1]))
        np.testing.assert_allclose(
            sabr_calls(*parameters, strikes)[0], exact, rtol=1e-3 if parameters[4] else 1e-6
        )


def test_sabr_with_a_still_volatility_is_cev_to_its_stated_error():
    strikes = np.array([0.3, 1.0, 2.0])
    values, errors = sabr_calls(1, 0.6, 0.2, 0.0, -0.5, 3, strikes)
    assert np.all(np.abs(values - truth.schroder(strikes, 3, 0.6, 0.2)) < errors) and errors.max() < 1e-5


def sabr_by_quantlib(alpha, beta, nu, rho, days, strike):
    """On a grid wide enough for a high volatility of volatility."""
    if days < 60:  # The grid fails on some of these, and Hagan's formula is close.
        vol = ql.sabrVolatility(strike, 1.0, days / 365, alpha, beta, nu, rho)
        return ql.blackFormula(ql.Option.Call, strike, 1.0, vol * np.sqrt(days / 365))
    engines = (
        ql.FdSabrVanillaEngine(1.0, alpha, beta, nu, rho, no_interest(), count, 600, count, 0, 2.0, 1e-5)
        for count in (40, 80)
    )
    coarse, fine = (quantlib_calls(engine, [strike], int(days))[0] for engine in engines)
    return (4 * fine - coarse) / 3  # Its error falls as the square of the gaps between volatilities.


def test_a_batch_of_sabr_calls_agrees_with_quantlib():
    low, high = [0.15, 0.05, 0.1, -0.8, 36, 0.4], [0.6, 0.9, 0.9, 0.2, 1460, 2]
    table = np.random.default_rng(0).uniform(low, high, (12, 6))
    short = table[:6] ** [1, 1, 1, 1, 1, 0.3] * [1, 1, 1, 1, 0.04, 1]
    table = np.vstack([table, short, [0.2, 0.7, 0.3, -0.3, 91, 1.0], [0.4, 0.3, 0.7, -0.5, 730, 1.3]])
    table[:, 4] = table[:, 4].round()
    # QuantLib takes a second for each, so the first twelve are its recorded answers. One is worked out again.
    exact = [0.052272835, 0.65096181, 0.21188945, 0.045992792, 0.17299777, 0.31657678]
    exact += [0.25682367, 0.04938212, 0.53256421, 0.5234936, 0.019930469, 0.0016685628]
    exact += [sabr_by_quantlib(*row) for row in table[12:]]
    assert sabr_by_quantlib(*table[0]) == pytest.approx(exact[0], rel=1e-5)

    def price(alpha, beta, nu, rho, days, strike):
        model = jh.SABR(spot=1.0, alpha=alpha, beta=beta, nu=nu, rho=rho)
        return jh.price(model, jh.Call(strike), maturity=days / 365)

    batch = jax.jit(jax.vmap(price))(*table.T)
    np.testing.assert_allclose(batch.value, exact, rtol=2e-3, atol=2e-5)
    assert batch.engine == "forward-equation"


def test_sabr_has_the_slopes_of_its_prices():
    def price(x):
        model = jh.SABR(spot=x[0], alpha=x[1], beta=x[2], nu=x[3], rho=x[4])
        return jh.price(model, jh.Put(0.9), maturity=x[5], engine=jh.ForwardEquation(nodes=160)).value

    point, both = np.array([1.0, 0.3, 0.5, 0.5, -0.4, 1.0]), jax.jit(jax.value_and_grad(price))
    moved = [(both(point + h)[0] - both(point - h)[0]) / 2e-3 for h in 1e-3 * np.eye(6)]
    np.testing.assert_allclose(both(point)[1], moved, atol=2e-5)


def test_a_strip_warns_where_the_grid_cannot_give_its_density():
    """A budget sells q/p, which bends sharply where the law of S drops away. 800 nodes give these values."""
    settled = np.array([-0.000418, -0.000547, 0.003048])

    def strip(nu, rho):
        model = jh.SABR(spot=100, alpha=3, beta=0.5, nu=nu, rho=rho, drift=0.08, rate=0.02)
        options = {"limits": jh.Limits(budget_fraction=0.5), "engine": "forward-equation"}
        return jh.hedge(model, jh.Put(90), jh.Strip(40, 250, at=[50, 80, 100, 130]), maturity=2, **options)

    sharp, mild = strip(1.0, -0.7), strip(0.4, -0.3)
    np.testing.assert_allclose(sharp.density[:3], settled, rtol=0.01)
    assert [warning.code for warning in sharp.warnings] == ["strip-tails"] and not mild.warnings

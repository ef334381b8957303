import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.core.numerics import normal_cdf
from tests.problems import OTHER_CALL, SEVEN, codes, pair


def test_the_normal_distribution_keeps_its_digits_in_the_tail():
    z = np.linspace(-30, 8, 381)
    np.testing.assert_allclose(jax.jit(normal_cdf)(z), [float(mp.ncdf(point)) for point in z], rtol=1e-13)


def test_prices_are_black_and_scholes_in_the_order_given():
    model = jh.GBM(spot=100, drift=0.3, vol=0.25, rate=0.05, dividend=0.02)
    claims = [jh.Call(90), jh.DigitalPut(95), jh.Call([100, 0], quantity=-2), jh.DigitalCall(95), jh.Put(90)]
    forward, discount, std = 100 * np.exp(0.06), np.exp(-0.1), 0.25 * 2**0.5

    def d2(strike):
        return np.log(forward / strike) / std - std / 2

    def call(strike):
        return forward * norm.cdf(d2(strike) + std) - strike * norm.cdf(d2(strike))

    expected = [
        call(90),
        norm.sf(d2(95)),
        -2 * call(100),
        -2 * forward,
        norm.cdf(d2(95)),
        call(90) - forward + 90,
    ]
    np.testing.assert_allclose(
        jh.price(model, claims, maturity=2).value, discount * np.array(expected), rtol=1e-13
    )


def test_pricing_overrides_change_q_alone():
    plain = jh.hedge(pair(), OTHER_CALL, jh.Ladder(SEVEN), maturity=1)
    h = jh.hedge(pair(), OTHER_CALL, jh.Ladder(SEVEN), maturity=1, pricing={"vol": [0.3, 0.2]})
    np.testing.assert_allclose(h.weights, plain.weights, atol=1e-13)
    np.testing.assert_allclose(h.prices[3], 2 * norm.cdf(0.15) - 1, rtol=1e-12)
    np.testing.assert_allclose(h.cost, h.bond + h.weights @ h.prices, rtol=1e-12)


def test_geometric_averages_have_their_published_prices():
    haug = jh.GBM(spot=80, rate=0.05, dividend=-0.03, vol=0.2)
    assert abs(jh.price(haug, jh.Put(85, on=jh.Average()), maturity=0.25).value - 4.6922) < 1e-4
    clewlow_strickland = jh.GBM(spot=100, rate=0.06, dividend=0.03, vol=0.2)
    value = jh.price(clewlow_strickland, jh.Call(100, on=jh.Average(fixings=10)), maturity=1).value
    assert abs(value - 5.3425606635) < 1e-9


def test_hedges_a_geometric_asian():
    h = jh.hedge(
        jh.GBM(spot=1, drift=0.1, vol=0.2), jh.Call(1, on=jh.Average()), jh.Ladder(SEVEN), maturity=1
    )
    independent = [0.00157096, 0.04251768, 0.13403175, 0.16020981, 0.07854136, 0.04261303, -0.05648743]
    np.testing.assert_allclose(h.weights, independent, atol=1e-7)
    np.testing.assert_allclose([h.cost, h.rmse], [0.04432652331, 0.04901308494], atol=1e-8)


def test_a_book_equals_one_function_whose_kinks_are_found():
    other = jh.Asset(1)
    book = [jh.Call(0.9, on=other), jh.DigitalPut(1.05, on=other), jh.Call(1.2, on=other, quantity=-1)]
    function = jh.Payoff(lambda s: jnp.clip(s - 0.9, 0, 0.3) + (s < 1.05), on=other)
    first, second = (jh.hedge(pair(0.999), claim, jh.Ladder(SEVEN), maturity=1) for claim in (book, function))
    np.testing.assert_allclose(first.weights, second.weights, atol=1e-8)
    np.testing.assert_allclose([first.rmse, first.claim_std], [second.rmse, second.claim_std], atol=1e-10)
    assert "inaccurate" not in codes(second)


def test_a_function_that_the_quadrature_cannot_follow_gets_a_warning():
    stairs = jh.Payoff(lambda s: jnp.floor(40 * s))
    assert codes(jh.price(jh.GBM(spot=1, vol=0.2), stairs, maturity=1)) == ["inaccurate"]


def test_no_volatility_prices_the_intrinsic_value():
    value = jh.price(jh.GBM(spot=100, vol=0, rate=0.05), jh.Call(100), maturity=1).value
    np.testing.assert_allclose(value, 100 - 100 * np.exp(-0.05), rtol=1e-13)

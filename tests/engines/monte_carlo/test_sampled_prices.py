import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import jaxhedge as jh
from jaxhedge.claims.base import Exponent

ENGINE = jh.MonteCarlo(paths=2**15, steps=32)
STRIKES = np.array([0.8, 1.0, 1.25])
TODAY = ql.Date(1, 1, 2030)
IN_A_YEAR = ql.EuropeanExercise(TODAY + 365)


def assert_agrees(price, truth, *, resolution):
    """Within four standard errors, and those small enough for that to mean something."""
    assert np.all(price.standard_error < resolution)
    np.testing.assert_array_less(np.abs(price.value - np.asarray(truth)), 4 * price.standard_error + 1e-7)


def curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def black_scholes(vol, rate, dividend):
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed())
    )
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(1)), curve(dividend), curve(rate), surface
    )


def value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def test_barriers_and_lookbacks_match_their_closed_forms():
    process, call, put = black_scholes(0.25, 0.05, 0.02), ql.Option.Call, ql.Option.Put

    def barrier(kind, level, side, process=process):
        option = ql.BarrierOption(kind, level, 0, ql.PlainVanillaPayoff(side, 1), IN_A_YEAR)
        return value(option, ql.AnalyticBarrierEngine(process))

    def lookback(side, strike):
        option = ql.ContinuousFixedLookbackOption(1, ql.PlainVanillaPayoff(side, strike), IN_A_YEAR)
        return value(option, ql.AnalyticContinuousFixedLookbackEngine(process))

    # Under GBM a −2× fund is a GBM too, with twice the volatility.
    fund = black_scholes(0.5, 0.05, -2 * 0.02 + 0.01)
    cases = [
        (jh.Call(1, barrier=jh.Barrier("down-and-out", 0.9)), barrier(ql.Barrier.DownOut, 0.9, call)),
        (jh.Put(1, barrier=jh.Barrier("down-and-in", 0.8)), barrier(ql.Barrier.DownIn, 0.8, put)),
        (jh.Call(1, barrier=jh.Barrier("up-and-out", 1.4)), barrier(ql.Barrier.UpOut, 1.4, call)),
        (
            jh.Put(1, on=jh.LETF(-2, fee=0.01), barrier=jh.Barrier("up-and-in", 1.2)),
            barrier(ql.Barrier.UpIn, 1.2, put, fund),
        ),
        (jh.Call(1, barrier=jh.Barrier("down-and-out", 1.0)), 0.0),
        (jh.Call(1.1, on=jh.Maximum()), lookback(call, 1.1)),
        (jh.Put(0.9, on=jh.Minimum()), lookback(put, 0.9)),
    ]
    model, engine = jh.GBM(spot=1, vol=0.25, rate=0.05, dividend=0.02), jh.MonteCarlo(paths=2**16)
    claims, truth = zip(*cases, strict=True)
    assert_agrees(jh.price(model, claims, maturity=1, engine=engine), truth, resolution=6e-4)


def test_intervals_cover_the_truth_95_times_in_100():
    model = jh.GBM(spot=1, vol=0.3, rate=0.03)
    averages = [
        jh.Call(1.0, on=jh.Average("geometric", 20)),
        jh.DigitalPut(0.9, on=jh.Average("geometric", 3)),
    ]
    truth = jh.price(model, averages, maturity=1, engine="gaussian").value
    own = jh.Call(1.0, on=jh.PathFunction(lambda prices: jnp.exp(jnp.log(prices[1:]).mean()), fixings=20))
    runs = [
        jh.price(model, [*averages, own], maturity=1, engine=jh.MonteCarlo(paths=2048, seed=seed))
        for seed in range(400)
    ]
    values, errors = (np.array([getattr(run, name) for run in runs]) for name in ("value", "standard_error"))
    np.testing.assert_allclose(values[:, 2], values[:, 0], rtol=1e-12)
    coverage = np.mean(np.abs(values[:, :2] - truth) < 1.96 * errors[:, :2], axis=0)
    assert np.all((coverage > 0.91) & (coverage < 0.98))


@pytest.mark.parametrize(
    ("v0", "kappa", "theta", "xi", "rho"),
    [
        (0.04, 1, 0.04, 0.5, -0.7),
        (0.04, 0.5, 0.04, 1.0, -0.9),
        (0.09, 2, 0.05, 0.4, 0.5),
        (0, 2, 0.06, 0.3, -0.999),
    ],
)
def test_heston_matches_quantlib(v0, kappa, theta, xi, rho):
    spot = ql.QuoteHandle(ql.SimpleQuote(1))
    process = ql.HestonProcess(curve(0.03), curve(0), spot, max(v0, 1e-12), kappa, theta, xi, rho)
    engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-10, 100_000)
    strikes = [0.8, 1.0, 1.05]
    calls = [
        value(ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, k), IN_A_YEAR), engine) for k in strikes
    ]
    variance = theta + (v0 - theta) * -np.expm1(-kappa) / kappa
    model = jh.Heston(spot=1, rate=0.03, v0=v0, kappa=kappa, theta=theta, xi=xi, rho=rho)
    claims = [jh.Call(strikes), jh.Forward(0, on=jh.Variance())]
    price = jh.price(model, claims, maturity=1, engine=ENGINE)
    assert_agrees(price, [*calls, np.exp(-0.03) * variance], resolution=4e-4)


def cev_calls(vol, beta):
    """Schroder's formula, for a spot and a maturity of 1 and no rates."""
    scale, order = (vol * (1 - beta)) ** -2, 1 / (1 - beta)
    struck = scale * STRIKES ** (2 - 2 * beta)
    return stats.ncx2.sf(struck, order + 2, scale) - STRIKES * stats.ncx2.cdf(scale, order, struck)


@pytest.mark.parametrize(("vol", "beta"), [(0.2, 0.7), (1.0, 0.5), (0.6, 0.0), (1.0, 0.85)])
@pytest.mark.parametrize("on", [jh.Average("arithmetic", 1), jh.Asset(0)], ids=["in steps", "in one leap"])
def test_cev_matches_its_closed_form_and_is_absorbed_at_zero(vol, beta, on):
    model, engine = jh.CEV(spot=1, vol=vol, beta=beta), jh.MonteCarlo(paths=2**15, steps=96)
    price = jh.price(model, [jh.Call(STRIKES, on=on), jh.DigitalPut(1e-200)], maturity=1, engine=engine)
    ruin = stats.gamma.sf(0.5 / (vol * (1 - beta)) ** 2, 0.5 / (1 - beta))
    errors = np.abs(price.value - np.append(cev_calls(vol, beta), ruin))
    assert np.all(errors[:3] < 4 * price.standard_error[:3] + 1e-7) and price.standard_error[:3].max() < 3e-4
    assert errors[3] < 0.004 and not price.warnings


def test_sabr_matches_published_prices():
    # Von Sydow and others, BENCHOP-SLV (2018): both parameter sets.
    engine = jh.MonteCarlo(paths=2**15, steps=64)
    for spot, alpha, nu, rho, maturity, truth in [
        (0.5, 0.5, 0.4, 0.0, 2, [0.221383196831, 0.193836689414, 0.166240814653]),
        (0.07, 0.4, 0.8, -0.6, 10, [0.052450313614, 0.046585753491, 0.039291470613]),
    ]:
        model = jh.SABR(spot=spot, alpha=alpha, beta=0.5, nu=nu, rho=rho)
        strikes = spot * np.exp(0.1 * np.sqrt(maturity) * np.array([-1, 0, 1]))
        assert_agrees(
            jh.price(model, jh.Call(strikes), maturity=maturity, engine=engine), truth, resolution=1e-3
        )


def test_a_diffusion_is_simulated_to_second_order():
    def volatility(t, x):
        return 0.5 * jnp.exp(-0.3 * x[0])

    model = jh.Diffusion(spot=1, drift=lambda t, x: 0.1, volatility=volatility)
    price = jh.price(model, jh.Put(STRIKES), maturity=1, engine=jh.MonteCarlo(paths=2**17, steps=24))
    assert_agrees(price, cev_calls(0.5, 0.7) - 1 + STRIKES, resolution=3e-5)


def test_moments_that_cev_and_sabr_lack():
    square, inverse_fund = Exponent(price=2.0), jh.LETF(-3).exponent(2)

    def sabr(beta, rho):
        return jh.SABR(spot=1, alpha=0.2, beta=beta, nu=0.5, rho=rho)

    assert [sabr(1, rho).explosion_time(square) for rho in (-0.71, -0.7, 0.9)] == [np.inf, 0, 0]
    assert sabr(1, 0.9).explosion_time(Exponent(price=1.0)) == sabr(0.9, 0).explosion_time(square) == np.inf
    cev = jh.CEV(spot=1, vol=1, beta=0.5)
    assert cev.explosion_time(inverse_fund) < 0.1
    assert cev.explosion_time(jh.LETF(-3).exponent(1)) == cev.explosion_time(jh.LETF(3).exponent(2)) == np.inf


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jh.MonteCarlo(paths=10**13), "paths"),
        (lambda: jh.MonteCarlo(paths=0), "paths"),
        (lambda: jh.MonteCarlo(paths=1e5), "whole number"),
        (lambda: jh.MonteCarlo(steps=10**6), "steps"),
        (lambda: jh.MonteCarlo(paths=2**32, steps=10**4), "Lower paths or steps"),
        (lambda: jh.MonteCarlo(seed=1.5), "seed"),
        (lambda: jh.MonteCarlo(seed=-1), "seed"),
        (lambda: jh.Barrier("down-out", 1), "down-and-out"),
        (lambda: jh.PathFunction(3, fixings=4), "function"),
        (lambda: jh.PathFunction(jnp.max, fixings=0), "fixings"),
        (lambda: jh.PathFunction(jnp.max, fixings=4, assets=[]), "assets"),
    ],
)
def test_bad_settings_are_refused_at_once(build, words):
    with pytest.raises(jh.InputError, match=words):
        build()


@pytest.mark.parametrize(
    ("function", "words"), [(lambda s: s, "one number"), (lambda s: max(s[0], s[1]), "jax.numpy")]
)
def test_a_path_function_that_cannot_serve_says_why(function, words):
    claim = jh.Call(1, on=jh.PathFunction(function, fixings=2))
    with pytest.raises(jh.InputError, match=words):
        jh.price(jh.GBM(spot=1, vol=0.2), claim, maturity=1, engine=ENGINE)

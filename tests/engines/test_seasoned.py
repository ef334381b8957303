"""Claims with a past, in each engine."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge import Past
from jaxhedge.calibration.realised import Today, observe
from jaxhedge.engines.dates.shares.outlooks import Now, outlook_for
from jaxhedge.presentation.descriptions.problems import claim_names
from tests.problems import codes, mild
from tests.quantlib_prices import TODAY, curves

MODEL = jh.GBM(spot=100, vol=0.25, rate=0.04, dividend=0.01)
DAYS = np.arange(10, 161, 30)  # To each fixing
YEARS = DAYS[-1] / 365


def asian(value=104.0, mean="geometric"):
    return jh.Average(mean, len(DAYS), past=Past(value, fixings=4), next_fixing=DAYS[0] / 365)


def by_quantlib(option, engine):
    rate, dividend, spot = curves(0.04, 0.01)
    vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, ql.Actual365Fixed())
    option.setPricingEngine(
        engine(ql.BlackScholesMertonProcess(spot, dividend, rate, ql.BlackVolTermStructureHandle(vol)))
    )
    return option.NPV()


def asian_call(value=104.0, later=0):
    dates = [TODAY + int(day) - later for day in DAYS]
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, value**4, 4, dates, *terms)
    return by_quantlib(option, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine)


def lookback(side, extreme):
    terms = ql.PlainVanillaPayoff(side, 100), ql.EuropeanExercise(TODAY + int(DAYS[-1]))
    option = ql.ContinuousFixedLookbackOption(extreme, *terms)
    return by_quantlib(option, ql.AnalyticContinuousFixedLookbackEngine)


def test_a_geometric_average_and_its_slopes_in_the_past_and_in_time():
    def value(past, years):
        on = asian(past).after(years, 100.0, YEARS)
        return jh.price(MODEL, jh.Call(100.0, on=on), maturity=YEARS - years).value

    pasts = np.array([92.0, 104.0])
    values, (slopes, thetas) = jax.jit(jax.vmap(jax.value_and_grad(value, (0, 1)), (0, None)))(pasts, 1 / 365)
    np.testing.assert_allclose(values, [asian_call(past, 1) for past in pasts], rtol=1e-10)
    rises = [(asian_call(past + 1e-3, 1) - asian_call(past - 1e-3, 1)) / 2e-3 for past in pasts]
    np.testing.assert_allclose(slopes, rises, rtol=1e-7)
    decays = [(asian_call(past, 2) - asian_call(past, 0)) * 365 / 2 for past in pasts]
    np.testing.assert_allclose(thetas, decays, rtol=1e-4)


def test_simulated_averages_and_extremes():
    discount, mean = np.exp(-0.04 * YEARS), (4 * 104 + 100 * np.exp(0.03 * DAYS / 365).sum()) / 10
    cases = [
        (jh.Call(100, on=asian()), asian_call()),
        (jh.Call(40, on=asian(mean="arithmetic")), discount * (mean - 40)),  # It is sure to pay.
        (jh.Call(100, on=jh.Maximum(past=Past(112))), lookback(ql.Option.Call, 112)),
        (jh.Put(100, on=jh.Minimum(past=Past(103))), lookback(ql.Option.Put, 100)),  # Today's price is lower.
        (jh.DigitalCall(112, on=jh.Maximum(past=Past(112))), discount),
    ]
    claims, truths = zip(*cases, strict=True)
    found = jh.price(MODEL, list(claims), maturity=YEARS, engine=jh.MonteCarlo(paths=2**14))
    assert np.all(found.standard_error < 0.03)
    np.testing.assert_array_less(abs(found.value - np.array(truths)), 4 * found.standard_error + 1e-9)


def test_the_expansion():
    claims = [
        jh.Call(100, on=asian()),
        jh.Put(100, on=jh.Average("arithmetic", past=Past(97, years=YEARS))),
        jh.Put(103, on=jh.Average("arithmetic"), quantity=0.5),
    ]
    geometric, seasoned, fresh = jh.price(MODEL, claims, maturity=YEARS, engine=jh.Expansion(order=2)).value
    assert geometric == pytest.approx(asian_call(), rel=1e-9)
    assert seasoned == pytest.approx(float(fresh), rel=1e-9)


def test_a_seasoned_variance_call_is_hedged_as_a_smaller_fresh_one():
    def hedged(past, strike, quantity):
        claim = jh.Call(strike, on=jh.Variance(past=past), quantity=quantity)
        return jh.hedge(mild(rho=-0.5), claim, jh.Ladder([0.9, 1.0, 1.1]), maturity=0.5)

    seasoned, fresh = hedged(Past(0.07, years=0.25), 0.05, 1.0), hedged(Past(0.0, years=0.0), 0.04, 2 / 3)
    assert seasoned.engine == "fourier" and not seasoned.warnings
    np.testing.assert_allclose(seasoned.weights, fresh.weights, rtol=1e-6)
    np.testing.assert_allclose([seasoned.rmse, seasoned.cost], [fresh.rmse, fresh.cost], rtol=1e-6)
    # A call that is sure to pay is a swap, and the mean variance to come is theta.
    assert hedged(Past(0.16, years=0.25), 0.05, 1.0).claim_mean == pytest.approx(0.03, rel=1e-9)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 11))
def test_the_past_and_the_rest_of_a_path_make_the_whole(seed, day):
    closes = 100 * np.exp(np.random.default_rng(seed).normal(0, 0.02, 13).cumsum())

    def seen(on, path):
        today = Today(np.zeros(()), path[:1])
        return observe(on, [path[None] / path[0]], today, (len(path) - 1) / 252).values[0]

    years = {"years": day / 252}
    for make, length in [
        (lambda n, past: jh.Average("geometric", n, past=past), {"fixings": day}),
        (lambda n, past: jh.Average("arithmetic", n, past=past), {"fixings": day}),
        (lambda n, past: jh.Average("geometric", past=past), years),
        (lambda n, past: jh.Average("arithmetic", past=past), years),
        (lambda n, past: jh.Variance(n, past=past), years),
        (lambda n, past: jh.Volatility(past=past), years),
        (lambda n, past: jh.Maximum(past=past), {}),
        (lambda n, past: jh.Minimum(past=past), {}),
    ]:
        past = Past(seen(make(day, None), closes[: day + 1]), **length)
        assert seen(make(12 - day, past), closes[day:]) == pytest.approx(
            seen(make(12, None), closes), rel=1e-12
        )


@pytest.mark.parametrize(
    ("on", "so_far"),
    [
        (jh.Average("geometric", past=Past(90, years=0.3)), 90**0.75 * 100**0.25),
        (jh.Average("arithmetic", past=Past(90, years=0.3)), 92.5),
        (jh.Variance(past=Past(0.08, years=0.3)), 0.06),
        (jh.Volatility(past=Past(0.2, years=0.3)), 0.03**0.5),
        (jh.Average("arithmetic"), 100),
        (jh.Variance(), 0),
    ],
    ids=str,
)
def test_time_passes_at_the_spot(on, so_far):
    past = on.after(0.1, 100.0, 0.5).past
    assert (past.value, past.years) == pytest.approx((so_far, 0.1 if on.past is None else 0.4))


def test_shares_see_a_seasoned_claim_as_they_would_have_from_its_start():
    cases = [
        (jh.Average("geometric", 10), jh.Average("geometric", 6, past=Past(104, fixings=4)), 102.0),
        (jh.Average("arithmetic"), jh.Average("arithmetic", past=Past(104, years=0.4)), 102.0),
        (jh.Variance(), jh.Variance(past=Past(0.09, years=0.4)), 0.07),
    ]

    def forecast(on, maturity, so_far):
        outlook, time = outlook_for(on, MODEL, maturity), jnp.asarray(maturity - 0.35)
        past = outlook.stated(jnp.array([so_far]), jnp.zeros((2, 1)), time)
        now = Now(time, jnp.array([0.03]), jnp.asarray(0.35), jnp.asarray(0.01), jnp.array([0.05]))
        return jnp.hstack(outlook.forecast(now, past)[:3])

    found = jax.jit(lambda: [(forecast(old, 1.0, x), forecast(new, 0.6, x)) for old, new, x in cases])()
    for whole, seasoned in found:
        np.testing.assert_allclose(seasoned, whole, rtol=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jh.Average(fixings=6, past=Past(104)), "past lacks fixings"),
        (lambda: jh.Average(fixings=6, past=Past(104, fixings=4, years=1)), "past has years"),
        (lambda: jh.Average(past=Past(104, fixings=4)), "past has fixings.*no fixings to come"),
        (lambda: jh.Variance(20, past=Past(0.04)), "past lacks years"),
        (lambda: jh.Maximum(past=Past(112, years=1)), "past has years"),
        (lambda: jh.Minimum(past=Past(0)), "is a price"),
        (lambda: jh.Maximum(past=112), "past must be like Past"),
        (lambda: Past(-1), "value is -1"),
        (lambda: Past(1, fixings=1.5), "whole number"),
        (lambda: jh.Average(next_fixing=0.1), "two or more fixings"),
    ],
)
def test_bad_pasts_are_refused(make, message):
    with pytest.raises(jh.InputError, match=message):
        make()


def test_doubtful_pasts_are_reported():
    def priced(on):
        return jh.price(MODEL, jh.Call(100, on=on), maturity=YEARS)

    assert codes(priced(asian())) == []
    assert codes(priced(asian(1.04))) == ["past-far-from-spot"]
    assert codes(priced(jh.Volatility(past=Past(20, years=0.5)))) == ["percent"]
    with pytest.raises(jh.InputError, match="next_fixing is 30, but"):
        priced(jh.Average(fixings=6, past=Past(104, fixings=4), next_fixing=30))


def test_a_backtest_refuses_a_past():
    with pytest.raises(jh.InputError, match="has past, which holds for today alone"):
        jh.backtest("gbm", jh.Call(1, on=asian(1.04)), jh.Ladder([1.0]), history=[1.0, 1.1], maturity=YEARS)


def test_names_show_the_past():
    claims = [jh.Call(100, on=asian()), jh.Forward(0.04, on=jh.Variance(past=Past(0.09, years=0.25)))]
    assert claim_names(claims) == [
        "call at 100 on the geometric average (104 so far over 4 fixings)",
        "forward at 0.04 on the variance (0.09 so far over 0.25 years)",
    ]

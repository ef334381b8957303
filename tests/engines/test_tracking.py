"""A fund's tracking error, in every engine."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxhedge as jh
from jaxhedge.engines.base import Exposure
from tests.calibration import generated
from tests.engines.monte_carlo.formulas import black_put

VOL, TRACKING, YEARS = 0.2, 0.15, 0.5
GBM = jh.GBM(spot=1.0, vol=VOL)
HESTON = jh.Heston(spot=1.0, v0=0.04, theta=0.04, kappa=3.0, xi=0.3, rho=-0.7)
# The law of GBM, by way of a transform.
FLAT_HESTON = jh.Heston(spot=1.0, v0=VOL**2, theta=VOL**2, kappa=1.0, xi=1e-6, rho=0.0)
STRIKES = [0.8, 0.9, 1.0, 1.1, 1.2]
SIMULATED = jh.MonteCarlo(paths=2**15)


def fund(leverage=2.0, tracking=TRACKING):
    return jh.LETF(leverage, tracking=tracking)


def variance_of(leverage=2.0, tracking=TRACKING, years=YEARS):
    return (leverage**2 * VOL**2 + tracking**2) * years


@settings(max_examples=15)
@given(st.floats(-3, 3), st.floats(0.001, 0.5), st.floats(0.5, 2))
def test_blacks_formula_gains_the_variance(leverage, tracking, strike):
    price = jh.price(GBM, jh.Put(strike, on=fund(leverage, tracking)), maturity=YEARS)
    assert price.engine == "gaussian"
    assert price.value == pytest.approx(black_put(strike, 1.0, variance_of(leverage, tracking)), abs=1e-13)


def test_a_heston_price_is_a_mixture_of_those_without_it():
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    factors = np.exp(TRACKING * YEARS**0.5 * nodes - TRACKING**2 * YEARS / 2)
    plain = jh.price(HESTON, jh.Put(1 / factors, on=jh.LETF(2.0)), maturity=YEARS).value
    price = jh.price(HESTON, jh.Put(1.0, on=fund()), maturity=YEARS)
    assert price.engine == "fourier"
    assert price.value == pytest.approx(np.average(factors * np.asarray(plain), weights=weights), rel=1e-9)


@pytest.mark.parametrize(("leverage", "shared"), [(2.0, 0.05 * TRACKING), (1.5, 0.0)])
def test_only_funds_of_one_leverage_share_it(leverage, shared):
    """The book is the difference of two lognormals."""
    book = [jh.Forward(1.0, on=fund()), jh.Forward(1.0, on=fund(leverage, 0.05), quantity=-1.0)]
    hedge = jh.hedge(GBM, book, jh.Ladder(STRIKES), maturity=YEARS)
    covariance = (2.0 * leverage * VOL**2 + shared) * YEARS
    exact = np.exp([variance_of(), variance_of(leverage, 0.05), covariance]) @ [1, 1, -2]
    assert (hedge.engine, hedge.warnings) == ("gaussian", ())
    assert hedge.claim_std == pytest.approx(exact**0.5, rel=1e-9)


def test_no_strip_hedges_it():
    """The fund is S times the noise, so the best hedge is S, and leaves E[S²] times the noise's variance."""
    exact = (np.exp(VOL**2 * YEARS) * np.expm1(TRACKING**2 * YEARS)) ** 0.5
    hedge = jh.hedge(GBM, jh.Forward(0.0, on=fund(1.0)), jh.Strip(0.0, np.inf), maturity=YEARS)
    assert hedge.rmse == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("leverage", [2.0, 1.5])
def test_fourier_and_simulated_hedges_of_two_funds_agree(leverage):
    book = [jh.Put(1.0, on=fund()), jh.Put(1.0, on=fund(leverage, 0.05), quantity=-1.0)]
    exact = jh.hedge(HESTON, book, jh.Ladder(STRIKES), maturity=YEARS)
    hedge = jh.hedge(HESTON, book, jh.Ladder(STRIKES), maturity=YEARS, engine=SIMULATED)
    assert (exact.engine, exact.warnings) == ("fourier", ())
    assert abs(hedge.rmse - exact.rmse) < 4 * hedge.standard_errors.rmse < 0.03 * exact.rmse
    assert abs(hedge.cost - exact.cost) < 4 * hedge.standard_errors.cost
    assert hedge.rmse_floor == pytest.approx(float(exact.rmse_floor), rel=0.02)


@pytest.mark.parametrize("engine", ["gaussian", "fourier", SIMULATED])
def test_the_slope_in_it_is_blacks_down_to_zero(engine):
    def price(tracking):
        return jh.price(GBM, jh.Put(1.0, on=fund(2.0, tracking)), maturity=YEARS, engine=engine).value

    slope = jax.jit(jax.grad(price))
    for tracking in (0.0, TRACKING):
        up, down = (black_put(1.0, 1.0, variance_of(2.0, tracking + step)) for step in (1e-5, -1e-5))
        assert slope(tracking) == pytest.approx(
            (up - down) / 2e-5, abs=0.008 if engine is SIMULATED else 1e-8
        )


def down_and_in_call(level):
    """With no carry and a strike of 1, it is 1/level puts at level²."""
    return jh.Call(1.0, on=fund(), barrier=jh.Barrier("down-and-in", level), maturity=YEARS)


@pytest.mark.parametrize("model", [GBM, FLAT_HESTON])
def test_a_barrier_watches_the_fund_with_it(model):
    """GBM integrates the touch out. Heston draws it, and halves steps to measure their bias."""
    price = jh.price(model, down_and_in_call(0.9), engine=jh.MonteCarlo(paths=2**16, steps=4))
    assert abs(price.value - black_put(0.81, 1.0, variance_of()) / 0.9) < 4 * price.standard_error < 2e-3
    assert price.warnings == ()


def test_the_same_fund_replicates_a_claim_that_is_unwound_at_its_barrier():
    ladder = jh.Ladder(STRIKES, extra=[jh.Put(0.81, on=fund())])
    engine = jh.MonteCarlo(paths=2**14, steps=4)
    hedge = jh.hedge(GBM, down_and_in_call(0.9), ladder, horizon=jh.Horizon(unwind=True), engine=engine)
    assert hedge.extra_weights[0] == pytest.approx(1 / 0.9, rel=1e-6)
    assert hedge.rmse < 1e-5 * hedge.claim_std
    assert hedge.claim_mean == pytest.approx(black_put(0.81, 1.0, variance_of()) / 0.9, rel=0.02)


@pytest.mark.parametrize(
    ("model", "engine", "tolerance"), [(GBM, None, 1e-9), (FLAT_HESTON, SIMULATED, 0.01)]
)
def test_live_values_count_it_and_dates_share_it(model, engine, tolerance):
    """At the horizon a later put is Black's, and the forward that settles then is on the same fund."""
    book = [jh.Put(1.0, on=fund(), maturity=1.0), jh.Forward(1.0, on=fund(), quantity=0.4, maturity=YEARS)]
    ladder = jh.Ladder(STRIKES, maturity=YEARS)
    hedge = jh.hedge(model, book, ladder, horizon=jh.Horizon(at=YEARS), engine=engine)
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    prices = np.exp(variance_of() ** 0.5 * nodes - variance_of() / 2)
    values = black_put(1.0, prices, variance_of(years=1 - YEARS)) + 0.4 * (prices - 1)
    assert hedge.claim_mean == pytest.approx(np.average(values, weights=weights), rel=tolerance)
    assert hedge.claim_std == pytest.approx(
        np.cov(values, aweights=weights, ddof=0) ** 0.5, rel=3 * tolerance
    )


def test_history_multiplies_the_same_paths_by_a_lognormal():
    """Its days are padded to one of a few counts, and the padding must add no noise."""
    model = jh.Historical(generated.gbm(0, rows=300))
    spared = jh.Forward(0.0, on=fund(), barrier=jh.Barrier("down-and-out", 1e-9))
    samples = jh.simulate(Exposure(model, model, (spared,), (jh.Forward(0.0, on=jh.LETF(2.0)),), 0.25))
    scores = np.log(samples.claim / samples.extra[:, 0]) / (TRACKING / 2) + TRACKING / 4
    assert abs(scores.mean()) < 1e-6  # The draws are antithetic.
    assert stats.kstest(scores[::7], "norm").pvalue > 0.01
    assert scores.std() == pytest.approx(1, rel=0.02)


def test_an_engine_that_cannot_take_it_says_so():
    model, claim = jh.CEV(spot=1.0, vol=VOL, beta=0.9), jh.Put(1.0, on=fund())
    with pytest.raises(jh.InputError, match="does not handle a fund's tracking.*use monte-carlo"):
        jh.price(model, claim, maturity=YEARS, engine="expansion")
    with pytest.raises(jh.InputError, match="tracking"):
        jh.LETF(2.0, tracking=-0.01)

import jax.numpy as jnp
import numpy as np
import pytest

import jaxhedge as jh
from tests.calendars import (
    CARRY,
    DATES,
    DIVIDEND,
    DRIFT,
    RATE,
    STRIKES,
    VOL,
    gbm,
    held,
    holdings,
    unwound,
    written_out,
)
from tests.calibration import generated

# All are the same lognormal law, whose live values each model must find in its own way.
LOGNORMAL = {
    "closed form": gbm(),
    "transform": jh.Heston(**CARRY, v0=VOL**2, theta=VOL**2, kappa=1.0, xi=1e-6, rho=0.0),
    "regression": jh.Diffusion(
        spot=100.0,
        rate=RATE,
        dividend=DIVIDEND,
        drift=lambda t, x: jnp.full_like(x, DRIFT - VOL**2 / 2),
        volatility=lambda t, x: jnp.full((1, 1), VOL),
    ),
}


def simulated(seed=0):
    return jh.MonteCarlo(paths=2**15, seed=seed)


def assert_unbiased_and_honest(runs, exact, name):
    """The mean over seeds is the exact value, and their spread is what each run says of itself."""
    figures = np.array([getattr(run, name) for run in runs])
    spread = figures.std(ddof=1)
    assert abs(figures.mean() - getattr(exact, name)) < 3 * spread / np.sqrt(len(runs))
    assert 0.5 < np.mean([getattr(run.standard_errors, name) for run in runs]) / spread < 2


@pytest.mark.parametrize("method", LOGNORMAL)
def test_simulated_live_values_have_the_exact_moments(method):
    hedge, (rows, prices) = held(LOGNORMAL[method], engine=simulated()), written_out()
    moments, system = rows.T @ rows, hedge.system()
    # Quasi-random paths should beat the standard error that independent ones would have.
    squares = rows**2 / rows[:, :1]
    noise = np.sqrt(np.maximum(squares.T @ squares - moments**2, 0) / 2**15) + 1e-9
    assert np.max(abs(np.column_stack([system.gram, system.target]) - moments[:-1]) / noise[:-1]) < 1
    np.testing.assert_allclose(system.prices, prices[:-1], atol=0.003 if method == "regression" else 1e-8)
    # The weights are scored on the true values.
    excess = np.linalg.norm(rows @ np.append(holdings(hedge), -1)) - held().rmse
    assert 0 <= excess < 0.002 * hedge.claim_std


@pytest.mark.parametrize("method", ["closed form", "transform"])
def test_the_bias_and_noise_of_values_at_a_horizon(method):
    runs = [held(LOGNORMAL[method], engine=simulated(seed)) for seed in range(12)]
    assert_unbiased_and_honest(runs, held(), "cost")
    assert_unbiased_and_honest(runs, held(), "rmse")


@pytest.mark.parametrize("method", ["closed form", "transform"])
def test_the_bias_and_noise_of_values_at_a_barrier(method):
    runs = [unwound(LOGNORMAL[method], engine=simulated(seed)) for seed in range(12)]
    assert_unbiased_and_honest(runs, unwound(), "cost")
    assert_unbiased_and_honest(runs, unwound(), "rmse")


@pytest.mark.parametrize("method", ["transform", "regression"])
def test_a_live_option_on_a_fund_has_the_exact_engines_value(method):
    claim = jh.Put(100.0, on=jh.LETF(-2.0, spot=100.0))
    exact, hedge = held(claim=claim), held(LOGNORMAL[method], claim=claim, engine=simulated())
    assert hedge.claim_mean == pytest.approx(float(exact.claim_mean), rel=2e-3)
    assert hedge.claim_std == pytest.approx(float(exact.claim_std), rel=2e-3)


def test_a_heston_call_that_is_alive_is_worth_its_price_when_there_is_no_risk_premium():
    model = jh.Heston(**CARRY | {"drift": RATE - DIVIDEND}, v0=0.04, theta=0.05, kappa=3.0, xi=0.45, rho=-0.7)
    hedge = held(model, engine=simulated())
    price = jh.price(model, jh.Call(100.0, quantity=10.0), maturity=1.0).value
    assert hedge.claim_mean * hedge.discount == pytest.approx(float(price), rel=2e-3)
    calls = [jh.price(model, jh.Call(STRIKES), maturity=date).value for date in DATES]
    np.testing.assert_allclose(hedge.prices.reshape(2, 5)[:, 2:], np.array(calls)[:, 2:], rtol=1e-8)
    first = held(model, jh.Ladder(STRIKES, maturity=0.25), engine=simulated())
    assert hedge.rmse < first.rmse / 3  # A second expiry hedges the variance.


def test_an_average_needs_the_expiries_along_the_way():
    """An average of the two expiries' prices is their forwards."""
    claim, ladder = jh.Forward(100.0, on=jh.Average("arithmetic", 2)), jh.Ladder(STRIKES, maturity=DATES)
    hedge = jh.hedge(gbm(), claim, ladder, maturity=0.5, engine=simulated())
    np.testing.assert_allclose(hedge.forwards, [0.5 * np.exp(-RATE / 4), 0.5], atol=1e-7)
    np.testing.assert_allclose(hedge.weights, 0, atol=1e-6)


def test_sabr_is_regressed_to_the_prices_of_its_forward_equation():
    model = jh.SABR(**CARRY | {"drift": RATE - DIVIDEND}, alpha=0.8, beta=0.7, nu=0.4, rho=-0.5)
    hedge = held(model, engine=simulated())
    price = jh.price(model, jh.Call(100.0, quantity=10.0), maturity=1.0).value
    assert hedge.claim_mean * hedge.discount == pytest.approx(float(price), rel=5e-3)
    assert hedge.rmse < 0.05 * hedge.claim_std


def test_history_values_live_options_at_its_own_forecast():
    model = jh.Historical(generated.gbm(0, rows=300))
    spot = float(model.spots[0])
    ladder = jh.Ladder(spot * STRIKES / 100, maturity=DATES)
    hedge = held(model, ladder, claim=jh.Call(spot), engine=simulated())
    assert hedge.rmse < 0.05 * hedge.claim_std
    assert hedge.cost == pytest.approx(float(jh.price(model, jh.Call(spot), maturity=1.0).value), rel=0.01)

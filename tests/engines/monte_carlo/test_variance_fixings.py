"""Variance and volatility between fixings."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxhedge as jh
from jaxhedge.calibration.realised import Today, observe
from tests.calibration import generated

VOL, DRIFT, YEARS, FIXINGS = 0.3, 0.5, 1.0, 4
GBM = jh.GBM(spot=1.0, drift=DRIFT, vol=VOL)
STRIKES = [0.8, 1.0, 1.2]
ENGINE = jh.MonteCarlo(paths=2**15)
SWAP = jh.Forward(0.0, on=jh.Variance(FIXINGS), maturity=YEARS)


def law(drift, fixings=FIXINGS):
    """That of the sum of so many squared returns: a non-central chi-square. The drift is large, so that it shows."""
    variance = VOL**2 * YEARS / FIXINGS
    mean = (drift - VOL**2 / 2) * YEARS / FIXINGS
    return stats.ncx2(fixings, fixings * mean**2 / variance, scale=variance / YEARS)


@pytest.mark.parametrize("dates", [YEARS, [0.6, YEARS]])
def test_it_has_the_mean_and_variance_of_a_chi_square(dates):
    hedge = jh.hedge(GBM, SWAP, jh.Ladder(STRIKES, maturity=dates), engine=ENGINE)
    assert hedge.claim_mean == pytest.approx(law(DRIFT).mean(), rel=2e-3)
    assert hedge.claim_std == pytest.approx(law(DRIFT).std(), rel=5e-3)


def test_a_live_swap_remembers_the_return_since_its_last_fixing():
    """At 0.45 one return is fixed, and the second has 0.2 of its 0.25 years behind it."""
    ladder = jh.Ladder(STRIKES, maturity=0.45)
    hedge = jh.hedge(GBM, SWAP, ladder, horizon=jh.Horizon(at=0.45), engine=ENGINE)
    normals = np.random.default_rng(0).standard_normal((2, 10**6))
    fixed, since = (
        (DRIFT - VOL**2 / 2) * t + VOL * t**0.5 * z for t, z in zip((0.25, 0.2), normals, strict=True)
    )
    values = fixed**2 + (since - VOL**2 / 2 * 0.05) ** 2 + VOL**2 * 0.05 + law(0.0, 2).mean()
    assert hedge.claim_mean == pytest.approx(values.mean(), rel=0.01)
    assert hedge.claim_std == pytest.approx(values.std(), rel=0.02)


def test_a_volatility_is_right_where_steps_are_shorter_than_fixings_and_are_halved():
    model = jh.Heston(spot=1.0, v0=VOL**2, theta=VOL**2, kappa=1.0, xi=1e-6, rho=0.0)
    claim = jh.Forward(0.0, on=jh.Volatility(FIXINGS))
    price = jh.price(model, claim, maturity=YEARS, engine=jh.MonteCarlo(paths=2**15, steps=10))
    assert abs(price.value - law(0.0).expect(np.sqrt)) < 4 * price.standard_error < 2e-3
    assert price.error < 2e-3
    assert price.warnings == ()


def test_history_fixes_it_on_the_same_days_as_a_path_function():
    model = jh.Historical(generated.gbm(0, rows=300))
    written = jh.PathFunction(lambda prices: 4 * (jnp.diff(jnp.log(prices)) ** 2).sum(), fixings=13, growth=0)
    claims = [jh.Call(0.04, on=on) for on in (jh.Variance(13), written)]
    own, other = jh.price(model, claims, maturity=0.25, engine=jh.MonteCarlo(paths=2**10)).value
    assert 0 < own == pytest.approx(float(other), rel=1e-10)


def test_it_is_read_from_closes():
    closes, today = np.array([[1.0, 1.1, 0.9, 1.3, 1.2]]), Today(0.0, np.ones(1))
    exact = (np.log(0.9) ** 2 + np.log(1.2 / 0.9) ** 2) / 0.5
    assert observe(jh.Variance(2), [closes], today, 0.5).values == pytest.approx([exact])
    assert observe(jh.Volatility(2), [closes], today, 0.5).values == pytest.approx([exact**0.5])


@pytest.mark.parametrize("engine", ["gaussian", "fourier", "expansion"])
def test_other_engines_object(engine):
    with pytest.raises(jh.InputError, match="does not handle the variance with fixings.*use monte-carlo"):
        jh.price(GBM, SWAP, engine=engine)


@pytest.mark.parametrize("fixings", [0, 2.5, 10**6])
def test_a_bad_count_is_refused(fixings):
    with pytest.raises(jh.InputError, match="fixings"):
        jh.Volatility(fixings)

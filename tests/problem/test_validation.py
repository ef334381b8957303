"""Bad input names its cause."""

import jax
import numpy as np
import pytest

import jaxhedge as jh
from tests.problems import OTHER_CALL, SEVEN, pair

LADDER = jh.Ladder(SEVEN)


def hedge(model=None, claim=OTHER_CALL, instruments=LADDER, **options):
    return jh.hedge(model or pair(), claim, instruments, **{"maturity": 1} | options)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pair(1.2), "rho is 1.2"),
        (lambda: pair(spot=[0, 1]), "spot is 0"),
        (lambda: pair(vol=[0.2, np.nan]), "vol is nan"),
        (lambda: pair(vol="high"), "vol must be a number"),
        (lambda: pair(vol=[0.1, 0.2, 0.3]), "vol has 3 entries"),
        (lambda: pair(dividend=[0, 0, 0], drift=None), "dividend has 3 entries"),
        (lambda: pair(None, correlation=[[1, 0.5], [0.4, 1]]), "symmetric"),
        (lambda: jh.CorrelatedGBM(spot=[1] * 3, vol=0.2, correlation=1.9 * np.eye(3) - 0.9), "semidefinite"),
        (lambda: jh.Ladder([-1, 1]), "strikes is -1"),
        (lambda: jh.Ladder(range(1, 10**10)), "limit is 1,000,000"),
        (lambda: jh.Call(1, on="fund"), "on must be an observable"),
        (lambda: jh.Call([1, 2], quantity=[1, 2, 3]), "one for each strike"),
        (lambda: jh.Average(mean="geometrical"), "Did you mean 'geometric'"),
        (lambda: jh.Limits(budget=1, budget_fraction=0.5), "Keep one"),
        (lambda: hedge(claim=jh.Call(np.ones(10**6 + 1))), "limit is 1,000,000"),
        (lambda: hedge(claim=jh.DigitalCall(np.ones(10**5))), "limit for those is 2,000"),
        (lambda: hedge(instruments=jh.Ladder([1], extra=jh.CallSpread(1))), "cannot be an extra"),
        (lambda: hedge(instruments=jh.Ladder([1], extra=jh.Put(np.ones(501)))), "501 extra"),
        (lambda: hedge(maturity=0), "maturity is 0"),
        (lambda: hedge(maturity=None), "maturity is missing"),
        (lambda: hedge(maturity=[1, 2]), "vmap"),
        (lambda: hedge(jh.GBM(spot=1, vol=[0.1, 0.2]), jh.Call(1)), "vol has shape"),
        (lambda: hedge(claim=jh.Call(1, on=jh.Asset(2))), "index 2"),
        (lambda: hedge(instruments=[0.9, 1.1]), "must be a Ladder"),
        (lambda: hedge(pricing={"volatility": 0.3}), "Did you mean 'vol'"),
        (lambda: hedge(pricing={"drift": 0.3}), "pricing.drift cannot be set"),
        (lambda: hedge(engine="fourier"), "no transform .* use gaussian"),
        (lambda: hedge(pair(vol=[0, 0.2])), "no volatility"),
        (lambda: jh.price(pair(), jh.Payoff(lambda s: max(s - 1, 0)), maturity=1), "jnp.maximum"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(jh.InputError, match=words):
        make()


def test_float32_is_refused_with_the_fix():
    with jax.enable_x64(False), pytest.raises(jh.InputError, match="jax_enable_x64"):
        hedge()

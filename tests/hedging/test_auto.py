"""`auto` passes over a poor expansion inside a compiled program, as it does in an eager call."""

import jax
import numpy as np
import pytest
from scipy.stats import ncx2

import jaxhedge as jh
from jaxhedge.engines import registry
from tests.engines.accuracy.sweep import MODELS

# As a Diffusion, CEV has no engine of its own.
CEV = MODELS["diffusion"][0]


def assert_close(found, exact):
    np.testing.assert_allclose(found, exact, rtol=2e-3, atol=2e-5)


def test_a_batch_of_cev_calls_agrees_with_schroder():
    def price(vol, beta, maturity, strike):
        return jh.price(CEV(spot=1.0, vol=vol, beta=beta), jh.Call(strike), maturity=maturity)

    # In the second the expansion is 0.5% off, which is too little for its warning.
    table = np.array([[0.2, 0.7, 0.5, 1.1], [0.47, 0.35, 1.62, 2.23], [0.8, 0.8, 3, 0.8]])
    batch = jax.jit(jax.vmap(price))(*table.T)
    vol, power, maturity, strike = table[:, 0], 1 - table[:, 1], table[:, 2], table[:, 3]
    scale = 1 / (power**2 * vol**2 * maturity)
    reach = strike ** (2 * power) * scale
    assert_close(
        batch.value, ncx2.sf(reach, 1 / power + 2, scale) - strike * ncx2.cdf(scale, 1 / power, reach)
    )
    assert [item.engine for item in batch] == ["expansion", "monte-carlo", "expansion"]
    assert batch.engine == "auto" and not batch.warnings
    assert (batch.standard_error > 0).tolist() == [False, True, False]


@pytest.fixture
def few_paths(monkeypatch):
    def use(paths, steps=None):
        default, quick = registry._default, jh.MonteCarlo(paths=paths, steps=steps)
        monkeypatch.setattr(registry, "_default", lambda kind: quick if kind == quick.kind else default(kind))

    return use


def test_a_batch_of_hedges_chooses_as_an_eager_call_does(few_paths):
    few_paths(4096, steps=16)  # Both simulate the same paths, so a few will do.

    def hedge(vol):
        return jh.hedge(CEV(spot=1.0, vol=vol, beta=0.3), jh.Put(0.95), jh.Ladder([0.8, 1.1]), maturity=2)

    batch = jax.jit(jax.vmap(hedge))(np.array([0.1, 0.6]))
    for item, vol, engine in zip(batch, (0.1, 0.6), ("expansion", "monte-carlo"), strict=True):
        alone = hedge(vol)
        assert item.engine == alone.engine == engine and item.warnings == alone.warnings
        np.testing.assert_allclose(
            [item.cost, item.rmse, *item.weights], [alone.cost, alone.rmse, *alone.weights], 1e-6
        )


def test_a_simulation_takes_more_steps_where_traced_parameters_need_them():
    def price(kappa, steps=None):
        model = jh.Heston(spot=1, v0=0.04, kappa=kappa, theta=0.04, xi=0.3, rho=-0.5)
        return jh.price(model, jh.Call(1.0), maturity=1, engine=jh.MonteCarlo(paths=256, steps=steps)).value

    traced = jax.jit(price)
    np.testing.assert_allclose([traced(1.0), traced(40.0)], [price(1.0, 64), price(40.0, 256)], rtol=1e-6)

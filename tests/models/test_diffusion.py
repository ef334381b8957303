"""A user's own drift and volatility."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import ncx2

import jaxhedge as jh


def no_drift(t, x, *args):
    return jnp.zeros_like(x)


def local_vol(t, x, args):
    """CEV with β = 0.7 on a clock that slopes and steps, with a kink in the smile."""
    level = 0.2 + args["slope"] * t + args["step"] * (t > 0.37)
    return level * jnp.exp(-0.3 * x[0]) + args["kink"] * jnp.maximum(-x[0] - 0.05, 0)


def call_price(breaks=2.0, **changes):
    args = {"slope": 0.0, "step": 0.0, "kink": 0.0} | changes
    model = jh.Diffusion(spot=1, drift=no_drift, volatility=local_vol, args=args, breaks=breaks)
    return jh.price(model, jh.Call(1.1), maturity=1.0, engine="expansion")


def cev_call(total_variance):
    x = 1 / (0.09 * total_variance)
    return ncx2.sf(x * 1.1**0.6, 2 + 1 / 0.3, x) - 1.1 * ncx2.cdf(x, 1 / 0.3, x * 1.1**0.6)


def test_time_dependence_is_a_change_of_clock():
    sloped, stepped = call_price(slope=0.1), call_price(step=0.1, breaks=0.37)
    assert sloped.value == pytest.approx(cev_call((0.3**3 - 0.2**3) / 0.3), abs=2e-8)
    assert stepped.value == pytest.approx(cev_call(0.37 * 0.04 + 0.63 * 0.09), abs=2e-8)
    assert not sloped.warnings and not stepped.warnings


def test_an_unlisted_jump_in_time_warns():
    (warning,) = call_price(step=0.1).warnings
    assert warning.code == "expansion-time" and "breaks" in warning.message


def test_a_kink_that_no_order_sees_warns():
    kinked = call_price(kink=1.0)
    assert kinked.value == call_price().value
    assert [warning.code for warning in kinked.warnings] == ["expansion-error"]


class Smile(eqx.Module):
    level: float
    shape: object = jnp.cosh

    def __call__(self, t, x):
        return self.level * self.shape(0.0 * x[0])


def test_a_modules_parameters_are_differentiable():
    model = jh.Diffusion(spot=1, drift=no_drift, volatility=Smile(0.2))
    gradient = jax.grad(lambda m: jh.price(m, jh.Call(1.0), maturity=1.0, engine=jh.Expansion(0)).value)(
        model
    )
    (vega,) = jax.tree.leaves(gradient.volatility)
    assert vega == pytest.approx(np.exp(-0.005) / np.sqrt(2 * np.pi), abs=1e-13)


def test_the_default_pricing_drift_is_fair_and_keeps_the_factors():
    model = jh.Diffusion(
        spot=[100, 50],
        factors=0.3,
        rate=0.05,
        dividend=[0.01, 0.0],
        drift=lambda t, x: [0.1, 0.2, -x[2]],
        volatility=lambda t, x: [[x[2], 0.4], [0.0, 0.2], [0.1, 0.0]],
    )
    start = model.initial_state()
    np.testing.assert_allclose(start, [np.log(100), np.log(50), 0.3])
    np.testing.assert_allclose(model.drift_vector(0.0, start), [0.1, 0.2, -0.3])
    np.testing.assert_allclose(model.risk_neutral().drift_vector(0.0, start), [0.04 - 0.125, 0.03, -0.3])
    assert model.forward_price(2.0) == pytest.approx(100 * np.exp(0.08))


@pytest.mark.parametrize(("drift", "is_arbitrage"), [(-0.02, False), (0.0, True)])
def test_a_pricing_drift_must_be_free_of_arbitrage(drift, is_arbitrage):
    model = jh.Diffusion(
        spot=1, drift=no_drift, volatility=lambda t, x: 0.2, pricing_drift=lambda t, x: drift
    )
    assert any(check.raised for check in model.checks()) == is_arbitrage


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"drift": 0.1}, r"drift must be a function drift\(t, x\)"),
        ({"drift": lambda t, x: 0.1}, r"returns shape \(\), but it must return \(2,\)"),
        ({"volatility": lambda t, x: x}, r"must return \(2, noises\)"),
        ({"volatility": lambda t, x: jnp.ones((3, 2))}, r"shape \(3, 2\)"),
        ({"pricing_drift": lambda t, x: x[:1]}, "pricing_drift"),
        ({"drift": lambda x: x}, r"drift\(t, x\) fails"),
        ({"drift": lambda t, x: np.exp(x)}, "jax.numpy"),
        ({"drift": lambda t, x: x if t > 1 else -x}, "jnp.where"),
        ({"args": {"name": "x"}}, "args must hold only numbers"),
        ({"spot": -1}, "spot"),
        ({"dividend": [0.1, 0.2]}, "dividend"),
    ],
)
def test_bad_functions_are_named(changes, words):
    good = {"spot": 1, "factors": 0.04, "drift": no_drift, "volatility": lambda t, x: jnp.eye(2)}
    with pytest.raises(jh.InputError, match=words):
        jh.Diffusion(**good | changes)

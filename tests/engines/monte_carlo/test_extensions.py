"""A user's own observables and models, simulated."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxhedge as jh
from jaxhedge.claims.base import Coordinate, Observable
from jaxhedge.models.base import PriceModel
from jaxhedge.models.sampling import Sampler, Step
from jaxhedge.params import Number, parameter
from tests.engines.monte_carlo.formulas import black_put

ENGINE = jh.MonteCarlo(paths=2**14, steps=4)
LINKS = {"exp": np.exp, "identity": lambda y: y, "sqrt": np.sqrt}


class Own(Observable):
    kind: ClassVar[str] = "own"
    form: str = eqx.field(static=True)
    link: str = eqx.field(static=True)
    offset: Number = parameter(default=0.0)
    index: int = eqx.field(static=True, default=0)

    def coordinate(self, model, maturity):
        return Coordinate(self.form, self.link, self.offset, -2.0, self.index, fixings=2)


def test_every_form_and_link_means_what_its_coordinate_says():
    """On the second asset, so that nothing can come from S by mistake. Truth is a quadrature over two dates."""
    model, vol = jh.CorrelatedGBM(spot=[100, 0.5], vol=[0.1, 0.3], rho=0.5), 0.3
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    half = vol * np.sqrt(0.5) * nodes[:, None] - vol**2 / 4
    end, weights = half + half.T, np.outer(weights, weights) / (2 * np.pi)
    forms = {
        "price": end,
        "fund": -2 * end - 3 * vol**2,
        "geometric": (half + end) / 2,
        "arithmetic": 0.5 * (np.exp(half) + np.exp(end)) / 2,
        "variance": vol**2,
    }
    cases = [(form, link, 6.0 if link == "sqrt" else -0.3) for form in forms for link in LINKS]
    claims = [jh.Forward(0, on=Own(*case, index=1)) for case in cases]
    truth = [np.sum(weights * LINKS[link](offset + forms[form])) for form, link, offset in cases]
    np.testing.assert_allclose(jh.price(model, claims, maturity=1, engine=ENGINE).value, truth, rtol=1e-3)


def test_integrated_noise_controls_and_barriers_follow_an_own_observable():
    """With no volatility of variance Heston is GBM. The barrier watches S, which starts at 100."""
    model = jh.Heston(spot=100, v0=0.04, kappa=1, theta=0.04, xi=0, rho=0)
    growth, log_return = Own("price", "exp"), Own("price", "identity")
    claims = [
        jh.Call(1.0, on=growth),
        jh.DigitalCall(0.0, on=log_return),
        jh.Call(1.0, on=growth, barrier=jh.Barrier("down-and-out", 90)),
    ]
    call = black_put(1, 1, 0.04)
    truth = [call, stats.norm.cdf(-0.1), call - (black_put(1, 0.81, 0.04) - 0.19) / 0.9]
    price = jh.price(model, claims, maturity=1, engine=ENGINE)
    np.testing.assert_array_less(np.abs(price.value - np.array(truth)), 4 * price.standard_error + 1e-7)
    assert np.all(price.standard_error < 0.01 * price.value)


class Steps(Sampler):
    """A lognormal price that falls to zero at a constant rate."""

    model: "Defaulting"

    @property
    def draws(self):
        return 1, 1

    def step(self, state, time, span, shocks):
        change = (self.model.hazard - 0.02) * span + 0.2 * jnp.sqrt(span) * shocks.normals
        absorbed = shocks.uniforms > jnp.exp(-self.model.hazard * span)
        return Step(state, change, jnp.full((1, 1), 0.04 * span), absorbed=absorbed)


class Defaulting(PriceModel):
    kind: ClassVar[str] = "defaulting"
    hazard: Number = parameter(at_least=0, kw_only=True)

    def sampler(self):
        return Steps(self)


class Coefficients(PriceModel):
    kind: ClassVar[str] = "coefficients"

    def initial_state(self):
        return jnp.log(self.spots)

    def drift_vector(self, t, x):
        return jnp.full(1, self.drift - 0.02)

    def volatility_matrix(self, t, x):
        return jnp.full((1, 1), 0.2)


def test_a_model_with_only_coefficients():
    price = jh.price(Coefficients(spot=1), jh.Put(1.0), maturity=1, engine=jh.MonteCarlo(paths=2**12))
    assert abs(price.value - black_put(1, 1, 0.04)) < 4 * price.standard_error < 1e-3


def test_a_model_with_only_a_sampler_and_a_logarithm_that_it_makes_infinite():
    def price(hazard):
        claims = [jh.Call(1.0), jh.Forward(0, on=Own("price", "identity"))]
        return jh.price(Defaulting(spot=1, hazard=hazard), claims, maturity=1, engine=ENGINE)

    safe, risky = map(jax.jit(price), (0.0, 0.1))
    assert abs(safe.value[0] - black_put(1, 1, 0.04)) < 4 * safe.standard_error[0] < 1e-3
    assert safe.value[1] == pytest.approx(-0.02)
    assert "falls to zero" in risky.reason

"""A user's own models and observables, in fits, backtests and studies. The data are generated."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.calibration.price_series import as_histories, as_series
from jaxhedge.calibration.windows import Windows
from jaxhedge.claims.base import Coordinate, Observable
from jaxhedge.models.base import PriceModel
from jaxhedge.models.sampling import Sampler, Step
from jaxhedge.params import Number, parameter
from tests.calibration import generated
from tests.calibration.test_chain_fit import DISCOUNT, DIVIDEND, RATE, YEARS, black, codes, quoted

CLOSES = generated.gbm(0)
RETURNS = np.diff(np.log(CLOSES))
VOL, LADDER = np.sqrt(252 * RETURNS.var()), jh.Ladder([0.95, 1.0, 1.05])
WINDOWS = {"history": CLOSES, "maturity": 1 / 12, "warmup": 3000, "every": 400}


class FadingVol(PriceModel):
    """The manual's."""

    kind: ClassVar[str] = "fading-vol"
    vol: Number = parameter(at_least=0, kw_only=True)
    fade: Number = parameter(above=0, kw_only=True)

    def log_transform(self, exponent, maturity):
        a, b = exponent.without_jumps()
        variance = self.vol**2 * -jnp.expm1(-2 * self.fade * maturity) / (2 * self.fade)
        return a * self.drift * maturity + (a * (a - 1) / 2 + b) * variance


def faded(fade, years):
    """Its root mean square volatility over those years, as a share of today's."""
    return np.sqrt(-np.expm1(-2 * fade * years) / (2 * fade * years))


class Skewed(PriceModel):
    """CEV, with coefficients alone and a parameter that has only an upper bound."""

    kind: ClassVar[str] = "skewed"
    vol: Number = parameter(at_least=0, kw_only=True)
    skew: Number = parameter(at_most=0, kw_only=True)

    def initial_state(self):
        return jnp.log(self.spots)

    def drift_vector(self, t, x):
        return self.drift - self.volatility_matrix(t, x)[0] ** 2 / 2

    def volatility_matrix(self, t, x):
        return jnp.reshape(self.vol * jnp.exp(self.skew * x[0]), (1, 1))


class Steps(Sampler):
    exact: ClassVar[bool] = True
    model: PriceModel

    @property
    def draws(self):
        return 1, 0

    def step(self, state, time, span, shocks):
        variance = jnp.reshape(self.model.sigma**2 * span, (1, 1))
        move = self.model.drift * span - variance / 2 + jnp.sqrt(variance) * shocks.normals[:1]
        return Step(state, move, variance)


class Drawn(PriceModel):
    """GBM, with a sampler alone."""

    kind: ClassVar[str] = "drawn"
    sigma: Number = parameter(above=0, kw_only=True)

    def sampler(self):
        return Steps(self)


class Brownian(PriceModel):
    kind: ClassVar[str] = "brownian"
    variance: Number = parameter(above=0, kw_only=True)

    def gaussian_form(self):
        return jnp.atleast_1d(self.drift - self.variance / 2), jnp.reshape(self.variance, (1, 1))


class Own(Observable):
    """By default the manual's Growth."""

    kind: ClassVar[str] = "own"
    form: str = eqx.field(static=True, default="price")
    link: str = eqx.field(static=True, default="exp")
    offset: Number = parameter(default=0.0)
    index: int = eqx.field(static=True, default=0)

    def coordinate(self, model, maturity):
        leverage = 2.0 if self.form == "fund" else 1.0
        return Coordinate(self.form, self.link, self.offset, leverage, self.index, 2)


@pytest.mark.parametrize(
    ("cls", "fixed", "name", "truth", "tolerance"),
    [(FadingVol, {"fade": 1.0}, "vol", 0.25 / faded(1, YEARS), 1e-6), (Drawn, {}, "sigma", 0.25, 5e-3)],
)
def test_a_chain_gives_a_users_parameters(cls, fixed, name, truth, tolerance):
    fit = jh.calibrate(cls, chain=quoted(black(0.25)), fixed=fixed)
    assert fit.parameters[name] == pytest.approx(truth, rel=tolerance) and fit.sources[name] == "chain"
    assert (fit.model.rate, fit.model.dividend) == pytest.approx((RATE, DIVIDEND))
    assert fit.model.discount(YEARS) == pytest.approx(DISCOUNT)


@pytest.mark.parametrize(
    ("cls", "fixed", "name", "truth"),
    [(FadingVol, {"fade": 1.0}, "vol", VOL / faded(1, 1 / 252)), (Drawn, {}, "sigma", VOL)],
)
def test_a_history_gives_the_closed_form(cls, fixed, name, truth):
    fit = jh.calibrate(cls, history=CLOSES, fixed=fixed)
    assert fit.parameters[name] == pytest.approx(truth, rel=1e-6) and codes(fit) == {"first-day-fit"}
    assert fit.parameters["drift"] == pytest.approx(252 * RETURNS.mean() + VOL**2 / 2, abs=1e-5)
    assert fit.standard_errors[name] == pytest.approx(VOL / np.sqrt(2 * len(RETURNS)), rel=0.05)


def test_a_history_shows_a_local_volatility():
    fit = jh.calibrate(Skewed, history=generated.cev(0, drift=0.05, vol=2.0, beta=0.5))
    for name, truth in {"vol": 2.0, "skew": -0.5}.items():
        assert abs(fit.parameters[name] - truth) < 3 * fit.standard_errors[name] < abs(truth)


def test_what_a_history_cannot_show_is_never_made_up():
    with pytest.raises(jh.InputError, match="does not identify fade. State it"):
        jh.calibrate(FadingVol, history=CLOSES)
    fit = jh.calibrate(FadingVol(spot=1, vol=0.5, fade=2.0), history=CLOSES, free=["drift", "vol", "fade"])
    assert fit.model.fade == 2 and fit.standard_errors["fade"] is None and "not-identified" in codes(fit)


def test_a_backtest_refits_a_users_model_and_pays_a_users_observable():
    claim = jh.Call(100.0, on=Own(offset=np.log(100)))
    result = jh.backtest(FadingVol, claim, LADDER, fixed={"fade": 1.0}, **WINDOWS)
    starts = np.array([3000, 3400, 3800])
    np.testing.assert_allclose(result.payoffs, 100 * np.maximum(CLOSES[starts + 21] / CLOSES[starts] - 1, 0))
    np.testing.assert_allclose(result.weights, [[0, 100, 0]] * 3, atol=1e-4)
    vols = np.array([np.sqrt(252 * RETURNS[:start].var()) for start in starts])
    deviations = vols / faded(1, 1 / 252) * faded(1, 1 / 12) / np.sqrt(12)
    np.testing.assert_allclose(result.costs, 100 * (2 * norm.cdf(deviations / 2) - 1), rtol=1e-5)


@pytest.mark.parametrize(("link", "value"), [("exp", np.exp), ("identity", float), ("sqrt", np.sqrt)])
def test_every_coordinate_is_read_from_the_closes(link, value):
    first, second = np.array([100.0, 110, 90, 95, 120]), np.array([10.0, 12, 11, 9, 8])
    by_form = {
        ("price", 0): np.log(1.2),
        ("price", 1): np.log(0.8),
        ("fund", 0): np.log(1.2 * (7 / 11) * (10 / 9) * (29 / 19)),
        ("geometric", 1): np.log(1.1 * 0.8) / 2,
        ("arithmetic", 0): 3 * (0.9 + 1.2) / 2,
        ("variance", 1): 63 * np.sum(np.diff(np.log(second)) ** 2),
    }
    claims = [jh.Forward(0.0, on=Own(form, link, 0.5, index)) for form, index in by_form]
    claims.append(claims[2])
    own = [None] * 6 + [as_series([5.0, 6, 4, 5, 7])]
    histories = as_histories([first, second])
    cut = {"maturity": 4 / 252, "warmup": 0, "every": 1}
    paid = [
        Windows.cut(histories, [claim], [series], **cut).payoffs([claim], np.array([3.0, 7.0]), 0.0)
        for claim, series in zip(claims, own, strict=True)
    ]
    np.testing.assert_allclose(np.ravel(paid), [value(0.5 + g) for g in (*by_form.values(), np.log(1.4))])


def test_a_fit_through_the_hedge_recovers_a_users_parameter():
    """With cash alone, the hedge of log S is its mean, drift − variance/2, so it meets the sample's."""
    claim, cash = jh.Forward(0.0, on=Own(link="identity")), jh.Ladder([], forward=False)
    through = jh.ThroughHedge(claim, cash, maturity=1 / 12)
    fit = jh.calibrate(Brownian(spot=1, variance=0.04), history=CLOSES, through=through)
    mean = np.diff(np.log(CLOSES[::21])).mean()
    assert fit.model.drift == pytest.approx(12 * mean + 0.02, rel=1e-6) and fit.sources["drift"] == "hedge"


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (dict, {}, "subclass of Model"),
        (jh.Diffusion, {}, "needs drift, volatility.*Pass a model"),
        (jh.Scenarios, {}, "no dynamics"),
        (FadingVol, {"history": [CLOSES, CLOSES]}, "one asset"),
        (type("Mute", (PriceModel,), {"kind": "mute"}), {}, "no gaussian_form.*State drift"),
    ],
)
def test_what_cannot_work_is_named(model, options, words):
    with pytest.raises(jh.InputError, match=words):
        jh.backtest(model, jh.Call(1.0), LADDER, **WINDOWS | options)

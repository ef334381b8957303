"""The analytic engines far from the Feller condition, with atoms, with no spread, and on people's slips."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.claims.base import Coordinate, Observable
from jaxhedge.engines import registry
from tests.engines.accuracy import truth

WILD = {"v0": 0.01, "kappa": 1.0, "theta": 0.03, "xi": 1.5, "rho": -0.7}
WILDER = {"v0": 0.02, "kappa": 0.4, "theta": 0.04, "xi": 1.2, "rho": -0.9}
ATOMS = {"vol": 0.0, "jump_rate": 2.0, "jump_mean": -0.1, "jump_vol": 0.0}


def test_claims_on_variance_far_from_the_feller_condition():
    variance = jh.Variance()
    claims = [jh.Forward(0, on=variance), jh.Put(0.02, on=variance), jh.Forward(0, on=jh.Volatility())]
    for model, years in ((WILD, 1.0), (WILDER, 2.0)):
        found = jh.price(jh.Heston(spot=100, **model), claims, maturity=years)
        exact = truth.variance_swap(years, **model), truth.variance_put(0.02, years, **model)
        np.testing.assert_allclose(found.value, [*exact, truth.volatility_swap(years, **model)], rtol=1e-7)
        assert found.engine == "fourier" and not found.warnings
    assert truth.variance_swap(1.0, **WILD) == pytest.approx(0.0173575888234, rel=1e-10)


def test_a_variance_swap_hedged_far_from_the_feller_condition():
    for model, years in ((WILD, 1.0), (WILDER, 2.0)):
        heston, ladder = jh.Heston(spot=1, **model), jh.Ladder([0.7, 1.1])
        swap = jh.hedge(heston, jh.Forward(0.02, on=jh.Variance()), ladder, maturity=years)
        assert swap.cost == pytest.approx(truth.variance_swap(years, **model) - 0.02, abs=1e-9)
        assert swap.claim_std == pytest.approx(truth.variance_deviation(years, **model), rel=1e-9)
        assert swap.engine == "fourier" and not swap.warnings
    call = jh.hedge(heston, jh.Call(0.02, on=jh.Variance()), ladder, maturity=years)
    assert call.cost == pytest.approx(float(swap.cost) + truth.variance_put(0.02, years, **model), abs=1e-8)


def test_a_fund_far_from_the_feller_condition_keeps_its_far_strikes():
    claim, ladder = jh.Put(1.0, on=jh.LETF(3)), jh.Ladder([0.5, 0.7, 0.9, 1.0, 1.2])
    found = jh.hedge(jh.Heston(spot=1, **WILD), claim, ladder, maturity=1)
    assert found.cost == pytest.approx(truth.heston_fund(1.0, 1, 3, **WILD), rel=1e-4)
    assert "unresolved-strikes" not in [warning.code for warning in found.warnings]
    # The fund is below S³ on every path, and all but gone once the variance that halves S is taken off.
    assert np.all(found.conditional[:2] > 1 - ladder.strikes[:2] ** 3) and found.conditional[0] < 1


@pytest.mark.parametrize(
    "changes", [{}, {"jump_vol": 0.1}, {"vol": 1e-4}, {"jump_rate": 200.0, "jump_mean": 0.05, "vol": 0.002}]
)
def test_jumps_with_no_diffusion(changes):
    model, strikes = ATOMS | changes, np.array([0.9, 1.0, 1.03])
    found = jh.price(jh.Merton(spot=1, **model), jh.Call(strikes), maturity=0.25)
    exact = [truth.merton(strike, 0.25, **model) for strike in strikes]
    np.testing.assert_allclose(found.value, exact, atol=1e-7, rtol=0)


def test_a_fund_under_jumps_with_little_diffusion():
    model = ATOMS | {"vol": 0.003, "jump_vol": 0.3}
    found = jh.price(jh.Merton(spot=1, **model), jh.Call(1.1, on=jh.LETF(1)), maturity=0.25)
    assert found.value == pytest.approx(truth.merton(1.1, 0.25, **model), abs=1e-10)


def test_auto_simulates_a_hedge_on_atoms(monkeypatch):
    default, quick = registry._default, jh.MonteCarlo(paths=2**14)
    monkeypatch.setattr(registry, "_default", lambda kind: quick if kind == quick.kind else default(kind))
    found = jh.hedge(jh.Merton(spot=1, **ATOMS), jh.Call(1.0), jh.Ladder([0.9]), maturity=0.25)
    assert found.engine == "monte-carlo"
    assert abs(found.cost - truth.merton(1.0, 0.25, **ATOMS)) < 4 * found.standard_errors.cost < 2e-3


@pytest.mark.parametrize("engine", ["gaussian", "fourier", "forward-equation", jh.Expansion(2)])
def test_derivatives_with_no_spread_are_their_limits(engine):
    def found(x):
        model = jh.GBM(spot=x[0], vol=x[1], rate=0.03)
        if engine == "forward-equation":
            model = jh.CEV(spot=x[0], vol=x[1], beta=1, rate=0.03)
        claims = [jh.Put(130.0), jh.Payoff(jnp.square, growth=2, kinks=[])]
        return jh.price(model, claims, maturity=x[2], engine=engine).value

    def exact(x):
        return jnp.stack([130 * jnp.exp(-0.03 * x[2]) - x[0], x[0] ** 2 * jnp.exp((0.03 + x[1] ** 2) * x[2])])

    def derivatives(function):
        return jax.jit(jax.jacfwd(lambda x: (jax.jacfwd(function)(x),) * 2, has_aux=True))

    ours, theirs = derivatives(found), derivatives(exact)
    for point in np.array([[115, 0, 1], [115, 1e-9, 1], [115, 0.2, 1e-6], [115, 0.2, 1e-12]]):
        for got, want in zip(ours(point), theirs(point), strict=True):
            np.testing.assert_allclose(got, want, rtol=1e-6, atol=1e-8)


class Shifted(Observable):
    """√(0.05 + the realised variance)."""

    kind: ClassVar[str] = "shifted"

    def coordinate(self, model, maturity):
        return Coordinate("variance", "sqrt", 0.05)


class Inverse(Observable):
    kind: ClassVar[str] = "inverse"

    def coordinate(self, model, maturity):
        return Coordinate("fund", "exp", leverage=-3.0)


@pytest.mark.parametrize("engine", ["gaussian", "fourier", jh.Expansion(2)])
def test_a_users_link_and_offset_count(engine):
    found = jh.price(jh.GBM(spot=100, vol=0.2), jh.Call(0.25, on=Shifted()), maturity=1, engine=engine)
    assert found.value == pytest.approx(0.05, abs=1e-9)


HEAVY = {"spot": 1, "v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 0.5, "rho": -0.7}


@pytest.mark.parametrize(
    ("model", "on"),
    [
        (jh.Heston(**HEAVY), jh.LETF(-3)),
        (jh.Heston(**HEAVY), Inverse()),
        (jh.Bates(**HEAVY, jump_rate=1, jump_mean=0, jump_vol=0.1), jh.LETF(-3)),
        (jh.CEV(spot=1, vol=0.5, beta=0.5), jh.LETF(-3)),
        (jh.SABR(spot=1, alpha=0.2, beta=1, nu=0.5, rho=0), jh.Spot()),
    ],
)
def test_an_infinite_variance_is_refused_before_anything_is_compiled(model, on, compilations):
    with pytest.raises(jh.NoSolutionError, match="infinite second moment"):
        jh.hedge(model, jh.Call(1.0, on=on), jh.Ladder([0.9, 1.1]), maturity=2)
    assert not compilations
    jax.jit(lambda x: x + 1)(0.0)
    assert compilations


def test_percentages_bring_a_warning():
    def said(**values):
        found = jh.price(jh.GBM(spot=100, **values), jh.Call(100), maturity=0.01)
        return [warning.message for warning in found.warnings if warning.code == "percent"]

    assert said(vol=20) == ["vol is 20, which means 2,000%. If you meant 20%, write 0.2."]
    assert said(vol=0.2, rate=5) == ["rate is 5, which means 500%. If you meant 5%, write 0.05."]
    assert not said(vol=2.5, rate=0.5, drift=1.5)
    for vol, codes in ((15.85, []), (2000, ["percent"])):  # Under CEV it is in units of the price.
        found = jh.price(jh.CEV(spot=100, vol=vol, beta=0.19), jh.Call(100), maturity=0.01)
        assert [warning.code for warning in found.warnings] == codes
    with pytest.raises(jh.NoSolutionError, match="If you meant 40%"):
        jh.hedge(jh.GBM(spot=100, vol=40), jh.Call(100), jh.Ladder([90, 110]), maturity=1)

import json

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.claims.past import Past
from jaxhedge.claims.spreads import CallSpread
from jaxhedge.instruments.calendar import Curve
from jaxhedge.params import replace
from jaxhedge.presentation.documents import envelope
from jaxhedge.presentation.registry import describe
from jaxhedge.studies.risk import risk
from jaxhedge.studies.risk.market import Market, Move
from jaxhedge.studies.risk.observables import moved

RATE, DIVIDEND, VOL, YEARS = 0.04, 0.01, 0.25, 0.5
CARRY = {"spot": 100.0, "rate": RATE, "dividend": DIVIDEND}
GBM = jh.GBM(vol=VOL, **CARRY)
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.0625, "xi": 0.3, "rho": -0.7}
FEW_PATHS = jh.MonteCarlo(paths=2**15)


def black(spot, strike, vol=VOL, years=YEARS, dividend=DIVIDEND):
    """A call's value, delta, gamma, vega and theta."""
    std, held, owed = vol * years**0.5, np.exp(-dividend * years), strike * np.exp(-RATE * years)
    d = np.log(spot * held / owed) / std + std / 2
    value, delta = spot * held * norm.cdf(d) - owed * norm.cdf(d - std), held * norm.cdf(d)
    gamma = held * norm.pdf(d) / (spot * std)
    theta = RATE * value - (RATE - dividend) * spot * delta - (vol * spot) ** 2 * gamma / 2
    return np.array([value, delta, gamma, gamma * spot**2 * vol * years, theta])


@pytest.fixture(scope="module")
def exact():
    return jh.hedge(GBM, jh.Call(110, quantity=1000), jh.Ladder([90, 110, 120]), maturity=YEARS)


@pytest.fixture(scope="module")
def owing(exact):
    """A hedge that holds nothing against any claim, in any model. It is not solved, so nothing compiles."""

    def made(claim, model=GBM, maturity=YEARS, bond=0.0, forward=0.0):
        problem = replace(exact.problem, model=model, claims=(claim,), maturity=np.asarray(maturity))
        return replace(exact, problem=problem, weights=np.zeros(3), bond=bond, forward=np.asarray(forward))

    return made


def test_a_call_has_black_scholes_greeks_and_its_exact_hedge_leaves_none(exact):
    found = risk(exact)
    np.testing.assert_allclose(found.claims, 1000 * black(100, 110), rtol=1e-6)
    np.testing.assert_allclose(found.hedge, found.claims, rtol=1e-7)
    spots, vols = np.meshgrid(
        100 + 100 * found.stress.spot_moves, VOL + found.stress.vol_moves, indexing="ij"
    )
    changes = 1000 * (black(spots, 110, vols)[0] - black(100, 110)[0])
    np.testing.assert_allclose(found.stress.claims, changes, atol=1e-6)
    assert np.abs(found.stress.net).max() < 1e-4 and not found.warnings and found.standard_errors is None

    out = json.loads(json.dumps(envelope("hedge", describe(exact, {"risk": found}), ())["risk"]))
    assert out["net"]["delta"] == pytest.approx(out["hedge"]["delta"] - out["claims"]["delta"], abs=1e-9)
    crash = next(row for row in out["stress"] if (row["spot_move"], row["vol_move"]) == (-0.2, 0.1))
    assert crash["claims"] == pytest.approx(1000 * (black(80, 110, 0.35) - black(100, 110))[0])
    assert "26,251.2" in repr(found) and "Vega moves vol." in repr(found)
    assert found.to_frame().loc["claims", "delta"] == found.claims.delta


@settings(max_examples=8)
@given(st.floats(-2, 2), st.floats(0.03, 1.0), st.floats(1 / 365, 5))
def test_the_steps_suit_any_maturity_and_volatility(owing, score, vol, years):
    strike = 100 * np.exp((RATE - DIVIDEND) * years + score * vol * years**0.5)
    found = risk(owing(jh.Call(strike), jh.GBM(vol=vol, **CARRY), years))
    np.testing.assert_allclose(found.claims, black(100, strike, vol, years), rtol=3e-5, atol=1e-7)


def test_a_forward_keeps_its_strike_and_a_bond_earns_interest(owing):
    found = risk(owing(jh.Call(110), forward=3.0, bond=7.0))
    forward, discount = 100 * np.exp((RATE - DIVIDEND) * YEARS), np.exp(-RATE * YEARS)
    theta = discount * (RATE * 7 - 3 * (RATE - DIVIDEND) * forward)
    np.testing.assert_allclose(
        found.hedge, [7 * discount, 3 * forward * discount / 100, 0, 0, theta], atol=1e-8
    )
    np.testing.assert_allclose(
        found.stress.hedge[:, 0], 3 * forward * discount * found.stress.spot_moves, atol=1e-9
    )


def heston(spot, shift):
    vols = {name: (HESTON[name] ** 0.5 + shift) ** 2 for name in ("v0", "theta")}
    return jh.Heston(**CARRY | HESTON | vols | {"spot": spot})


def cev(spot, shift):
    return jh.CEV(vol=2.5 + 10 * shift, beta=0.5, **CARRY | {"spot": spot})


@pytest.mark.parametrize(
    ("engine", "model"), [("fourier", heston), ("forward-equation", cev), ("expansion", cev)]
)
def test_greeks_agree_with_differences_of_prices(owing, engine, model):
    def value(spot=100.0, shift=0.0, years=YEARS):
        call = [jh.Call([105.0])]
        return float(jh.price(model(spot, shift), call, maturity=years, engine=engine).value[0])

    expected = [
        value(),
        (value(100.05) - value(99.95)) / 0.1,
        (value(100.05) - 2 * value() + value(99.95)) / 0.05**2,
        (value(shift=1e-4) - value(shift=-1e-4)) / 2e-4,
        (value(years=YEARS - 1e-4) - value(years=YEARS + 1e-4)) / 2e-4,
    ]
    found = risk(owing(jh.Call(105), model(100.0, 0.0)), engine=engine)
    np.testing.assert_allclose(found.claims, expected, rtol=2e-5)


def test_a_simulated_barrier_agrees_with_its_formula_near_the_level_and_dies_beyond(owing):
    def value(spot=100.0, vol=VOL, years=YEARS):
        image = (level / spot) ** (2 * (RATE - DIVIDEND) / vol**2 - 1) * black(
            level**2 / spot, 100, vol, years
        )
        return (black(spot, 100, vol, years) - image)[0]

    for level in (85.0, 99.0):
        found = risk(owing(jh.Call(100, barrier=jh.Barrier("down-and-out", level))), engine=FEW_PATHS)
        expected = [
            value(),
            (value(100.01) - value(99.99)) / 0.02,
            (value(100.01) - 2 * value() + value(99.99)) / 1e-4,
            (value(vol=VOL + 1e-4) - value(vol=VOL - 1e-4)) / 2e-4,
            (value(years=YEARS - 1e-4) - value(years=YEARS + 1e-4)) / 2e-4,
        ]
        errors = np.array(found.standard_errors["claims"])
        assert np.all(np.abs(np.subtract(found.claims, expected)) < 4 * errors + 2e-3 * np.abs(expected))
        assert errors.all() and not found.warnings
        np.testing.assert_allclose(found.stress.claims[:2], -value(), rtol=3e-3)


def test_a_move_leaves_the_past_as_it_is():
    def after(move, **terms):
        return moved(jh.Call(100, **terms), Market(GBM, None), move, YEARS)

    assert after(Move(-0.4), on=jh.Maximum()).on.past.value == 100
    assert after(Move(0.2), on=jh.Minimum(past=Past(90))).on.past.value == 90
    assert after(Move(0.2), barrier=jh.Barrier("down-and-in", 105)).barrier.level > 120
    assert after(Move(0.2), barrier=jh.Barrier("down-and-in", 95)).barrier.level == 95
    average = jh.Average("arithmetic", 5, past=Past(70, fixings=1))
    assert after(Move(-0.4), on=average).on.past.value == 70
    later = after(Move(years=0.2), on=average).on
    assert (later.fixings, later.past.fixings) == (3, 3)
    assert (later.past.value, later.next_fixing) == pytest.approx((90, 0.1))


def test_a_fund_moves_by_its_leverage_and_stops_at_zero(owing):
    found = risk(owing(jh.Call(50, on=jh.LETF(3, 50, expense_ratio=0.01))))
    own = black(50, 50, 3 * VOL, dividend=0.01)
    np.testing.assert_allclose(found.claims, own * [1, 1.5, 1.5**2, 3, 1], rtol=1e-5)
    assert found.stress.claims[0] == pytest.approx(-own[0])
    assert found.stress.claims[1, 1] == pytest.approx(black(20, 50, 3 * VOL, dividend=0.01)[0] - own[0])


def test_another_asset_moves_by_its_beta(owing):
    pair = jh.CorrelatedGBM(spot=[100, 50], vol=[0.2, 0.3], rho=0.8, rate=RATE, dividend=DIVIDEND)
    found, own = risk(owing(jh.Call(50, on=jh.Asset(1)), pair)), black(50, 50, 0.3)
    np.testing.assert_allclose(found.claims, own * [1, 0.6, 0.36, 1, 1], rtol=1e-6)
    np.testing.assert_allclose(found.by_asset[1], [1, 1.2, *-own[1:4]], rtol=1e-6)
    assert found.stress.claims[1, 1] == pytest.approx(black(38, 50, 0.3)[0] - own[0])


@pytest.mark.parametrize(
    "claim",
    [
        jh.Call(100, on=jh.Average("geometric", 4, past=Past(97, fixings=2))),
        jh.Forward(0.04, on=jh.Variance(past=Past(0.09, years=0.25)), quantity=1e4),
    ],
)
def test_a_claim_with_a_past_obeys_the_pricing_equation(owing, claim):
    value, delta, gamma, _, theta = risk(owing(claim)).claims
    assert gamma > 0.01
    assert theta == pytest.approx(RATE * value - (RATE - DIVIDEND) * 100 * delta - 625 * gamma / 2, rel=1e-5)


def test_a_diffusions_clock_runs_on_as_time_passes():
    model = jh.Diffusion(drift=lambda t, x: 0.0, volatility=lambda t, x: 0.2 + 0.1 * t, **CARRY)
    later = Market(model.risk_neutral(), None).after(Move(0.1, 0.1, 0.25), YEARS)
    now, state = jnp.asarray(0.05), later.initial_state()
    assert later.volatility_matrix(now, state).item() == pytest.approx(1.5 * 0.23)
    assert later.drift_vector(now, state).item() == pytest.approx(RATE - DIVIDEND - (1.5 * 0.23) ** 2 / 2)
    assert float(later.spot) == pytest.approx(110)


def test_time_passes_along_the_curve_that_parity_gives():
    market = Market(
        GBM, Curve(GBM, np.array([[0.25, 0.5], [100.2, 102]]), np.array([[0.25, 0.5], [0.99, 0.97]]))
    )
    assert (market.forward(0, 0.5), market.discount(0.5)) == pytest.approx((102, 0.97))
    assert market.discount(0.5, 0.25) == pytest.approx(0.97 / 0.99)
    later = market.after(Move(years=0.25), 0.5)
    assert float(later.forward_price(0.25)) == pytest.approx(100 * 102 / 100.2)


def test_a_book_of_ten_thousand_spreads(owing):
    random = np.random.default_rng(0)
    strikes, caps, sizes = random.uniform([85, 0.05, 1], [115, 0.15, 9], (10_000, 3)).T
    found = risk(owing(CallSpread(strikes, cap=caps, quantity=sizes)))
    expected = (black(100, strikes) - black(100, strikes * (1 + caps))) @ sizes
    np.testing.assert_allclose(found.claims, expected, rtol=2e-5)


def test_the_models_value_is_set_against_the_mids(exact):
    mids = np.array([2.0, 5.0, 2.0])
    quotes = jh.Quotes([90, 110, 120], bids=mids - 0.1, asks=mids + 0.1)
    found = risk(replace(exact, problem=replace(exact.problem, instruments=quotes)))
    assert found.model_less_mid == pytest.approx(1000 * (black(100, 110)[0] - 5))
    assert [notice.code for notice in found.warnings] == ["model-off-quotes"]


def test_scenarios_are_refused(owing):
    scenarios = jh.Scenarios(np.linspace(80, 120, 40), np.zeros(40), spot=100)
    with pytest.raises(jh.InputError, match="scenarios are outcomes at maturity alone"):
        risk(owing(jh.Call(100), scenarios))

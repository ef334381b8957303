"""The simpler hedges, against integrals of the lognormal law and plain NumPy paths."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.studies.alternatives.payoffs import Replica, Rule

SPOT, DRIFT, VOL, RATE, YEARS = 50.0, 0.08, 0.25, 0.03, 0.5
MODEL = jh.GBM(spot=SPOT, drift=DRIFT, vol=VOL, rate=RATE)
LADDER = jh.Ladder([40.0, 50.0, 60.0])
FUND = jh.LETF(3, spot=20.0)
NORMALS = (np.arange(400_000) + 0.5) / 20_000 - 10
CHANCES = norm.pdf(NORMALS) / 20_000


def prices(drift=DRIFT, years=YEARS):
    return SPOT * np.exp((drift - VOL**2 / 2) * years + VOL * years**0.5 * NORMALS)


def fund(s, leverage=3, years=YEARS):
    return 20 * (s / SPOT) ** leverage * np.exp((1 - leverage) * (leverage * VOL**2 / 2 + RATE) * years)


def guess(s, leverage=3):
    return 20 * (1 + leverage * (s / SPOT - 1))


def truth(claim, rule):
    """Both are functions of the final price."""
    s, discount = prices(), math.exp(-RATE * YEARS)
    slope, level = np.polyfit(s, claim(s), 1, w=CHANCES**0.5)
    mean = CHANCES @ claim(s)
    errors = [(CHANCES @ (pays - claim(s)) ** 2) ** 0.5 for pays in (rule(s), level + slope * s, mean)]
    costs = [CHANCES @ rule(prices(RATE)), level + slope * SPOT / discount, mean]
    return np.column_stack([errors, discount * np.array(costs)])


def fund_call(strike=22.0):
    return truth(lambda s: (fund(s) - strike).clip(0), lambda s: (guess(s) - strike).clip(0))


@pytest.fixture(scope="module")
def hedged():
    return jh.hedge(MODEL, jh.Call(22.0, on=FUND), LADDER, maturity=YEARS)


def test_a_fund_call_matches_the_integrals_and_compiles_nothing(hedged, compilations):
    np.testing.assert_allclose(hedged.alternatives(), fund_call(), rtol=1e-8)
    assert not compilations


def test_the_forward_is_a_hedge_with_no_strikes(hedged):
    bare = jh.hedge(MODEL, jh.Call(22.0, on=FUND), jh.Ladder([]), maturity=YEARS)
    np.testing.assert_allclose(hedged.alternatives().forward, (bare.rmse, bare.cost), rtol=1e-10)
    np.testing.assert_allclose(bare.alternatives(), hedged.alternatives(), rtol=1e-10)


@settings(max_examples=10)
@given(st.floats(12, 30), st.sampled_from([-3, -1, 2, 3]), st.booleans())
def test_any_option_on_any_fund_matches_the_integrals(strike, leverage, is_call):
    side, kind = (1, jh.Call) if is_call else (-1, jh.Put)
    found = jh.hedge(MODEL, kind(strike, on=jh.LETF(leverage, spot=20.0)), LADDER, maturity=YEARS)
    wanted = truth(
        lambda s: (side * (fund(s, leverage) - strike)).clip(0),
        lambda s: (side * (guess(s, leverage) - strike)).clip(0),
    )
    np.testing.assert_allclose(found.alternatives(), wanted, rtol=1e-6, atol=1e-8)


def test_a_book_of_more_digitals_than_the_ladder_has_strikes():
    strikes = np.linspace(12, 30, 50)
    found = jh.hedge(MODEL, jh.DigitalPut(strikes, on=FUND), LADDER, maturity=YEARS)
    wanted = truth(*(lambda s, on=on: 50 - np.searchsorted(strikes, on(s)) for on in (fund, guess)))
    np.testing.assert_allclose(found.alternatives(), wanted, rtol=1e-4)


def test_a_rule_that_curves_is_followed_on_a_fine_grid():
    found = jh.hedge(MODEL, jh.Call(51.0, on=jh.Average("geometric", fixings=2)), LADDER, maturity=YEARS)
    s = prices(RATE)
    price = math.exp(-RATE * YEARS) * CHANCES @ (np.sqrt(s * (s + SPOT) / 2) - 51).clip(0)
    assert found.alternatives().rule.cost == pytest.approx(price, rel=1e-6)


def test_variance_is_the_log_contract():
    s = prices()[::10_000] / SPOT
    rule = Rule.of([jh.Forward(0.04, on=jh.Variance(fixings=21))], YEARS, MODEL)
    np.testing.assert_allclose(rule(SPOT * s), 2 * (s - 1 - np.log(s)) / YEARS - 0.04, atol=1e-12)


def test_another_asset_moves_as_the_underlying_does_and_a_strip_agrees():
    model = jh.CorrelatedGBM(spot=[SPOT, 8], drift=[DRIFT, 0.05], vol=[VOL, 0.3], rho=0.8, rate=RATE)
    claim = jh.Forward(7.0, on=jh.Asset(1))
    rule = jh.hedge(model, claim, jh.Strip(), maturity=YEARS).alternatives().rule
    square = np.exp(YEARS * np.array([2 * DRIFT + VOL**2, DRIFT + 0.05 + 0.8 * VOL * 0.3, 0.1 + 0.09]))
    wanted = 8 * math.sqrt(square @ [1, -2, 1]), 8 - 7 * math.exp(-RATE * YEARS)
    np.testing.assert_allclose(rule, wanted, rtol=1e-7)


@pytest.mark.parametrize("strikes", [[40.0, 50.0, 60.0], np.linspace(30, 90, 32)])
def test_simulation_agrees_on_few_strikes_or_many(strikes):
    engine = jh.MonteCarlo(paths=2**16)
    found = jh.hedge(MODEL, jh.Call(22.0, on=FUND), jh.Ladder(strikes), maturity=YEARS, engine=engine)
    np.testing.assert_allclose(found.alternatives(), fund_call(), rtol=0.01)


@pytest.mark.parametrize("across_dates", [False, True])
def test_on_quotes_the_rule_is_bought_at_the_ask(across_dates):
    strikes, forward = np.array([40.0, 45.0, 55.0, 60.0]), SPOT * math.exp(RATE * YEARS)
    sides = np.where(strikes >= forward, 1, -1)
    mids = math.exp(-RATE * YEARS) * CHANCES @ (sides * (prices(RATE)[:, None] - strikes)).clip(0)
    quotes = jh.Quotes(strikes, bids=mids - 0.05, asks=mids + 0.05)
    quotes = [quotes, jh.Ladder([])] if across_dates else quotes
    wanted = fund_call(guess(45.0))
    wanted[0, 1] += 0.05 * 3 * 20 / SPOT
    claim = jh.Call(guess(45.0), on=FUND)
    np.testing.assert_allclose(
        jh.hedge(MODEL, claim, quotes, maturity=YEARS).alternatives(), wanted, rtol=1e-7
    )


def test_across_dates_each_claim_has_a_rule_of_its_own_date():
    claims = [jh.Call(22.0, on=FUND, maturity=0.25), jh.DigitalPut(19.0, on=FUND, maturity=YEARS)]
    found = jh.hedge(MODEL, claims, jh.Ladder(LADDER.strikes, maturity=[0.25, YEARS])).alternatives()
    normals = np.random.default_rng(0).standard_normal((2, 1_000_000))
    interest = math.exp(RATE * 0.25)

    def paths(drift):
        return SPOT * np.exp(np.cumsum((drift - VOL**2 / 2) * 0.25 + VOL * 0.5 * normals, axis=0))

    def book(first, second):
        return interest * (first - 22).clip(0) + (second < 19)

    s = paths(DRIFT)
    owed = book(fund(s[0], years=0.25), fund(s[1]))
    held = np.column_stack([s[0] - SPOT * interest, s[1] - SPOT * interest**2, np.ones(s.shape[1])])
    line = np.linalg.lstsq(held, owed)[0]
    errors = [np.mean((pays - owed) ** 2) ** 0.5 for pays in (book(*guess(s)), held @ line, owed.mean())]
    costs = np.array([book(*guess(paths(RATE))).mean(), line[-1], owed.mean()]) / interest**2
    np.testing.assert_allclose(found, np.column_stack([errors, costs]), rtol=0.01)


def test_a_claim_on_the_underlying_is_its_own_rule_even_if_sold_early():
    found = jh.hedge(MODEL, jh.Put(47.0), LADDER, maturity=YEARS, horizon=jh.Horizon(at=0.2))
    price = math.exp(-RATE * YEARS) * CHANCES @ (47 - prices(RATE)).clip(0)
    assert found.alternatives().rule == (0.0, pytest.approx(price, rel=1e-7))


@pytest.mark.parametrize(
    ("claim", "pays"),
    [
        (
            jh.Call(52.0, on=jh.Average("arithmetic", fixings=4)),
            lambda s: (50 + (s - 50) * 5 / 8 - 52).clip(0),
        ),
        (jh.Put(55.0, on=jh.Maximum()), lambda s: (55 - s.clip(50)).clip(0)),
        (jh.Put(48.0, barrier=jh.Barrier("down-and-out", 41.0)), lambda s: (48 - s).clip(0) * (s > 41)),
        (jh.Forward([10.0, 30.0], on=FUND, quantity=[1, -3]), lambda s: 80 - 2 * guess(s)),
        (jh.Payoff(jnp.abs, on=FUND, kinks=[0.0]), lambda s: abs(guess(s))),
    ],
)
def test_the_rule_is_straight_between_its_kinks(claim, pays):
    rule, s = Rule.of([claim], YEARS, MODEL), np.linspace(20.03, 90.03, 50)
    np.testing.assert_allclose(rule(s), pays(s), atol=1e-12)
    strikes = np.outer(rule.kinks, [1 - 1e-6, 1 + 1e-6]).ravel()
    bond, forward, weights = Replica.of(rule, strikes, strikes >= 51, 51.0)
    options = (np.where(strikes >= 51, 1, -1) * (s[:, None] - strikes)).clip(0)
    np.testing.assert_allclose(bond + forward * (s - 51) + options @ weights, pays(s), atol=1e-6)


def test_a_batch_or_a_traced_hedge_is_refused(hedged):
    with pytest.raises(jh.InputError, match="batch"):
        jax.tree.map(lambda leaf: np.stack([leaf] * 2), hedged).alternatives()
    with pytest.raises(jh.InputError, match="jit"):
        jax.jit(lambda result: result.alternatives())(hedged)

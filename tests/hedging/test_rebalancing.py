"""Options held and shares rebalanced, against closed forms, independent values and plain NumPy."""

import json

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.engines.dates.shares import greeks
from jaxhedge.hedging.shares import shares_along
from jaxhedge.results.orders import orders
from jaxhedge.studies.outcomes import Outcomes
from tests.solvers.programme.markets import black

DAYS, RATE, DIVIDEND, VOL, DRIFT = 20, 0.05, 0.02, 0.25, 0.2
YEARS, STRIKES = DAYS / 252, np.array([95.0, 100.0, 105.0])
FEW = jh.MonteCarlo(paths=2**13)
HESTON = {"spot": 1.0, "drift": 0.0, "v0": 0.04, "kappa": 3.0, "theta": 0.04, "xi": 0.45, "rho": -0.7}


def gbm(**changes):
    return jh.GBM(**{"spot": 100.0, "drift": DRIFT, "vol": VOL, "rate": RATE, "dividend": DIVIDEND} | changes)


def vanilla(strike=102.0, strikes=STRIKES, *, cost=0.0, model=None, **terms):
    """All of these share one compiled program."""
    rebalance, ladder = jh.Rebalance(cost=cost), jh.Ladder(strikes)
    return jh.hedge(
        model or gbm(), jh.Call(strike), ladder, maturity=YEARS, engine=FEW, rebalance=rebalance, **terms
    )


def on_fund(leverage, **changes):
    claim, ladder = jh.Call(1.0, on=jh.LETF(leverage)), jh.Ladder([0.8, 0.9, 1.0, 1.1, 1.2])
    return jh.hedge(jh.Heston(**HESTON | changes), claim, ladder, maturity=0.25, rebalance=jh.Rebalance())


def delta(spot, strike, years):
    std = VOL * np.sqrt(years)
    return np.exp(-DIVIDEND * years) * norm.cdf(
        (np.log(spot / strike) + (RATE - DIVIDEND) * years) / std + std / 2
    )


def replay(hedge, cost=0.0, band=0.0, paths=20_000):
    """The errors, turnover and costs of `vanilla()`, traded by `shares` on paths drawn here."""
    times = np.linspace(0, YEARS, DAYS + 1)[:, None]
    moves = np.random.default_rng(1).standard_normal((DAYS, paths)) * VOL / np.sqrt(252)
    prices = 100 * np.exp(np.cumsum(np.pad(moves, [(1, 0), (0, 0)]), axis=0) + (DRIFT - VOL**2 / 2) * times)
    held, cash, turnover, costs = np.zeros((4, paths))
    for day, (time, price) in enumerate(zip(times[:, 0], prices, strict=True)):
        target = np.asarray(hedge.shares(time, price))
        shares = np.clip(held, target - band / price, target + band / price) if 0 < day < DAYS else target
        interest = np.exp(RATE * (YEARS - time))
        cash, costs = (
            cash - (shares - held) * price * interest,
            costs + cost * abs(shares - held) * price * interest,
        )
        turnover += abs(shares - held) * price * (0 < day < DAYS)
        # The dividend buys more shares, which are sold the next day.
        cash += (
            0
            if day == DAYS
            else shares * np.expm1(DIVIDEND / 252) * prices[day + 1] * interest / np.exp(RATE / 252)
        )
        held = shares
    return (
        np.asarray(hedge.profile(prices[-1])) + cash - np.maximum(prices[-1] - 102, 0) - costs,
        turnover,
        costs,
    )


def test_shares_alone_are_black_and_scholes_whatever_the_drift():
    # An independent simulation of Black–Scholes delta hedging gave the error.
    hedge = jh.hedge(gbm(), jh.Call(105.0), jh.Ladder([]), maturity=0.5, rebalance=jh.Rebalance(), engine=FEW)
    assert float(hedge.cost) == pytest.approx(5.520495, rel=0.005)
    assert float(hedge.rmse) == pytest.approx(0.57155, rel=0.03)
    assert float(hedge.rebalancing.shares) == pytest.approx(delta(100, 105, 0.5), abs=0.005)
    assert hedge.forward == 0 and not hedge.warnings
    times, prices = np.array([[0.1], [0.3], [0.45]]), np.linspace(85, 125, 9)
    np.testing.assert_allclose(hedge.shares(times, prices), delta(prices, 105, 0.5 - times), atol=0.012)
    assert hedge.shares(0.5, 110.0) == 0
    assert float(hedge.claim_std) == pytest.approx(
        float(jh.hedge(gbm(), jh.Call(105.0), jh.Ladder([]), maturity=0.5).claim_std), rel=0.01
    )


def test_a_listed_claim_leaves_nothing_to_trade():
    hedge = vanilla(105.0, cost=2e-4)
    np.testing.assert_allclose(hedge.weights, [0, 0, 1], atol=1e-7)
    assert hedge.rmse < 1e-6 and hedge.rebalancing.turnover < 1e-5


def test_the_stated_figures_are_those_of_trading_by_shares():
    hedge = vanilla()
    errors, turnover, _ = replay(hedge)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(float(hedge.rmse), rel=0.03)
    assert abs(errors.mean()) < 0.05 * hedge.rmse
    assert turnover.mean() == pytest.approx(float(hedge.rebalancing.turnover), rel=0.04)
    assert float(hedge.shares(0.0, 100.0)) == pytest.approx(float(hedge.rebalancing.shares), abs=1e-9)
    assert hedge.rebalancing.cost == hedge.rebalancing.band == 0
    static = jh.hedge(gbm(), jh.Call(102.0), jh.Ladder(STRIKES), maturity=YEARS)
    assert hedge.rmse < 0.8 * static.rmse


def test_a_cost_is_paid_on_every_trade_and_the_band_lowers_the_objective():
    cost = 0.004
    hedge, free = vanilla(cost=cost), vanilla()
    band = float(hedge.rebalancing.band)

    def objective(hedge, band):
        errors, _, costs = replay(hedge, cost, band)
        return np.hypot((errors + costs.mean()).std(), costs.mean())

    errors, turnover, costs = replay(hedge, cost, band)
    assert costs.mean() == pytest.approx(float(hedge.rebalancing.cost), rel=0.04)
    assert turnover.mean() == pytest.approx(float(hedge.rebalancing.turnover), rel=0.05)
    assert np.sqrt(np.mean((errors + costs.mean()) ** 2)) == pytest.approx(float(hedge.rmse), rel=0.04)
    assert float(hedge.objective) == pytest.approx(np.hypot(hedge.rmse, hedge.rebalancing.cost))
    own = objective(hedge, band)
    assert own < 0.98 * min(objective(hedge, 0.0), objective(free, 0.0))
    assert own < 1.03 * min(objective(hedge, band * factor) for factor in (0.5, 2.0))
    target = float(hedge.shares(0.02, 101.0))
    held = hedge.shares(0.02, 101.0, held=np.array([-5.0, target + band / 202, 5.0]))
    np.testing.assert_allclose(held, target + band / 101 * np.array([-1, 0.5, 1]))


def test_fresh_paths_give_the_stated_error():
    hedge = vanilla(cost=0.004)
    outcomes = Outcomes.of(hedge, 2**13)
    assert np.sqrt(outcomes.weights @ outcomes.hedged**2) == pytest.approx(float(hedge.rmse), rel=0.05)


def test_a_budget_is_not_met_by_betting_on_the_drift():
    free = vanilla()
    capped = vanilla(limits=jh.Limits(budget=float(free.cost) - 0.5))
    assert float(capped.cost) == pytest.approx(float(free.cost) - 0.5)
    # With every price fair, all that is saved is simply missing at the end.
    assert float(capped.rmse) == pytest.approx(np.hypot(free.rmse, 0.5 * np.exp(RATE * YEARS)), rel=0.01)
    assert float(capped.rebalancing.shares) == pytest.approx(float(free.rebalancing.shares), abs=0.05)


@settings(max_examples=8)
@given(strike=st.floats(90, 112), vol=st.floats(0.15, 0.5), drift=st.floats(-0.2, 0.3))
def test_the_cost_is_the_fair_price_and_shares_never_hurt(strike, vol, drift):
    model = gbm(vol=vol, drift=drift)
    hedge, static = (
        vanilla(strike, model=model),
        jh.hedge(model, jh.Call(strike), jh.Ladder(STRIKES), maturity=YEARS),
    )
    fair = np.exp(-RATE * YEARS) * black(
        100 * np.exp((RATE - DIVIDEND) * YEARS), strike, vol * np.sqrt(YEARS)
    )
    assert float(hedge.cost) == pytest.approx(fair, abs=0.15 * float(hedge.rmse) + 1e-6)
    assert hedge.rmse <= 1.05 * static.rmse + 1e-6


def test_gradients_agree_with_differences_under_jit():
    def figures(vol, cost):
        hedge = vanilla(model=gbm(vol=vol), cost=cost)
        return hedge.objective + hedge.cost / 10 + hedge.rebalancing.shares

    slopes, step = jax.jit(jax.grad(figures, (0, 1)))(VOL, 0.002), 1e-6
    by_vol = (figures(VOL + step, 0.002) - figures(VOL - step, 0.002)) / (2 * step)
    by_cost = (figures(VOL, 0.002 + step) - figures(VOL, 0.002 - step)) / (2 * step)
    np.testing.assert_allclose(slopes, [by_vol, by_cost], rtol=2e-3)


def test_a_batch_lowers_for_a_gpu():
    def rmse(vol):
        return vanilla(model=gbm(vol=vol)).rmse

    exported = jax.export.export(jax.jit(jax.vmap(rmse)), platforms=["cuda"])(np.array([0.2, 0.3]))
    assert exported.out_avals[0].shape == (2,)


def test_a_sweep_over_the_cost_solves_each_point():
    terms = {"maturity": YEARS, "engine": FEW, "rebalance": jh.Rebalance()}
    swept = jh.sweep(gbm(), jh.Call(102.0), jh.Ladder(STRIKES), {"rebalance.cost": [0.0, 0.004]}, **terms)
    np.testing.assert_allclose(swept.rmse, [vanilla().rmse, vanilla(cost=0.004).rmse])


@pytest.mark.parametrize(("leverage", "most"), [(3, 0.00486), (-3, 0.0131)])
def test_a_fund_under_heston_does_as_well_as_a_plain_joint_fit(leverage, most):
    """An independent backward regression leaves 0.0046 and 0.0124, and options alone 0.0117 and 0.0375."""
    assert 0.85 * most < on_fund(leverage).rmse < most


def test_the_shares_count_the_move_in_variance_that_comes_with_the_price():
    """Under Heston they are ∂V/∂S + (ρξ/S)·∂V/∂v, which is far from Black's delta."""
    claim = jh.Call(1.0)
    hedge = jh.hedge(
        jh.Heston(**HESTON), claim, jh.Ladder([]), maturity=0.25, rebalance=jh.Rebalance(), engine=FEW
    )

    def exact(spot, variance, years, step=1e-4):
        def value(shift):
            moved = {"spot": spot + shift, "v0": variance + HESTON["rho"] * HESTON["xi"] / spot * shift}
            return float(jh.price(jh.Heston(**HESTON | moved), claim, maturity=years).value)

        return (value(step) - value(-step)) / (2 * step)

    assert abs(exact(1.0, 0.04, 0.25) - norm.cdf(0.05)) > 0.04
    for time, price, vol in ((0.0, 1.0, 0.2), (0.1, 0.95, 0.25), (0.15, 1.04, 0.15)):
        found = float(hedge.shares(time, {"price": price, "vol": vol}))
        assert found == pytest.approx(exact(price, vol**2, 0.25 - time), abs=0.02)


def test_shares_hedge_the_part_of_variance_that_moves_with_the_price():
    model, claim = jh.Heston(**HESTON), jh.Forward(0.0, on=jh.Variance())
    hedge = jh.hedge(model, claim, jh.Ladder([]), maturity=0.25, rebalance=jh.Rebalance(), engine=FEW)
    assert float(hedge.rmse / hedge.claim_std) == pytest.approx(np.sqrt(1 - 0.7**2), rel=0.04)
    assert float(hedge.rebalancing.shares) == pytest.approx(-0.7 * 0.45 * -np.expm1(-0.75) / 0.75, rel=0.06)


def test_an_average_on_quotes_of_two_expiries_keeps_its_limits():
    tables = []
    for years in (YEARS / 2, YEARS):
        forward = 100 * np.exp((RATE - DIVIDEND) * years)
        fair = np.exp(-RATE * years) * black(forward, STRIKES, VOL * np.sqrt(years), forward <= STRIKES)
        tables.append(jh.Quotes(STRIKES, bids=fair - 0.01, asks=fair + 0.01, maturity=years))
    claim, limits = jh.Call(100.0, on=jh.Average("arithmetic", 4)), jh.Limits(max_legs=2, long_only=True)
    terms = {"maturity": YEARS, "limits": limits, "engine": FEW}
    hedge = jh.hedge(gbm(), claim, tables, rebalance=jh.Rebalance(2, cost=1e-4), **terms)
    assert (hedge.weights >= 0).all() and np.count_nonzero(hedge.weights) == 2 and not hedge.forwards.any()
    assert hedge.objective < 0.2 * hedge.claim_std
    # Deep in the money, with three fixings made, only the last one is left to hedge.
    deep = hedge.shares(16 / 252, {"price": 130.0, "average": 125.0})
    assert float(deep + hedge.weights[3:] @ hedge.is_call[3:]) == pytest.approx(0.25, abs=0.03)
    # The same closes give the same shares, and no later one changes them.
    times, path = np.linspace(0, YEARS, DAYS + 1), np.exp(np.sin(np.arange(DAYS + 1.0)) / 50)
    held = shares_along(hedge, times, [path], [None])
    np.testing.assert_array_equal(held[::2], held[1::2])
    changed = shares_along(hedge, times, [np.where(times > times[10], 1.1, 1.0) * path], [None])
    np.testing.assert_array_equal(changed[:12], held[:12])
    assert changed[12] != held[12] and held[0] == pytest.approx(float(hedge.rebalancing.shares))


def test_shares_are_sold_at_the_barrier():
    """With no carry, a share less the bond replicates a down-and-out call struck at its barrier."""
    model, claim = gbm(rate=0.0, dividend=0.0), jh.Call(95.0, barrier=jh.Barrier("down-and-out", 95.0))
    terms = {"maturity": YEARS, "engine": FEW, "horizon": jh.Horizon(unwind=True)}
    hedge = jh.hedge(model, claim, jh.Ladder([]), rebalance=jh.Rebalance(5), **terms)
    assert hedge.rmse < 1e-3 and float(hedge.cost) == pytest.approx(5.0, abs=1e-3)
    np.testing.assert_allclose(hedge.shares(0.02, np.array([94.0, 96.0, 110.0])), [0, 1, 1], atol=1e-3)


def test_another_asset_is_hedged_by_its_beta_or_by_itself():
    model = jh.CorrelatedGBM(spot=[100.0, 50.0], vol=[0.2, 0.3], rho=0.8)
    terms = {"maturity": YEARS, "engine": FEW}
    claim, none = jh.Forward(50.0, on=jh.Asset(1)), jh.Ladder([])
    hedge = jh.hedge(model, claim, none, rebalance=jh.Rebalance(), **terms)
    assert float(hedge.rebalancing.shares) == pytest.approx(0.8 * 0.3 / 0.2 * 50 / 100, rel=0.03)
    assert float(hedge.rmse) == pytest.approx(50 * 0.3 * np.sqrt((1 - 0.8**2) * YEARS), rel=0.02)
    own = jh.hedge(model, claim, none, rebalance=jh.Rebalance(trade="asset"), **terms)
    assert own.rmse < 1e-6 and own.rebalancing.price == 50
    assert float(own.shares(0.03, {"price": 90.0, "asset": 55.0})) == pytest.approx(1.0, abs=1e-6)


def test_the_shares_are_in_the_orders_the_json_and_the_text():
    hedge = vanilla(cost=0.004)
    (order,) = (one for one in orders(hedge) if one.type == "shares")
    assert order.units == abs(hedge.rebalancing.shares) and order.cost == 0 and order.limit_price == 100
    table = hedge.share_table()
    assert table.loc[100.0, 5] == pytest.approx(float(hedge.shares(5 / 252, 100.0)))
    assert table.columns.max() == DAYS - 1
    from jaxhedge.presentation.documents import as_document, plain
    from jaxhedge.presentation.registry import describe

    data = json.loads(json.dumps(plain(as_document(describe(hedge)))))["rebalancing"]
    assert data["shares"] == hedge.rebalancing.shares and data["cost"] > 0 and data["turnover"] > 0
    np.testing.assert_allclose(data["table"]["shares"], table)
    assert "Shares in the days ahead" in repr(hedge) and "Trade only when" in repr(hedge)


def test_the_quick_normal_is_close_and_symmetric():
    scores = np.linspace(-6, 6, 1001)
    np.testing.assert_allclose(greeks.chance(scores), norm.cdf(scores), atol=1e-4)
    np.testing.assert_allclose(greeks.chance(scores) + greeks.chance(-scores), 1, atol=1e-14)
    np.testing.assert_allclose(greeks.bell(scores), norm.pdf(scores), atol=0.015)


FUNDS = [jh.Call(1.0, on=jh.LETF(leverage)) for leverage in (2, 3)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rebalance": 1}, "rebalance must be like"),
        ({"rebalance": jh.Rebalance(trade="fund")}, "no claim is on a leveraged fund"),
        ({"rebalance": jh.Rebalance(trade="asset")}, "no claim is on another asset"),
        ({"rebalance": jh.Rebalance(trade="fund"), "claim": FUNDS}, "on several"),
        ({"engine": "gaussian"}, "does not rebalance shares"),
        ({"engine": "fourier"}, "Leave the engine out"),
        ({"instruments": jh.Strip()}, "strip"),
        ({"limits": jh.Limits(floor=0.0)}, "rebalance"),
        ({"claim": jh.Call(1.0, on=jh.PathFunction(np.max, fixings=4))}, "function of the whole path"),
        (
            {"model": jh.Scenarios(np.linspace(90, 110, 40), np.ones(40), spot=100.0), "claim": None},
            "no paths",
        ),
    ],
)
def test_what_cannot_be_rebalanced_says_why(changes, message):
    terms = {"model": gbm(), "claim": jh.Call(100.0), "instruments": jh.Ladder(STRIKES)}
    with pytest.raises(jh.InputError, match=message):
        jh.hedge(**terms | {"maturity": YEARS, "rebalance": jh.Rebalance()} | changes)


@pytest.mark.parametrize(
    "terms", [{"every": 0}, {"every": 1.5}, {"trade": "fnud"}, {"cost": -1e-4}, {"cost": 2}]
)
def test_bad_terms_are_refused(terms):
    with pytest.raises(jh.InputError, match=next(iter(terms))):
        jh.Rebalance(**terms)


@pytest.mark.parametrize(
    ("time", "state", "message"),
    [
        (-0.1, 100.0, "time"),
        (0.01, 0.0, "price"),
        (0.01, {"vol": 0.2}, "needs the underlying's price"),
        (0.01, {"price": 100.0, "fund": 1.0}, "has no 'fund'"),
        ([0.01, 0.02], [1.0, 2.0, 3.0], "broadcast"),
    ],
)
def test_a_bad_state_is_refused(time, state, message):
    with pytest.raises(jh.InputError, match=message):
        vanilla().shares(time, state)


def test_a_traced_maturity_needs_its_days():
    with pytest.raises(jh.InputError, match="plain number"):
        jax.jit(
            lambda years: jh.hedge(
                gbm(), jh.Call(1.0), jh.Ladder([]), maturity=years, rebalance=jh.Rebalance()
            )
        )(0.1)


def test_a_spec_gives_the_same_hedge():
    spec = {
        "maturity": YEARS,
        "model": {"kind": "gbm", "spot": 100, "drift": DRIFT, "vol": VOL, "rate": RATE, "dividend": DIVIDEND},
        "claim": {"payoff": "call", "strike": 102},
        "instruments": {"strikes": STRIKES.tolist()},
        "engine": {"paths": FEW.paths},
        "rebalance": {"every": 1, "cost": 0.004},
    }
    data, hedge = jh.run_spec(spec).to_dict(), vanilla(cost=0.004)
    assert data["rmse"] == pytest.approx(float(hedge.rmse)) and data["rebalancing"]["trade"] == "underlying"
    assert data["alternatives"]["cash"]["rmse"] == pytest.approx(data["claim_std"])
    assert data["error_quantiles"]["0.05"] < 0 < data["error_quantiles"]["0.95"] < 3 * data["rmse"]
    with pytest.raises(jh.InputError, match=r"rebalance\.evry"):
        jh.run_spec(spec | {"rebalance": {"evry": 1}})

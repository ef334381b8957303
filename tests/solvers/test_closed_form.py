"""The closed form, against a dense solve in 40 digits and against identities."""

import functools

import mpmath as mp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxhedge as jh
from tests.problems import OTHER_CALL, SEVEN, codes, pair

FEW = [0.8, 1.0, 1.25]


@functools.cache
def dense_system():
    """Ψ, γ, z̃ and E[Ξ²] of the paper's Figure 2 with a rate of 3%, by direct integration."""
    with mp.workdps(25):
        vol, rho, rate = mp.mpf("0.2"), mp.mpf("0.9"), mp.mpf("0.03")
        mean, forward, left = mp.mpf("0.1"), mp.exp(rate), vol * mp.sqrt(1 - rho**2)
        payoffs = [lambda s: 1, lambda s: s - forward]
        payoffs += [lambda s, k=k: max((s - k) * (1 if k >= forward else -1), 0) for k in FEW]
        breaks = [-3, -1, *map(mp.log, FEW), 1, 3]

        def expect(function, centre=mean):
            return mp.quad(
                lambda x: function(mp.exp(x)) * mp.npdf(x, centre, vol), breaks, method="gauss-legendre"
            )

        def conditional(s):
            centre = mean + rho * (mp.log(s) - mean)
            return mp.exp(centre + left**2 / 2) * mp.ncdf(centre / left + left) - mp.ncdf(centre / left)

        gram = mp.matrix([[expect(lambda s, f=f, g=g: f(s) * g(s)) for f in payoffs] for g in payoffs])
        target = mp.matrix([expect(lambda s, f=f: f(s) * conditional(s)) for f in payoffs])
        prices = mp.matrix([expect(f, rate - vol**2 / 2) / forward for f in payoffs])
        square = expect(lambda s: max(s - 1, 0) ** 2)
        return gram, target, prices, square


@pytest.mark.parametrize(("bond", "forward"), [(True, True), (True, False), (False, True), (False, False)])
def test_matches_a_dense_solve(bond, forward):
    gram, target, prices, square = dense_system()
    kept = np.flatnonzero([bond, forward, True, True, True]).tolist()
    gram = mp.matrix([[gram[i, j] for j in kept] for i in kept])
    target, prices = (mp.matrix([vector[i] for i in kept]) for vector in (target, prices))
    free, cheaper = mp.lu_solve(gram, target), mp.lu_solve(gram, prices)
    for budget in (0.05, 1.0):
        step = min(0, (budget - mp.fdot(prices, free)) / mp.fdot(prices, cheaper))
        best = free + step * cheaper
        ladder = jh.Ladder(FEW, bond=bond, forward=forward)
        h = jh.hedge(pair(rate=0.03), OTHER_CALL, ladder, maturity=1, limits=jh.Limits(budget=budget))
        held = np.array([h.bond, h.forward, *h.weights])
        np.testing.assert_allclose(held[kept], np.array(best.tolist(), float)[:, 0], atol=1e-11)
        assert not np.delete(held, kept).any()
        error = mp.sqrt(square - 2 * mp.fdot(target, best) + mp.fdot(best, gram * best))
        expected = np.array([mp.fdot(prices, best), error, -2 * step], float)
        np.testing.assert_allclose([h.cost, h.rmse, h.shadow_price], expected, atol=1e-12)


def test_offers_the_papers_system():
    h = jh.hedge(pair(rate=0.03), OTHER_CALL, jh.Ladder(FEW), maturity=1, limits=jh.Limits(budget=1.0))
    for ours, exact in zip(h.system(), dense_system(), strict=False):
        np.testing.assert_allclose(np.squeeze(ours), np.array(exact.tolist(), float).squeeze(), atol=1e-13)


def test_a_fine_ladder_gives_carr_and_madans_weights():
    strikes = np.linspace(0.2, 4, 1901)
    h = jh.hedge(
        jh.GBM(spot=1, drift=0.1, vol=0.2),
        jh.Payoff(lambda s: s**3, growth=3),
        jh.Ladder(strikes),
        maturity=1,
    )
    inner = (strikes > 0.4) & (strikes < 3)
    np.testing.assert_allclose(h.weights[inner] / 0.002, 6 * strikes[inner], rtol=1e-6)
    np.testing.assert_allclose(h.profile([0.7, 1.3]), [0.7**3, 1.3**3], atol=1e-5)
    assert h.rmse_floor <= h.rmse < 1e-5


def test_a_call_below_the_forward_is_hedged_by_put_call_parity():
    model = pair(rho=1.0, rate=0.05, dividend=[0.01, 0.01])
    h = jh.hedge(model, jh.Call(0.9, on=jh.Asset(1), quantity=2), jh.Ladder(SEVEN), maturity=1)
    np.testing.assert_allclose(h.weights, 2.0 * (SEVEN == 0.9), atol=1e-10)
    np.testing.assert_allclose([h.forward, h.bond], [2, 2 * (np.exp(0.04) - 0.9)], atol=1e-10)
    np.testing.assert_allclose(h.cost, 2 * jh.price(model, jh.Call(0.9), maturity=1).value, atol=1e-12)


def test_strikes_out_of_reach_get_zero_weight_and_a_warning():
    wide = jh.hedge(pair(), OTHER_CALL, jh.Ladder([0.001, 0.02, *FEW, 40, 1000]), maturity=1)
    near = jh.hedge(pair(), OTHER_CALL, jh.Ladder(FEW), maturity=1, limits=jh.Limits(budget=9))
    np.testing.assert_allclose(wide.weights, [0, 0, *near.weights, 0, 0], atol=1e-11)
    assert "unresolved-strikes" in codes(wide)


def test_no_options_leaves_a_regression():
    h = jh.hedge(pair(), jh.Forward(0, on=jh.Asset(1)), jh.Ladder([]), maturity=1)
    np.testing.assert_allclose(h.forward, np.expm1(0.9 * 0.04) / np.expm1(0.04), rtol=1e-11)
    assert h.weights.shape == (0,) and h.profile(1.0) == h.bond


def test_a_budget_that_nothing_can_meet_has_no_solution():
    with pytest.raises(jh.NoSolutionError, match="budget"):
        jh.hedge(pair(), OTHER_CALL, jh.Ladder([], bond=False), maturity=1, limits=jh.Limits(budget=-1))


def test_options_on_a_second_asset_and_redundant_extras():
    correlation = [[1.0, 0.7, 0.4], [0.7, 1.0, 0.75], [0.4, 0.75, 1.0]]
    model = jh.CorrelatedGBM(spot=[1, 1, 1], drift=0.05, vol=[0.2, 0.3, 0.25], correlation=correlation)
    third = jh.Asset(2)
    extra = [jh.Forward(1, on=third), jh.Call([0.9, 1.0, 1.15], on=third), jh.Put(1, on=third), jh.Call(0.9)]
    h = jh.hedge(model, OTHER_CALL, jh.Ladder([0.9, 1.0, 1.15], extra=extra), maturity=1)
    # From an independent NumPy implementation, without the last two.
    np.testing.assert_allclose(h.weights, [0.3022112813, 0.1449172923, 0.3193771833], atol=1e-5)
    np.testing.assert_allclose(
        h.extra_weights[:4], [0.01011979, 0.33929414, 0.06205085, 0.26625801], atol=1e-5
    )
    np.testing.assert_allclose(h.rmse, 0.1378506413, atol=1e-6)
    assert not h.extra_weights[4:].any() and "redundant-instruments" in codes(h)


def test_an_extra_is_bought_at_its_own_price():
    ladder = jh.Ladder(FEW, extra=jh.Extra(OTHER_CALL, price=0.2))
    h = jh.hedge(pair(), OTHER_CALL, ladder, maturity=1, limits=jh.Limits(budget=1))
    np.testing.assert_allclose([h.extra_weights[0], h.cost, h.worst_shortfall], [1, 0.2, 0], atol=1e-10)
    tight = jh.hedge(pair(), OTHER_CALL, ladder, maturity=1, limits=jh.Limits(budget=0.1))
    spent = tight.bond + tight.weights @ tight.prices + 0.2 * tight.extra_weights[0]
    np.testing.assert_allclose([spent, tight.cost], 0.1, atol=1e-12)


def hedged(rho, strike, strikes, fraction=1.0, scale=1.0):
    claim, limits = jh.Call(scale * strike, on=jh.Asset(1)), jh.Limits(budget_fraction=fraction)
    model = pair(rho, spot=[scale, scale])
    return jh.hedge(model, claim, jh.Ladder(scale * strikes), maturity=1, limits=limits)


@settings(max_examples=40)
@given(st.floats(-0.99, 0.99), st.floats(0.6, 1.5), st.integers(0, 6), st.floats(0, 1), st.floats(1e-3, 1e5))
@example(0.0, 0.70703125, 0, 0.0, 896.0)  # Both costs are 0 to rounding
def test_properties(rho, strike, dropped, fraction, scale):
    h = hedged(rho, strike, SEVEN)
    assert h.rmse_floor <= h.rmse <= h.claim_std + 1e-13
    moved = np.append(np.delete(SEVEN, dropped), 1e6)  # Out of reach, so in effect one strike fewer
    assert h.rmse <= hedged(rho, strike, moved).rmse + 1e-13
    tighter = hedged(rho, strike, SEVEN, fraction)
    assert h.rmse - 1e-13 <= tighter.rmse <= hedged(rho, strike, SEVEN, fraction / 2).rmse + 1e-13
    scaled = hedged(rho, strike, SEVEN, fraction, scale)
    # Rounding may move the strike at the forward price from call to put, which changes only the forward.
    np.testing.assert_allclose(scaled.weights, tighter.weights, atol=1e-9)
    np.testing.assert_allclose(
        [scaled.cost, scaled.rmse], [scale * tighter.cost, scale * tighter.rmse], 1e-9, 1e-13 * scale
    )

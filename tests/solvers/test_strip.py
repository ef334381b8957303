"""Strips against an independent solution of the theorem, Carr–Madan, fine ladders and direct integration."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson
from scipy.stats import lognorm, norm

import jaxhedge as jh

CALL = jh.Call(1.0, on=jh.Asset(1))
AT = [0.7, 0.9, 1.0, 1.1, 1.4]
EVERY = (0, np.inf)


def pair(rho, rate=0.0):
    return jh.CorrelatedGBM(spot=[1, 1], drift=0.12, vol=0.2, rho=rho, rate=rate)


def hedge(rho=0.55, ends=EVERY, share=0.5, *, rate=0.0, pricing_vol=0.2, at=AT, **options):
    limits, pricing = jh.Limits(budget_fraction=share), {"vol": pricing_vol}
    strip = jh.Strip(ends, at=at, **options)
    return jh.hedge(pair(rho, rate), CALL, strip, maturity=0.5, limits=limits, pricing=pricing)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("rho", "share", "density", "figures"),
    [
        (0.9, 1.0, [2.10385e-5, 2.230205643, 5.174405163, 1.388376412, -0.062578736],
         [0.0282899711563, 0.504551714964, 0.059601414998, 0.0544302825389]),
        (0.55, 0.5, [-1.605693076, 0.431195875, 0.462617512, 0.281231484, -0.111547172],
         [0.0323630091074, 0.447481355621, 0.0359318728696, 0.104128989395]),
    ],
)  # fmt: skip
def test_the_theorem_on_all_strikes(rho, share, density, figures):
    found = hedge(rho, share=share)
    np.testing.assert_allclose(found.density, density, atol=1e-7)
    np.testing.assert_allclose([found.bond, found.forward, found.cost, found.rmse], figures, atol=1e-10)
    assert found.points() == [] and not found.warnings


def test_edges_beat_the_theorem_on_a_finite_strip():
    theorem, best = hedge(ends=(0.9, 1.1)), hedge(ends=(0.9, 1.1), edges=True, bond=False, forward=False)
    np.testing.assert_allclose(
        [theorem.bond, theorem.forward, theorem.cost, theorem.rmse],
        [0.0325470506676, 0.452972107813, 0.035658906105, 0.10421188504],
        atol=1e-10,
    )
    assert theorem.density[0] == theorem.density[-1] == 0
    # Options at the forward price stand in for the bond and the forward.
    np.testing.assert_allclose([best.rmse, best.cost], [0.104132988043, 0.0359210974076], atol=1e-10)
    assert best.bond == best.forward == 0 and {row["strike"] for row in best.points()} == {0.9, 1.0, 1.1}


def rebuilt(result, low, high, s):
    """The payoff at s of the holdings that the result lists, summed one by one."""
    forward_price = float(result.forward_price)
    paid = float(result.bond) + float(result.forward) * (s - forward_price)
    for row in result.points():
        moneyness = (s - row["strike"]) * (1 if row["kind"].endswith("call") else -1)
        # A digital call and a digital put add up to a bond, so the strike itself is the call's.
        in_the_money = moneyness >= 0 if row["kind"].endswith("call") else moneyness > 0
        paid = paid + row["weight"] * in_the_money * (1 if "digital" in row["kind"] else moneyness)
    strikes = np.linspace(np.clip(forward_price, low, high), np.clip(s, low, high), 201)
    return paid + simpson(result.density_at(strikes) * (s - strikes), x=strikes, axis=0)


@settings(max_examples=15)
@given(
    rho=st.floats(-0.9, 0.9),
    low=st.floats(0.7, 1.2),
    width=st.floats(0.05, 0.5),
    share=st.floats(0.2, 1.2),
    rate=st.floats(0.0, 0.08),
    options=st.sampled_from([{}, {"edges": True, "bond": False, "forward": False}]),
)
@example(
    rho=0.0, low=1.0, width=0.5, share=1.0, rate=0.0, options={"edges": True, "bond": False, "forward": False}
)
def test_the_cost_and_error_are_those_of_the_holdings(rho, low, width, share, rate, options):
    result = hedge(rho, (low, low + width), share, rate=rate, **options)
    cuts = np.sort([0.25, 0.5, low, low + width, float(result.forward_price), 2.0, 4.0])
    nodes, weights = np.polynomial.legendre.leggauss(24)
    s = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
    ds, std = (np.diff(cuts)[:, None] * weights / 2).ravel(), 0.2 * np.sqrt(0.5)
    paid = rebuilt(result, low, low + width, s)
    np.testing.assert_allclose(result.profile(s), paid, atol=1e-6)

    p, q = (ds * lognorm.pdf(s, std, scale=np.exp(growth / 2 - 0.01)) for growth in (0.12, rate))
    centre, spread = 0.05 + rho * (np.log(s) - 0.05), std * np.sqrt(1 - rho**2)
    partial = [
        np.exp(n * centre + (n * spread) ** 2 / 2) * norm.cdf(centre / spread + n * spread) for n in range(3)
    ]
    mean, square = partial[1] - partial[0], partial[2] - 2 * partial[1] + partial[0]
    assert result.rmse == pytest.approx(np.sqrt(p @ (paid**2 - 2 * paid * mean + square)), abs=1e-7)
    assert result.cost == pytest.approx(np.exp(-rate / 2) * q @ paid, abs=1e-7)
    assert result.cost <= result.budget + 1e-12


def test_fine_ladders_converge_to_the_strip_with_edges():
    strip = hedge(0.7, (0.9, 1.1), edges=True, bond=False, forward=False)
    gaps = []
    for count in (21, 201):
        # Repeats keep one compiled shape.
        strikes = jnp.minimum(0.9 + 0.2 * jnp.arange(201) / (count - 1), 1.1)
        gaps.append(fine_ladder(strikes, strip.budget).rmse - strip.rmse)
    assert 0 < gaps[1] < gaps[0] / 8 and gaps[1] < 1e-7


@jax.jit
def fine_ladder(strikes, budget):
    return jh.hedge(pair(0.7), CALL, jh.Ladder(strikes), maturity=0.5, limits=jh.Limits(budget=budget))


def test_a_discretised_strip_is_near_the_optimal_ladder_and_keeps_the_budget():
    strip, strikes = hedge(0.7), np.linspace(0.6, 1.6, 21)
    listed = strip.discretise(strikes)
    offsets = np.linspace(-0.05, 0.05, 201)
    hats = strip.density_at(strikes[:, None] + offsets) * (1 - np.abs(offsets) / 0.05)
    np.testing.assert_allclose(listed.weights, simpson(hats, x=offsets), atol=1e-9)
    assert strip.rmse < listed.optimal.rmse < listed.rmse < strip.rmse + 1e-5
    np.testing.assert_allclose([listed.cost, listed.optimal.cost], strip.cost, rtol=1e-12)
    np.testing.assert_allclose(listed.profile(strikes), strip.profile(strikes), atol=1e-3)
    assert list(listed.to_frame()) == ["kind", "strike", "weight", "price", "optimal_weight"]
    with pytest.raises(jh.InputError, match="two different strikes"):
        strip.discretise([1.0, 1.0])


def test_claims_on_the_underlying_are_replicated_as_by_carr_and_madan():
    book = [
        jh.Forward(0, on=jh.LETF(3)),
        jh.Call(100.0),
        jh.DigitalPut(80.0, quantity=5),
        jh.Payoff(lambda s: jnp.maximum(93.0 - s, 0)),
    ]
    at = np.array([80.0, 93.0, 100.0, 140.0])
    found = jh.hedge(jh.GBM(spot=100, drift=0.1, vol=0.2), book, jh.Strip(at=at), maturity=1.0)
    drag = np.exp(-0.12)
    np.testing.assert_allclose(found.density, 6 * drag * at / 1e6, rtol=1e-7)
    np.testing.assert_allclose([found.bond, found.forward], [drag, 0.03 * drag], rtol=1e-7)
    held = {(row["kind"], round(row["strike"], 6)): row["weight"] for row in found.points()}
    assert held == pytest.approx({("digital-put", 80): 5, ("put", 93): 1, ("call", 100): 1})
    assert found.rmse < 1e-5 and not found.warnings
    assert re.search("digital-put +80 ", repr(found)) and "<table>" in found._repr_html_()


def test_perfect_correlation_gives_one_option():
    found = hedge(1.0, share=1.0)
    assert found.points() == [{"kind": "call", "strike": pytest.approx(1), "weight": pytest.approx(1)}]
    assert found.rmse < 1e-7 and np.abs(found.density).max() < 1e-9


def test_an_extra_instrument_takes_over_and_a_redundant_one_gets_nothing():
    found = hedge(share=1.0, extra=[jh.Call(1.0, on=jh.Asset(1)), jh.Put(0.9)])
    np.testing.assert_allclose(found.extra_weights, [1, 0], atol=1e-9)
    assert found.rmse < 1e-7 and np.abs(found.density).max() < 1e-8
    assert codes(found) == ["redundant-instruments"]


def test_a_budget_needs_a_square_integrable_ratio():
    """Between two lognormal laws that needs a pricing variance below twice the real one."""
    assert not hedge(pricing_vol=0.23).warnings
    assert "strip-truncated" in codes(hedge(pricing_vol=0.265))
    with pytest.raises(jh.NoSolutionError, match="not square-integrable"):
        hedge(pricing_vol=0.29)
    assert hedge(pricing_vol=0.29, share=1.0).shadow_price == 0
    finite = hedge(pricing_vol=0.29, ends=(0.7, 1.4))
    assert finite.cost == pytest.approx(finite.budget) and finite.shadow_price > 0


def test_strikes_that_are_not_resolved_hold_nothing():
    found = hedge(at=[0.01, 0.9, 1.0, 1.1, 50.0])
    assert found.density[0] == found.density[-1] == 0 and "unresolved-strikes" in codes(found)
    beyond = hedge(ends=(20, 30), share=1.0)
    assert "unresolved-strikes" in codes(beyond) and beyond.rmse_floor < beyond.rmse < beyond.claim_std


def test_what_a_strip_cannot_take_is_refused():
    with pytest.raises(jh.InputError, match="not by max_position or long_only"):
        jh.hedge(pair(0.5), CALL, jh.Strip(), maturity=1, limits=jh.Limits(max_position=0, long_only=True))
    with pytest.raises(jh.InputError, match="monte-carlo engine does not give. List the strikes"):
        jh.hedge(jh.GBM(spot=1, vol=0.2), jh.Call(1, on=jh.Maximum()), jh.Strip(), maturity=1)


@pytest.mark.parametrize("ends", [(1.1, 0.9), (1, 1), (-1, 2), (np.nan, 2), (1, 2, 3), 1.0, "wide"])
def test_bad_ends_are_refused(ends):
    with pytest.raises(jh.InputError, match="strip"):
        jh.Strip(ends)


def test_both_ways_to_give_the_ends():
    assert jh.Strip(0.9, 1.1).strip.tolist() == jh.Strip([0.9, 1.1]).strip.tolist() == [0.9, 1.1]
    assert jh.Strip().strip.tolist() == [0, np.inf]


def test_transformations_match_finite_differences():
    def error_and_holdings(values):
        rho, vol, strike, maturity, budget, lowest = values
        found = jh.hedge(
            jh.CorrelatedGBM(spot=[1, 1], drift=0.12, vol=[vol, 0.2], rho=rho),
            jh.Call(strike, on=jh.Asset(1)),
            jh.Strip(lowest, np.inf, at=[0.95, 1.2]),
            maturity=maturity,
            limits=jh.Limits(budget=budget),
        )
        return found.rmse, jnp.append(found.density, found.cost)

    direction, step = np.array([1.0, 0.1, 0.5, 0.7, 0.05, -0.3]), 1e-5
    first = jax.value_and_grad(error_and_holdings, has_aux=True)
    second = jax.jit(lambda values: jax.jvp(first, (values,), (jnp.asarray(direction),)))
    batch, moves = jax.jit(jax.vmap(error_and_holdings)), step * np.vstack([np.eye(6), direction])
    # A binding budget, a slack one, and no correlation.
    for rho, budget in ((0.6, 0.04), (0.6, 0.2), (0.0, 0.04)):
        start = np.array([rho, 0.2, 1.0, 0.5, budget, 0.85])
        (_, gradient), ((_, slopes), curvature) = second(start)
        errors, holdings = batch(start + np.vstack([moves, -moves]))
        np.testing.assert_allclose(gradient, (errors[:6] - errors[7:13]) / (2 * step), rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(slopes, (holdings[6] - holdings[13]) / (2 * step), rtol=1e-6, atol=1e-8)
        above, below = (second(start + side * moves[6])[0][1] for side in (1, -1))
        np.testing.assert_allclose(curvature, (above - below) / (2 * step), rtol=1e-6, atol=1e-8)

    mixed = np.tile(start, (14, 1))
    mixed[3, 0] = 1.5
    assert np.flatnonzero(np.isnan(batch(mixed)[0])).tolist() == [3]

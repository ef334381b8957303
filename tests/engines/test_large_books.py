"""The moments of netted books, against sums over fine grids and over the simulation's own paths."""

import jax
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.engines.dates.walk import Walk
from jaxhedge.hedging.hedge import measure, prepare

RATE, DRIFT, VOL, STRIKES = 0.03, 0.07, 0.2, np.array([90.0, 110.0])
MODEL = jh.GBM(spot=100, rate=RATE, drift=DRIFT, vol=VOL)
STEP, SIZE = 2.0**-15, 2**18
LOGS = STEP * (np.arange(SIZE) - SIZE // 2)
PRICES = 100 * np.exp(LOGS)


def spreads(count, maturity=None, **terms):
    random = np.random.default_rng(count)
    strikes, caps, quantities = random.uniform([90, 0.05, -1], [110, 0.2, 2], (count, 3)).T
    return jh.CallSpread(strikes, cap=caps, buffer=0.1, quantity=quantities, maturity=maturity, **terms)


def paid(book, prices=PRICES):
    terms = zip(book.strike, book.cap, book.quantity, strict=True)
    return sum(q * (np.clip(prices - k, 0, cap * k) + np.minimum(prices - 0.9 * k, 0)) for k, cap, q in terms)


def chances(years):
    weights = np.exp(-((LOGS - (DRIFT - VOL**2 / 2) * years) ** 2) / (2 * VOL**2 * years))
    return weights / weights.sum()


def product(first, second):
    """The mean product of two pairs of a date and payments on the grid, in money of time 1."""
    (early, one), (late, other) = sorted([first, second], key=lambda pair: pair[0])
    weighted = chances(early) * one
    if late > early:
        weighted = np.fft.irfft(np.fft.rfft(weighted) * np.fft.rfft(np.fft.ifftshift(chances(late - early))))
    return weighted @ other * np.exp(RATE * (2 - early - late))


def test_one_date_with_an_extra():
    book, ladder = spreads(40), jh.Ladder(STRIKES, extra=[jh.Put(95.0)])
    moments = measure(prepare(MODEL, book, ladder, maturity=1.0))[0]
    owed, weights = paid(book), chances(1.0)
    assert moments.claim_square == pytest.approx(weights @ owed**2, rel=1e-8)
    assert moments.extra.with_claim == pytest.approx(weights @ (owed * np.maximum(95 - PRICES, 0)), rel=1e-8)
    # A call at the second strike pays u, which is measured from there.
    assert moments.target[1, 2:].sum() == pytest.approx(
        weights @ (owed * np.maximum(PRICES - 110, 0)), rel=1e-8
    )
    assert moments.claim_mean == pytest.approx(weights @ owed, rel=1e-8)
    np.testing.assert_allclose(moments.conditional[:2], paid(book, STRIKES), rtol=1e-12)


BOOK = [spreads(30, 0.5), spreads(25, 1.0), spreads(20, 0.51), spreads(3, 0.5)]
LADDER = jh.Ladder(STRIKES, maturity=0.5)


def test_many_dates_under_lognormal_prices():
    problem = prepare(MODEL, BOOK, LADDER)
    assert len(problem.dated_exposure().claims) == 1
    moments, expiries = measure(problem)
    owed = [(float(book.maturity), paid(book)) for book in BOOK]
    held = [np.maximum(90 - PRICES, 0), np.maximum(PRICES - 110, 0), np.exp(-RATE / 2) + 0 * PRICES]
    held.append(PRICES - float(expiries.forward_prices[0]))
    expected = [sum(product((0.5, one), other) for other in owed) for one in held]
    np.testing.assert_allclose(moments.grams[0, -1, :4], expected, rtol=1e-8)
    square = sum(product(one, other) for one in owed for other in owed)
    assert moments.grams[0, -1, -1] == pytest.approx(square, rel=1e-8)
    assert moments.error < 1e-7


def test_a_simulation_pays_each_date_on_its_own_prices():
    problem = prepare(MODEL, BOOK, jh.Ladder([], maturity=[0.5, 0.51, 1.0]), engine=jh.MonteCarlo(paths=64))

    @jax.jit
    def first_block(problem):
        exposure = problem.engine._ready(problem.dated_exposure())
        sizes = {"steps": 3, "paths": 2048, "seed": 0.0, "width": 1, "remembers": False, "later": False}
        walked = Walk.of(exposure, exposure.model, 1.0, **sizes).block(0)
        return walked.levels, walked.claims[0].observed

    levels, owed = jax.device_get(first_block(problem.simplified()))
    prices = dict(zip([0.5, 0.51, 1.0], 100 * np.exp(levels), strict=False))
    each = (paid(book, prices[float(book.maturity)]) * np.exp(RATE * (1 - book.maturity)) for book in BOOK)
    np.testing.assert_allclose(owed, sum(each), atol=1e-9)


@pytest.mark.parametrize("claims", [BOOK, [jh.Call(100, maturity=0.5), jh.Call(110, maturity=0.5)]])
def test_claims_of_one_date_are_joined_alike_inside_a_compiled_program(claims):
    """The simulation's plan is made outside, where equal dates can be seen to be equal."""
    problem, kinds = prepare(MODEL, claims, LADDER, horizon=jh.Horizon(at=0.25)), []
    for form in (problem.shared(), problem.simplified()):
        jax.eval_shape(lambda inside: kinds.append(len(inside.dated_exposure().claims)), form)
    assert kinds == 2 * [len(problem.dated_exposure().claims)]


def test_a_large_book_on_another_observable_is_simulated():
    book = spreads(2001, on=jh.Average())
    assert prepare(MODEL, book, jh.Ladder(STRIKES), maturity=1.0).engine.kind == "monte-carlo"
    with pytest.raises(jh.InputError, match="gaussian engine cannot hedge 2,001 claims"):
        prepare(MODEL, book, jh.Ladder(STRIKES), maturity=1.0, engine="gaussian")

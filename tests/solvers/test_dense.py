import itertools

import jax
import numpy as np
import pytest

import jaxhedge as jh
from tests.calendars import DATES, HORIZON, RATE, STRIKES, held, holdings, value, written_out

ROWS, PRICES = written_out()
FAIR = PRICES[3:-1].reshape(2, 5)
HALF = 0.01 + 0.01 * FAIR
SIZES = np.array([[2.0, 1, 3, 1, 2], [1, 2, 2, 3, 1]])
QUOTES = [
    jh.Quotes(
        STRIKES,
        bids=fair - half,
        asks=fair + half,
        bid_sizes=size,
        ask_sizes=size,
        maturity=date,
        multiplier=1,
    )
    for fair, half, size, date in zip(FAIR, HALF, SIZES, DATES, strict=True)
]
# The second expiry is sold at the horizon, and pays its half-spread again.
SPREADS = np.r_[0, 0, 0, HALF[0], HALF[1] * (1 + np.exp(-RATE * HORIZON))]


def reference(*, legs=range(10), budget=None, max_position=None, long_only=False, quoted_sizes=False):
    """CVXPY's least objective on the quotes."""
    import cvxpy as cp

    free = [0, 1, *(3 + leg for leg in legs)]  # At one horizon, two forwards are one.
    x, spread, root = (
        np.eye(13)[:, free] @ cp.Variable(len(free)),
        cp.Variable(),
        np.linalg.qr(ROWS, mode="r"),
    )
    rules = [SPREADS @ cp.abs(x) <= spread]
    rules += [PRICES[:-1] @ x + spread <= budget] if budget else []
    rules += [cp.abs(x[3:]) <= max_position] if max_position else []
    rules += [x[3:] >= 0] if long_only else []
    rules += [cp.abs(x[3:]) <= SIZES.ravel()] if quoted_sizes else []
    objective = cp.norm(cp.hstack([root[:, :-1] @ x - root[:, -1], spread]))
    return cp.Problem(cp.Minimize(objective), rules).solve(solver="CLARABEL")


def scored(hedge):
    """The objective of the positions themselves, once their stated cost and error are checked."""
    x = holdings(hedge)
    x[0] -= hedge.exit_spread
    error, spread = np.linalg.norm(ROWS @ np.append(x, -1)), SPREADS @ abs(x)
    assert hedge.rmse == pytest.approx(error, rel=1e-7) and hedge.spread_paid == pytest.approx(
        spread, rel=1e-9
    )
    assert hedge.cost == pytest.approx(PRICES[:-1] @ x + spread, rel=1e-9)
    assert hedge.exit_spread == pytest.approx(HALF[1] @ abs(x[8:]), rel=1e-9)
    return np.hypot(error, spread)


@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"budget": 80.0},
        {"max_position": 1.0},
        {"long_only": True},
        {"quoted_sizes": True, "budget": 85.0},
    ],
    ids=str,
)
def test_quotes_under_limits_agree_with_cvxpy(limits):
    hedge = held(instruments=QUOTES, limits=jh.Limits(**limits))
    assert scored(hedge) == pytest.approx(reference(**limits), rel=1e-6)
    assert hedge.cost <= limits.get("budget", np.inf) + 1e-9
    assert np.all(abs(hedge.weights) <= limits.get("max_position", np.inf) + 1e-9)
    assert not limits.get("long_only") or np.all(hedge.weights >= 0)
    assert not limits.get("quoted_sizes") or np.all(abs(hedge.weights) <= SIZES.ravel() + 1e-9)


def test_two_legs_are_the_best_two():
    hedge = held(instruments=QUOTES, limits=jh.Limits(max_legs=2))
    best = min(reference(legs=legs) for legs in itertools.combinations(range(10), 2))
    assert np.count_nonzero(hedge.weights) == 2 and scored(hedge) == pytest.approx(best, rel=1e-6)
    assert np.all(np.diff(hedge.errors_by_legs) < 0)


def test_whole_contracts_are_no_worse_than_rounding():
    free, whole = (held(instruments=QUOTES, limits=jh.Limits(whole_contracts=flag)) for flag in (False, True))
    np.testing.assert_allclose(whole.contracts, np.round(whole.contracts), atol=1e-12)
    rounded = np.round(free.weights)
    left = ROWS[:, -1] - ROWS[:, 3:-1] @ rounded
    error = np.linalg.norm(ROWS[:, :2] @ np.linalg.lstsq(ROWS[:, :2], left)[0] - left)
    assert scored(free) <= scored(whole) <= np.hypot(error, SPREADS[3:] @ abs(rounded)) + 1e-9


@pytest.mark.parametrize("instruments", [None, QUOTES], ids=["model", "quotes"])
def test_the_shadow_price_and_the_gradient_are_the_slope_in_the_budget(instruments):
    def square(budget):
        return held(instruments=instruments, limits=jh.Limits(budget=budget)).objective ** 2

    hedge = held(instruments=instruments, limits=jh.Limits(budget=80.0))
    slope = float(square(80.001) - square(79.999)) / 0.002
    assert hedge.cost == pytest.approx(80, rel=1e-10) and hedge.shadow_price == pytest.approx(
        -slope, rel=1e-6
    )
    assert jax.jit(jax.grad(square))(80.0) == pytest.approx(slope, rel=1e-6)


def test_a_budget_fraction_is_of_the_cost_without_it():
    hedge = held(instruments=QUOTES, limits=jh.Limits(budget_fraction=0.9))
    assert hedge.cost == pytest.approx(0.9 * float(held(instruments=QUOTES).cost), rel=1e-9)


def test_an_extra_instrument_with_the_claims_date_hedges_it():
    ladder = jh.Ladder(STRIKES[:2], maturity=DATES, extra=[jh.Extra(jh.Call(100.0, maturity=1.0))])
    hedge = held(instruments=ladder)
    assert hedge.extra_weights[0] == pytest.approx(10, rel=1e-6) and hedge.rmse < 1e-6 * hedge.claim_std
    assert hedge.extra_prices[0] == pytest.approx(value(100.0, 100.0, 1.0), rel=1e-10)


def test_limits_that_cannot_be_met_are_named():
    ladder = jh.Ladder(STRIKES, maturity=DATES, bond=False)
    with pytest.raises(jh.NoSolutionError, match="budget"):
        held(instruments=ladder, limits=jh.Limits(budget=-1.0, long_only=True))

"""Backtests, against windows worked out here."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr

import jaxhedge as jh
from jaxhedge.calibration.price_series import as_histories
from jaxhedge.calibration.windows import Windows
from jaxhedge.market.histories.history import History
from jaxhedge.studies.backtest.comparison import Comparison
from jaxhedge.studies.backtest.refitting import Hedger
from tests.calibration import generated

CLOSES = generated.gjr(0)
FUND = generated.fund(CLOSES, 3, fee=0.05)
CLAIM, LADDER = jh.Call(1.0, on=jh.LETF(3, spot=50.0)), jh.Ladder([0.95, 1.0, 1.05])
STARTS = np.arange(3000, generated.ROWS - 21, 100)
KNOCK_IN, UNWIND = jh.Barrier("down-and-in", 0.97), jh.Horizon(unwind=True)


def run(model="gbm", closes=CLOSES, fund=FUND, claim=CLAIM, instruments=LADDER, **options):
    fund = generated.dated(fund) if isinstance(fund, np.ndarray) else fund
    settings = {
        "history": generated.dated(closes),
        "claim_history": fund,
        "maturity": 1 / 12,
        "warmup": 3000,
        "every": 100,
    }
    return jh.backtest(model, claim, instruments, **settings | options)


def codes(result):
    return {notice.code for notice in result.warnings}


def test_each_window_is_the_hedge_of_a_fit_to_its_past():
    result = run(lookback=500)
    ends, owed = CLOSES[STARTS + 21] / CLOSES[STARTS], np.maximum(FUND[STARTS + 21] / FUND[STARTS] - 1, 0)
    np.testing.assert_array_equal(result.starts, generated.dated(CLOSES).dates[STARTS])
    np.testing.assert_allclose(result.errors["rule"], 3 * np.maximum(ends - 1, 0) - owed, atol=1e-14)

    returns = np.diff(np.log(CLOSES[STARTS[4] - 499 : STARTS[4] + 1]))
    model = jh.GBM(
        spot=1.0, vol=np.sqrt(252 * returns.var()), drift=252 * (returns.mean() + returns.var() / 2)
    )
    claim = jh.Call(1.0, on=jh.LETF(3, fee=0.05))
    hedges = {"hedge": LADDER, "forward": jh.Ladder([])}
    for name, instruments in hedges.items():
        hedge = jh.hedge(model, claim, instruments, maturity=1 / 12)
        assert result.errors[name][4] == pytest.approx(float(hedge.profile(ends[4])) - owed[4], abs=1e-7)
    assert result.errors["cash"][4] == pytest.approx(float(hedge.claim_mean) - owed[4], abs=1e-7)


def test_the_result_reports_itself():
    result = run()
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["windows"] == len(plain["by_window"]) == len(result.to_frame()) == len(STARTS)
    assert plain["rmse"]["hedge"] == pytest.approx(
        np.sqrt(np.mean([row["hedge"] ** 2 for row in plain["by_window"]]))
    )
    assert abs(result.worst(1)["hedge"].item()) == np.abs(result.errors["hedge"]).max()
    assert "beat the rule" in repr(result) and result.plot().lines


def test_a_loss_is_stated():
    assert "lost to the rule of thumb" in run(jh.GBM(spot=5.0, vol=1.5)).verdict
    exact = run(fund=FUND, claim=jh.Call(1.0, on=jh.LETF(3), quantity=0.0))
    assert exact.comparisons["rule"].ratio is None and "did not beat" in exact.verdict


@pytest.mark.parametrize("kind", ["gbm", "historical"])
def test_later_rows_never_change_an_earlier_hedge_and_nothing_compiles_again(kind):
    options = {"engine": jh.MonteCarlo(paths=2048)} if kind == "historical" else {}
    first = run(kind, every=300, **options)
    noise = np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.02, (2, generated.ROWS)), axis=1))
    noise[:, :3301] = 1
    # A model object fitted to every row must not leak them either.
    model = jh.Historical(history=CLOSES * noise[0]) if kind == "historical" else kind
    with jax.no_tracing():
        second = run(model, CLOSES * noise[0], FUND * noise[1], every=300, **options)
    for name in ("weights", "bonds", "forwards", "costs", "predicted_low", "predicted_high"):
        np.testing.assert_array_equal(getattr(first, name)[:2], getattr(second, name)[:2])
        assert not np.allclose(getattr(first, name)[2], getattr(second, name)[2])


def test_the_band_holds_nine_in_ten_when_the_model_is_right_and_tracking_is_fitted():
    closes = generated.gbm(2)
    drift = np.exp(np.random.default_rng(3).normal(0, 0.05 / 252**0.5, generated.ROWS).cumsum())
    fund, options = generated.fund(closes, 3) * drift, {"warmup": 1000, "every": 42}
    result = run(closes=closes, fund=fund, **options)
    inside = (result.predicted_low <= result.errors["hedge"]) & (
        result.errors["hedge"] <= result.predicted_high
    )
    assert result.to_dict()["in_band"] == inside.mean() and 0.8 < inside.mean() < 0.96
    exact = jh.Call(1.0, on=jh.LETF(3, tracking=0.0))
    assert run(closes=closes, fund=fund, claim=exact, **options).in_band < 0.8


def test_tracking_is_fitted_beside_a_stated_fee():
    fund = FUND * np.exp(np.random.default_rng(3).normal(0, 0.01, generated.ROWS).cumsum())
    fitted, stated = (
        run(fund=fund, claim=jh.Call(1.0, on=jh.LETF(3, fee=0.05, tracking=tracking)), every=500)
        for tracking in (None, 0.0)
    )
    assert (fitted.predicted_rmse > 2 * stated.predicted_rmse).all()


def test_a_window_with_no_price_at_either_end_is_skipped():
    dates = generated.dated(FUND).dates
    kept = np.setdiff1d(np.arange(3150, len(dates)), [3400, 3521, 3610])
    result = run(fund=History(dates[kept], FUND[kept]))
    assert result.skipped == 4
    np.testing.assert_array_equal(result.starts, dates[[3200, 3300, 3600, 3700, 3800, 3900]])


def test_a_fund_with_no_history_is_compounded_with_a_warning():
    result = run(fund=None, claim=jh.Call(1.0, on=jh.LETF(3, fee=0.05)))
    np.testing.assert_allclose(result.payoffs, run().payoffs, atol=1e-12)
    assert "synthetic-fund" in codes(result)


def test_a_window_with_no_solution_keeps_the_hedge_before_it(monkeypatch):
    position = Hedger.position

    def fail_twice(self, past):
        if len(past) in (3001, 3301):
            raise jh.NoSolutionError("An infinite moment.")
        return position(self, past)

    monkeypatch.setattr(Hedger, "position", fail_twice)
    result = run()
    assert (result.windows, result.skipped) == (len(STARTS) - 1, 1) and "window-failed" in codes(result)
    np.testing.assert_array_equal(result.weights[2], result.weights[1])


def test_path_claims_are_read_from_the_closes():
    closes = np.array([100.0, 110.0, 90.0, -5.0, 120.0])
    claims = [
        jh.Forward(0.0, on=on)
        for on in (
            jh.Maximum(),
            jh.Minimum(),
            jh.Average("arithmetic", fixings=2),
            jh.Average("geometric"),
            jh.Variance(),
            jh.PathFunction(jnp.median, fixings=2),
        )
    ]
    claims += [jh.Call(1.0, barrier=jh.Barrier(kind, 0.95)) for kind in ("down-and-out", "down-and-in")]
    windows = Windows.cut(as_histories(closes), claims, [None] * 8, maturity=4 / 252, warmup=0, every=1)
    variance = 63 * np.sum(np.log([1.1, 90 / 110, 120 / 90]) ** 2)
    expected = [1.2, 0.9, 1.05, (1.1 * 0.9 * 0.9 * 1.2**0.5) ** 0.25, variance, 1.0, 0.0, 0.2]
    np.testing.assert_allclose(np.ravel(windows.payoffs(claims, np.ones(1), 0.0)), expected)


def test_a_claim_pays_on_its_own_date():
    plain = run()
    for maturity in (None, 1.0):
        own = run(claim=jh.Call(1.0, on=jh.LETF(3), maturity=1 / 12), maturity=maturity)
        assert own.to_dict() == plain.to_dict() and (own.maturities == 1 / 12).all()


RATE, DATES, HORIZON = 0.05, np.array([21, 42, 84]) / 252, 63 / 252


def black(spot, strike, years, vol, side=1, dividend=0.0):
    forward, std = spot * np.exp((RATE - dividend) * years), vol * np.sqrt(years)
    score = side * (np.log(forward / strike) / std + std / 2)
    return side * np.exp(-RATE * years) * (forward * ndtr(score) - strike * ndtr(score - side * std))


def fitted_vol(row):
    return np.sqrt(252 * np.diff(np.log(CLOSES[row - 499 : row + 1])).var())


def run_book(on_fund, closes=CLOSES, fund=FUND):
    """Three listed options, the last of which outlives the horizon, and some calls on a fund that do too."""
    book = [
        jh.Put(0.95, maturity=DATES[0], quantity=2),
        jh.Call(1.05, maturity=DATES[1], quantity=-3),
        jh.Call(1.05, maturity=DATES[2], quantity=5),
        jh.Call(1.1, on=jh.LETF(3), maturity=DATES[2], quantity=on_fund),
    ]
    ladder, horizon = jh.Ladder([0.95, 1.05], maturity=DATES), jh.Horizon(HORIZON)
    options = {"fixed": {"rate": RATE}, "lookback": 500, "every": 300}
    return run("gbm", closes, fund, book, ladder, maturity=None, horizon=horizon, **options)


def test_a_book_of_listed_options_of_three_dates_has_no_error():
    result = run_book(0.0)
    assert result.rmse["hedge"] < 1e-8 < 0.01 < result.rmse["forward"] and "model-marks" in codes(result)
    assert result.comparisons["rule"].ratio is None
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert [row["maturity"] for row in plain["options"]] == [*np.repeat(DATES, 2)] == [*result.maturities]
    held = [row["bought"] - row["sold"] for row in plain["by_maturity"]]
    assert held == pytest.approx([2, -3, 5], abs=1e-6) and "Positions by maturity" in repr(result)


def test_a_window_across_dates_is_marked_by_black_scholes_on_its_last_day():
    result, start = run_book(1.0), 3300
    path, vol, left = CLOSES[start:] / CLOSES[start], fitted_vol(start + 63), DATES[2] - HORIZON
    interest, strikes, sides = np.exp(RATE * (HORIZON - DATES)), np.array([0.95, 1.05]), np.array([-1, 1])
    options = [np.maximum(sides * (path[row] - strikes), 0) * interest[at] for at, row in enumerate((21, 42))]
    options = np.concatenate([*options, black(path[63], strikes, left, vol, sides)])
    forwards = (path[[21, 42, 63]] * [1, 1, np.exp(RATE * left)] - np.exp(RATE * DATES)) * interest
    listed = options @ [2, 0, 0, -3, 0, 5]
    # The generated fund lags three times the index by 0.05, so under Q it grows at 3·rate − 0.05.
    owed = listed + black(FUND[start + 63] / FUND[start], 1.1, left, 3 * vol, dividend=0.05 - 2 * RATE)
    hedged = result.bonds[1] + result.forward_weights[1] @ forwards + result.weights[1] @ options
    assert result.payoffs[1] == pytest.approx(owed, abs=1e-7)
    assert result.errors["hedge"][1] == pytest.approx(hedged - owed, abs=1e-7)
    rule = listed + 3 * black(path[63], 1 + 0.1 / 3, left, vol)
    assert result.errors["rule"][1] == pytest.approx(rule - owed, abs=1e-7)


def test_across_dates_no_hedge_or_mark_sees_a_later_row_and_nothing_compiles_again():
    first = run_book(1.0)
    for last, same in ((3300, 1), (3363, 2)):
        noise = np.exp(0.02 * np.sin(np.arange(generated.ROWS)) * (np.arange(generated.ROWS) > last))
        with jax.no_tracing():
            second = run_book(1.0, CLOSES * noise, FUND * noise**2)
        np.testing.assert_array_equal(first.weights[:2], second.weights[:2])
        np.testing.assert_array_equal(first.errors["hedge"][:same], second.errors["hedge"][:same])
        assert first.errors["hedge"][same] != second.errors["hedge"][same]


def test_put_call_symmetry_errs_only_by_the_overshoot():
    """With no carry, 1/B puts struck at B² are worth the knocked-in call when the price is exactly B."""
    level, model = 0.97, jh.GBM(spot=1.0, vol=0.2, rate=RATE, dividend=RATE)
    claim, puts = jh.Call(1.0, barrier=KNOCK_IN), jh.Ladder([level**2], kinds="puts")
    result = run(model, generated.gbm(1), None, claim, [puts], horizon=UNWIND)
    paths = generated.gbm(1)[STARTS[:, None] + np.arange(22)]
    paths /= paths[:, :1]
    hit, rows = (paths <= level).any(axis=1), (paths <= level).argmax(axis=1)
    spots, left = paths[np.arange(len(rows)), rows], np.maximum(21 - rows, 1e-12) / 252
    gaps = black(spots, level**2, left, 0.2, -1, RATE) / level - black(spots, 1.0, left, 0.2, 1, RATE)
    assert 2 < hit.sum() < len(hit) and (result.unwound == hit).all() and (gaps[hit] > 0).all()
    np.testing.assert_allclose(result.errors["hedge"], hit * gaps * np.exp(RATE * left), atol=1e-6)
    np.testing.assert_array_equal(np.busday_count(result.starts, result.closed), np.where(hit, rows, 21))
    assert f"{hit.sum()} unwound" in repr(result) and json.dumps(result.to_dict(), allow_nan=False)


def test_the_interval_allows_for_overlap():
    """Two hedges that are equally good, on windows that overlap by two thirds."""
    random, covered = np.random.default_rng(0), 0
    for _ in range(200):
        ours, theirs = (np.convolve(random.standard_normal(132), np.ones(3), "valid") for _ in range(2))
        found = Comparison.of(ours, theirs, overlap=2, scale=1.0)
        covered += found.low < 1 < found.high
    assert 0.9 <= covered / 200 <= 0.99
    assert Comparison.of(ours[:12], theirs[:12], overlap=2, scale=1.0).p_value is None
    assert Comparison.of(ours / 2, theirs, overlap=2, scale=1.0).p_value < 0.01


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"warmup": 5000}, "too few for a warmup"),
        ({"every": 0}, "every is 0"),
        ({"lookback": 5}, "lookback is 5"),
        ({"maturity": 0.001}, "less than one row"),
        ({"instruments": jh.Ladder([90, 100])}, "multiples of the spot"),
        ({"claim": jh.Call(55.0, on=jh.LETF(3))}, "multiple of the spot"),
        ({"claim": jh.Call(1.0, on=jh.Asset(1)), "fund": None}, "no history"),
        ({"claim": jh.Call(1.0)}, "claim_history"),
        ({"fund": generated.dated(FUND, start="2040-01-02")}, "In no window"),
        ({"maturity": None}, "maturity is missing"),
        ({"horizon": 0.5}, "horizon must be like"),
        ({"horizon": jh.Horizon(0.001)}, "the horizon is 0.001"),
        ({"horizon": jh.Horizon(unwind=True)}, "no claim has a barrier"),
        ({"instruments": jh.Ladder([1.0], maturity=[0.001, 0.1])}, "less than one row"),
        ({"instruments": [LADDER, jh.Ladder([90, 100])]}, "multiples of the spot"),
        ({"instruments": []}, "list of ladders"),
        ({"days": 30}, "days is for a backtest on the quotes"),
        ({"fees": jh.Fees(0.65)}, "fees is for a backtest on the quotes"),
        ({"rebalance": 1}, "rebalance must be like"),
        *(
            ({"claim": claim, "fund": None, "horizon": jh.Horizon(0.05)}, "Set the horizon at its maturity")
            for claim in (jh.Call(1.0, on=jh.Average()), jh.Call(1.0, barrier=KNOCK_IN))
        ),
        (
            {"claim": jh.Call(1.0, on=jh.Average(), barrier=KNOCK_IN), "fund": None, "horizon": UNWIND},
            "Turn off unwind",
        ),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(jh.InputError, match=words):
        run(**options)

"""Backtests, against windows worked out here."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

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
    for name in ("weights", "bonds", "forwards", "costs"):
        np.testing.assert_array_equal(getattr(first, name)[:2], getattr(second, name)[:2])
        assert not np.allclose(getattr(first, name)[2], getattr(second, name)[2])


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
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(jh.InputError, match=words):
        run(**options)

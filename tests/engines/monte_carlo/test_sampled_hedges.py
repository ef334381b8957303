import numpy as np
import pytest

import jaxhedge as jh

MODEL = jh.CorrelatedGBM(spot=[1, 1], drift=0.12, vol=0.2, rho=0.9)
CLAIM = jh.Call(1.0, on=jh.Asset(1))
LADDER = jh.Ladder([0.9, 1.05, 1.2, 1.35], extra=jh.Call(1.3, on=jh.Asset(1)))


def test_hedges_agree_with_the_exact_engine_within_their_stated_errors():
    exact = jh.hedge(MODEL, CLAIM, LADDER, maturity=1, engine="gaussian")
    runs = [
        jh.hedge(MODEL, CLAIM, LADDER, maturity=1, engine=jh.MonteCarlo(paths=2**14, seed=seed))
        for seed in range(200)
    ]
    for name in ("weights", "bond", "forward", "extra_weights", "cost", "rmse"):
        misses = np.array([getattr(run, name) - getattr(exact, name) for run in runs])
        errors = np.array([getattr(run.standard_errors, name) for run in runs])
        assert 0.89 < np.mean(np.abs(misses) < 1.96 * errors) < 0.99, name
    assert runs[0].rmse_floor == pytest.approx(float(exact.rmse_floor), rel=0.01)
    np.testing.assert_allclose(runs[0].conditional, exact.conditional, atol=0.004)
    assert runs[0].worst_shortfall == pytest.approx(float(exact.worst_shortfall), abs=0.004)

    fresh = jh.simulate(exact.problem)
    errors = exact.profile(fresh.underlying) + fresh.extra @ exact.extra_weights - fresh.claim
    assert np.sqrt(fresh.weights @ errors**2) == pytest.approx(float(exact.rmse), rel=0.01)


def test_thin_gaps_are_merged():
    ladder, engine = jh.Ladder(np.linspace(0.2, 4, 2001)), jh.MonteCarlo(paths=20_000)
    hedge = jh.hedge(MODEL, CLAIM, ladder, maturity=1, engine=engine)
    assert np.abs(hedge.weights).max() < 0.6
    assert hedge.rmse == pytest.approx(0.0876133, rel=0.01)
    assert "unresolved-strikes" in [warning.code for warning in hedge.warnings]


def made_up_scenarios(rows=3000):
    random = np.random.default_rng(3)
    underlying = np.sort(np.exp(0.2 * random.standard_normal(rows)))
    return (
        underlying,
        np.abs(underlying - 1) + 0.01 * random.standard_normal(rows),
        random.uniform(0, 3, rows),
    )


def test_scenarios_give_weighted_least_squares_scored_out_of_sample(tmp_path):
    underlying, claim, weights = made_up_scenarios()
    path = tmp_path / "scenarios.csv"
    np.savetxt(path, np.c_[claim, underlying, weights], delimiter=",", header="Claim,SPX,Weight", comments="")
    scenarios = jh.Scenarios.from_csv(path, spot=1, underlying="spx")
    hedge = jh.hedge(scenarios, None, jh.Ladder([0.9, 1.0, 1.1]), maturity=1, pricing=jh.GBM(spot=1, vol=0.2))

    options = [np.maximum(side * (underlying - k), 0) for side, k in ((-1, 0.9), (1, 1.0), (1, 1.1))]
    basis, root = np.c_[np.ones_like(claim), underlying - 1, *options], np.sqrt(weights / weights.sum())
    best, (in_sample,), *_ = np.linalg.lstsq(basis * root[:, None], claim * root)
    np.testing.assert_allclose([hedge.bond, hedge.forward, *hedge.weights], best, atol=1e-9)
    assert in_sample < hedge.rmse**2 < 1.02 * in_sample
    assert hedge.prices[1] == pytest.approx(0.0796557, abs=1e-5)
    with pytest.raises(jh.InputError, match="underlying="):
        jh.Scenarios.from_csv(path, spot=1)


def test_scenarios_say_what_they_cannot_do():
    underlying, claim, weights = made_up_scenarios()
    scenarios, ladder = jh.Scenarios(underlying, claim, spot=1), jh.Ladder([1.0])
    for attempt, words in [
        (lambda: jh.hedge(scenarios, None, ladder, maturity=1), "give no prices"),
        (lambda: jh.price(scenarios, jh.Call(1), maturity=1), "give no prices"),
        (lambda: jh.hedge(scenarios, jh.Call(1, on=jh.Average()), ladder, maturity=1), "average"),
        (lambda: jh.hedge(jh.Scenarios(underlying, spot=1), None, ladder, maturity=1), "no claim column"),
        (lambda: jh.Scenarios(underlying, claim[1:], spot=1), "one for each"),
        (lambda: jh.Scenarios(underlying, claim, weights=0 * weights, spot=1), "all zero"),
        (lambda: jh.Scenarios(-underlying, claim, spot=1), "at least 0"),
        (lambda: jh.Scenarios(underlying[:5], spot=1), "32 to"),
    ]:
        with pytest.raises(jh.InputError, match=words):
            attempt()

import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.studies.backtest import Backtest
from jaxhedge.studies.backtest.comparison import Comparison

STRIKES = np.array([0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3])


@pytest.fixture(scope="session")
def pair():
    model = jh.CorrelatedGBM(spot=[1, 1], drift=[0.12, 0.12], vol=[0.2, 0.2], rho=0.9)
    claim = jh.Call(1.0, on=jh.Asset(1))
    return {"model": model, "claim": claim, "instruments": jh.Ladder(STRIKES), "maturity": 1.0}


@pytest.fixture(scope="session")
def hedged(pair):
    return jh.hedge(**pair, limits=jh.Limits(budget=0.0518))


@pytest.fixture(scope="session")
def hedge_html(hedged):
    return jh.render_report(hedged, title="a_long_name_without_spaces_" * 4)


@pytest.fixture(scope="session")
def swept(pair):
    return jh.sweep(**pair, vary={"model.rho": [0.9, 1.5, 0.5], "limits.budget_fraction": [0.5, 0.75, 1.0]})


@pytest.fixture(scope="session")
def backtested():
    """Generated errors in the form of a backtest."""
    random, count = np.random.default_rng(0), 40
    sizes = {"hedge": 0.01, "rule": 0.02, "forward": 0.05, "cash": 0.15}
    errors = {name: size * random.standard_normal(count) for name, size in sizes.items()}
    starts, zeros = np.datetime64("2015-01-05") + np.timedelta64(30, "D") * np.arange(count), np.zeros(count)
    return Backtest(
        starts=starts,
        ends=starts + np.timedelta64(91, "D"),
        underlying=random.lognormal(0, 0.1, count),
        payoffs=random.exponential(0.1, count),
        errors=errors,
        comparisons={n: Comparison.of(errors["hedge"], errors[n], overlap=2, scale=1) for n in [*sizes][1:]},
        predicted_rmse=zeros + 0.008,
        costs=zeros + 0.1,
        bonds=zeros,
        forwards=zeros,
        strikes=STRIKES,
        weights=np.zeros((count, len(STRIKES))),
        skipped=2,
        warnings=(),
    )

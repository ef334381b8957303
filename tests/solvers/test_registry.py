"""The choice of solver, and the manual's own solver."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.hedging.hedge import prepare
from jaxhedge.solvers.registry import SOLVERS, choose_solver
from tests.manual.pages import DOCS, blocks

STRIKES = np.array([0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3])
CLAIM = jh.Call(1.0, on=jh.Asset(1))
QUOTES = jh.Quotes([1.0], bids=[0.07], asks=[0.09])


def pair(rho=0.9):
    return jh.CorrelatedGBM(spot=[1, 1], drift=[0.12, 0.12], vol=[0.2, 0.2], rho=rho)


def conditional_mean(s, rho=0.9):
    """Black's formula for the second asset, given the first."""
    deviation = 0.2 * np.sqrt(1 - rho**2)
    mean = 0.1 + rho * (np.log(s) - 0.1)
    return np.exp(mean + deviation**2 / 2) * norm.cdf(mean / deviation + deviation) - norm.cdf(
        mean / deviation
    )


@pytest.fixture(scope="module")
def by_rule():
    names = {"__name__": "__main__"}
    for block in blocks(DOCS / "guides/extending.md"):
        if "CarrMadan" in block.text:
            exec(block.text, names)
    yield names["ByRule"](STRIKES)
    del SOLVERS["carr-madan"]


@pytest.mark.parametrize(
    ("instruments", "limits", "name"),
    [
        (jh.Ladder(STRIKES), jh.Limits(budget=0.05), "closed-form"),
        (jh.Ladder(STRIKES), jh.Limits(long_only=True), "programme"),
        (QUOTES, None, "programme"),
        (jh.Strip(), jh.Limits(budget_fraction=0.5), "strip"),
    ],
)
def test_the_first_solver_that_applies_is_taken(instruments, limits, name):
    assert (
        type(choose_solver(prepare(pair(), CLAIM, instruments, maturity=1, limits=limits))) is SOLVERS[name]
    )


def test_instruments_that_no_solver_serves_are_refused():
    class Unserved(jh.Ladder):
        form = "unserved"

    with pytest.raises(jh.InputError, match="No solver serves instruments of the form 'unserved'"):
        jh.hedge(pair(), CLAIM, Unserved(STRIKES), maturity=1)


def test_the_manuals_solver_follows_its_rule_and_reports_its_own_figures(by_rule):
    h, means = jh.hedge(pair(), CLAIM, by_rule, maturity=1.0), conditional_mean(STRIKES)
    assert_allclose(h.weights, np.pad(np.diff(means, 2) / 0.1, 1), atol=1e-10)
    assert_allclose(h.worst_shortfall, np.max(means - h.profile(STRIKES)), atol=1e-10)
    assert_allclose(h.cost, h.bond + h.weights @ h.prices, atol=1e-12)
    z = np.linspace(-8, 8, 160_001)
    s = np.exp(0.1 + 0.2 * z)
    miss = np.trapezoid(norm.pdf(z) * (h.profile(s) - conditional_mean(s)) ** 2, z)
    assert_allclose(h.rmse**2 - h.rmse_floor**2, miss, rtol=1e-5)


def test_the_manuals_solver_objects_and_serves_batches_and_sweeps(by_rule):
    with pytest.raises(jh.InputError, match="The rule takes no limits"):
        jh.hedge(pair(), CLAIM, by_rule, maturity=1.0, limits=jh.Limits(budget=0.05))
    rhos = np.array([0.5, 0.9])
    wanted = [np.pad(np.diff(conditional_mean(STRIKES, rho), 2) / 0.1, 1) for rho in rhos]
    batch = jax.jit(jax.vmap(lambda rho: jh.hedge(pair(rho), CLAIM, by_rule, maturity=1.0).weights))
    assert_allclose(batch(rhos), wanted, atol=1e-10)
    assert_allclose(
        jh.sweep(pair(), CLAIM, by_rule, {"model.rho": rhos}, maturity=1.0).weights, wanted, atol=1e-10
    )

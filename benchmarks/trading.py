"""The programme on generated quotes with a budget and a floor: against CVXPY, as it grows, and in few legs."""

import statistics
from collections.abc import Iterator

import cvxpy as cp
import jax
import numpy as np
from scipy.stats import norm

import jaxhedge as jh
from benchmarks.harness import Row, seconds, slowdown, speedup
from jaxhedge.hedging.hedge import measure, prepare
from jaxhedge.instruments.ladder import Terms
from jaxhedge.law import Moments
from jaxhedge.solvers.dense_system import dense_system
from jaxhedge.solvers.programme import optimum

SPOT, QUANTITY = 100.0, 10_000.0
MONEY = 10 * QUANTITY  # About the claim's standard deviation
BOUNDS = {"budget": 0.6 * MONEY, "floor": -0.1 * MONEY}


def run(strikes: int = 500) -> Iterator[Row]:
    few, many = _measured(strikes), _measured(10 * strikes)
    ours, objective = _time(few)
    baseline, expected = _dense(*few)
    if abs(objective / expected - 1) > 1e-5:
        raise RuntimeError(f"The objective is {objective}, and CVXPY's is {expected}.")
    name = f"{strikes} quotes, budget and floor, against CVXPY"
    yield speedup(name, ours=ours, baseline=baseline, at_least=5, note="CVXPY's time is its solver's alone")
    name = f"{10 * strikes:,} quotes against {strikes}"
    yield slowdown(name, ours=_time(many)[0], baseline=ours, at_most=15)
    six = _time(few, max_legs=6, whole_contracts=True)[0]
    yield slowdown("Six legs in whole contracts against one solve", ours=six, baseline=ours, at_most=30)


def _measured(count: int) -> tuple[Moments, Terms]:
    strikes = np.linspace(50, 180, count)
    vol, side = 0.21 - 0.1 * np.log(strikes / SPOT), np.where(strikes >= SPOT, 1, -1)
    d = np.log(SPOT / strikes) / vol + vol / 2
    fair = side * (SPOT * norm.cdf(side * d) - strikes * norm.cdf(side * (d - vol)))
    half = 0.02 + fair * np.random.default_rng(0).uniform(0.005, 0.03, count)
    quotes = jh.Quotes(strikes, bids=np.maximum(fair - half, 0), asks=fair + half)
    model = jh.CorrelatedGBM(spot=[SPOT, SPOT], drift=[0.05, 0.05], vol=[0.2, 0.25], rho=0.9)
    problem = prepare(model, jh.Call(SPOT, on=jh.Asset(1), quantity=QUANTITY), quotes, maturity=1.0)
    return jax.tree.map(np.asarray, measure(problem))


def _time(measured: tuple[Moments, Terms], **more: int) -> tuple[float, float]:
    limits = jh.Limits(**BOUNDS, **more)
    found = optimum.solve(*measured, limits)
    if any(check.raised and check.wording.status for check in found.checks):
        raise RuntimeError("The programme found no answer.")
    objective = float(np.sqrt(found.mean_squared_error + found.spread_paid**2))
    return seconds(lambda: optimum.solve(*measured, limits)), objective


def _dense(moments: Moments, terms: Terms) -> tuple[float, float]:
    """The same programme on the paper's Ψ, scaled to order 1, by the same solver."""
    count = int(terms.listed.sum())
    gram, target, prices = map(np.asarray, jax.jit(dense_system, static_argnums=2)(moments, terms, count))
    strikes, is_call, bids, asks = (
        part[:count] for part in (terms.strikes, terms.is_call, terms.bids, terms.asks)
    )
    points = np.append(0, strikes)[:, None]
    options = np.maximum(np.where(is_call, 1, -1) * (points - strikes), 0)
    payoffs = np.hstack([np.ones_like(points), points - terms.forward_price, options])
    scaled = cp.Variable(count + 2)
    unit = np.append(1.0, np.full(count + 1, 0.05))
    held, spread = cp.multiply(unit, scaled), cp.Variable()
    error = cp.quad_form(scaled, cp.psd_wrap(unit[:, None] * gram * unit)) - 2 * target / MONEY @ held
    rules = [
        (asks - bids) / 2 @ cp.abs(held[2:]) <= spread,
        prices @ held + spread <= BOUNDS["budget"] / MONEY,
        payoffs @ held >= BOUNDS["floor"] / MONEY,
        np.concatenate([[0, 1], is_call]) @ held >= 0,
        held[2 + np.flatnonzero(bids == 0)] >= 0,
    ]
    problem, times = cp.Problem(cp.Minimize(error + spread**2), rules), []
    for _ in range(3):
        problem.solve(solver="CLARABEL", warm_start=False)
        times.append(problem.solver_stats.solve_time)
    return statistics.median(times), float(np.sqrt(problem.value * MONEY**2 + moments.claim_square))

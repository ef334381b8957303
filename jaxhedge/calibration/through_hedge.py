"""Fitting parameters through the hedge, by differentiating its optimality conditions."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxhedge.calibration.funds import claim_histories
from jaxhedge.calibration.optimiser.estimate import Estimate, Fit
from jaxhedge.calibration.optimiser.minimise import Criterion, minimise
from jaxhedge.calibration.optimiser.uncertainty import covariance_of
from jaxhedge.calibration.optimiser.unknowns import Entry, Unknowns, Values, entries_of, place
from jaxhedge.calibration.price_series import as_histories
from jaxhedge.calibration.realised import Today, form_of, observe, traded
from jaxhedge.calibration.windows import Windows
from jaxhedge.claims.base import Claim
from jaxhedge.claims.book import as_claims
from jaxhedge.errors import InputError, Notice, suggest
from jaxhedge.hedging.hedge import prepare, solve
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.models.base import Model
from jaxhedge.params import Range, as_array, ranges, replace
from jaxhedge.problem.checked import Problem

_FEWEST_OUTCOMES = 5


@dataclasses.dataclass(frozen=True, eq=False)
class ThroughHedge:
    """The hedge that `calibrate` fits through, with the arguments of `hedge`, and what it should achieve.

    With `weights`, one for each strike, the hedge should hold them. With `scenarios`, a pair of lists of the
    underlying's price and the claim's payoff at maturity, its mean squared error on them should be least.
    With neither, the scenarios are the windows of the history that start `every` so many rows, rescaled to
    today's spots; `claim_history` is then as in `backtest`.
    """

    claim: Claim | Sequence[Claim]
    instruments: Any
    _: dataclasses.KW_ONLY
    maturity: Any = None
    limits: Any = None
    engine: Any = None
    weights: Any = None
    scenarios: Any = None
    claim_history: Any = None
    every: int = 21


class _Goal(NamedTuple):
    """The hedge's weights, or else its payoffs at `underlying`, should equal `wanted`."""

    problem: Problem
    wanted: Any
    scale: Any
    underlying: Any = None
    extra: Any = None


def _residuals(values: Values, goal: _Goal) -> Array:
    hedge = solve(replace(goal.problem, model=replace(goal.problem.model, **values)))
    if goal.underlying is None:
        return (hedge.weights - goal.wanted) / goal.scale
    paid = hedge.profile(goal.underlying)
    return (paid + (goal.extra @ hedge.extra_weights if goal.extra.size else 0.0) - goal.wanted) / goal.scale


_MISSES = Criterion(_residuals, squares=True, tolerance=1e-10)


def chosen_entries(model: Model, free: Sequence[str]) -> list[Entry]:
    """The entries that names such as "drift" and "vol[1]" stand for."""
    known = [name for name in ranges(type(model)) if getattr(model, name) is not None]
    entries: list[Entry] = []
    for text in free:
        name = re.sub(r"\[\d+\]$", "", text)
        if name not in known:
            raise InputError(
                f"free names {text!r}, which is not a parameter of this model. {suggest(name, known)}"
            )
        matching = [entry for entry in entries_of(name, getattr(model, name)) if text in (name, str(entry))]
        if not matching:
            raise InputError(
                f"free names {text}, but {name} has no such entry. Give it as a list, or name {name}."
            )
        entries += matching
    return list(dict.fromkeys(entries))


def fit_through(
    model: Model, pricing: Any, free: Sequence[str], through: ThroughHedge, history: Any
) -> Estimate:
    """Starts from `model`. An entry that the goal cannot identify keeps its starting value."""
    unknowns = Unknowns.of(chosen_entries(model, free), ranges(type(model)))
    options = {name: getattr(through, name) for name in ("maturity", "limits", "engine")}
    problem = prepare(model, through.claim, through.instruments, pricing=pricing, **options)
    goal, evidence, overlap, notices = _goal(problem, through, history)
    start = {name: np.asarray(getattr(model, name)) for name, _ in unknowns.entries}
    solve(problem).raise_if_failed()
    before, count = _misses(start, goal), len(goal.wanted)
    minimum = minimise(_MISSES, unknowns, start, goal, observations=count, what="The fit through the hedge")
    covariance = covariance_of(
        _MISSES, unknowns, minimum, goal, observations=count, evidence=evidence, overlap=overlap
    )

    values, after = minimum.values, float(np.sqrt(np.mean(minimum.terms**2)) * goal.scale)
    if covariance.unknown and after >= before - 1e-9 * goal.scale:
        idle = [entry for entry in unknowns.entries if entry in covariance.unknown]
        restored = place(values, idle, Unknowns.of(idle, ranges(type(model))).read(start))
        values = restored if _misses(restored, goal) <= after + 1e-9 * goal.scale else values
    if goal.underlying is None and after > 0.05 * goal.scale:
        message = (
            f"No values of {', '.join(free)} give the target weights: the nearest miss by {after:.3g} each."
        )
        notices.append(Notice("poor-fit", message))
    fit = Fit(
        "hedge",
        f"least squares on {evidence}",
        count,
        minimum.iterations,
        {"rmse_before": before, "rmse": after},
    )
    return Estimate(values, fit, covariance, warnings=tuple(notices))


def _misses(values: Values, goal: _Goal) -> float:
    residuals = jax.device_get(_residuals(values, goal))
    return float(np.sqrt(np.mean(residuals**2)) * goal.scale)


def _goal(
    problem: Problem, through: ThroughHedge, history: Any
) -> tuple[_Goal, str, int | None, list[Notice]]:
    """The goal, its name in messages, how many neighbours each residual is correlated with, and warnings."""
    if through.weights is not None and through.scenarios is not None:
        raise InputError("Both weights and scenarios are given. Keep one of them.")
    if through.weights is not None:
        if not isinstance(problem.instruments, Ladder):
            raise InputError("Target weights need a ladder or a chain, not a strip.")
        wanted = _column("weights", through.weights)
        if len(wanted) != (size := np.size(problem.instruments.strikes)):
            raise InputError(
                f"weights has {len(wanted)} entries for {size} strikes. Give one for each, by rising strike."
            )
        return _Goal(problem.simplified(), wanted, _size(wanted)), "the target weights", None, []

    if through.scenarios is not None:
        underlying, wanted, extra = _scenarios(through.scenarios, problem)
        evidence, overlap, notices = "the scenarios", 0, []
    elif history is None:
        raise InputError(
            "A fit through the hedge needs something to aim at. Give weights, scenarios or a history."
        )
    else:
        claims = as_claims(through.claim)
        own = [*claim_histories(through.claim_history, claims), *[None] * len(problem.extra)]
        everything, spots = claims + problem.extra, np.asarray(problem.model.spots)
        windows = Windows.cut(
            as_histories(history),
            everything,
            own,
            maturity=float(problem.maturity),
            warmup=0,
            every=through.every,
        )
        rate, years = float(problem.model.rate), float(problem.maturity)
        dividend = rate - float(np.log(problem.model.forward_price(problem.maturity) / spots[0])) / years
        paid = windows.payoffs(everything, spots, rate, dividend)
        underlying, wanted = spots[0] * windows.assets[0][:, -1], np.hstack(paid[: len(claims)]).sum(axis=1)
        extra = np.hstack([np.zeros((len(wanted), 0)), *paid[len(claims) :]])
        known = np.isfinite(wanted + extra.sum(axis=1))
        underlying, wanted, extra = underlying[known], wanted[known], extra[known]
        evidence, overlap, notices = "the history's windows", windows.overlap, list(windows.warnings)
    if len(wanted) < (fewest := _FEWEST_OUTCOMES * (overlap + 1)):
        raise InputError(
            f"There are only {len(wanted)} outcomes in {evidence}, and a fit needs {fewest}. Give more."
        )
    return _Goal(problem.simplified(), wanted, _size(wanted), underlying, extra), evidence, overlap, notices


def _scenarios(scenarios: Any, problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not isinstance(scenarios, list | tuple | np.ndarray) or len(scenarios) != 2:
        raise InputError(
            "scenarios must be a pair of lists: the underlying's prices, and what the claim pays at each."
        )
    underlying, wanted = (
        _column("The scenarios' prices", scenarios[0]),
        _column("The scenarios' payoffs", scenarios[1]),
    )
    if len(underlying) != len(wanted):
        raise InputError(
            f"scenarios has {len(underlying)} prices and {len(wanted)} payoffs. Give one for each."
        )
    extras = problem.extra
    if any(form_of(one.on) != "price" or traded(one) or one.barrier is not None for one in extras):
        raise InputError(
            "The scenarios show only the underlying, and an extra instrument needs more. Leave it out."
        )
    today = Today(problem.model.rate, np.asarray(problem.model.spots))
    ends = np.column_stack([np.ones(len(underlying)), underlying / today.spots[0]])
    seen = [observe(one.on, [ends], today, float(problem.maturity)).values for one in extras]
    paid = [np.asarray(one.pay(jax.numpy.asarray(at[:, None]))) for one, at in zip(extras, seen, strict=True)]
    return underlying, wanted, np.hstack([np.zeros((len(wanted), 0)), *paid])


def _column(name: str, numbers: Any) -> np.ndarray:
    column = as_array(numbers)
    Range().require(name, column)
    if column.ndim != 1 or not column.size:
        raise InputError(f"{name} must be a flat list of numbers.")
    return column


def _size(wanted: np.ndarray) -> float:
    return float(np.sqrt(np.mean(wanted**2))) or 1.0

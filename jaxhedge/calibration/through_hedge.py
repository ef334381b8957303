"""Fitting parameters through the hedge, by differentiating its optimality conditions."""

import dataclasses
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxhedge.calibration.funds import claim_histories
from jaxhedge.calibration.optimiser.estimate import Estimate, Fit
from jaxhedge.calibration.optimiser.minimise import Criterion, minimise
from jaxhedge.calibration.optimiser.uncertainty import covariance_of
from jaxhedge.calibration.optimiser.unknowns import Entry, Unknowns, Values, entries_of, place
from jaxhedge.calibration.price_series import ClaimHistories, Histories, as_histories
from jaxhedge.calibration.realised import Today, form_of, observe, traded
from jaxhedge.calibration.windows import Windows
from jaxhedge.claims.base import Claim
from jaxhedge.claims.book import as_claims
from jaxhedge.core.trees import Nested
from jaxhedge.engines.base import Engine
from jaxhedge.errors import InputError, Notice, suggest
from jaxhedge.hedging.hedge import prepare, solve
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.limits import Limits
from jaxhedge.models.base import Model
from jaxhedge.params import Range, as_array, ranges, replace
from jaxhedge.problem.checked import Problem
from jaxhedge.problem.validation import Pricing

if TYPE_CHECKING:
    from jaxhedge.market import Chain

_FEWEST_OUTCOMES = 5


@dataclasses.dataclass(frozen=True, eq=False)
class ThroughHedge:
    """The hedge that `calibrate` fits through, and what it should achieve.

    Give `weights` or `scenarios`. With neither, the scenarios are windows of the history, rescaled to today's
    spots.

    Args:
        claim: What is owed at maturity. A list is hedged as one book.
        instruments: What may be bought, as in `hedge`.
        maturity: In years. With a chain it defaults to the chain's.
        limits: On the cost and the holdings, as in `hedge`.
        engine: An engine or its name, as in `hedge`.
        weights: What the hedge should hold at each strike, by rising strike: in units of the underlying, and
            positive when bought.
        scenarios: A pair of lists, of the underlying's price and the claim's payoff at maturity, in money. The
            hedge's mean squared error on them should be least.
        claim_history: For the windows: the closes of the claim's fund or asset, as in `backtest`.
        every: For the windows: the rows of the history from one's start to the next.
    """

    claim: Claim | Sequence[Claim]
    instruments: "Instruments | Chain"
    _: dataclasses.KW_ONLY
    maturity: float | None = None
    limits: Limits | None = None
    engine: Engine | str | None = None
    weights: Nested | None = None
    scenarios: Sequence[Nested] | np.ndarray | None = None
    claim_history: ClaimHistories = None
    every: int = 21


class _Target(NamedTuple):
    """The hedge's weights, or else its payoffs at `underlying`, should equal `wanted`."""

    problem: Problem
    wanted: np.ndarray
    scale: float
    underlying: np.ndarray | None = None
    extra: np.ndarray = np.zeros(0)  # What the extra instruments pay there


def _residuals(values: Values, target: _Target) -> Array:
    hedge = solve(replace(target.problem, model=replace(target.problem.model, **values)))
    if target.underlying is None:
        return (hedge.weights - target.wanted) / target.scale
    extra = target.extra @ hedge.extra_weights if target.extra.size else 0.0
    return (hedge.profile(target.underlying) + extra - target.wanted) / target.scale


_SQUARED_ERROR = Criterion(_residuals, squares=True, tolerance=1e-10)


def _free_entries(model: Model, free: Sequence[str]) -> list[Entry]:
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
    model: Model, pricing: Pricing, free: Sequence[str], through: ThroughHedge, history: "Histories | None"
) -> Estimate:
    """Starts from `model`. An entry that the target cannot identify keeps its starting value."""
    unknowns = Unknowns.of(_free_entries(model, free), ranges(type(model)))
    options = {name: getattr(through, name) for name in ("maturity", "limits", "engine")}
    problem = prepare(model, through.claim, through.instruments, pricing=pricing, dated=False, **options)
    target, evidence, overlap, notices = _target(problem, through, history)
    start: Values = {name: np.asarray(getattr(model, name)) for name, _ in unknowns.entries}
    solve(problem).raise_if_failed()
    before, count = _rmse(start, target), len(target.wanted)
    minimum = minimise(
        _SQUARED_ERROR, unknowns, start, target, observations=count, what="The fit through the hedge"
    )
    covariance = covariance_of(
        _SQUARED_ERROR, unknowns, minimum, target, observations=count, evidence=evidence, overlap=overlap
    )

    values, after = minimum.values, float(np.sqrt(np.mean(minimum.terms**2)) * target.scale)
    if covariance.unknown and after >= before - 1e-9 * target.scale:
        idle = [entry for entry in unknowns.entries if entry in covariance.unknown]
        restored = place(values, idle, Unknowns.of(idle, ranges(type(model))).read(start))
        values = restored if _rmse(restored, target) <= after + 1e-9 * target.scale else values
    if target.underlying is None and after > 0.05 * target.scale:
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


def _rmse(values: Values, target: _Target) -> float:
    residuals = jax.device_get(_residuals(values, target))
    return float(np.sqrt(np.mean(residuals**2)) * target.scale)


def _target(
    problem: Problem, through: ThroughHedge, history: "Histories | None"
) -> tuple[_Target, str, int | None, list[Notice]]:
    """The target, its name in messages, how many neighbours each residual is correlated with, and warnings."""
    if through.weights is not None and through.scenarios is not None:
        raise InputError("Both weights and scenarios are given. Keep one of them.")
    if through.weights is not None:
        if not problem.instruments.listed:
            raise InputError("Target weights need a ladder or a chain, not a strip.")
        wanted = _column("weights", through.weights)
        if len(wanted) != (size := np.size(problem.instruments.listed_strikes)):
            raise InputError(
                f"weights has {len(wanted)} entries for {size} strikes. Give one for each, by rising strike."
            )
        return _Target(problem.simplified(), wanted, _size(wanted)), "the target weights", None, []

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
    return _Target(problem.simplified(), wanted, _size(wanted), underlying, extra), evidence, overlap, notices


def _scenarios(
    scenarios: Sequence[Nested] | np.ndarray, problem: Problem
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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


def _column(name: str, numbers: Nested) -> np.ndarray:
    column = as_array(numbers)
    Range().require(name, column)
    if column.ndim != 1 or not column.size:
        raise InputError(f"{name} must be a flat list of numbers.")
    return column


def _size(wanted: np.ndarray) -> float:
    return float(np.sqrt(np.mean(wanted**2))) or 1.0

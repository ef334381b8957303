"""A whole model from the keys that are stated, a history and a chain."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge import validation
from jaxhedge.errors import InputError, Notice, suggest
from jaxhedge.fitting.estimate import Estimate, checked_prior
from jaxhedge.fitting.prices import LEAST_RETURNS, Prices
from jaxhedge.fitting.uncertainty import Covariance
from jaxhedge.fitting.unknowns import Values
from jaxhedge.models import MODELS
from jaxhedge.models.base import Model
from jaxhedge.params import as_array, is_traced, ranges, replace, require_x64
from jaxhedge.studies.calibration import history as histories
from jaxhedge.studies.calibration.carry import market_values
from jaxhedge.studies.calibration.chain import STARTS, fit_chain, shown_by_quotes
from jaxhedge.studies.calibration.result import Calibration

if TYPE_CHECKING:
    from jaxhedge.market import Chain

STALE_DAYS = 7


def complete(
    kind: Any,
    fixed: Mapping[str, Any] | None = None,
    *,
    history: Any = None,
    chain: "Chain | None" = None,
    maturity: Any = None,
    pricing: Mapping[str, Any] | None = None,
    drift_prior: Any = None,
    fit_pricing: bool = True,
) -> Calibration:
    """What is stated wins. Spot and carry then come from the chain, and the dynamics from the history.

    With both, the chain also gives the dynamics under Q, unless `fit_pricing` is off. With no history it
    gives them under both measures.
    """
    require_x64()
    cls, stated = stated_values(kind, fixed)
    if not isinstance(pricing, Mapping | None):
        raise InputError(
            f'pricing must hold the values that differ under Q, such as {{"xi": 0.5}}, not {pricing!r}.'
        )
    chain, maturity = _checked_market(chain, maturity)
    prices, stale, notices = _dated(history, chain)
    if prices is not None:
        notices += prices.moves.warnings()
        histories.require_assets(cls, stated, prices)
    checked_prior(drift_prior, 1 if prices is None else prices.assets)
    values, sources, remarks = market_values(stated, prices, chain, maturity)
    values, sources = values | stated, sources | dict.fromkeys(stated, "stated")
    notices += remarks

    real: Estimate | None = None
    if prices is not None and histories.can_fit(cls) and histories.left_to_history(cls, values):
        real = histories.fit_history(cls, values, prices, drift_prior=drift_prior, assess=True)
        real = histories.aged(cls, real, values, stale / 365) if stale else real
        values, sources = values | real.values, sources | dict.fromkeys(real.values, "history")
    elif prices is not None and not histories.can_fit(cls):
        notices.append(Notice("history-unused", f"The {cls.kind} model cannot be fitted to a history."))
    if drift_prior is not None and sources.get("drift") != "history":
        notices.append(
            Notice("prior-unused", "drift_prior has no effect, since the drift is not fitted to a history.")
        )

    missing = _missing(cls, values, chain)
    starts = STARTS[cls.kind](0.2, 1.0, values) if missing else {}
    model = histories.build(cls, values | {name: starts[name] for name in missing}, prices)
    overrides: Any = validation.checked_pricing(model, pricing) or {}
    names = missing
    if fit_pricing and not missing:
        names = [
            name for name in shown_by_quotes(cls) if sources.get(name) == "history" and name not in overrides
        ]
    if clash := [name for name in missing if name in overrides]:
        raise InputError(
            f"pricing.{clash[0]} is stated, so the chain cannot give model.{clash[0]}. State that too, or "
            "give a history."
        )

    quoted: Estimate | None = None
    if chain is not None and names:
        quoted = fit_chain(
            replace(model, **overrides), names, chain, float(validation.checked_maturity(maturity))
        )
        if missing:
            model, sources = replace(model, **quoted.values), sources | dict.fromkeys(names, "chain")
            message = (
                f"With no history, the chain gives {', '.join(names)} under the real-world measure too, "
                "risk premia included. Give a history to fit them to what has happened."
            )
            notices.append(Notice("fitted-to-quotes", message))
        else:
            overrides = overrides | quoted.values

    estimates = [estimate for estimate in (real, quoted) if estimate is not None]
    for estimate in estimates:
        notices += [*estimate.warnings, *estimate.covariance.warnings]
    covariance = Covariance() if real is None else real.covariance
    pricing_covariance = Covariance() if quoted is None else quoted.covariance
    if missing:
        covariance, pricing_covariance = covariance.beside(pricing_covariance), Covariance()
    return Calibration(
        model=model,
        pricing=overrides or None,
        sources={
            name: sources.get(name, "default") for name in ranges(cls) if getattr(model, name) is not None
        },
        fits=tuple(estimate.fit for estimate in estimates),
        warnings=tuple(dict.fromkeys(notices)),
        volatility=None if real is None else real.picture,
        quotes=None if quoted is None else quoted.picture,
        _covariance=covariance,
        _pricing_covariance=pricing_covariance,
        _prices=prices,
        _today=None if chain is None or chain.as_of is None else np.datetime64(chain.as_of, "D"),
    )


def stated_values(model: Any, fixed: Mapping[str, Any] | None) -> tuple[type[Model], Values]:
    """The class of a kind, class or model, and the values that the model and `fixed` state."""
    if isinstance(model, str) and model not in MODELS:
        raise InputError(f"The model's kind {model!r} is unknown. {suggest(model, MODELS)}")
    cls: Any = MODELS[model] if isinstance(model, str) else type(model) if isinstance(model, Model) else model
    if not any(cls is known for known in MODELS.values()):
        raise InputError(
            f"model must be one of {', '.join(MODELS)}, by name or as an object, not {model!r:.80}."
        )
    if not isinstance(fixed, Mapping | None):
        raise InputError(f'fixed must hold values by name, such as {{"kappa": 2.0}}, not {fixed!r}.')
    allowed = ranges(cls)
    own = [name for name in allowed if isinstance(model, Model) and name not in getattr(model, "fitted", ())]
    stated = {name: getattr(model, name) for name in own} | dict(fixed or {})
    if is_traced(stated):
        raise InputError(
            "A fit cannot run under jit, vmap or grad. Fit first, and transform what uses the model."
        )
    for name in stated:
        if name not in allowed:
            raise InputError(
                f"{name} is not a parameter of the {cls.kind} model. {suggest(str(name), allowed)}"
            )
    stated = {name: as_array(value) for name, value in stated.items() if value is not None}
    for name, value in stated.items():
        allowed[name].require(name, value)
    return cls, stated


def _checked_market(chain: Any, maturity: Any) -> tuple["Chain | None", float | None]:
    if chain is not None:
        if not hasattr(chain, "require_quotes"):
            raise InputError(
                f"chain must come from read_chain, as in read_chain('quotes.csv'), not {chain!r:.80}."
            )
        chain.require_quotes()
        maturity = chain.require_unexpired() if maturity is None else maturity
    return chain, None if maturity is None else float(validation.checked_maturity(maturity))


def _dated(history: Any, chain: "Chain | None") -> tuple[Prices | None, int, list[Notice]]:
    """The history as known on the day of the quotes, and by how many days it falls short of that day."""
    if history is None:
        return None, 0, []
    prices = Prices.of(history)
    if not len(prices):
        raise InputError("The history has no positive price. Check that the right column is read.")
    notices = list(prices.warnings)
    if chain is None or chain.as_of is None or prices.dates.dtype.kind != "M":
        return prices, 0, notices
    today, last = np.datetime64(chain.as_of, "D"), prices.dates[-1]
    if last > today:
        if len(past := prices.until(today)) > 3 * LEAST_RETURNS:
            prices, message = past, f"The fit leaves out the history after the quotes' date, {today}."
        else:
            message = (
                f"The history has too few rows before the quotes' date, {today}, so the fit uses later ones."
            )
        notices.append(Notice("history-after-quotes", message))
    stale = int((today - prices.dates[-1]).astype(int))
    if stale <= STALE_DAYS:
        return prices, 0, notices
    message = (
        f"The history ends on {prices.dates[-1]}, {stale:,} days before the quotes, so it shows neither "
        "today's volatility nor today's prices. A fitted volatility is moved towards its long-run level, "
        "where the model has one. Give a newer history."
    )
    return prices, stale, [*notices, Notice("stale-history", message)]


def _missing(cls: type[Model], values: Values, chain: "Chain | None") -> list[str]:
    """The parameters that have no value yet, once it is known that the chain can give them."""
    fields = {field.name: field for field in dataclasses.fields(cls)}
    missing = [
        name for name in ranges(cls) if name not in values and fields[name].default is dataclasses.MISSING
    ]
    one_asset = np.size(values["spot"]) == 1 and "correlation" not in fields
    offered = shown_by_quotes(cls) if chain is not None and one_asset else []
    if beyond := [name for name in missing if name not in offered]:
        remedy = "give a history to fit to" if histories.can_fit(cls) else "give a chain to fit to"
        raise InputError(
            f"The {cls.kind} model lacks {', '.join(beyond)}. State {'it' if len(beyond) == 1 else 'them'}, "
            f"or {remedy}."
        )
    return missing

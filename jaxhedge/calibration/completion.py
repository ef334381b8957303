"""A whole model from the keys that are stated, a history and a chain."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxhedge.calibration import history_fit as histories
from jaxhedge.calibration.carry import market_values
from jaxhedge.calibration.chain_fit import fit_chain, implied_parameters, starts_of
from jaxhedge.calibration.family import Family, Fixed, ModelChoice, stated_values
from jaxhedge.calibration.optimiser.estimate import DriftPrior, Estimate, checked_prior
from jaxhedge.calibration.optimiser.uncertainty import Covariance
from jaxhedge.calibration.optimiser.unknowns import Values
from jaxhedge.calibration.price_series import LEAST_RETURNS, Histories, Prices
from jaxhedge.calibration.relative_strikes import unit_spot
from jaxhedge.calibration.result import Calibration
from jaxhedge.core.trees import Nested
from jaxhedge.errors import InputError, Notice
from jaxhedge.hedging.chains import nearest_expiry
from jaxhedge.models.base import Model
from jaxhedge.params import as_array, replace, require_x64
from jaxhedge.problem import validation

if TYPE_CHECKING:
    from jaxhedge.market import Chain

STALE_DAYS = 7


def complete(
    kind: ModelChoice | Family,
    fixed: Fixed | None = None,
    *,
    history: "Histories | None" = None,
    chain: "Chain | None" = None,
    maturity: float | None = None,
    pricing: Mapping[str, Nested] | None = None,
    drift_prior: DriftPrior | None = None,
    fit_pricing: bool = True,
    unit_spots: bool = False,
) -> Calibration:
    """What is stated wins. Spot and carry then come from the chain, and the dynamics from the history.

    With both, the chain also gives the dynamics under Q, unless `fit_pricing` is off. With no history it
    gives them under both measures. With `unit_spots`, each spot that is not stated is 1.
    """
    require_x64()
    family, stated = stated_values(kind, fixed)
    if not isinstance(pricing, Mapping | None):
        raise InputError(
            f'pricing must hold the values that differ under Q, such as {{"xi": 0.5}}, not {pricing!r}.'
        )
    chain, maturity = _checked_market(chain, maturity)
    prices, stale, notices = _history_as_of(history, chain)
    if prices is not None:
        prices = prices.rescaled() if unit_spots else prices
        notices += prices.moves.warnings()
        histories.require_assets(family, stated, prices)
    checked_prior(drift_prior, 1 if prices is None else prices.assets)
    no_carry = {name: 0.0 for name in ("rate", "dividend") if name not in family.ranges}
    unit = unit_spot(family.cls) if unit_spots and prices is None else {}
    values, sources, market_notices = market_values(no_carry | unit | stated, prices, chain, maturity)
    values, sources = unit | values | stated, sources | dict.fromkeys(stated, "stated")
    notices += market_notices

    real: Estimate | None = None
    unfit = histories.objection(family, 1 if prices is None else prices.assets)
    if prices is not None and not unfit and histories.left_to_history(family, values):
        real = histories.fit_history(family, values, prices, drift_prior=drift_prior, assess=True)
        real = histories.aged(family, real, values, stale / 365, prices.days_a_year) if stale else real
        values, sources = values | real.values, sources | dict.fromkeys(real.values, "history")
    elif prices is not None and unfit and histories.left_to_history(family, values):
        notices.append(Notice("history-unused", unfit))
    if real is not None and maturity is not None and maturity < 1 / 365:
        message = (
            "The maturity is under a day of calendar time, and a trading hour holds several times the variance "
            "of an average one, so a volatility from daily closes understates the risk. State it, or leave out "
            "the history to take it from the chain."
        )
        notices.append(Notice("intraday-variance", message))
    if drift_prior is not None and sources.get("drift") != "history":
        notices.append(
            Notice("prior-unused", "drift_prior has no effect, since the drift is not fitted to a history.")
        )

    missing = _missing(family, values, chain, unfit)
    starts = starts_of(family, 0.2, 1.0, values) if missing else {}
    model = family.build(values | {name: starts[name] for name in missing}, prices)
    overrides = _overrides(model, pricing)
    names = missing
    if fit_pricing and not missing:
        names = [
            name
            for name in implied_parameters(family)
            if sources.get(name) == "history" and name not in overrides
        ]
    if clash := [name for name in missing if name in overrides]:
        raise InputError(
            f"pricing.{clash[0]} is stated, so the chain cannot give model.{clash[0]}. State that too, or "
            "give a history."
        )

    quoted: Estimate | None = None
    if chain is not None and names:
        quoted = fit_chain(
            family, replace(model, **overrides), names, chain, float(validation.checked_maturity(maturity))
        )
        if missing:
            model, sources = replace(model, **quoted.values), sources | dict.fromkeys(names, "chain")
            message = (
                f"With no history, the chain gives {', '.join(names)} under the real-world measure too, "
                "risk premia included. Give a history to fit them to what has happened."
            )
            notices.append(Notice("fitted-to-quotes", message))
        else:
            overrides |= {name: np.asarray(value) for name, value in quoted.values.items()}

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
            name: sources.get(name, "default") for name in family.ranges if getattr(model, name) is not None
        },
        fits=tuple(estimate.fit for estimate in estimates),
        warnings=tuple(dict.fromkeys(notices)),
        volatility=None if real is None else real.plot_data,
        quotes=None if quoted is None else quoted.plot_data,
        _covariance=covariance,
        _pricing_covariance=pricing_covariance,
        _prices=prices,
        _today=None if chain is None or chain.as_of is None else np.datetime64(chain.as_of, "D"),
    )


def _overrides(model: Model, pricing: Mapping[str, Nested] | None) -> dict[str, np.ndarray]:
    validation.checked_pricing(model, pricing)
    return {name: as_array(value) for name, value in (pricing or {}).items()}


def _checked_market(chain: "Chain | None", maturity: float | None) -> tuple["Chain | None", float | None]:
    if chain is not None:
        if not hasattr(chain, "require_quotes"):
            raise InputError(
                f"chain must come from read_chain, as in read_chain('quotes.csv'), not {chain!r:.80}."
            )
        if chain.quotes is None:
            years = None if maturity is None else float(validation.checked_maturity(maturity))
            return nearest_expiry([chain], years)
        maturity = chain.require_unexpired() if maturity is None else maturity
    return chain, None if maturity is None else float(validation.checked_maturity(maturity))


def _history_as_of(
    history: "Histories | None", chain: "Chain | None"
) -> tuple[Prices | None, int, list[Notice]]:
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


def _missing(family: Family, values: Values, chain: "Chain | None", unfit: str | None) -> list[str]:
    """The parameters that have no value yet, once it is known that the chain can give them."""
    absent = [name for name in family.ranges if name not in values]
    missing = [name for name in absent if family.is_required(name)]
    one_asset = np.size(values["spot"]) == 1 and "correlation" not in family.ranges
    offered = implied_parameters(family) if chain is not None and one_asset else []
    if beyond := [name for name in missing if name not in offered]:
        remedy = f". {unfit}" if unfit else ", or give a history to fit to."
        raise InputError(
            f"The {family.kind} model lacks {', '.join(beyond)}. State {'it' if len(beyond) == 1 else 'them'}"
            + remedy
        )
    return [name for name in absent if name in offered]

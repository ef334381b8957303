"""The parameters under Q that one expiry's quotes show."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxhedge.calibration.family import Family
from jaxhedge.calibration.optimiser.estimate import Estimate, Fit
from jaxhedge.calibration.optimiser.minimise import Criterion, minimise
from jaxhedge.calibration.optimiser.uncertainty import covariance_of
from jaxhedge.calibration.optimiser.unknowns import Entry, Unknowns, Values, entries_of
from jaxhedge.calibration.vanillas import CONTOUR, HAGAN, Method, Options, contour_nodes, method_for
from jaxhedge.errors import InputError, Notice
from jaxhedge.market.chains.early_exercise import Carry, european_shares, implied_deviations
from jaxhedge.market.chains.parity import pairs_of
from jaxhedge.models.base import Model
from jaxhedge.params import ranges, replace
from jaxhedge.runtime.programs import program

if TYPE_CHECKING:
    from jaxhedge.market import Chain

_POOR_FIT = 3.0  # In half spreads
_JUMPS = {"jump_rate": 0.5, "jump_mean": -0.1, "jump_vol": 0.1}


def _heston_start(vol: float, spot: float, stated: Values) -> Values:
    return {"v0": vol**2, "kappa": 2.0, "theta": vol**2, "xi": 3 * vol, "rho": -0.5}


def _local_start(name: str, **others: float) -> Callable[[float, float, Values], Values]:
    def start(vol: float, spot: float, stated: Values) -> Values:
        return {name: vol * spot ** (1 - stated.get("beta", 0.7)), "beta": 0.7, **others}

    return start


# The parameters that quotes bear on, with their starting values from the implied volatility and the spot.
STARTS: dict[str, Callable[[float, float, Values], Values]] = {
    "gbm": lambda vol, spot, stated: {"vol": vol},
    "correlated-gbm": lambda vol, spot, stated: {"vol": vol},
    "historical": lambda vol, spot, stated: {"vol": vol, "long_vol": vol},
    "heston": _heston_start,
    "cev": _local_start("vol"),
    "sabr": _local_start("alpha", nu=0.8, rho=-0.4),
    "merton": lambda vol, spot, stated: {"vol": 0.8 * vol, **_JUMPS},
    "bates": lambda vol, spot, stated: _heston_start(0.9 * vol, spot, stated) | _JUMPS,
}


def starts_of(family: Family, vol: float, spot: float, stated: Values) -> Values:
    if (known := _known_start(family)) is not None:
        return known(vol, spot, stated)
    return {name: family.start(name) for name in family.dynamics}


def _known_start(family: Family) -> Callable[[float, float, Values], Values] | None:
    return STARTS["historical"] if family.resamples else family.entry_in(STARTS)


def implied_parameters(family: Family) -> list[str]:
    """Those that quotes bear on."""
    return list(starts_of(family, 1.0, 1.0, {}))


class _Market(NamedTuple):
    model: Model
    options: Options
    discount: float
    mids: np.ndarray
    weights: np.ndarray  # 1 over the half spread, and 0 on padding


@dataclasses.dataclass(frozen=True)
class _Residuals:
    method: Method

    def __call__(self, values: Values, market: _Market) -> Array:
        means = self.method.means(replace(market.model, **values), market.options)
        return market.weights * (market.discount * means - market.mids)


def fit_chain(family: Family, model: Model, names: list[str], chain: "Chain", maturity: float) -> Estimate:
    """Minimises Σ((price − mid)/half spread)² over the out-of-the-money quotes, in the parameters `names`.

    An American option's premium for early exercise is taken out first, at its own implied volatility.
    The rest are the model's. Of a built-in model's list with one entry for each asset, only the first is fitted.
    """
    forward, discount = float(model.forward_price(maturity)), float(model.discount(maturity))
    quotes = chain.usable(forward, discount)
    count = len(quotes)
    if count < len(names):
        raise InputError(
            f"{chain.source} has {count} usable quotes, too few to fit {', '.join(names)}. "
            "State some of these, or choose another expiry."
        )
    mids, halves = (quotes.bids + quotes.asks) / 2, (quotes.asks - quotes.bids) / 2
    # A quote with no spread, or a stale tight one, must not outweigh all the others.
    weights = 1 / np.maximum(halves, max(0.05 * np.median(halves), 1e-6 * forward))
    interest = -math.log(discount)
    carry = Carry(forward, interest, interest - math.log(forward / float(model.spots[0])))
    # With one side alone, parity could not show whether the prices hold the premium.
    is_american = chain.exercise is not None or (
        chain.american and not len(pairs_of(chain.require_quotes()).strikes)
    )
    early = mids * (1 - european_shares(quotes.strikes, quotes.is_call, mids, carry)) if is_american else 0.0
    near = np.argsort(np.abs(np.log(quotes.strikes / forward)))[:3]
    deviations = implied_deviations(quotes.strikes[near], quotes.is_call[near], (mids - early)[near], carry)
    deviation = float(np.clip(np.median(deviations), 1e-3, 5.0))
    padding = (0, -count % 32)
    strikes, is_call = (np.pad(column, padding, mode="edge") for column in (quotes.strikes, quotes.is_call))
    options = Options(strikes, is_call, forward, maturity, deviation)

    priced, method = model.risk_neutral(), method_for(model)
    stated = {name: getattr(model, name) for name in ranges(type(model)) if name not in names}
    starts = starts_of(family, deviation / math.sqrt(maturity), float(np.ravel(stated["spot"])[0]), stated)
    values = {name: np.array(getattr(model, name), dtype=float) for name in names}
    if _known_start(family) is None:  # The model already holds its starts, or what a history gave.
        entries = [entry for name in names for entry in entries_of(name, values[name])]
    else:
        entries = [Entry(name, (0,) * values[name].ndim) for name in names]
        for name, index in entries:
            values[name][index] = starts[name]
    options = options._replace(plan=method.prepare(priced, options))
    market = _Market(priced, options, discount, np.pad(mids - early, padding), np.pad(weights, padding))
    criterion = Criterion(_Residuals(method), squares=True, tolerance=method.tolerance)
    unknowns = Unknowns.of(entries, ranges(type(model)))
    what = f"The fit of the {model.kind} model to the chain"
    minimum = minimise(criterion, unknowns, dict(values), market, observations=count, what=what)
    covariance = covariance_of(
        criterion, unknowns, minimum, market, observations=count, evidence="the chain", overlap=None
    )

    residuals = minimum.terms[:count]
    prices = mids + residuals / weights
    quality = {
        "rms_half_spreads": float(np.sqrt(np.mean(residuals**2))),
        "share_inside_spread": float(np.mean(np.abs(residuals) <= 1)),
        "rms_price_error": float(np.sqrt(np.mean((prices - mids) ** 2))),
    }
    fit = Fit(
        "chain", f"least squares in half spreads, priced by {method.name}", count, minimum.iterations, quality
    )
    plot_data = {name: getattr(quotes, name) for name in ("strikes", "is_call", "bids", "asks")} | {
        "prices": prices
    }
    notices = (*quotes.warnings, *_fit_warnings(criterion, minimum.values, market, residuals))
    return Estimate(minimum.values, fit, covariance, plot_data, notices)


@program
def _residuals(values: Values, market: _Market, *, criterion: Criterion[_Market]) -> Array:
    return criterion.terms(values, market)


def _fit_warnings(
    criterion: Criterion[_Market], values: Values, market: _Market, residuals: np.ndarray
) -> Iterator[Notice]:
    model, options, method = replace(market.model, **values), market.options, method_for(market.model)
    if (size := np.sqrt(np.mean(residuals**2))) > _POOR_FIT:
        yield Notice(
            "poor-fit",
            f"The {model.kind} model misses the quotes by {size:.3g} half spreads (root mean square), so "
            "its prices and standard errors are rough. Try a richer model, state fewer of its parameters, "
            "or check spot, rate and dividend against the chain's forward.",
        )
    if method is CONTOUR:
        other = market._replace(options=options._replace(plan=contour_nodes(model, options, stretch=1.3)))
        again = np.asarray(_residuals(values, other, criterion=criterion))[: len(residuals)]
        if (gap := np.abs(again - residuals).max()) > 0.25:
            message = (
                f"At the fitted values the fit's own prices are good only to {gap:.2g} half spreads. "
                "Compare them with price, and state any parameter that came out extreme."
            )
            yield Notice("fit-precision", message)
    if method is HAGAN and (reach := float(getattr(model, "nu", 0.0) ** 2 * options.maturity)) > 0.5:
        message = (
            "The fit uses Hagan's formula, which strays from the model's own prices at nu²·maturity = "
            f"{reach:.2g}. Compare them with price before relying on far strikes."
        )
        yield Notice("fit-precision", message)

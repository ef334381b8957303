"""calibrate(): fit what is left out, and then anything that is to be fitted through the hedge."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxhedge.calibration.completion import complete
from jaxhedge.calibration.family import stated_values
from jaxhedge.calibration.optimiser.unknowns import Values
from jaxhedge.calibration.price_series import Prices
from jaxhedge.calibration.relative_strikes import are_relative
from jaxhedge.calibration.result import Calibration
from jaxhedge.calibration.through_hedge import ThroughHedge, fit_through
from jaxhedge.claims.book import as_claims
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Instruments
from jaxhedge.models.base import Model
from jaxhedge.params import replace

if TYPE_CHECKING:
    from jaxhedge.market import Chain


def calibrate(
    model: str | type[Model] | Model,
    *,
    history: Any = None,
    chain: "Chain | None" = None,
    maturity: float | None = None,
    fixed: Mapping[str, Any] | None = None,
    pricing: Mapping[str, Any] | None = None,
    free: str | Sequence[str] | None = None,
    drift_prior: tuple[Any, Any] | None = None,
    through: ThroughHedge | None = None,
    relative_strikes: bool | None = None,
) -> Calibration:
    """Fits a model by gradient: P to a price `history` by likelihood, and Q to a `chain` by least squares.

    `model` is a kind such as "heston" or a class, whose values in `fixed` and `pricing` stay as they are, or a
    model, of which only those named in `free` move. Either may be the user's own.
    `drift_prior` is the mean and standard deviation of a normal prior.
    With `through`, the parameters in `free` (by default the drift) are then fitted through that hedge.

    >>> import numpy as np, jaxhedge as jh
    >>> prices = np.exp(np.cumsum(np.tile([0.01, -0.01], 500)))
    >>> round(jh.calibrate("gbm", history=prices).parameters["vol"], 3)
    0.159
    """
    names = free_names(free)
    # A fit through the hedge starts from the stated values, so it frees none of them yet.
    family, stated = stated_values(model, fixed, names if through is None else ())
    if not isinstance(through, ThroughHedge | None):
        raise InputError(f"through must be a ThroughHedge, not {through!r:.80}.")
    prices = None if history is None else Prices.of(history)
    completed = functools.partial(
        complete,
        family,
        stated,
        history=prices,
        chain=chain,
        pricing=pricing,
        drift_prior=drift_prior,
        unit_spots=_has_unit_spots(relative_strikes, stated, prices, chain, through),
    )
    if through is None:
        calibration = completed(maturity=maturity)
        if unfitted := [name for name in names if calibration.sources.get(name, "default") == "default"]:
            raise InputError(
                f"These data do not show {', '.join(unfitted)}. Take it out of free, or give a history."
            )
        if not calibration.fitted:
            fix = (
                "Give a history or a chain" if history is None and chain is None else "Leave a parameter out"
            )
            raise InputError(
                f"There is nothing to fit. {fix}, and name in free any stated value that may move."
            )
        return calibration

    if not names and "drift" in (fixed or {}):
        raise InputError("drift is stated, so it stays fixed. Leave it out, or name what to fit in free.")
    names = names or ["drift"]
    start = completed(maturity=through.maturity if maturity is None else maturity)
    estimate = fit_through(start.model, start.pricing, names, through, history)
    notices = [*start.warnings, *estimate.warnings, *estimate.covariance.warnings]
    if drift_prior is not None and "drift" in estimate.values and start.sources["drift"] == "history":
        notices.append(
            Notice("prior-unused", "drift_prior sets only where the fit through the hedge starts.")
        )
    return dataclasses.replace(
        start,
        model=replace(start.model, **estimate.values),
        sources=start.sources | dict.fromkeys(estimate.values, "hedge"),
        fits=(*start.fits, estimate.fit),
        warnings=tuple(dict.fromkeys(notices)),
        _covariance=start._covariance.beside(estimate.covariance),
    )


def _has_unit_spots(
    relative: bool | None,
    stated: Values,
    prices: Prices | None,
    chain: "Chain | None",
    through: ThroughHedge | None,
) -> bool:
    claims = () if through is None else as_claims(through.claim)
    hedged_with = None if through is None else through.instruments
    instruments = hedged_with if isinstance(hedged_with, Instruments) else None
    return are_relative(
        relative,
        instruments=instruments,
        has_chain=chain is not None or hedged_with is not instruments,
        claims=claims,
        spot=stated.get("spot"),
        last_close=prices.closes[-1, 0] if prices else None,
    )


def free_names(free: Any) -> list[str]:
    names = [] if free is None else [free] if isinstance(free, str) else free
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f'free must be a list of names, such as ["drift"], not {free!r}.')
    return list(names)

"""What a table's options can be on besides S: a leveraged fund, or another of the model's assets."""

from collections.abc import Hashable, Iterable

import numpy as np

from jaxhedge.claims.base import Claim, Observable
from jaxhedge.claims.observables import LETF, Asset, Spot
from jaxhedge.claims.payoffs import Forward
from jaxhedge.core.numerics import namespace
from jaxhedge.errors import InputError
from jaxhedge.instruments.base import Instruments
from jaxhedge.models.base import Model, exp
from jaxhedge.params import Number, concrete


def as_underlying(on: Observable | None) -> Observable | None:
    """None for S."""
    if on is None or isinstance(on, Spot) or (isinstance(on, Asset) and on.index == 0):
        return None
    if not isinstance(on, LETF | Asset):
        raise InputError(
            f"on must be something with shares, such as LETF(3) or Asset(1), not {on}. Offer any other claim as "
            "an extra instrument."
        )
    return on


def underlying_key(on: Observable | None) -> Hashable:
    """What tells one underlying from another. Funds of one leverage are one."""
    if isinstance(on := as_underlying(on), LETF):
        return on.kind, id(on) if (known := concrete(on.leverage)) is None else float(known)
    return 0 if on is None else on.asset


def spot_of(on: Observable | None, model: Model) -> Number:
    """Today's price of one share."""
    if isinstance(on, LETF):
        return on.spot
    spot = getattr(model, "spot", None)  # It stays known under a caller's `jit`.
    spots = model.spots if spot is None else spot
    return spots[0 if on is None else on.asset] if np.ndim(spots) else spots


def forward_of(on: Observable | None, model: Model, maturity: Number) -> Number:
    """The model's forward price, at `maturity` in years."""
    if on is None:
        return model.forward_price(maturity)
    if isinstance(on, LETF):
        growth = model.forward_price(maturity) / spot_of(None, model)
        return exp(on.coordinate(model, maturity).offset) * growth**on.leverage
    dividend = getattr(model, "dividend", 0.0)
    dividend = namespace(dividend).broadcast_to(dividend, (model.assets,))[on.asset]
    return spot_of(on, model) * exp((model.rate - dividend) * maturity)


def claims_on(tables: Iterable[Instruments]) -> tuple[Claim, ...]:
    """A forward on each underlying but S, for the checks that a claim on it must pass."""
    return tuple(Forward(0.0, on=table.on) for table in tables if table.on is not None)

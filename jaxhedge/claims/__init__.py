"""Payoffs, and the observables that they are written on. Nothing here knows a model or a price."""

from jaxhedge.claims.base import Claim, Observable
from jaxhedge.claims.extremes import Maximum, Minimum
from jaxhedge.claims.observables import LETF, Asset, Average, Spot, Variance, Volatility
from jaxhedge.claims.payoffs import Call, DigitalCall, DigitalPut, Forward, Put
from jaxhedge.claims.spreads import CallSpread

# What a spec file may name, by `kind`.
PAYOFFS: dict[str, type[Claim]] = {
    cls.kind: cls for cls in (Call, Put, DigitalCall, DigitalPut, Forward, CallSpread)
}
OBSERVABLES: dict[str, type[Observable]] = {
    cls.kind: cls for cls in (Spot, Asset, LETF, Average, Variance, Volatility, Maximum, Minimum)
}

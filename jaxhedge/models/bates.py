"""Bates's model."""

from typing import ClassVar

from jaxhedge.models.heston import Heston
from jaxhedge.models.merton import JumpModel
from jaxhedge.params import Number, parameter


class Bates(JumpModel):
    """Heston's model, and jumps of N(jump_mean, jump_vol²) in log S at the yearly `jump_rate`."""

    kind: ClassVar[str] = "bates"
    between_jumps: ClassVar[type[Heston]] = Heston
    v0: Number = parameter(at_least=0, kw_only=True)
    kappa: Number = parameter(at_least=0, kw_only=True)
    theta: Number = parameter(at_least=0, kw_only=True)
    xi: Number = parameter(at_least=0, kw_only=True)
    rho: Number = parameter(at_least=-1, at_most=1, kw_only=True)

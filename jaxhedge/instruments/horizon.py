"""When a hedge across dates is closed."""

import equinox as eqx
import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.params import Number, Parameterised, parameter, require_flag


class Horizon(Parameterised):
    """The time at which money is counted.

    What pays before it earns interest until then. What is still alive then is worth its value under Q.

    Args:
        at: In years, above 0. Left out, it is the latest claim's maturity.
        unwind: Whether everything is sold, and the claim settled at its value, when the claim's barrier is hit.
    """

    at: Number = parameter(above=0, at_most=1000, default=None)
    unwind: bool = eqx.field(static=True, default=False, kw_only=True)

    def __check_init__(self) -> None:
        require_flag("unwind", self.unwind)
        if isinstance(self.at, np.ndarray) and (self.at <= 0).any():
            raise InputError(
                f"at is {self.at.min():g}, but the horizon must be positive. Give it in years from today."
            )

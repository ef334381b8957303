"""What an observable has come to so far, for a claim that is part-way through its life."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxhedge.core.checks import PERCENT, Check
from jaxhedge.core.numerics import safe_divide
from jaxhedge.errors import InputError
from jaxhedge.params import Number, Parameterised, concrete, parameter, require_count, unchecked

MAX_FIXINGS = 100_000
_FAR = (
    5.0  # A past price that is this many times the spot, or as small a part of it, is likelier in other units
)


class Past(Parameterised):
    """The part of an average, a variance, a volatility or an extreme that is already known.

    Args:
        value: The observable so far, in its own units: a price for an average or an extreme, a variance a year,
            or a volatility. At least 0, and above 0 if it is a price.
        fixings: For an average with fixings, how many are past, from 0 to 100,000.
        years: For a continuous average, a variance or a volatility, the time that `value` covers. At least 0.
    """

    value: Number = parameter(at_least=0)
    fixings: int | None = eqx.field(static=True, default=None)
    years: Number = parameter(at_least=0, at_most=1000, default=None)

    def __check_init__(self) -> None:
        if self.fixings is not None:
            require_count("fixings", self.fixings, at_least=0, at_most=MAX_FIXINGS)

    def share_to_come(self, maturity: Number, fixings: int | None) -> Number:
        """The weight in the whole of what is still to come: so many `fixings`, or `maturity` years."""
        if self.fixings is None or fixings is None:
            return maturity / (maturity + self.years)
        return fixings / (fixings + self.fixings)


def require_past(past: Past | None, owner: str, length: str | None, *, is_price: bool) -> None:
    """Raises `InputError` unless `past` has the key `length` and no other, as the observable `owner` needs."""
    if past is None:
        return
    example = "value = …" + (f", {length} = …" if length else "")
    if not isinstance(past, Past):
        raise InputError(f"past must be like Past({example.replace(' = ', '=')}), not {past!r}.")
    fix = f"Write past = {{ {example} }}."
    for key in ("fixings", "years"):
        if key != length and getattr(past, key) is not None:
            raise InputError(f"past has {key}, which does not apply to {owner}. {fix}")
    if length is not None and getattr(past, length) is None:
        raise InputError(f"past lacks {length}, which gives its weight in {owner}. {fix}")
    if is_price and (value := concrete(past.value)) is not None and np.any(value == 0):
        raise InputError(f"past has the value 0, but that of {owner} is a price. Give one above 0.")


def price_checks(past: Past | None, spot: Number) -> tuple[Check, ...]:
    if past is None:
        return ()
    message = (
        "past.value is {:g}, far from the spot, {:g}. Check that both are in the same units: with relative "
        "strikes it is a multiple of today's spot."
    )
    far = (past.value > _FAR * spot) | (past.value < spot / _FAR)
    return (
        Check.bad_input(past.value <= 0, "past.value is a price, so it must be above 0. Change past.value."),
        Check.warning(far, "past-far-from-spot", message, past.value, spot),
    )


def percent_checks(past: Past | None, power: int) -> tuple[Check, ...]:
    """For a past whose value is this `power` of a volatility."""
    if past is None:
        return ()
    message = f"past.value is {{:g}}, which is a volatility of {{:,.0%}}. Write 20% as {0.2**power:g}."
    vol = past.value ** (1 / power)
    return (Check.warning(vol >= 3, PERCENT, message, past.value, vol),)


def extended(past: Past | None, years: Number, blend: Callable[[Number, Number], Number]) -> Past:
    """With `years` more. `blend` gives the new value from the old one and the share of the time that is old."""
    value, before = (1.0, 0.0) if past is None else (past.value, past.years)
    value = blend(value, safe_divide(before, before + years))
    return unchecked(Past, value=value, fixings=None, years=jnp.asarray(before + years))


def in_words(past: Past | None) -> str:
    """A few words to follow the observable's name; none if there is no past."""
    if past is None:
        return ""
    if past.fixings is not None:
        span = f" over {past.fixings:,} fixing{'s' * (past.fixings != 1)}"
    else:
        span = "" if past.years is None else f" over {_shown(past.years, '.4g')} years"
    return f" ({_shown(past.value, '.7g')} so far{span})"


def _shown(value: Number, style: str) -> str:
    """Messages are written under `jit` too, where a number is not known."""
    known = concrete(value)
    return format(float(known), style) if known is not None and known.ndim == 0 else "…"

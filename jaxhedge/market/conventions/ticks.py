"""The steps in which prices move on American exchanges."""

import math

SHARE_TICK = 0.01
_STEP_UP = 3.0
# Below that price, and from it on.
_STANDARD, _PENNY_PROGRAMME = (0.05, 0.10), (0.01, 0.05)
_BY_UNDERLYING = {"SPX": _STANDARD} | dict.fromkeys(("SPY", "QQQ", "IWM", "XSP"), (0.01, 0.01))


def option_tick(underlying: str, price: float) -> float:
    """The penny programme's members change each year, so a quote in whole cents is taken to show one."""
    in_cents = abs(100 * price - round(100 * price)) < 1e-2
    return _BY_UNDERLYING.get(underlying, _PENNY_PROGRAMME if in_cents else _STANDARD)[price >= _STEP_UP]


def on_tick(price: float, tick: float, *, up: bool) -> float:
    """The nearest price on the tick in that direction, and at least one tick. A file's rounding error is none."""
    steps = round(price / tick, 2)
    return round(max(math.ceil(steps) if up else math.floor(steps), 1) * tick, 8)

"""The values of `--vary`."""

import math

import numpy as np

from jaxhedge.app.spec.toml_text import join_key, split_key
from jaxhedge.errors import InputError

_FORMS = "Write --vary model.rho=0.5,0.9 for a list, or --vary model.rho=0:0.9:10 for even steps."


def parse_vary(options: list[str]) -> dict[str, np.ndarray]:
    """`key=a,b,c` lists values, and `key=a:b:n` is n even steps from a to b."""
    from jaxhedge.studies.sweep import require_size

    if not options:
        raise InputError(f"A sweep needs a key to vary. {_FORMS}")
    parsed: dict[str, tuple[list[float], int | None]] = {}
    for option in options:
        name, equals, text = option.partition("=")
        if not equals:
            raise InputError(f"--vary {option} has no values. {_FORMS}")
        if (key := join_key(split_key(name))) in parsed:
            raise InputError(f"--vary names {key} twice. Give all its values in one list.")
        parsed[key] = _parse_values(key, text.strip().strip("[]"))
    require_size([count or len(values) for values, count in parsed.values()])
    return {
        key: np.array(values) if count is None else _steps(values[0], values[1], count)
        for key, (values, count) in parsed.items()
    }


def _parse_values(key: str, text: str) -> tuple[list[float], int | None]:
    stepped = ":" in text
    try:
        values = [float(part) for part in text.split(":" if stepped else ",")]
    except ValueError:
        values = []
    if not values or not all(map(math.isfinite, values)) or (stepped and len(values) != 3):
        raise InputError(f"--vary {key} has the values {text!r}, which are not finite numbers. {_FORMS}")
    if not stepped:
        return values, None
    if not values[2].is_integer() or values[2] < (1 if values[0] == values[1] else 2):
        raise InputError(
            f"--vary {key} asks for {values[2]:g} steps. In a:b:n, n counts the points: 2 or more, and whole."
        )
    return values[:2], int(values[2])


def _steps(first: float, last: float, count: int) -> np.ndarray:
    """Rounded, so that 0:1:11 holds 0.3 and not 0.30000000000000004."""
    scale = max(abs(first), abs(last))
    digits = 14 - math.floor(math.log10(scale)) if 1e-100 < scale < 1e14 else None
    steps = np.linspace(first, last, count)
    return steps if digits is None else steps.round(digits)

"""The largest inputs that are read. A full day of SPX quotes has about 30,000 rows and 5 MB."""

from jaxhedge.errors import InputError

MAX_BYTES = 200_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 40_000_000
MAX_STRIKES = 50_000


def check_size(name: str, count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise InputError(
            f"{name} is too large: it has more than the limit of {limit:,} {unit}. "
            "Keep only the underlying, dates and expiries that you need."
        )

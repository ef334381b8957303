"""The units in a contract on an Indian index, which the exchanges revise as its level changes."""

from datetime import date

# Each lot, from the first expiry that had it. Old and new lots trade side by side for some weeks.
_LOTS = {
    "NIFTY": {"2021-01-01": 75, "2021-07-29": 50, "2024-05-02": 25, "2025-01-02": 75, "2026-01-01": 65},
    "BANKNIFTY": {"2021-01-01": 25, "2023-07-27": 15, "2025-02-01": 30, "2025-07-01": 35, "2026-01-01": 30},
    "FINNIFTY": {"2021-01-01": 40, "2024-07-30": 25, "2025-02-01": 65, "2026-01-01": 60},
    "MIDCPNIFTY": {
        "2023-01-01": 75,
        "2024-07-29": 50,
        "2025-02-01": 120,
        "2025-07-01": 140,
        "2026-01-01": 120,
    },
    "SENSEX": {"2024-01-01": 10, "2025-01-10": 20},
}
KNOWN_UNTIL = date(2026, 12, 31)


def lot_on(index: str, day: date) -> int | None:
    """The lot of the contracts that expire on `day`."""
    lots = [lot for start, lot in _LOTS.get(index, {}).items() if start <= day.isoformat()]
    return lots[-1] if lots else None


def all_lots(index: str) -> list[int]:
    """The latest first."""
    return list(dict.fromkeys(reversed(_LOTS.get(index, {}).values())))

"""Users' text on a terminal stays text: never an escape. Every command loads this, so it imports little."""

import re
import sys

# Control characters other than the line break, and those that reorder text.
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def harmless(text: str) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def complain(label: str, message: str | Exception) -> None:
    """An error or a warning, on standard error. Lines are left whole, so that they can be searched."""
    print(f"{label}: {harmless(str(message))}", file=sys.stderr)

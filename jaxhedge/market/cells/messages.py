"""Putting pieces of a user's file into a message."""

from collections.abc import Iterable


def shown(text: str, *, limit: int = 60) -> str:
    """The text, cut short, and with nothing in it that a terminal would act on."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text[: 4 * limit]).strip()
    return plain if len(plain) <= limit else plain[: limit - 1] + "…"


def listed(items: Iterable[object], *, limit: int = 12, separator: str = ", ") -> str:
    words = [shown(str(item), limit=400) for item in items]
    more = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return separator.join(words[:limit]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

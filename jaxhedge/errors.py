"""The errors and warnings that users see. Nothing here imports JAX."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


class JaxhedgeError(Exception):
    """A fault whose message names the cause and the fix."""

    exit_status = 1


class InputError(JaxhedgeError, ValueError):
    """An argument, key or file cannot be used."""

    exit_status = 2


class NoSolutionError(JaxhedgeError, ArithmeticError):
    """The input is well formed, but the problem has no answer."""

    exit_status = 3


@dataclass(frozen=True)
class Notice:
    """A warning on a result: a stable `code` for programs and a `message` for people."""

    code: str
    message: str

    def __str__(self) -> str:
        return self.message


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, then lists them all."""
    choices = list(known)
    nearest = difflib.get_close_matches(word, choices, n=1, cutoff=0.45)
    offer = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{offer}Choose from: {', '.join(choices)}."

"""The errors and warnings that users see. Nothing here imports JAX."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


class JaxhedgeError(Exception):
    """The base of this package's errors. Its message names the cause and the fix.

    `exit_status` is what the command line exits with.
    """

    exit_status = 1


class InputError(JaxhedgeError, ValueError):
    """An argument, key or file cannot be used. Its exit status, and a result's `status` under `jit`, is 2."""

    exit_status = 2


class NoSolutionError(JaxhedgeError, ArithmeticError):
    """The input is well formed, but the problem has no answer. Its exit status, and a result's, is 3."""

    exit_status = 3


@dataclass(frozen=True)
class Notice:
    """A warning on a result.

    Args:
        code: A stable name for programs to test, such as "step-bias".
        message: The cause and the fix, for people. `str` gives it too.
    """

    code: str
    message: str

    def __str__(self) -> str:
        return self.message


def with_code(notice: Notice) -> str:
    """Its message, and the code under which the manual lists it."""
    return f"{notice.message} [{notice.code}]"


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, then lists them all."""
    choices = list(known)
    nearest = difflib.get_close_matches(word, choices, n=1, cutoff=0.45)
    offer = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{offer}Choose from: {', '.join(choices)}."

"""Failures and warnings as data, so that they survive `jit` and `vmap`."""

from collections.abc import Iterable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxhedge.errors import InputError, JaxhedgeError, NoSolutionError, Notice

OK, BAD_INPUT, NO_SOLUTION = 0, InputError.exit_status, NoSolutionError.exit_status
PERCENT = "percent"  # The code of a warning that may be the cause of any failure
_FEW = 64


class Wording(NamedTuple):
    status: int
    code: str
    template: str
    blanks: int


class Check(eqx.Module):
    """A condition, and what to say if it is raised. Scalar `values` fill the template's `{}` blanks."""

    raised: ArrayLike
    values: tuple[ArrayLike, ...]
    wording: Wording = eqx.field(static=True)

    @classmethod
    def warning(cls, raised: ArrayLike, code: str, template: str, *values: ArrayLike) -> "Check":
        return cls._of(raised, values, Wording(OK, code, template, len(values)))

    @classmethod
    def bad_input(cls, raised: ArrayLike, template: str, *values: ArrayLike) -> "Check":
        return cls._of(raised, values, Wording(BAD_INPUT, "bad-input", template, len(values)))

    @classmethod
    def no_solution(cls, raised: ArrayLike, code: str, template: str, *values: ArrayLike) -> "Check":
        return cls._of(raised, values, Wording(NO_SOLUTION, code, template, len(values)))

    @classmethod
    def _of(cls, raised: ArrayLike, values: tuple[ArrayLike, ...], wording: Wording) -> "Check":
        """Equinox's constructor takes 50 µs, and every eager call makes a few checks."""
        check = object.__new__(cls)
        vars(check).update(raised=raised, values=values, wording=wording)
        return check


class Diagnostics(eqx.Module):
    """All the checks of one result, packed into three arrays. The first failure sets the status."""

    status: Array
    raised: Array
    values: Array
    wordings: tuple[Wording, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, checks: Iterable[Check]) -> "Diagnostics":
        listed = list(checks)
        raised = jnp.array([check.raised for check in listed], dtype=bool)
        values = jax.lax.stop_gradient(_vector([value for check in listed for value in check.values]))
        status = jnp.asarray(OK)
        for check in reversed(listed):
            if check.wording.status != OK:
                status = jnp.where(check.raised, check.wording.status, status)
        return cls(status, raised, values, tuple(check.wording for check in listed))

    def has(self, codes: Iterable[str]) -> Array:
        """Whether a check with one of these codes is raised."""
        return (self.raised & np.isin([wording.code for wording in self.wordings], list(codes))).any(axis=-1)

    def or_instead(self, other: "Diagnostics", where: Array) -> "Diagnostics":
        """These checks or, where the condition holds, the other's."""
        return Diagnostics(
            jnp.where(where, other.status, self.status),
            jnp.concatenate([self.raised & ~where, other.raised & where]),
            jnp.concatenate([self.values, other.values]),
            self.wordings + other.wordings,
        )

    def warnings(self) -> tuple[Notice, ...]:
        return tuple(notice for status, notice in self._notices() if status == OK)

    def failure(self) -> JaxhedgeError | None:
        """The error that an eager call raises, if there is one."""
        for status, notice in self._notices():
            if status != OK:
                hints = [hint.message for hint in self.warnings() if hint.code == PERCENT]
                return (InputError if status == BAD_INPUT else NoSolutionError)(
                    " ".join([notice.message, *hints])
                )
        return None

    def _notices(self) -> Iterable[tuple[int, Notice]]:
        """Each raised check. In a batch it is worded for the first element that raised it."""
        size = int(np.size(self.status))
        raised = np.asarray(self.raised).reshape(size, len(self.wordings))
        values = np.asarray(self.values).reshape(size, self.values.shape[-1])
        start = 0
        for wording, flags in zip(self.wordings, raised.T, strict=True):
            if flags.any():
                message = wording.template
                if wording.blanks:
                    message = message.format(*values[flags.argmax(), start : start + wording.blanks])
                if np.ndim(self.status):
                    message += f" (In {flags.sum()} of {size} elements; the first is {flags.argmax()}.)"
                yield wording.status, Notice(wording.code, message)
            start += wording.blanks


def _vector(scalars: list[ArrayLike]) -> Array:
    """In one kernel. Joined, each scalar would first be spread over the whole of a batch, in a buffer of its own."""
    if len(scalars) > _FEW:
        return jnp.array(scalars, dtype=float)
    places, vector = np.arange(len(scalars)), jnp.zeros(len(scalars))
    for place, scalar in enumerate(scalars):
        vector = jnp.where(places == place, scalar, vector)
    return vector

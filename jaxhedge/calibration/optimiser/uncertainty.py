"""The covariance of a fit's estimates, and which of them the data do not identify."""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.calibration.optimiser.minimise import Criterion, DataT, Minimum, Prior
from jaxhedge.calibration.optimiser.unknowns import Entry, Unknowns, Value, Values, place
from jaxhedge.errors import Notice
from jaxhedge.params import Range
from jaxhedge.runtime.programs import program

_FLAT = 1e-9  # A curvature below this share of the diagonal is rounding
_NO_EFFECT = 1e-13  # Likewise for the mean curvature along a typical move of one unknown


@dataclasses.dataclass(frozen=True, eq=False)
class Covariance:
    """Of some entries' estimates. Those `unknown` have no standard error, and zeros in the matrix."""

    entries: tuple[Entry, ...] = ()
    matrix: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 0)))
    unknown: frozenset[Entry] = frozenset()
    warnings: tuple[Notice, ...] = ()

    def standard_errors(self) -> dict[Entry, float | None]:
        errors = np.sqrt(np.diag(self.matrix).clip(min=0)).tolist()
        return {
            e: None if e in self.unknown else error for e, error in zip(self.entries, errors, strict=True)
        }

    def beside(self, other: "Covariance") -> "Covariance":
        """With the estimates of an independent fit, which replace any of the same entries."""
        kept = [at for at, entry in enumerate(self.entries) if entry not in other.entries]
        matrix = np.pad(self.matrix[np.ix_(kept, kept)], (0, len(other.entries)))
        matrix[len(kept) :, len(kept) :] = other.matrix
        entries = tuple(self.entries[at] for at in kept) + other.entries
        unknown = (self.unknown - set(other.entries)) | other.unknown
        return Covariance(entries, matrix, unknown, self.warnings + other.warnings)

    def extended(self, entries: Sequence[Entry], slopes: np.ndarray, variances: Value = 0.0) -> "Covariance":
        """With further estimates that have these slopes in the present ones, and noise of their own."""
        mapping = np.vstack(
            [np.eye(len(self.entries)), np.reshape(slopes, (len(entries), len(self.entries)))]
        )
        own = np.concatenate([np.zeros(len(self.entries)), np.broadcast_to(variances, len(entries))])
        matrix = mapping @ self.matrix @ mapping.T + np.diag(own)
        return dataclasses.replace(self, entries=(*self.entries, *entries), matrix=matrix)


def covariance_of(
    criterion: Criterion[DataT],
    unknowns: Unknowns,
    minimum: Minimum,
    data: DataT,
    *,
    observations: int,
    evidence: str,
    prior: Prior | None = None,
    overlap: int | None = 0,
) -> Covariance:
    """The sandwich H⁻¹·V·H⁻¹, with H the loss's curvature and V the variance of its gradient.

    It holds when the likelihood is only approximate. An observation may be correlated with the `overlap`
    before it; None instead takes residuals to be independent and of one variance, which suits a few of them.
    `evidence` names the data in a warning.
    """
    numbers = unknowns.read(minimum.values)
    if criterion.separable:
        slopes, curvature = criterion.in_numpy(unknowns, minimum.values, data).derivatives(numbers)
    else:
        slopes, curvature = jax.device_get(
            _derivatives(minimum.values, data, numbers, criterion=criterion, unknowns=unknowns)
        )
    slopes, terms = slopes[:observations], minimum.terms[:observations]
    if overlap is None:
        spread = curvature * (terms @ terms) / max(observations - len(numbers), 1)
    else:
        spread = long_run_variance(slopes * terms[:, None] if criterion.squares else slopes, overlap)
    certainty = np.diag((prior or Prior.flat(len(numbers))).precisions)
    curvature, spread = curvature + certainty, spread + certainty

    pairs = list(zip(numbers, unknowns.ranges, strict=True))
    typical = np.array([_typical_move(*pair) for pair in pairs])
    scale = np.sqrt(np.nan_to_num(np.diag(curvature)).clip(min=0))
    room = np.array([min(number - allowed.low, allowed.high - number) for number, allowed in pairs])
    # The search only approaches a bound, so one counts as reached when the data cannot tell the difference.
    bound = (room * scale.clip(1e-300, 1e6) < 0.02) & (room < 1e-3 * np.maximum(typical, 0.1))
    lost = ~bound & ((scale * typical) ** 2 < _NO_EFFECT * observations)
    active = np.flatnonzero(~bound & ~lost)
    block, scales = np.ix_(active, active), np.outer(scale[active], scale[active])
    strengths, directions = np.linalg.eigh(np.nan_to_num(curvature[block] / scales))
    firm = strengths > _FLAT
    lost[active] = (directions[:, ~firm] ** 2).sum(axis=1) > 1e-4
    inverse = (directions[:, firm] / strengths[firm]) @ directions[:, firm].T / scales
    matrix = np.zeros_like(curvature)
    matrix[block] = inverse @ spread[block] @ inverse
    matrix[lost], matrix[:, lost] = 0.0, 0.0

    entries = np.array([str(entry) for entry in unknowns.entries])
    limited = np.array([allowed.low > -math.inf or allowed.high < math.inf for allowed in unknowns.ranges])
    vague = np.diag(matrix) > np.where(limited, typical, np.maximum(np.abs(numbers), 1.0)) ** 2
    notices = _notices(evidence, entries[bound].tolist(), entries[lost].tolist(), entries[vague].tolist())
    unknown = frozenset(entry for entry, flag in zip(unknowns.entries, bound | lost, strict=True) if flag)
    return Covariance(unknowns.entries, matrix, unknown, tuple(notices))


def long_run_variance(scores: np.ndarray, overlap: int) -> np.ndarray:
    """The variance of the sum of the rows, by Newey and West with a bandwidth of twice the overlap."""
    variance = scores.T @ scores
    for lag in range(1, min(2 * overlap + 1, len(scores))):
        product = scores[lag:].T @ scores[:-lag]
        variance += (1 - lag / (2 * overlap + 1)) * (product + product.T)
    return variance


def slopes_of(function: Callable[[Values], Value], unknowns: Unknowns, values: Values) -> np.ndarray:
    """The Jacobian of a cheap function, by differences that stay in range. It compiles nothing more."""
    numbers, base, columns = unknowns.read(values), np.ravel(function(values)), []
    for at, (number, allowed) in enumerate(zip(numbers, unknowns.ranges, strict=True)):
        step = 1e-7 * max(abs(number), 1e-3)
        step = step if number + step < allowed.high else -step
        moved = place(values, unknowns.entries[at : at + 1], np.array([number + step]))
        columns.append((np.ravel(function(moved)) - base) / step)
    return np.reshape(columns, (len(numbers), len(base))).T


@program
def _derivatives(
    values: Values, data: DataT, numbers: np.ndarray, *, criterion: Criterion[DataT], unknowns: Unknowns
) -> tuple[Array, Array]:
    """Each term's gradient, and the loss's curvature: for residuals, that of Gauss and Newton."""

    def terms(numbers: Array) -> Array:
        return criterion.terms(place(values, unknowns.entries, numbers), data)

    if criterion.squares:
        slopes = jax.jacfwd(terms)(numbers)
        return slopes, slopes.T @ slopes

    def gradient(numbers: Array) -> tuple[Array, Array]:
        each, pull = jax.vjp(terms, numbers)
        return each, pull(jnp.ones_like(each))[0]

    slopes, curvature = jax.lax.map(
        lambda way: jax.jvp(gradient, (numbers,), (way,))[1], jnp.eye(len(numbers))
    )
    return slopes.T, curvature


def _typical_move(number: float, allowed: Range) -> float:
    if allowed.high - allowed.low < math.inf:
        return (allowed.high - allowed.low) / 2
    room = min(number - allowed.low, allowed.high - number)
    return room if room < math.inf else max(abs(number), 0.1)


def _notices(
    evidence: str, bound: Collection[str], lost: Collection[str], vague: Collection[str]
) -> Iterator[Notice]:
    if bound:
        yield Notice(
            "at-bound",
            f"The fit to {evidence} ends on a bound of {', '.join(bound)}, where there is no standard error.",
        )
    if lost:
        yield Notice(
            "not-identified",
            f"The fit to {evidence} cannot identify {', '.join(lost)}: other values fit as well, so there "
            "is no standard error. State a value, or give other data.",
        )
    if vague:
        yield Notice(
            "weakly-identified",
            f"The fit to {evidence} can barely identify {', '.join(vague)}: the standard error is larger "
            "than the value or than half its range. State a value if you know one.",
        )

"""Exact derivatives of a hedge in each of its inputs, as a labelled table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple, cast

import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import maturity_of
from jaxhedge.claims.spreads import TERMS
from jaxhedge.core.plain import Document
from jaxhedge.errors import InputError, Notice, suggest
from jaxhedge.hedging.slopes import slopes
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult, require_one_hedge
from jaxhedge.results.deferred import deferred
from jaxhedge.results.shown import Shown
from jaxhedge.studies.keys import Key, catalogue, find_key, is_date

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxhedge.problem.dated import DatedProblem
    from jaxhedge.results.listed_hedge import Hedge

_MOST_ENTRIES = 100  # A longer field is data, such as samples, and a longer book has only `strike`.
_KINK = "The hedge has a kink there, and so no derivative. Use sweep to see both sides."


class Derivatives(NamedTuple):
    """The change in each figure for one more unit of one input."""

    rmse: np.ndarray
    cost: np.ndarray
    bond: np.ndarray
    forward: np.ndarray
    weights: np.ndarray
    extra_weights: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(Shown):
    """Partial derivatives, with one row for each name. `table["rho"]` is one row.

    Each is the change in a figure of the best hedge for one more unit of the input, so positive means a rise.

    Attributes:
        names: The inputs.
        values: Their values; NaN for a budget that is not set, or for the strikes of a book.
        strikes: Those of the columns of `weights`.
        rmse: The derivatives of the error.
        cost: Those of the cost.
        bond: Those of the bond's units.
        forward: Those of the forward's units.
        weights: Those of each option's weight; on a strip, of the density.
        extra_weights: Those of each extra instrument's.
        warnings: Where a derivative is missing or holds only nearby.
        maturities: Across dates, those of the columns of `weights`. None on one date.
    """

    shown_as: ClassVar[str] = "sensitivities"

    names: tuple[str, ...]
    values: np.ndarray
    strikes: np.ndarray
    rmse: np.ndarray
    cost: np.ndarray
    bond: np.ndarray
    forward: np.ndarray
    weights: np.ndarray
    extra_weights: np.ndarray
    warnings: tuple[Notice, ...]
    maturities: np.ndarray | None = None

    def __getitem__(self, name: str) -> Derivatives:
        if name not in self.names:
            raise KeyError(f"There is no sensitivity to {name!r}. {suggest(str(name), self.names)}")
        return Derivatives(*(getattr(self, field)[self.names.index(name)] for field in Derivatives._fields))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def to_dict(self) -> Document:
        """Plain values that JSON can hold, with None where there is no derivative."""
        return deferred("presentation.printing:document")(self)

    def to_frame(self, *, weights: bool = False) -> "pd.DataFrame":
        """The input's value and the derivatives of the figures; with `weights`, a column for each strike."""
        import pandas as pd

        index = pd.Index(self.names, name="name")
        if weights and self.maturities is not None:
            options = pd.MultiIndex.from_arrays([self.maturities, self.strikes], names=["maturity", "strike"])
            return pd.DataFrame(self.weights, index, options)
        if weights:
            return pd.DataFrame(self.weights, index, pd.Index(self.strikes, name="strike"))
        columns = {name: getattr(self, name) for name in ("rmse", "cost", "bond", "forward")}
        return pd.DataFrame({"value": self.values, **columns}, index)

    def plot(self, ax: "Axes | None" = None, *, value: str = "rmse") -> "Axes":
        """Draws the effect on `value` of a 1% rise in each input, on the matplotlib axes given."""
        return deferred("presentation.plots.study_plots:plot_sensitivities")(self, ax, value=value)


def sensitivities(result: HedgeResult, *, keys: Sequence[str] | None = None) -> Sensitivities:
    """How the best hedge changes with each input, the others held fixed, by forward-mode differentiation.

    The weights move with the input, so these are not the Greeks of a position held.

    Args:
        result: One hedge, as `hedge` returned it.
        keys: The inputs. By default they are the model's parameters (`rho`, `vol[1]`), the overrides under Q
            (`pricing.xi`), `maturity`, `strike` and `budget`. Any other real key of a sweep will do, such as
            `claim.on.leverage`. Across dates, a date that agrees with another has no derivative.

    Returns:
        For each input, the change in the error, the cost and the holdings for one more unit of it.

    >>> import jaxhedge as jh
    >>> h = jh.hedge(jh.GBM(spot=1, vol=0.2), jh.Call(1.0), jh.Ladder([0.9, 1.1]), maturity=1)
    >>> jh.sensitivities(h).names
    ('spot', 'drift', 'rate', 'dividend', 'vol', 'maturity', 'strike', 'budget')
    """
    require_one_hedge("sensitivities", result)
    problem = result.problem
    rows = _standard_rows(problem) if keys is None else _chosen_rows(problem, keys)
    moved = {name: _mover(problem, key) for name, key in rows.items()}
    distinct = tuple(dict.fromkeys(key for key in moved.values() if key is not None))
    moves_strikes = any(key.field == "strikes" for key in distinct)
    found_slopes = slopes(result, _Move(distinct), len(distinct), moves_strikes=moves_strikes)
    *found, budgets = (np.concatenate([rows, np.zeros((1, *rows.shape[1:]))]) for rows in found_slopes)

    table = []
    for name, key in moved.items():
        place = len(distinct) if key is None else distinct.index(key)  # The last row is all zeros.
        # A budget given as a fraction is moved through that fraction.
        scale = budgets[place] if key is not None and key.field != rows[name].field else 1.0
        table.append([column[place] / scale if scale else column[place] * 0 for column in found])
    columns = Derivatives(*(np.array(column) + 0.0 for column in zip(*table, strict=True)))
    budget = math.nan if result.budget is None else float(result.budget)
    values = [budget if key.name == "limits.budget" else key.read(problem) for key in rows.values()]
    warnings = _warnings(problem, tuple(rows), columns)
    maturities = np.asarray(cast("Hedge", result).maturities) if _is_dated(problem) else None
    return Sensitivities(
        tuple(rows), np.array(values), np.asarray(result.strikes), *columns, warnings, maturities
    )


def _standard_rows(problem: Problem) -> dict[str, Key]:
    known, overrides = catalogue(problem), problem.pricing or {}
    rows: dict[str, Key] = {}
    for table in ("model", "pricing"):
        for key in known.values():
            unset = table == "pricing" and isinstance(overrides, dict) and key.field not in overrides
            short = math.prod(key.shape) <= _MOST_ENTRIES or key.field == "correlation"
            if key.table == table and key.kind == "real" and short and not unset:
                rows |= {entry.name.removeprefix("model."): entry for entry in key.entries()}
    for name in ("maturity", "claim.maturity", "horizon.at"):
        if name in known and _date_objection(problem, known[name]) is None:
            rows[name] = known[name]
    if "claim.strike" in known:
        rows["strike"] = known["claim.strike"]
        if 1 < sum(claim.size for claim in problem.claims) <= _MOST_ENTRIES:
            rows |= _each_strike(problem, known)
    rates = {name: known.get(f"claim.{name}") for name in TERMS[2:]}  # Of call spreads
    rows |= {name: rate for name, rate in rates.items() if rate is not None and rate.is_set(problem)}
    rows["budget"] = known["limits.budget"]
    if problem.limits.budget_fraction is not None:
        rows["budget_fraction"] = known["limits.budget_fraction"]
    return rows


def _is_dated(problem: Problem) -> bool:
    return problem.instruments.form == "calendar"


def _date_objection(problem: Problem, key: Key) -> str | None:
    """Why there is no derivative in this date, and the fix; None if there is one."""
    if not _is_dated(problem):
        return None
    from jaxhedge.studies.date_kinks import kink

    if not key.is_set(problem):
        return f"{key.name} is not set, so it has no derivative. Set it in the hedge."
    if key.name == "maturity" and all(maturity_of(one) is not None for one in problem.claims):
        return "Every claim has a maturity of its own, so maturity moves none. Use claim.maturity."
    if parted := kink(cast("DatedProblem", problem), key):
        return f"{key.name} would part {parted}. {_KINK}"
    return None


def _each_strike(problem: Problem, known: dict[str, Key]) -> dict[str, Key]:
    """`strike[i]` is that of the book's claim i. A list of strikes counts as one claim for each."""
    rows: dict[str, Key] = {}
    start = 0
    for place, claim in enumerate(problem.claims):
        if key := known.get(f"claim[{place}].strike" if len(problem.claims) > 1 else "claim.strike"):
            rows |= {f"strike[{start + i}]": entry for i, entry in enumerate(key.entries())}
        start += claim.size
    return rows


def _chosen_rows(problem: Problem, names: Sequence[str]) -> dict[str, Key]:
    names = [names] if isinstance(names, str) else list(names)
    if not names:
        raise InputError('keys is empty. Leave it out, or name some, such as ["rho", "maturity"].')
    standard, rows = _standard_rows(problem), {}
    for name in names:
        if is_date(name) and name not in standard:
            if not _is_dated(problem):
                raise InputError(f"This hedge has one date, maturity, and {name} would leave it. {_KINK}")
            if objection := _date_objection(problem, find_key(problem, name)):
                raise InputError(objection)
        elif name not in standard and "." not in str(name):
            raise InputError(f"There is no sensitivity to {name!r}. {suggest(str(name), standard)}")
        key = rows[name] = standard.get(name) or find_key(problem, name)
        if key.kind != "real" or key.table == "holdings":
            raise InputError(f"{name} shapes the problem, so it has no derivative. Use sweep to vary it.")
        unset = key.table == "limits" or key.field == "price"
        if unset and key.field != "budget" and math.isnan(key.read(problem)):
            raise InputError(
                f"{name} is not set to one number, so it has no derivative. Set it in the hedge."
            )
    return rows


def _mover(problem: Problem, key: Key) -> Key | None:
    """The key to differentiate in; None for a budget that is not set, since no limit is a slack one."""
    if key.name != "limits.budget" or problem.limits.budget is not None:
        return key
    return None if problem.limits.budget_fraction is None else find_key(problem, "limits.budget_fraction")


@dataclass(frozen=True)
class _Move:
    keys: tuple[Key, ...]

    def __call__(self, problem: Problem, steps: Array) -> Problem:
        # An override under Q that is not yet set starts from the model's value, so it moves last.
        for place, key in sorted(enumerate(self.keys), key=lambda item: item[1].table == "pricing"):
            problem = key.write(problem, steps[place], add=True)
        return problem


def _warnings(problem: Problem, names: tuple[str, ...], columns: Derivatives) -> tuple[Notice, ...]:
    found = []
    if problem.limits.whole_contracts:
        message = (
            "The sensitivities hold the whole contracts fixed, so the options' weights do not move. "
            "A large enough change gives other contracts: use sweep to see it."
        )
        found.append(Notice("fixed-set", message))
    elif problem.limits.is_discrete:
        message = (
            "The sensitivities hold the set of options fixed. A large enough change gives other strikes: "
            "use sweep to see it."
        )
        found.append(Notice("fixed-set", message))
    finite = np.all(
        [np.isfinite(column).reshape(len(names), column[0].size).all(axis=1) for column in columns], 0
    )
    if not finite.all():
        missing = ", ".join(name for name, good in zip(names, finite, strict=True) if not good)
        message = f"The hedge has no finite derivative here in {missing}. Use sweep to see how it changes."
        found.append(Notice("no-derivative", message))
    return tuple(found)

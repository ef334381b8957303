"""sweep(): read the grid, split it into blocks of one structure, and solve each."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxhedge.core.progress import progress as progress_bar
from jaxhedge.engines.base import Engine
from jaxhedge.engines.registry import is_auto, stand_in
from jaxhedge.errors import InputError, JaxhedgeError, Notice
from jaxhedge.hedging.hedge import prepare
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import MAX_STRIKES, Ladder
from jaxhedge.instruments.limits import Limits
from jaxhedge.models.base import Model
from jaxhedge.models.sampling import HasSampler
from jaxhedge.params import Number, replace, require_count, require_flag
from jaxhedge.problem.checked import Problem
from jaxhedge.problem.validation import Pricing
from jaxhedge.studies.keys import Key
from jaxhedge.studies.sweep.axes import (
    Setter,
    checked,
    has_default_drift,
    has_drift,
    is_carry,
    moves_forward,
    read_axes,
    require_even,
)
from jaxhedge.studies.sweep.engine_plan import covering_engine
from jaxhedge.studies.sweep.methods import FEW_POINTS, Block, in_tiles, pick, point_by_point
from jaxhedge.studies.sweep.recorder import Ledger
from jaxhedge.studies.sweep.result import Sweep

_CLOSED_FORM_LIMITS = ("budget", "budget_fraction", "spread_aversion")
_FOLLOWED = Notice(
    "drift-follows-rate",
    "The drift equals rate − dividend, so it moves with them. Pass drift_follows_rate=False to hold it.",
)


def sweep(
    model: Model,
    claim: Any,
    instruments: Any,
    vary: Mapping[str, Any],
    *,
    maturity: Number = None,
    limits: Limits | None = None,
    engine: Engine | str | None = None,
    pricing: Pricing = None,
    drift_follows_rate: bool | None = None,
    weights: bool = True,
    memory: int = 2**29,
    devices: Sequence[Any] | None = None,
    progress: bool | Callable[[int, int], object] = False,
) -> Sweep:
    """`hedge` at every combination of the values in `vary`, whose keys are those of a spec file.

    The last key moves fastest. A point that fails is marked with its reason, and the rest go on.

    `drift_follows_rate` keeps the drift at rate − dividend when those are varied; left out, it does so if the
    drift has that value now. `weights=False` keeps only the figures of each hedge. `memory` bounds the
    working memory in bytes, over all `devices` (by default, every process's). `progress` is True for a bar on
    a terminal, or a function of the points done and their total.

    >>> import jaxhedge as jh
    >>> vary = {"model.vol": [0.1, 0.2], "claim.strike": [0.9, 1.0, 1.1]}
    >>> jh.sweep(jh.GBM(spot=1, vol=0.2), jh.Call(1.0), jh.Ladder([0.95, 1.05]), vary, maturity=1).rmse.shape
    (2, 3)
    """
    require_flag("weights", weights)
    require_count("memory", memory, at_least=2**10, at_most=2**50)
    if devices is not None and not _are_devices(devices):
        raise InputError("devices must be jax.devices(), or a list of some of jax.local_devices().")
    if maturity is None and isinstance(vary, Mapping) and "maturity" in vary:
        maturity = 1.0  # Every point sets its own.
    base = prepare(
        model, claim, instruments, maturity=maturity, limits=limits, engine=engine, pricing=pricing
    )
    # The plan for the base point is dropped, since the sizes must suit the whole range.
    base = replace(base, engine=engine if isinstance(engine, Engine) else type(base.engine)())
    axes = read_axes(base, vary)
    if (
        is_auto(engine)
        and isinstance(base.instruments, Ladder)
        and all(key.table != "engine" for key in axes)
    ):
        base = replace(base, reserve=stand_in(base.engine, base.exposure().models, base.claims + base.extra))
    chain = None if isinstance(instruments, Instruments) else instruments
    if any(key.kind == "spacing" for key in axes):
        require_even(base.instruments)
    follows = _drift_follows(base.model, drift_follows_rate) and any(map(is_carry, axes))
    vectors = _vectors(base, axes, chain) if weights else ()
    size = math.prod(len(values) for values in axes.values())

    with _reporter(progress, size) as advance:
        ledger = Ledger(size, advance)
        ledger.require_room(_width(base, axes) * (("weights" in vectors) + ("strikes" in vectors)))
        if follows and drift_follows_rate is None:
            ledger.notices.append(_FOLLOWED)
        stepwise = _is_stepwise(base, axes, chain, few=FEW_POINTS if devices is None else 0)
        for block in _blocks(base, axes, follows, vectors, ledger, chain, batched=not stepwise):
            if stepwise:
                point_by_point(block, ledger, chain)
            else:
                chosen = devices or jax.devices()
                in_tiles(block, ledger, memory=memory, devices=chosen, always=devices is not None)
    return Sweep.of(base, Setter(tuple(axes), follows), list(axes.values()), chain, ledger, weights=weights)


def _needs_programme(base: Problem, axes: Mapping[Key, np.ndarray]) -> bool:
    return base.needs_programme or any(
        key.table == "limits" and key.field not in _CLOSED_FORM_LIMITS for key in axes
    )


def _shapes(key: Key, base: Problem, chain: Any) -> bool:
    """Whether each value of the key needs a program of its own."""
    # More steps are no safer for a model that takes one a day: they are another model.
    dictates_steps = isinstance(base.model, HasSampler) and base.model.sampler().discrete
    by_value = (key.name == "maturity" and dictates_steps) or (chain is not None and moves_forward(key))
    return key.table != "limits" and (key.kind != "real" or by_value)


def _is_stepwise(base: Problem, axes: Mapping[Key, np.ndarray], chain: Any, *, few: int) -> bool:
    """Whether to go point by point: for legs or lots, or where a compiled programme would serve few points."""
    if not _needs_programme(base, axes):
        return False
    discrete = base.limits.is_discrete or any(key.field == "max_legs" for key in axes)
    served = math.prod(len(values) for key, values in axes.items() if not _shapes(key, base, chain))
    return discrete or served < few or not isinstance(base.instruments, Ladder)


def _blocks(
    base: Problem,
    axes: dict[Key, np.ndarray],
    follows: bool,
    vectors: tuple[str, ...],
    ledger: Ledger,
    chain: Any,
    *,
    batched: bool,
) -> Iterator[Block]:
    """A block for each combination of the keys that shape the compiled program."""
    chain = chain if batched else None  # Point by point, the options are chosen again anyway.

    def stage(key: Key) -> int:
        if key.table == "limits":
            return 3
        if _shapes(key, base, chain):
            return 0
        return 2 if key.table == "claims" else 1

    keys = sorted(axes, key=stage)
    values = [axes[key] for key in keys]
    points = np.arange(ledger.size).reshape([len(v) for v in axes.values()])
    points = points.transpose([list(axes).index(key) for key in keys])
    split = sum(stage(key) == 0 for key in keys)
    shaper, setter = Setter(tuple(keys[:split]), follows), Setter(tuple(keys[split:]), follows)
    for index in np.ndindex(points.shape[:split]):
        try:
            problem = shaper(base, pick(values[:split], index))
            if split:
                fresh = checked(problem, chain)
                problem = problem if chain is None else replace(problem, instruments=fresh.instruments)
            planned = covering_engine(problem, setter, values[split:], batched=batched)
        except JaxhedgeError as error:
            ledger.fail(np.asarray(points[index]), error)
            continue
        yield Block(
            replace(problem, engine=planned),
            setter,
            values[split:],
            np.asarray(points[index]),
            vectors,
            _needs_programme(base, axes),
        )


def _drift_follows(model: Model, wanted: bool | None) -> bool:
    if wanted is None:
        return has_default_drift(model)
    require_flag("drift_follows_rate", wanted)
    return wanted and has_drift(model)


def _vectors(base: Problem, axes: Mapping[Key, np.ndarray], chain: Any) -> tuple[str, ...]:
    """The strikes are kept for each point only if they can differ."""
    moved = any(key.kind == "spacing" or key.field == "strikes" for key in axes)
    fixed = isinstance(base.instruments, Ladder) and chain is None and not moved
    return ("weights", "extra_weights", *["strikes"] * (not fixed), *["extra_prices"] * base.quoted)


def _width(base: Problem, axes: Mapping[Key, np.ndarray]) -> int:
    counts = [
        int(values.max()) for key, values in axes.items() if (key.kind, key.field) == ("spacing", "count")
    ]
    listed = getattr(base.instruments, "strikes", getattr(base.instruments, "at", None))
    return min(max(counts, default=int(np.size(listed))), MAX_STRIKES)  # type: ignore[arg-type]


def _are_devices(devices: Any) -> bool:
    if not isinstance(devices, list | tuple) or not all(device in jax.devices() for device in devices):
        return False
    # Another process takes part only if all do.
    whole = len(devices) == jax.device_count() or set(devices) <= set(jax.local_devices())
    return whole and 0 < len(devices) == len(set(devices))


@contextlib.contextmanager
def _reporter(progress: Any, total: int) -> Iterator[Callable[[int], None]]:
    if callable(progress):
        done = 0

        def advance(amount: int) -> None:
            nonlocal done
            done += amount
            progress(done, total)

        yield advance
        return
    require_flag("progress", progress)
    with progress_bar("Sweeping", total) if progress else contextlib.nullcontext(lambda _: None) as bar:
        yield bar

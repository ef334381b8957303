"""sweep(): read the grid, split it into blocks of one structure, and solve each."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxhedge.claims.book import as_claims
from jaxhedge.core.progress import progress as progress_bar
from jaxhedge.core.trees import Nested
from jaxhedge.engines.base import Engine
from jaxhedge.engines.registry import ENGINES, is_auto, stand_in
from jaxhedge.errors import InputError, JaxhedgeError, Notice
from jaxhedge.hedging.dates import Offered, checked_offer
from jaxhedge.hedging.hedge import Claims, prepare
from jaxhedge.hedging.holdings import Holdings
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.fees import Fees
from jaxhedge.instruments.horizon import Horizon
from jaxhedge.instruments.ladder import MAX_STRIKES
from jaxhedge.instruments.limits import Limits
from jaxhedge.instruments.rebalance import Rebalance
from jaxhedge.models.base import Model
from jaxhedge.models.sampling import HasSampler
from jaxhedge.params import concrete, replace, require_count, require_flag
from jaxhedge.problem.checked import Problem
from jaxhedge.problem.validation import Pricing
from jaxhedge.studies.keys import Key, catalogue
from jaxhedge.studies.sweep.axes import (
    Setter,
    checked,
    has_default_drift,
    has_drift,
    is_carry,
    moves_forward,
    read_axes,
)
from jaxhedge.studies.sweep.engine_plan import shared_engine
from jaxhedge.studies.sweep.methods import FEW_POINTS, Block, in_tiles, pick, point_by_point
from jaxhedge.studies.sweep.recorder import BY_DATE, Recorder
from jaxhedge.studies.sweep.result import Sweep, as_sweep
from jaxhedge.studies.sweep.stated import Stated, with_payoff_limits

if TYPE_CHECKING:
    from jaxhedge.market import Chain

_CLOSED_FORM_LIMITS = ("budget", "budget_fraction", "spread_aversion")
_FOLLOWED = Notice(
    "drift-follows-rate",
    "The drift equals rate − dividend, so it moves with them. Pass drift_follows_rate=False to hold it.",
)


def sweep(
    model: Model,
    claim: Claims,
    instruments: Offered,
    vary: Mapping[str, Nested],
    *,
    maturity: float | None = None,
    limits: Limits | None = None,
    engine: Engine | str | None = None,
    pricing: Pricing = None,
    horizon: Horizon | None = None,
    rebalance: Rebalance | None = None,
    holding: Holdings = None,
    fees: Fees | None = None,
    drift_follows_rate: bool | None = None,
    weights: bool = True,
    memory: int = 2**29,
    devices: Sequence[jax.Device] | None = None,
    progress: bool | Callable[[int, int], object] = False,
) -> Sweep:
    """`hedge` at every combination of the values in `vary`, whose keys are those of a spec file.

    Args:
        model: How prices move under the real-world measure P.
        claim: What is owed at maturity, as in `hedge`.
        instruments: What may be bought, as in `hedge`. A chain's options are chosen again at each forward.
        vary: A list of values for each key, such as "model.vol[1]" or "limits.budget", in that key's units.
            The last key moves fastest.
        maturity: In years. It may be left out if it is varied, or if a chain gives it.
        limits: On the cost and the holdings, as in `hedge`.
        engine: An engine or its name, as in `hedge`.
        pricing: The parameters that differ under the pricing measure Q, or a whole model for Q.
        horizon: As in `hedge`. Where dates differ or move apart, each point is posed and solved alone.
        rebalance: As in `hedge`. Each point is then posed and solved alone too.
        holding: As in `hedge`, and likewise. Its keys are such as "holding[0].contracts".
        fees: As in `hedge`.
        drift_follows_rate: Whether the drift stays at rate − dividend when those are varied. Left out, it
            does if it has that value now.
        weights: Whether to keep each hedge's holdings, and not only its figures.
        memory: A bound on the working memory in bytes, over all the devices.
        devices: Those to spread the points over. Left out, they are every process's.
        progress: True for a bar on a terminal, or a function of the points done and their total.

    Returns:
        The hedges' figures and weights, in the units and signs of `hedge`, as arrays with an axis for each
        key. A point that fails is NaN and keeps its reason, and the rest go on.

    Raises:
        InputError: For input that is bad whatever the point.

    >>> import jaxhedge as jh
    >>> vary = {"model.vol": [0.1, 0.2], "claim.strike": [0.9, 1.0, 1.1]}
    >>> jh.sweep(jh.GBM(spot=1, vol=0.2), jh.Call(1.0), jh.Ladder([0.95, 1.05]), vary, maturity=1).rmse.shape
    (2, 3)
    """
    require_flag("weights", weights)
    require_count("memory", memory, at_least=2**10, at_most=2**50)
    if devices is not None and not _are_devices(devices):
        raise InputError("devices must be jax.devices(), or a list of some of jax.local_devices().")
    names, offered = list(vary) if isinstance(vary, Mapping) else [], checked_offer(instruments)
    varied = maturity is None and ("maturity" in names or "claim.maturity" in names)
    start = _any_maturity(horizon) if varied else maturity
    pose = functools.partial(
        prepare,
        model,
        claim,
        offered,
        maturity=start,
        engine=engine,
        pricing=pricing,
        horizon=horizon,
        rebalance=rebalance,
        holding=holding,
        fees=Fees() if fees is None and "fees.per_contract" in names else fees,
    )
    base = pose(limits=limits)
    bounded = with_payoff_limits(base.limits, names)
    if bounded is not base.limits and base.instruments.form == "calendar":
        base = pose(limits=bounded)
    # The plan for the base point is dropped, since the sizes must suit the whole range.
    cls = ENGINES[base.engine.kind] if base.instruments.form == "calendar" else type(base.engine)
    unplanned = engine if isinstance(engine, Engine) else cls()
    base = replace(base, engine=unplanned)
    stated = Stated.of(base, base.claims if claim is None else as_claims(claim), offered, maturity, horizon)
    dated = stated.is_needed(base, names)
    axes = read_axes(stated if dated else base, vary)
    choose_again = is_auto(engine) and all(key.table != "engine" for key in axes)
    if choose_again and base.instruments.listed and not dated:
        base = replace(base, reserve=stand_in(base.engine, base.exposure().models, base.claims + base.extra))
    source = replace(stated, limits=bounded, engine=None if choose_again else unplanned) if dated else base
    chain = None if dated or isinstance(offered[0], Instruments) else offered[0]
    follows = _drift_follows(base.model, drift_follows_rate) and any(map(is_carry, axes))
    vectors = _vectors(base, axes, chain, dated=dated) if weights else ()
    size = math.prod(len(values) for values in axes.values())

    with _reporter(progress, size) as advance:
        recorder = Recorder(size, advance)
        recorder.require_room(_width(base, axes) * len({"weights", "strikes", "maturities"} & set(vectors)))
        if follows and drift_follows_rate is None:
            recorder.notices.append(_FOLLOWED)
        stepwise = dated or _is_stepwise(base, axes, chain, few=FEW_POINTS if devices is None else 0)
        for block in _blocks(source, axes, follows, vectors, recorder, chain, batched=not stepwise):
            if stepwise:
                point_by_point(block, recorder, chain)
            else:
                chosen = devices or jax.devices()
                in_tiles(block, recorder, memory=memory, devices=chosen, always=devices is not None)
    setter = Setter(tuple(axes), follows)
    return as_sweep(base, source, setter, list(axes.values()), chain, recorder, weights=weights)


def _any_maturity(horizon: Horizon | None) -> float:
    """One that suits the horizon, to check the inputs with where every point sets its own."""
    at = concrete(horizon.at) if isinstance(horizon, Horizon) else None
    return 1.0 if at is None else float(at.max(initial=1.0))


def _needs_programme(base: Problem, axes: Mapping[Key, np.ndarray]) -> bool:
    return base.needs_programme or any(
        key.table == "limits" and key.field not in _CLOSED_FORM_LIMITS for key in axes
    )


def _recompiles(key: Key, base: Problem, chain: "Chain | None") -> bool:
    """Whether each value of the key needs a program of its own."""
    # More steps are no safer for a model that takes one a day: they are another model.
    dictates_steps = isinstance(base.model, HasSampler) and base.model.sampler().discrete
    by_value = (key.name == "maturity" and dictates_steps) or (chain is not None and moves_forward(key))
    return key.table != "limits" and not isinstance(base, Stated) and (key.kind != "real" or by_value)


def _is_stepwise(base: Problem, axes: Mapping[Key, np.ndarray], chain: "Chain | None", *, few: int) -> bool:
    """Whether to go point by point: for legs or lots, or where a compiled programme would serve few points."""
    if not _needs_programme(base, axes):
        one_law = base.instruments.listed and all(key.table == "limits" for key in axes)
        return one_law and bool(axes) and math.prod(map(len, axes.values())) < few
    discrete = base.limits.is_discrete or any(key.field in ("max_legs", "max_trades") for key in axes)
    served = math.prod(len(values) for key, values in axes.items() if not _recompiles(key, base, chain))
    return discrete or served < few or not base.instruments.listed


def _blocks(
    base: Problem,
    axes: dict[Key, np.ndarray],
    follows: bool,
    vectors: tuple[str, ...],
    recorder: Recorder,
    chain: "Chain | None",
    *,
    batched: bool,
) -> Iterator[Block]:
    """A block for each combination of the keys that shape the compiled program."""
    chain = chain if batched else None  # Point by point, the options are chosen again anyway.

    def stage(key: Key) -> int:
        if key.table == "limits":
            return 3
        if _recompiles(key, base, chain):
            return 0
        return 2 if key.table == "claims" else 1

    keys = sorted(axes, key=stage)
    values = [axes[key] for key in keys]
    points = np.arange(recorder.size).reshape([len(v) for v in axes.values()])
    points = points.transpose([list(axes).index(key) for key in keys])
    split = sum(stage(key) == 0 for key in keys)
    shaper, setter = Setter(tuple(keys[:split]), follows), Setter(tuple(keys[split:]), follows)
    for index in np.ndindex(points.shape[:split]):
        try:
            problem = shaper(base, pick(values[:split], index))
            if split:
                fresh = checked(problem, chain)
                problem = problem if chain is None else replace(problem, instruments=fresh.instruments)
            if not isinstance(problem, Stated):
                problem = replace(
                    problem, engine=shared_engine(problem, setter, values[split:], batched=batched)
                )
        except JaxhedgeError as error:
            recorder.fail(np.asarray(points[index]), error)
            continue
        yield Block(
            problem,
            setter,
            values[split:],
            np.asarray(points[index]),
            vectors,
            batched and _needs_programme(base, axes),
        )


def _drift_follows(model: Model, wanted: bool | None) -> bool:
    if wanted is None:
        return has_default_drift(model)
    require_flag("drift_follows_rate", wanted)
    return wanted and has_drift(model)


def _vectors(
    base: Problem, axes: Mapping[Key, np.ndarray], chain: "Chain | None", *, dated: bool
) -> tuple[str, ...]:
    """The strikes are kept for each point only if they can differ."""
    moved = any(key.kind == "spacing" or key.field == "strikes" for key in axes)
    fixed = base.instruments.listed and chain is None and not (moved or dated)
    by_date = BY_DATE if dated and base.instruments.listed else ()
    return ("weights", "extra_weights", *["strikes"] * (not fixed), *["extra_prices"] * base.quoted, *by_date)


def _width(base: Problem, axes: Mapping[Key, np.ndarray]) -> int:
    counts = [
        int(values.max()) for key, values in axes.items() if (key.kind, key.field) == ("spacing", "count")
    ]
    # A strip has weights at the strikes of its `at`, and the count of its default ones is not known yet.
    tabulated = catalogue(base).get("instruments.at")
    size = np.size(base.instruments.listed_strikes) if tabulated is None else math.prod(tabulated.shape)
    return min(max(counts, default=size), MAX_STRIKES)


def _are_devices(devices: Sequence[jax.Device]) -> bool:
    if not isinstance(devices, list | tuple) or not all(device in jax.devices() for device in devices):
        return False
    # Another process takes part only if all do.
    whole = len(devices) == jax.device_count() or set(devices) <= set(jax.local_devices())
    return whole and 0 < len(devices) == len(set(devices))


@contextlib.contextmanager
def _reporter(progress: bool | Callable[[int, int], object], total: int) -> Iterator[Callable[[int], None]]:
    if callable(progress):
        done = 0

        def advance(amount: int) -> None:
            nonlocal done
            done += amount
            progress(done, total)

        yield advance
        return
    require_flag("progress", progress)
    with progress_bar("Sweeping", total if progress else None) as bar:
        yield bar

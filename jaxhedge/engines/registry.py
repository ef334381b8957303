"""The engines by name, and the choice among them."""

import functools
from collections.abc import Sequence

from jaxhedge.claims.base import Claim
from jaxhedge.core.registry import Registry
from jaxhedge.engines.base import Engine
from jaxhedge.errors import InputError, suggest
from jaxhedge.models.base import HasCoefficients, HasElasticForm, HasGaussianForm, HasTransform, Model

# The most exact comes first.
ENGINES = Registry[Engine](
    {
        "gaussian": "jaxhedge.engines.gaussian:Gaussian",
        "fourier": "jaxhedge.engines.fourier:Fourier",
        "forward-equation": "jaxhedge.engines.forward_equation:ForwardEquation",
        "expansion": "jaxhedge.engines.expansion:Expansion",
        "monte-carlo": "jaxhedge.engines.monte_carlo:MonteCarlo",
    }
)
# What each asks of a model, so that one that cannot serve need not be imported.
_NEEDS = {
    "gaussian": HasGaussianForm,
    "fourier": HasTransform,
    "forward-equation": HasElasticForm,
    "expansion": HasCoefficients,
}

# The warnings on which `auto` passes over an engine, inside a compiled program too. The other engines so
# seldom fall short that a second try is compiled for them only once an eager call has needed it.
OUT_OF_DEPTH = {"expansion": ("expansion-error", "expansion-time")}


@functools.cache
def _default(kind: str) -> Engine:
    return ENGINES[kind]()


def is_auto(engine: object) -> bool:
    """Whether `engine` leaves the choice to the registry: it is None or "auto"."""
    return engine is None or (isinstance(engine, str) and engine == "auto")


def stand_in(engine: Engine, models: Sequence[Model], claims: tuple[Claim, ...]) -> Engine | None:
    """The last resort for these `models` and `claims`, if `engine` is often out of its depth; else None."""
    return last_resort(engine, models, claims) if engine.kind in OUT_OF_DEPTH else None


def second_try(engine: Engine, models: Sequence[Model], claims: tuple[Claim, ...]) -> Engine | None:
    """For an engine whose error has turned out large: its finer settings or, with none, the last resort."""
    return last_resort(engine, models, claims) if (finer := engine.finer()) is engine else finer


def last_resort(engine: Engine, models: Sequence[Model], claims: tuple[Claim, ...]) -> Engine | None:
    """The registry's last engine, if it is not of the kind of `engine` and serves `models` and `claims`."""
    last = _default(list(ENGINES)[-1])
    return (
        None if last.kind == engine.kind or any(last.objection(model, claims) for model in models) else last
    )


def choose_engine(engine: Engine | str | None, models: Sequence[Model], claims: tuple[Claim, ...]) -> Engine:
    """The engine that serves a problem.

    Args:
        engine: An engine or its kind. With None or "auto", the first in `ENGINES` that applies, which is the
            most exact.
        models: Each model whose law is needed.
        claims: All that it must value, the extra instruments included.

    Returns:
        The engine, not yet planned.

    Raises:
        InputError: If it is unknown or does not apply, or if none does.
    """

    def objection(candidate: Engine) -> str | None:
        return next(filter(None, (candidate.objection(model, claims) for model in models)), None)

    if is_auto(engine):
        for kind in ENGINES:
            may_serve = ENGINES.is_loaded(kind) or isinstance(models[0], _NEEDS.get(kind, object))
            if may_serve and objection(_default(kind)) is None:
                return _default(kind)
        reasons = [f"{kind}: {objection(_default(kind))}" for kind in ENGINES]
        raise InputError(f"No engine applies ({'; '.join(reasons)}). Change the model or the claim.")
    if isinstance(engine, str):
        if engine not in ENGINES:
            raise InputError(f"The engine {engine!r} is unknown. {suggest(engine, ['auto', *ENGINES])}")
        engine = _default(engine)
    if not isinstance(engine, Engine):
        raise InputError(f"engine must be an engine such as MonteCarlo(), not {engine!r}.")
    if (reason := objection(engine)) is not None:
        usable = " or ".join(kind for kind in ENGINES if objection(_default(kind)) is None)
        fix = f"Leave the engine out, or use {usable}." if usable else "Change the model or the claim."
        raise InputError(f"The {engine.kind} engine does not apply: {reason}. {fix}")
    return engine

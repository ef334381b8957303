"""The engines that work across dates, and the choice between them."""

import dataclasses

from jaxhedge.core.registry import Registry
from jaxhedge.engines.base import Engine
from jaxhedge.engines.dates.base import DatedEngine, DatedExposure
from jaxhedge.engines.registry import ENGINES, is_auto
from jaxhedge.errors import InputError, suggest

# By the kind of the engine that each widens. The more exact comes first.
DATED_ENGINES = Registry[DatedEngine](
    {
        "gaussian": "jaxhedge.engines.dates.quadrature:DatedGaussian",
        "monte-carlo": "jaxhedge.engines.dates.simulation:DatedMonteCarlo",
    }
)


def choose_dated_engine(engine: Engine | str | None, exposure: DatedExposure) -> DatedEngine:
    """As `choose_engine`. An engine of one date passes on its settings."""
    if is_auto(engine):
        for cls in DATED_ENGINES.values():
            if (reason := _objection(cls(), exposure)) is None:
                return cls.usual(exposure)
        if exposure.rebalance is not None:
            raise InputError(
                f"Shares cannot be rebalanced here: {reason}. Change that, or leave out rebalance."
            )
        raise InputError(f"No engine applies across dates: {reason}. Change the model, or use one date.")
    if not isinstance(engine, Engine | str):
        raise InputError(f"engine must be an engine such as MonteCarlo(), not {engine!r}.")
    if isinstance(engine, str) and engine not in ENGINES:
        raise InputError(f"The engine {engine!r} is unknown. {suggest(engine, ['auto', *ENGINES])}")
    kind = engine if isinstance(engine, str) else engine.kind
    reason = "it serves one date only"
    if kind in DATED_ENGINES:
        cls = DATED_ENGINES[kind]
        names = [field.name for field in dataclasses.fields(cls) if field.init]
        chosen = (
            cls.usual(exposure)
            if isinstance(engine, str)
            else cls(**{name: getattr(engine, name) for name in names})
        )
        if (reason := _objection(chosen, exposure)) is None:
            return chosen
    raise InputError(f"The {kind} engine does not apply across dates: {reason}. Leave the engine out.")


def _objection(engine: DatedEngine, exposure: DatedExposure) -> str | None:
    if exposure.rebalance is not None and not engine.trades_shares:
        return "it does not rebalance shares"
    return engine.objection_across_dates(exposure)

"""The descriptions by name. A result gives its name as `shown_as`."""

from collections.abc import Mapping

from jaxhedge.core.registry import Registry
from jaxhedge.presentation.description import Description
from jaxhedge.results.shown import Shown

_HERE = "jaxhedge.presentation.descriptions"

DESCRIPTIONS = Registry[Description](
    {
        "hedge": f"{_HERE}.hedges:OfHedge",
        "listed-hedge": f"{_HERE}.listed_hedges:OfListedHedge",
        "dated-hedge": f"{_HERE}.dated_hedges:OfDatedHedge",
        "rebalanced-hedge": f"{_HERE}.rebalanced_hedges:OfRebalancedHedge",
        "strip-hedge": f"{_HERE}.strips:OfStripHedge",
        "price": f"{_HERE}.prices:OfPrice",
        "sensitivities": f"{_HERE}.input_effects:OfSensitivities",
        "risk": f"{_HERE}.risks:OfRisk",
        "sweep": f"{_HERE}.sweeps:OfSweep",
        "frontier": f"{_HERE}.sweeps:OfFrontier",
        "calibration": f"{_HERE}.fits:OfCalibration",
        "bands": f"{_HERE}.fits:OfBands",
        "backtest": f"{_HERE}.backtests:OfBacktest",
    }
)


def describe(result: Shown, studies: Mapping[str, Shown] | None = None) -> Description:
    attached = {key: describe(study) for key, study in (studies or {}).items()}
    return DESCRIPTIONS[result.shown_as](result, attached=attached)

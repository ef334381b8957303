"""Parameters from price histories, from quotes, and through the hedge."""

from jaxhedge.studies.calibration.bands import Bands
from jaxhedge.studies.calibration.completion import complete
from jaxhedge.studies.calibration.fitting import calibrate
from jaxhedge.studies.calibration.funds import complete_funds
from jaxhedge.studies.calibration.result import Calibration
from jaxhedge.studies.calibration.through import ThroughHedge

__all__ = ["Bands", "Calibration", "ThroughHedge", "calibrate", "complete", "complete_funds"]

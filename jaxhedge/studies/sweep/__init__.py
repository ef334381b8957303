"""Hedges over a grid of values for any numbers of the problem."""

from jaxhedge.studies.sweep.axes import require_size
from jaxhedge.studies.sweep.result import Sweep
from jaxhedge.studies.sweep.run import sweep

__all__ = ["Sweep", "require_size", "sweep"]

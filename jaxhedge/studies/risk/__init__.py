"""The value, Greeks and stress table of a hedge that is held fixed."""

from jaxhedge.studies.risk.result import Greeks, Risk, Stress
from jaxhedge.studies.risk.run import risk

__all__ = ["Greeks", "Risk", "Stress", "risk"]

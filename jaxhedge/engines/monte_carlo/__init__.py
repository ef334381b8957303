"""The Monte Carlo engine. Draws make paths, trackers read them, and blocks of them stream into sums."""

from jaxhedge.engines.monte_carlo.engine import MonteCarlo
from jaxhedge.engines.monte_carlo.samples import Samples, simulate

__all__ = ["MonteCarlo", "Samples", "simulate"]

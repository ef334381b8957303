"""The expansion of any diffusion about a Gaussian, to any order."""

from jaxhedge.engines.expansion.engine import Expansion

__all__ = ["Expansion"]

"""The law of a price that can be absorbed at zero, from Kolmogorov's forward equation."""

from jaxhedge.engines.forward_equation.engine import ForwardEquation

__all__ = ["ForwardEquation"]

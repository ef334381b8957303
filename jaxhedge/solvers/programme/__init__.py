"""The hedge as a quadratic programme: spreads, limits, few legs and whole contracts."""

from jaxhedge.solvers.programme.optimum import refit, solve

__all__ = ["refit", "solve"]

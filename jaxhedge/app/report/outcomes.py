"""The name that released examples import from here."""

from jaxhedge.studies.outcomes import Outcomes

__all__ = ["Outcomes"]

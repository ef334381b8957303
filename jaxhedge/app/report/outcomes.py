"""The name that released examples import from here."""

from jaxhedge.presentation.page.outcomes import Outcomes

__all__ = ["Outcomes"]

"""How any result prints. What it prints is described once, in `jaxhedge.presentation`."""

from typing import TYPE_CHECKING, ClassVar

from jaxhedge.errors import Notice
from jaxhedge.results.deferred import deferred


class Shown:
    """Prints as a title, figures and tables, in a terminal or a notebook."""

    shown_as: ClassVar[str]  # Its name in `presentation.registry`

    if TYPE_CHECKING:  # A field in some subclasses and a property in others

        @property
        def warnings(self) -> tuple[Notice, ...]: ...

    def __repr__(self) -> str:
        return deferred("presentation.printing:text")(self)

    def _repr_html_(self) -> str | None:
        return deferred("presentation.printing:html")(self)

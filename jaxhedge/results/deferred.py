"""The methods of a result whose work belongs to a later layer: printing, plotting and solving again.

Results import none of those layers. They find the function by name when it is called, as pandas finds its
plotting backend, so a program that only reads numbers never loads them.
"""

import pkgutil
from collections.abc import Callable
from typing import Any


def deferred(place: str) -> Callable[..., Any]:
    """The function at "module:name", where the module is named from the package's root."""
    function: Callable[..., Any] = pkgutil.resolve_name(f"jaxhedge.{place}")
    return function

"""Plain nested values, as JSON and TOML hold them."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# A parsed file, or what is written to one. Its keys decide its values' types, so they are checked on reading.
Document: TypeAlias = dict[str, Any]
Floats: TypeAlias = "list[Floats] | float | None"


def json_ready(values: "ArrayLike") -> Floats:
    """Nested lists of floats, with None in place of what is not finite."""
    numbers = np.asarray(values) + 0.0
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()

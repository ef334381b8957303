"""Plain nested values, as JSON and TOML hold them."""

from typing import Any, TypeAlias

# A parsed file, or what is written to one. Its keys decide its values' types, so they are checked on reading.
Document: TypeAlias = dict[str, Any]

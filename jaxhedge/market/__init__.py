"""Files to option chains and price histories. Nothing here imports JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxhedge.market.chain import Chain
    from jaxhedge.market.chain_reader import read_chain
    from jaxhedge.market.history import History
    from jaxhedge.market.history_reader import read_history
    from jaxhedge.market.inspection import inspect_files
    from jaxhedge.market.numeric_table import read_table

__all__ = ["Chain", "History", "inspect_files", "read_chain", "read_history", "read_table"]

_MODULES = {
    "Chain": "chain",
    "History": "history",
    "inspect_files": "inspection",
    "read_chain": "chain_reader",
    "read_history": "history_reader",
    "read_table": "numeric_table",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

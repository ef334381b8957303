"""A result's inputs as short lists of names and values."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from jaxhedge.core.plain import Document

_MOST_LISTED = 12
_MOST_GROUPS = 24
Value: TypeAlias = "Document | Sequence[Value] | np.ndarray | str | float | None"


def input_groups(inputs: Document, sources: Mapping[str, str]) -> dict[str, list[tuple[str, ...]]]:
    """For each table of the spec, its rows of key, value and where the value came from."""
    groups: dict[str, list[tuple[str, ...]]] = {}
    for name, node in inputs.items():
        tables = {str(name): node}
        if _holds_tables(node):
            tables = {f"{name}[{i}]" if len(node) > 1 else name: t for i, t in enumerate(node[:_MOST_GROUPS])}
            if len(node) > _MOST_GROUPS:
                tables[f"{name}[{_MOST_GROUPS}:]"] = {"not shown": len(node) - _MOST_GROUPS}
        for title, table in tables.items():
            nested = isinstance(table, Mapping)
            for key, value in _flat("" if nested else title, table):
                full = f"{title}.{key}" if nested else key
                source = sources.get(full) or sources.get(re.sub(r"\[\d+\]", "", full), "")
                groups.setdefault(title if nested else "general", []).append((key, _text(value), source))
    return groups


def _holds_tables(node: Value) -> TypeGuard[Sequence[Document]]:
    return isinstance(node, list | tuple) and bool(node) and all(isinstance(item, Mapping) for item in node)


def _flat(name: str, node: Value) -> Iterator[tuple[str, Value]]:
    if isinstance(node, Mapping):
        for key, value in node.items():
            yield from _flat(f"{name}.{key}" if name else str(key), value)
    elif _holds_tables(node):
        for place, item in enumerate(node):
            yield from _flat(f"{name}[{place}]", item)
    elif node is not None and not (isinstance(node, list | tuple) and not node):
        yield name, node


def _text(value: Any) -> str:
    if isinstance(value, list | tuple) or np.ndim(value) > 0:
        ends = value if len(value) <= _MOST_LISTED else [value[0], value[1], value[-1]]
        items = [f"[{_text(v)}]" if isinstance(v, list | tuple) or np.ndim(v) else _text(v) for v in ends]
        if len(value) <= _MOST_LISTED:
            return ", ".join(items)
        return f"{items[0]}, {items[1]}, …, {items[2]} ({len(value):,} in all)"
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool):
        return str(value).lower()
    # No separators for thousands, which would read as those of a list.
    return f"{value:.10g}".replace("-", "−") if isinstance(value, float) else str(value)

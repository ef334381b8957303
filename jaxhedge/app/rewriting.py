"""Editing a spec's text until it says something else, with its comments, order and layout kept."""

import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import tomlkit
from tomlkit.container import Container
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Array, InlineTable, Item, Table, Whitespace

from jaxhedge.app.spec.toml_text import MAX_SPEC_BYTES, TOKEN, Value, as_meant, normalise, read_text, standard
from jaxhedge.core.plain import Document

# Dotted keys and late subtables spread one table over several parts of a file.
_Part: TypeAlias = Container | Table | InlineTable
# Keys whose value is one of some words, in any letter case.
_CHOICE = re.compile(r"(?<!\.columns)\.(kinds?|payoff)$")


def rewritten(source: Path, spec: Document, *, heading: str) -> str:
    """The text of the spec file `source`, edited to mean `spec`, under a comment that says `heading`."""
    # A pipe has been read to its end, and opening it again would wait for ever.
    original = read_text(source, limit=MAX_SPEC_BYTES) if source.is_file() else ""
    top = f"# {heading}\n"
    # The meaning matters more than the layout, so an edit counts only if it reads back rightly.
    with suppress(TOMLKitError, ValueError):
        text = _edited(TOKEN.sub(as_meant, original).removeprefix(top), spec)
        if _same(normalise(tomllib.loads(text)), spec, ""):
            return top + text
    return top + _edited("", spec)


def _edited(text: str, spec: Document) -> str:
    text += "\n" if text and not text.endswith("\n") else ""
    document = tomlkit.parse(text)
    _edit_table([document], normalise(tomllib.loads(text)), spec, "")
    return document.as_string()


def _same(old: Value, new: Value, path: str) -> bool:
    """Whether `old`, as the user wrote it, means `new`, as the spec's reader left it."""
    if isinstance(old, str) and isinstance(new, dict) and path.endswith(".on"):
        old = {"kind": old}
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key], f"{path}.{key}") for key in new)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(_same(a, b, path) for a, b in zip(old, new, strict=True))
    if isinstance(old, str) and _CHOICE.search(path):
        return new in (old, old.strip().lower().replace("_", "-"))
    return old == new and (type(old) is type(new) or (type(old), type(new)) == (int, float))


def _edit_table(parts: Sequence[_Part], old: Document, new: Document, path: str) -> None:
    spelt: dict[str, str] = {}
    found: dict[str, list[tuple[_Part, Item]]] = {}
    for part in parts:
        for key, item in _container(part).body:
            if key is not None:
                spelt[standard(key.key)] = key.key
                found.setdefault(standard(key.key), []).append((part, item))
    added = {name: value for name, value in new.items() if name not in old}
    for name, places in found.items():
        items = [item for _, item in places]
        if name in new and _edit_within(items, old[name], new[name], f"{path}.{name}"):
            continue
        if name in new and not isinstance(items[0], Table | AoT):
            places[0][0][spelt[name]] = _on_one_line(new[name])
            continue
        for part in {id(part): part for part, _ in places}.values():
            _remove(part, spelt[name])
        if name in new:
            added[name] = new[name]
    home = next(
        (part for part in parts if not (isinstance(part, Table) and part.is_super_table())), parts[-1]
    )
    for name, value in added.items():
        _add(home, name, value)


def _edit_within(items: Sequence[Item], old: Value, new: Value, path: str) -> bool:
    """Make a table or a list mean `new` entry by entry. False if it must be replaced as a whole."""
    if _same(old, new, path):
        return True
    first = items[0]
    if isinstance(old, dict) and isinstance(new, dict):
        parts = [item for item in items if isinstance(item, Table | InlineTable)]
        # A table with no header or braces of its own would go with its last key.
        if not new and isinstance(first, Table) and first.is_super_table():
            return False
        # tomlkit garbles dotted keys within braces, where there are no comments to keep.
        if isinstance(first, InlineTable) and any(key and key.is_dotted() for key, _ in first.value.body):
            return False
        _edit_table(parts, old, new, path)
        return True
    if not (isinstance(old, list) and isinstance(new, list) and len(old) == len(new)):
        return False
    if isinstance(first, AoT):
        tables = [table for item in items if isinstance(item, AoT) for table in item.body]
        entries = zip(tables, old, new, strict=True)
        return all(_edit_within([table], was, now, path) for table, was, now in entries)
    if isinstance(first, Array):
        for place, (was, now) in enumerate(zip(old, new, strict=True)):
            if not _edit_within([first.item(place)], was, now, path):
                first[place] = _on_one_line(now)
    return isinstance(first, Array)


def _container(part: _Part) -> Container:
    return part if isinstance(part, Container) else part.value


def _remove(part: _Part, name: str) -> None:
    """Its lines stay as comments, since tomlkit counts the comments above the next table among them."""
    body = _container(part).body
    entries = {place: (key, item) for place, (key, item) in enumerate(body) if key and key.key == name}
    del part[name]
    for place, entry in () if isinstance(part, InlineTable) else entries.items():
        alone = Container(parsed=True)
        alone.body.append(entry)
        text = re.sub(r"(?m)^([ \t]*)(?=[^#\s])", r"\1# ", alone.as_string())
        body[place] = (None, Whitespace(text, fixed=True))


def _add(part: _Part, name: str, value: Value) -> None:
    if isinstance(part, Container) and (table := _with_header(value)) is not None:
        part.append(name, table)
        return
    if isinstance(part, Table) and part.is_super_table():
        part.trivia.comment = part.trivia.comment_ws = (
            ""  # Its new header would repeat its subtable's comment.
        )
    # The comments after a table's last key may be about the next table, so new keys go above them.
    body = _container(part).body
    end = next((place + 1 for place in reversed(range(len(body))) if body[place][0] is not None), 0)
    comments, body[end:] = body[end:], []
    part.append(name, _on_one_line(value))
    body += comments


def _with_header(value: Value) -> Table | AoT | None:
    """A [table] or some [[tables]], if the value can be written so."""
    if isinstance(value, dict):
        table = tomlkit.table(is_super_table=False)
        for key, item in value.items():
            table.append(key, _on_one_line(item))
        return table
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        tables = tomlkit.aot()
        tables.extend(map(_with_header, value))
        return tables
    return None


def _on_one_line(value: Value) -> Item:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _on_one_line(item) for key, item in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_on_one_line, value))
        return array
    return tomlkit.item(value)

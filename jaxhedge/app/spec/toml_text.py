"""A spec as plain nested values: reading its text, and overriding its keys. Nothing here imports JAX."""

import datetime
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from jaxhedge.core.plain import Document
from jaxhedge.errors import InputError
from jaxhedge.market.sheets.decoding import decode_text

# What a key of a spec holds. A file's name becomes a path once it is found.
Value: TypeAlias = "str | float | datetime.date | Path | list[Value] | dict[str, Value] | None"

MAX_SPEC_BYTES = 32 * 2**20
MAX_DEPTH = 12

_PASTED_SPACES = "\u00a0\u2009\u200b\u202f\u3000"
# Comments and the other kinds of string are matched too, so that a quote inside them opens nothing.
TOKEN = re.compile(
    f"[{_PASTED_SPACES}]|" r'#[^\n]*|"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|\'[^\'\n]*\'|"((?:[^"\\\n]|\\.)*+)"'
)
_MEANT_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
_KEY = re.compile(r"[\w-]+(\.[\w-]+|\[\d{1,9}\])*", re.ASCII)
_HINTS = (
    (r"^```", "Remove the Markdown fence around the spec."),
    (r"[“”‘’]", "Use straight quotes, not curly ones."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"\d\s*%", "Write a percentage as a fraction: 0.2 for 20%."),
    (r"[=,\[]\s*-?\.\d", "Put a zero before the decimal point: 0.5."),
    (r"=\s*(True|TRUE|False|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\d+/\d+/\d+", "Write a date as 2026-06-18."),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z]", 'Put text in quotes: kind = "heston".'),
)


def read_text(path: str | os.PathLike[str], *, limit: int) -> str:
    """A text file in any common encoding, of at most `limit` bytes."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from error
    if len(data) > limit:
        raise InputError(
            f"{path} is larger than the limit of {limit // 2**20} MB. Check that it is the right file."
        )
    return decode_text(data, name=str(path))


def read_document(path: str | os.PathLike[str]) -> Document:
    text = TOKEN.sub(as_meant, read_text(path, limit=MAX_SPEC_BYTES))
    try:
        return normalise(tomllib.loads(text))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a valid TOML spec: {error}.{_point_at(text, str(error))}") from error


def as_meant(token: re.Match[str]) -> str:
    r"""Read "data\new.csv" as a Windows path. No value in a spec holds a line break or a tab."""
    if token[0] in _PASTED_SPACES:
        return " "
    if token[1] is None or "\\" not in _MEANT_ESCAPE.sub("", token[1]):
        return token[0]
    return '"' + token[1].replace("\\", "\\\\") + '"'


def _point_at(text: str, complaint: str) -> str:
    found = re.search(r"at line (\d+)", complaint)
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(found[1]), len(lines)) - 1 if found else -1].strip()[:120]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    if "overwrite" in complaint or "twice" in complaint:
        hint = "Give each key and table once. Several claims are each headed [[claim]]."
    return f"\n    {line}\n{hint or 'Each line is a [table], a key = value, or a # comment.'}"


def normalise(value: Any, depth: int = 0) -> Any:
    """A copy in plain dicts, lists and numbers, with keys in their standard spelling."""
    if depth > MAX_DEPTH:
        raise InputError(f"The spec nests tables or lists more than {MAX_DEPTH} deep. Check its brackets.")
    if isinstance(value, Mapping):
        table: dict[str, Value] = {}
        for key, item in value.items():
            if (name := standard(str(key))) in table:
                raise InputError(f"The spec has the key {name} twice, spelt in two ways. Keep one.")
            table[name] = normalise(item, depth + 1)
        return table
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [normalise(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def standard(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def split_key(key: str) -> list[str | int]:
    """`model.vol[1]` as ["model", "vol", 1]."""
    if not _KEY.fullmatch(key.strip()):
        raise InputError(f"{key!r} is not a key. Write it like maturity, model.rho or model.vol[1].")
    parts = re.findall(r"[\w-]+", standard(key))
    return [int(part) if part.isdigit() and len(part) < 10 else part for part in parts]


def parse_setting(setting: str) -> tuple[str, Value]:
    """`key=value`, where the value is TOML or else plain text. An empty one removes the key."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals:
        raise InputError(f"--set {setting} has no value. Write it like --set model.rho=0.5.")
    if not text:
        return key, None
    try:
        return key, tomllib.loads("value = " + TOKEN.sub(as_meant, text))["value"]
    except (ValueError, RecursionError):
        pass
    if re.fullmatch(r"[-+]?(\d+\.|\.\d+)([eE][-+]?\d+)?", text):
        return key, float(text)
    return key, {"true": True, "false": False}.get(text.lower(), text)


def override(document: Document, key: str, value: Value) -> None:
    """Set `key` in place, making tables on the way. None removes it."""
    parts = split_key(key)
    home: Any = document
    for depth, part in enumerate(parts):
        if isinstance(home, list) and len(home) == 1 and isinstance(part, str):
            home = home[0]
        elif isinstance(home, dict) and part == 0 and depth < len(parts) - 1:
            continue  # claim[0] names a lone [claim] too.
        _require_slot(home, part, key, join_key(parts[:depth]))
        if value is None and isinstance(home, dict) and part not in home:
            raise InputError(f"Cannot remove {key}: the spec does not have it. Check its spelling.")
        if depth < len(parts) - 1:
            home = home.setdefault(part, {}) if isinstance(home, dict) else home[part]
        elif value is None:
            del home[part]
        else:
            home[part] = normalise(value)


def _require_slot(home: Value, part: str | int, key: str, parent: str) -> None:
    if isinstance(home, list):
        if isinstance(part, str) or part >= len(home):
            raise InputError(
                f"Cannot set {key}: {parent} is a list of {len(home)}. Name an entry, from {parent}[0]."
            )
    elif not isinstance(home, dict) or isinstance(part, int):
        shape = "list" if isinstance(part, int) else "table"
        raise InputError(f"Cannot set {key}: {parent or 'the spec'} is not a {shape}. Set it as a whole.")


def join_key(parts: list[str | int]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")


def look_up(document: Document, key: str) -> Value:
    found: Any = document
    for part in split_key(key):
        found = found[part]
    return found


def files_of(spec: Value) -> Iterator[Path]:
    if isinstance(spec, Path):
        yield spec
    elif isinstance(spec, dict | list):
        for item in spec.values() if isinstance(spec, dict) else spec:
            yield from files_of(item)


def locate(name: str, folder: Path) -> Path:
    """The file that a spec in `folder` names. Backslashes separate folders on every system."""
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))

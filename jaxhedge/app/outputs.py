"""The files that a command writes. Their paths are checked before the work, which may be long."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxhedge.errors import InputError


def check_targets(targets: Mapping[str, Path], inputs: Iterable[Path], positions: Path | None = None) -> None:
    """`targets` maps each option to its file. None may be an input, another target, or out of reach.

    Only the new positions may replace an input, and only the file `positions`.
    """
    taken = dict.fromkeys(inputs, "an input of this run")
    if (new := targets.get("positions")) and any(_same(new, other) for other in taken):
        if positions is None or not _same(new, positions):
            raise InputError(
                f"Cannot write --positions {new}: it is an input of this run. Only a plain list of positions, or "
                "one that jaxhedge wrote, is replaced, and only if it is all that [holding] gives. Name another file."
            )
        targets = {**targets, "positions": new if _obstacle(new) else _backup(new)}
    for option, path in targets.items():
        cause = _obstacle(path) or next(
            (f"it is {use}" for other, use in taken.items() if _same(path, other)), None
        )
        if cause:
            raise InputError(f"Cannot write --{option} {path}: {cause}. Name another file.")
        taken[path] = f"also the file for --{option}"


def with_positions_last(
    contents: Mapping[Path, str | bytes], path: Path, source: Path | None
) -> dict[Path, str | bytes]:
    """So that the book moves on only once its orders are written. A `source` that changes is kept beside it."""
    ordered = {other: content for other, content in contents.items() if other != path}
    if (
        source is not None
        and _same(path, source)
        and (old := source.read_bytes()) != str(contents[path]).encode()
    ):
        ordered[_backup(path)] = old
    return ordered | {path: contents[path]}


def _backup(path: Path) -> Path:
    return path.with_suffix(f".before{path.suffix}")


def _obstacle(path: Path) -> str | None:
    try:
        if path.is_dir():
            return "it is a folder"
        if path.exists() and not os.access(path, os.W_OK):
            return "it is read-only"
        if path.exists() and not path.is_file():
            return None  # A pipe or a device.
        folder = path.resolve().parent
        if not folder.is_dir():
            return f"there is no folder {folder}"
    except (OSError, RuntimeError, ValueError) as error:
        return getattr(error, "strerror", None) or str(error)
    return None if os.access(folder, os.W_OK | os.X_OK) else f"the folder {folder} is read-only"


def _same(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.is_file() and first.samefile(second)
    return first.resolve() == second.resolve()

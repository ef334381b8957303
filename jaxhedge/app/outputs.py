"""The files that a command writes. Their paths are checked before the work, which may be long."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxhedge.errors import InputError


def check_targets(targets: Mapping[str, Path], inputs: Iterable[Path]) -> None:
    """`targets` maps each option to its file. None may be an input, another target, or out of reach."""
    taken = dict.fromkeys(inputs, "an input of this run")
    for option, path in targets.items():
        cause = _obstacle(path) or next(
            (f"it is {use}" for other, use in taken.items() if _same(path, other)), None
        )
        if cause:
            raise InputError(f"Cannot write --{option} {path}: {cause}. Name another file.")
        taken[path] = f"also the file for --{option}"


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

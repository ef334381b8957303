"""The folder in which compiled programs are kept between processes: this package's, and JAX's own.

JAX's cache is keyed by the traced program, and tracing takes longer than the rest of a command. So this
package's programs are keyed by their arguments and by all else that the code depends on.
"""

import contextlib
import functools
import hashlib
import math
import os
import platform
import stat
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import jax
from jax._src import compilation_cache
from jax._src.config import persistent_cache_min_compile_time_secs

from jaxhedge.errors import InputError
from jaxhedge.runtime.devices import cores

PIECE = "jaxhedge_piece"
_MOST_BYTES, _MOST_ENTRIES = 2**29, 4096
_DIGEST = hashlib.sha256().digest_size
_LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "numpy")


class SharedFolderError(InputError):
    """Someone else could put code in the folder."""


class _Store:
    """Entries behind a checksum, each written in one step. It also serves as JAX's `CacheInterface`."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self._path, self._most_bytes = folder, most_bytes

    def get(self, key: str) -> bytes | None:
        """None for an entry that is missing, damaged or open to others. The next `put` replaces it."""
        try:
            with open(self._path / key, "rb") as stream:
                content = stream.read() if _is_private(os.fstat(stream.fileno())) else b""
        except OSError:
            return None
        if hashlib.sha256(content[_DIGEST:]).digest() != content[:_DIGEST]:
            return None
        with contextlib.suppress(OSError):
            os.utime(self._path / key)
        return content[_DIGEST:]

    def put(self, key: str, value: bytes) -> None:
        """A failure costs only a later compile."""
        # A piece is saved with its program. Loaded from here, it would be saved without its machine code.
        if PIECE in key:
            return
        with contextlib.suppress(OSError):
            descriptor, draft = tempfile.mkstemp(dir=self._path)
            try:
                with open(descriptor, "wb") as stream:
                    stream.write(hashlib.sha256(value).digest() + value)
                os.replace(draft, self._path / key)
            finally:
                Path(draft).unlink(missing_ok=True)
        self._trim()

    def _trim(self) -> None:
        """Keeps the entries that were used last. Another process may be removing them too."""
        found = []
        for path in self._path.rglob("*"):
            with contextlib.suppress(OSError):
                if stat.S_ISREG((facts := path.stat()).st_mode):
                    found.append((facts.st_mtime_ns, facts.st_size, path))
        room = self._most_bytes
        for count, (_, size, path) in enumerate(sorted(found, reverse=True)):
            room -= size
            if room < 0 or count >= _MOST_ENTRIES:
                with contextlib.suppress(OSError):
                    path.unlink()


_store: _Store | None = None


def use_disk_cache(folder: str | os.PathLike[str] | None = None, *, max_bytes: int | None = None) -> Path:
    """Keep compiled programs on disk, so that later processes skip the compiling, as the command does.

    It also becomes JAX's persistent cache, and so holds your own `jit` functions. Call it before the first hedge.

    Args:
        folder: It holds code that gets run, so only you may be able to write to it. Left out, it is JAX's
            `jax_compilation_cache_dir` if that is set, and else `jaxhedge` in your cache folder.
        max_bytes: Beyond this size, the entries that were used longest ago go. Left out, it is JAX's
            `jax_compilation_cache_max_size` if that is set, and else 512 MiB.

    Returns:
        The folder that holds the entries, `programs` inside `folder`. Deleting it is safe.

    Raises:
        InputError: If the folder cannot be written, or if others can write to it.
    """
    global _store
    settings = jax.config.values
    if max_bytes is None:
        max_bytes = _MOST_BYTES if (given := settings["jax_compilation_cache_max_size"]) < 0 else given
    if isinstance(max_bytes, bool) or not isinstance(max_bytes, int | float) or not 0 <= max_bytes < 2**63:
        raise InputError(f"max_bytes is {max_bytes!r}, but it must be a number of bytes, such as 2**30.")
    if folder is None:
        folder = settings["jax_compilation_cache_dir"] or _user_cache()
    if "://" in str(folder):
        raise InputError(f"The cache folder {folder} is not on this machine. Name a local folder.")
    entries = _private_folder(_private_folder(Path(folder).expanduser().absolute()) / "programs")
    _store = _Store(entries, int(max_bytes))
    jax.config.update("jax_compilation_cache_dir", str(entries.parent))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()
    # JAX has no public way to give it a store. Its own is unbounded, and never replaces a damaged entry.
    compilation_cache._cache = _store  # type: ignore[assignment]
    return entries


@contextlib.contextmanager
def for_a_command() -> Iterator[SharedFolderError | None]:
    """The cache, if it can be had, until the block ends. It yields any refusal that the user should hear of."""
    global _store
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    settings, refusal = jax.config.values, None
    before = {name: settings[name] for name in names}, _store
    if settings["jax_enable_compilation_cache"] and "://" not in (settings[names[0]] or ""):
        try:
            use_disk_cache()
        except InputError as error:
            refusal = error if isinstance(error, SharedFolderError) else None
            jax.config.update(names[0], None)
            compilation_cache.reset_cache()
    try:
        yield refusal
    finally:
        for name, value in before[0].items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()
        compilation_cache._cache = _store = before[1]  # type: ignore[assignment]


def is_on() -> bool:
    return _store is not None


def for_a_piece() -> contextlib.AbstractContextManager[object]:
    """In it, this thread does not serialise what it compiles for a store that would only drop it."""
    return persistent_cache_min_compile_time_secs(math.inf) if is_on() else contextlib.nullcontext()


def load(identity: str) -> bytes | None:
    return None if _store is None else _store.get(_key(identity))


def save(identity: str, content: bytes) -> None:
    # If JAX has been given another store since, the code may have come from there.
    if _store is not None and compilation_cache._cache is _store:
        _store.put(_key(identity), content)


def _key(identity: str) -> str:
    """It holds all that the code depends on: this package, the libraries, their settings and the machine."""
    settings = sorted((name, repr(value)) for name, value in jax.config.values.items() if _shapes_code(name))
    devices = [
        (each.device_kind, each.client.platform, each.client.platform_version) for each in jax.devices()
    ]
    facts = (identity, _installation(), settings, os.environ.get("XLA_FLAGS"), devices, cores())
    return hashlib.sha256(repr(facts).encode()).hexdigest() + ".program"


def _shapes_code(setting: str) -> bool:
    return not any(word in setting for word in ("_cache", "_log_", "_logging"))


@functools.cache
def _installation() -> tuple[str, ...]:
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    processor = platform.node()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    return source.hexdigest(), processor, platform.python_version(), *map(metadata.version, _LIBRARIES)


def _is_private(facts: os.stat_result) -> bool:
    open_to_others = facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return os.name != "posix" or (facts.st_uid == os.geteuid() and not open_to_others)


def _private_folder(folder: Path) -> Path:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        facts = folder.stat()
    except OSError as error:
        raise InputError(f"Cannot make the cache folder {folder}: {error.strerror}. Name another.") from error
    if not _is_private(facts):
        raise SharedFolderError(
            f"The cache folder {folder} is not used, since it holds code and others can write to it. "
            "Name one that you own, and run chmod go-w on it."
        )
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to the cache folder {folder}. Name another.")
    return folder


def _user_cache() -> Path:
    from platformdirs import user_cache_path

    # platformdirs ignores this variable on Windows.
    chosen = os.environ.get("XDG_CACHE_HOME", "")
    try:
        usual = (
            Path(chosen, "jaxhedge")
            if os.path.isabs(chosen)
            else user_cache_path("jaxhedge", False, opinion=False)
        )
    except RuntimeError as error:
        raise InputError("This user has no home folder for the cache. Name a folder.") from error
    for stale in (*usual.glob("*-cache"), *usual.glob("*-atime")):  # Entries of JAX's own, unbounded, store
        with contextlib.suppress(OSError):
            stale.unlink()
    return usual

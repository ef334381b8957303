"""Setting JAX up for a command: precision, the compile cache and devices."""

import os
import sys
import warnings
from pathlib import Path


def cache_folder() -> Path | None:
    """This user's folder for compiled programs, or None if there is none that is safe and writable."""
    try:
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or _user_cache() / "jaxhedge")
        # JAX runs what it finds here, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK | os.X_OK) else None


def _user_cache() -> Path:
    if os.path.isabs(chosen := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def start_jax() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    folder = cache_folder()
    jax.config.update("jax_compilation_cache_dir", str(folder) if folder else None)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # A full disk or a damaged entry costs a compile, and nothing more.
    warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")

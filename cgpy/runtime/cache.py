"""The `cgpy` command's cache of compiled code, which spares later runs the compilation."""

import os
import stat
import warnings
from pathlib import Path

from platformdirs import user_cache_path


def configure(enabled: bool) -> None:
    """Point JAX at the cache, or turn caching off.

    This changes settings of the whole process, so it is for the command and never for the library.
    """
    import jax

    # Kernels lower and compile sooner without a Python traceback on every operation.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    folder = None
    if enabled:
        # A folder that the user has already given to JAX is taken as it is.
        folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or private_folder()
    jax.config.update("jax_enable_compilation_cache", folder is not None)
    if folder is not None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # A full disk or a damaged entry costs a compilation and nothing else.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def private_folder() -> Path | None:
    """The cache's folder, or None if it cannot be made or is not this user's alone.

    JAX runs the code that it finds there, so nobody else may be able to write to it.
    """
    try:
        folder = Path(os.environ.get("CGPY_CACHE_DIR") or user_cache_path("cgpy", appauthor=False))
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if os.name == "posix" and (status.st_uid != os.getuid() or others_can_write):
        return None
    return folder

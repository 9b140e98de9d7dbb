"""The cache of compiled code, which spares later processes the compilation."""

import os
import stat
import warnings
from pathlib import Path

from platformdirs import user_cache_path

from cgpy.errors import InputError, warn


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code on disk, so that later processes start their first fits sooner.

    This turns on JAX's persistent cache for the whole process, as the `cgpy` command does. It can
    be called at any time, and applies to what is compiled afterwards. The folder is safe to delete.

    JAX runs the code that it finds there, so a folder must be yours, and closed to others' writing.

    Args:
        folder: Where to keep it. By default, the folder that JAX has already been given, or else
            that of the variable CGPY_CACHE_DIR, or else the user's cache folder.

    Returns:
        The folder. If the default one cannot be used, there is a warning and this is None.

    Raises:
        InputError: If `folder` is given, and cannot be made or is open to others.

    Example:
        >>> import cgpy
        >>> folder = cgpy.enable_cache()
        >>> print(folder.is_dir())
        True
    """
    if folder is None:
        chosen = _default_folder()
    elif not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder must be a folder's name; got {type(folder).__name__}")
    elif (chosen := private_folder(folder)) is None:
        raise InputError(f"cannot keep compiled code in {folder}: {_CONDITION}")
    if chosen is None:
        warn(f"compiled code is not kept, since cgpy's cache folder is unusable: {_CONDITION}")
        return None
    _turn_on(chosen)
    return Path(chosen)


_CONDITION = "it must be a folder that belongs to you and that nobody else can write to"


def configure(enabled: bool) -> None:
    """Set up the command's process, in which a cache that cannot be used is simply skipped."""
    import jax

    # Kernels lower and compile sooner without a Python traceback on every operation.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    folder = _default_folder() if enabled else None
    if folder is None:
        jax.config.update("jax_enable_compilation_cache", False)
    else:
        _turn_on(folder)


def private_folder(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """That folder or cgpy's own, made if need be; None if it is not this user's alone."""
    try:
        named = folder or os.environ.get("CGPY_CACHE_DIR")
        path = Path(named or user_cache_path("cgpy", appauthor=False)).expanduser().absolute()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except (OSError, RuntimeError):
        return None
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if os.name == "posix" and (status.st_uid != os.getuid() or others_can_write):
        return None
    return path


def _default_folder() -> Path | str | None:
    import jax

    # A folder that the user has already given to JAX is taken as it is.
    return jax.config.values["jax_compilation_cache_dir"] or private_folder()


def _turn_on(folder: Path | str) -> None:
    # JAX is imported only now, so that the command can print its help without it.
    import jax

    from cgpy.runtime.xla.tracing import reopen_compilation_cache

    jax.config.update("jax_enable_compilation_cache", True)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    reopen_compilation_cache()
    # A full disk or a damaged entry costs a compilation and nothing else.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")

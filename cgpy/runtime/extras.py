"""Optional dependencies, imported when they are first needed."""

import os
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

# What to ask pip for, where that differs from the name that is imported.
_REQUIREMENTS = {
    "sklearn": "scikit-learn",
    "dask": "dask[distributed]",
    "distributed": "dask[distributed]",
}


class MissingExtraError(ImportError):
    """An optional dependency is not installed; the message gives the command that installs it."""


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, such as "matplotlib.pyplot", which the extra named `extra` provides."""
    package = _top_level_package(module)
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        # If something else is missing, the package is installed but broken.
        if _top_level_package(error.name or package) != package:
            raise
    requirement = _REQUIREMENTS.get(package, package)
    raise MissingExtraError(
        f"this needs {requirement} (the {extra!r} extra), which is not installed. "
        f"Install it with: {_install_command(requirement)}",
        name=package,
    )


def _top_level_package(module: str) -> str:
    package, _, _ = module.partition(".")
    return package


def _install_command(requirement: str) -> str:
    """The shell command that installs a requirement for the Python that is running.

    It names the dependency itself, because no package index has cgpy and its extras.
    """
    with_pip = _shell_command([sys.executable, "-m", "pip", "install", requirement])
    if find_spec("pip") is not None:
        return with_pip
    # Environments made by uv or pipx have no pip of their own.
    if shutil.which("uv"):
        return _shell_command(["uv", "pip", "install", "--python", sys.executable, requirement])
    install_pip = _shell_command([sys.executable, "-m", "ensurepip"])
    return f"{install_pip} && {with_pip}"


def _shell_command(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

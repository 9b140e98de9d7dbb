"""Optional dependencies, imported when they are first needed."""

import os
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_DISTRIBUTIONS = {"sklearn": "scikit-learn", "dask": "dask[distributed]"}
_DISTRIBUTIONS["distributed"] = _DISTRIBUTIONS["dask"]


class MissingExtraError(ImportError):
    """An optional dependency is not installed; the message gives the command that installs it."""


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, such as "matplotlib.pyplot", which the extra named `extra` provides."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        missing = (error.name or package).partition(".")[0]
        if missing != package:
            raise
    name = _DISTRIBUTIONS.get(package, package)
    raise MissingExtraError(
        f"this needs {name} (the {extra!r} extra), which is not installed. "
        f"Install it with: {_install_command(name)}",
        name=package,
    )


def _install_command(requirement: str) -> str:
    """For this very interpreter. It names the dependency, as no index can resolve our extras."""
    words = [sys.executable, "-m", "pip", "install", requirement]
    # Environments made by uv or pipx have no pip of their own.
    if find_spec("pip") is None:
        if shutil.which("uv"):
            words = ["uv", "pip", "install", "--python", sys.executable, requirement]
        else:
            return f"{_quoted([sys.executable, '-m', 'ensurepip'])} && {_quoted(words)}"
    return _quoted(words)


def _quoted(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

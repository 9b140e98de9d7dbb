import os
import subprocess
import sys
from pathlib import Path

import pytest

import cgpy
from cgpy.cli.cache import private_folder

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CGPY_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@posix
def test_the_folder_is_made_private_and_skipped_once_it_is_not(folder, monkeypatch):
    assert private_folder() == folder
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o770)
    assert private_folder() is None
    folder.chmod(0o700)
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert private_folder() is None


def test_a_folder_that_cannot_be_made_is_no_error(folder):
    folder.touch()
    assert private_folder() is None


@pytest.mark.parametrize("enabled", [True, False])
def test_compiled_code_is_kept_unless_turned_off(folder, monkeypatch, enabled):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    script = f"""
import jax
from cgpy.cli import cache
cache.configure({enabled})
jax.jit(abs)(1.0)
"""
    subprocess.run([sys.executable, "-c", script], cwd=Path(cgpy.__file__).parents[1], check=True)
    assert any(folder.glob("*")) == enabled

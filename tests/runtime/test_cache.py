import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import cgpy
from cgpy.runtime.cache import private_folder

ROOT = Path(cgpy.__file__).parents[1]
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


COMPILE = """
import sys, jax, cgpy, numpyro.distributions as dist
from cgpy.runtime import cache
prior = cgpy.Dirichlet(dist.Gamma(2.0, 0.5, validate_args=False))
cache.configure(sys.argv[1] == "on")
jax.jit(lambda prior: prior.theta.mean)(prior)
"""


@pytest.mark.slow
def test_compiled_code_is_kept_unless_turned_off_and_every_process_finds_it(folder, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")

    def run(setting, hash_seed):
        monkeypatch.setenv("PYTHONHASHSEED", hash_seed)
        command, root = [sys.executable, "-c", COMPILE, setting], Path(cgpy.__file__).parents[1]
        subprocess.run(command, cwd=root, check=True, capture_output=True)
        return set(folder.glob("*"))

    assert not run("off", "0")
    # Under these two hash seeds, NumPyro flattens the distribution in different orders.
    assert set() < run("on", "0") == run("on", "1")


LIBRARY = """
import jax, cgpy
jax.jit(lambda x: x + 1)(1)
print(cgpy.enable_cache())
cgpy.Dirichlet(2.0).expected_species(10)
"""


@pytest.mark.slow
def test_the_library_s_cache_can_be_enabled_after_a_first_compilation(folder, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")

    def run():
        command = [sys.executable, "-c", LIBRARY]
        done = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True)
        assert done.stdout == f"{folder}\n"
        return set(folder.glob("*-cache"))

    assert set() < run() == run()


@posix
def test_a_folder_that_others_can_write_to_is_never_used(folder):
    folder.mkdir()
    folder.chmod(0o777)
    before = jax.config.jax_compilation_cache_dir
    with pytest.raises(cgpy.InputError, match="nobody else can write to"):
        cgpy.enable_cache(folder)
    jax.config.update("jax_compilation_cache_dir", None)
    try:
        with pytest.warns(cgpy.DataWarning, match="compiled code is not kept"):
            assert cgpy.enable_cache() is None
        assert jax.config.jax_compilation_cache_dir is None
    finally:
        jax.config.update("jax_compilation_cache_dir", before)

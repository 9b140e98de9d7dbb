"""Settings for every test. Precision stays at JAX's default, as it is for users."""

import os
import shutil
import signal
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings
from jaxtyping import install_import_hook

from tests import shapes

SHARED = Path(__file__).resolve().parents[2] / "shared"
CACHE = "JAX_COMPILATION_CACHE_DIR"

install_import_hook("cgpy", f"{shapes.__name__}.check")
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Share compiled code: workers and subprocesses find the folder in their environment."""
    # A shell's background job ignores Ctrl-C, and the tests that send it would wait for ever.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if CACHE not in os.environ:
        folder = os.environ[CACHE] = tempfile.mkdtemp(prefix="cgpy-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    jax.config.update("jax_compilation_cache_dir", os.environ[CACHE])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real data and reference values in ../shared")
    return SHARED

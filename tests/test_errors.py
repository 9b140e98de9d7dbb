"""A warning points at the user's line, and is silenced without touching any other thread."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from cgpy.errors import ConvergenceWarning, DataWarning, silenced, warn


def test_a_warning_points_past_the_change_of_precision():
    """In a process of its own, since the tests' checks of shapes add frames of their own."""
    script = """from cgpy.errors import warn
from cgpy.runtime.precision import double_precision
double_precision(warn)("here")"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "<string>:3: DataWarning: here" in run.stderr


def test_only_that_category_in_that_thread_is_silenced():
    with pytest.warns(UserWarning, match="heard") as caught, ThreadPoolExecutor(1) as pool:  # noqa: PT031
        filters = list(warnings.filters)
        with silenced(DataWarning):
            assert warnings.filters == filters
            warn("dropped")
            warn("heard: another category", ConvergenceWarning)
            pool.submit(warn, "heard: another thread").result()
        warn("heard: afterwards")
    assert len(caught) == 3

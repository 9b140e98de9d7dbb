"""A warning points at the user's line, and is silenced without touching any other thread."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from cgpy.errors import ConvergenceWarning, DataWarning, silenced, warn
from cgpy.runtime.precision import double_precision


def test_a_warning_points_past_the_change_of_precision():
    with pytest.warns(DataWarning) as caught:
        double_precision(warn)("here")
    assert caught[0].filename == __file__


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

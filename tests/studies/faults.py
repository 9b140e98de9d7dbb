"""The ways in which a replicate can end or stall its process, each made to happen in one row."""

import ctypes
import os
import resource
import signal
import sys
import time

import numpy as np

from tests.studies import toy


def segfault():
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ctypes.string_at(0)


def allocate_beyond_a_limit():
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (2**36, limits[1]))
    try:
        np.empty(2**34)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


FAULTS = {
    "segfault": (segfault, "its process died of SIGSEGV"),
    "exit": (lambda: sys.exit(3), "SystemExit: 3"),
    "no memory": (allocate_beyond_a_limit, "MemoryError"),
    "killed for memory": (lambda: os.kill(os.getpid(), signal.SIGKILL), "when memory runs out"),
    "hang": (lambda: time.sleep(60), "timed out after 1 s"),
}


def check(expected, names, **options):
    """Run the toy study with each named fault in a row of its own, against the clean table."""
    # Imported here, since a worker process imports this module and has no use for them.
    import pandas as pd
    import pytest

    bad = expected.iloc[7::13][: len(names)]
    fault_of = dict(zip(bad["noise_estimate"].tolist(), names, strict=True))

    def analyse(x, seed, scale):
        results = toy.analyse(x, seed, scale)
        if results["noise"] in fault_of:
            FAULTS[fault_of[results["noise"]]][0]()
        return results

    with pytest.warns(UserWarning, match=f"{len(names)} of 80 replicates failed"):
        table = toy.study(analysis=analyse).run(**options).table
    pd.testing.assert_frame_equal(table.drop(bad.index), expected.drop(bad.index), check_exact=True)
    for name, error in zip(names, table["error"][bad.index], strict=True):
        assert error.startswith("analysis: ")
        assert FAULTS[name][1] in error

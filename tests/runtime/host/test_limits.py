"""Containers and jobs, as the files that the kernel would show them."""

import os

import pytest

import cgpy
from cgpy import InputError
from cgpy.runtime.batching import thread_count
from cgpy.runtime.host import limits

GB = 2**30
NO_LIMIT = 2**63 - 4096
CASES = {
    "a container, version 2": (
        "0::/",
        {"cpu.max": "250000 100000", "memory.max": 2 * GB, "memory.high": "max"},
    ),
    "a container, version 1": (
        "5:memory:/docker/f00\n4:cpu,cpuacct:/docker/f00\n1:name=systemd:/docker/f00",
        {
            "cpu/cpu.cfs_quota_us": 300000,
            "cpu/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 2 * GB,
        },
    ),
    "a step of a job, version 2": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/job_7/cpu.max": "300000 100000",
            "slurm/job_7/memory.max": 2 * GB,
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_7/step_0/memory.max": 4 * GB,
            "slurm/job_8/memory.max": GB,
        },
    ),
    "a step of a job, version 1": (
        "5:memory:/job_7/step_0\n4:cpu,cpuacct:/job_7\n3:cpuset:/other",
        {
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/job_7/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/job_7/cpu.cfs_period_us": 50000,
            "memory/job_7/memory.limit_in_bytes": 2 * GB,
            "memory/job_7/step_0/memory.limit_in_bytes": NO_LIMIT,
        },
    ),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One of 64 cores and 256 GB."""
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 256, "SC_PAGE_SIZE": GB}.get)
    return tmp_path


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_group_sets_the_cores_and_the_memory(machine, case):
    membership, files = CASES[case]
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(f"{text}\n")
    assert (thread_count(), limits.usable_memory()) == (3, 2 * GB)
    with pytest.raises(InputError, match=r"the table would need 3\.0 GB .* may use 2\.1 GB"):
        limits.require_memory("the table", 3e9)


def test_without_groups_the_whole_machine_is_usable(machine):
    assert (thread_count(), limits.usable_memory()) == (64, 256 * GB)


SAMPLE = cgpy.Spectrum.from_counts([5, 2, 1, 1])
POINTS = [0.0, 1.0, 3.0, 7.0, 9.0]
SLIPS = {
    "draws": lambda size: cgpy.fit_mixture(POINTS, draws=size),
    "warmup": lambda size: cgpy.fit_mixture(POINTS, warmup=size),
    "chains": lambda size: cgpy.fit_mixture(POINTS, chains=size),
    "thin": lambda size: cgpy.fit_mixture(POINTS, thin=size),
    "splits": lambda size: cgpy.cross_validate(SAMPLE, cgpy.extrapolate, splits=size),
    "replicates": lambda size: cgpy.Dirichlet(1.0).simulate(10, replicates=size),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_size_that_cannot_be_meant_is_refused(name):
    with pytest.raises(InputError, match=f"{name} can be at most 100,000,000"):
        SLIPS[name](10**9)

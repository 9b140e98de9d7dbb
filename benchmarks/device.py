"""`python -m benchmarks device`: the time of each job against the size of its batch.

Each job runs on the CPU's own path and on JAX's default devices, in turn. Without an accelerator
the second runs the accelerators' path on the CPU, which shows that it works and not how fast it is.
"""

import time
import warnings
from contextlib import nullcontext
from statistics import median
from unittest import mock

import jax
import numpy as np

import cgpy
from benchmarks.jobs.sweep import simulated_points
from benchmarks.report import table
from cgpy.runtime import batching

TRUTH = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.3, theta=50), beta=0.95)
OBSERVATIONS = 10_000


def _samples(size):
    return TRUTH.simulate(OBSERVATIONS, seed=0, replicates=size)


def simulate(size):
    return lambda: TRUTH.simulate(OBSERVATIONS, seed=0, replicates=size)


def quadrature(size):
    batch = _samples(size)
    return lambda: cgpy.fit_species(batch, method="quadrature")


def prediction(size):
    batch = _samples(size)
    return lambda: cgpy.fit_species(batch, method="quadrature").predict(OBSERVATIONS)


def extrapolate(size):
    batch = _samples(size)
    return lambda: cgpy.extrapolate(batch, OBSERVATIONS)


def nuts(size):
    batch = _samples(size)
    return lambda: cgpy.fit_species(batch, chains=1, seed=0)


def mixture(size):
    sets = np.repeat(simulated_points(250, 2)[None], size, axis=0)
    return lambda: cgpy.fit_mixture(sets, chains=1, warmup=50, draws=100, seed=0)


def study(size):
    settings = {"n": OBSERVATIONS, "sigma": 0.3, "theta": 50, "beta": 0.95, "method": "quadrature"}
    design = cgpy.Study("species", "species", settings=settings, replicates=size, seed=0)
    return lambda: design.run(workers=0, memory=8 * 2**30, progress=False)


JOBS = [simulate, quadrature, prediction, extrapolate, nuts, mixture, study]


class KernelClock:
    """Adds up the time for which the host waits on the vmapped kernels."""

    def __init__(self):
        self.seconds = 0.0
        self._batched = batching.batched

    def batched(self, kernel):
        def timed(*arguments):
            start = time.perf_counter()
            results = jax.block_until_ready(self._batched(kernel)(*arguments))
            self.seconds += time.perf_counter() - start
            return results

        return timed


def _timed(run, device, path):
    """The seconds of one run, and the host's share of them."""
    clock = KernelClock()
    with path(), jax.default_device(device), mock.patch.object(batching, "batched", clock.batched):
        start = time.perf_counter()
        run()
        seconds = time.perf_counter() - start
    return seconds, 1 - clock.seconds / seconds


def row(job, size, repeats):
    """The first run of each path compiles, and is left out."""
    run = job(size)
    paths = (jax.devices("cpu")[0], nullcontext), (jax.devices()[0], batching.use_vmap)
    _, *runs = ([_timed(run, *path) for path in paths] for _ in range(repeats + 1))
    on_cpu = median(seconds for (seconds, _), _ in runs)
    on_device = median(seconds for _, (seconds, _) in runs)
    host_share = median(share for _, (_, share) in runs)
    figures = f"{on_cpu:.3f}", f"{on_device:.3f}", f"{on_cpu / on_device:.2f}", f"{host_share:.0%}"
    return [job.__name__, str(size), *figures]


def main(sizes, repeats, short=False):
    has_accelerator = jax.default_backend() != "cpu"
    if has_accelerator:
        print(f"The device is {jax.devices()[0].device_kind}.\n", flush=True)
    else:
        print(
            "JAX finds no accelerator, so the accelerators' path runs on the CPU. "
            "These are not GPU timings.\n",
            flush=True,
        )
    sizes = sizes or ([2] if short else [16, 256, 4096] if has_accelerator else [16, 128])
    rows = [["job", "batch", "CPU s", "device s", "device's speed-up", "host's share"]]
    with warnings.catch_warnings(action="ignore"):  # short chains need not converge
        rows += [row(job, size, repeats) for job in JOBS[: 1 if short else None] for size in sizes]
    print(table(rows))

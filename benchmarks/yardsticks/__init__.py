"""The paper's two samplers in plain C, built with `cc` and called through ctypes."""

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import gammaln

from benchmarks.harness import usable_cores


def installed():
    return shutil.which(_compiler()[0]) is not None


def species(frequency, species, *, chains, warmup, draws, seed):
    """Metropolis-within-Gibbs under the paper's hyperpriors; a frequency must exceed 1."""
    rows = _doubles(frequency), _doubles(species)
    trace = np.empty((chains, draws, 4))
    _run_chains(
        _samplers("species_gibbs", None, chains),
        seed,
        lambda chain, own_seed: (len(frequency), *rows, warmup, draws, own_seed, trace[chain]),
    )
    return _named(trace, "sigma", "theta", "beta", "structural_singletons")


def mixture(points, base, contaminant, hyper, *, learn, chains, warmup, draws, thin, seed):
    """Collapsed Gibbs. A measure is (mean, kappa, nu, scale); `hyper` is (sigma, theta, beta)."""
    n, d = points.shape
    mean, kappa, nu, scale = base
    model = (
        *map(_doubles, (points, mean, np.linalg.inv(scale))),
        *map(ctypes.c_double, (np.linalg.slogdet(scale)[1], kappa, nu)),
        *map(_doubles, (marginal_density(points, *contaminant), hyper)),
    )
    schedule = int(learn), warmup, draws, thin
    labels, trace = np.empty((chains, draws, n), np.intc), np.empty((chains, draws, 5))
    _run_chains(
        _samplers("mixture_gibbs", d, chains),
        seed,
        lambda chain, own_seed: (n, *model, *schedule, own_seed, labels[chain], trace[chain]),
    )
    return _named(trace, "sigma", "theta", "beta", "clusters", "contaminants")


def marginal_density(points, mean, kappa, nu, scale):
    """The Student t density of one point under a Normal-Inverse-Wishart measure."""
    d, centred, shrinkage = len(mean), points - mean, kappa / (kappa + 1)
    distance = (centred * np.linalg.solve(scale, centred.T).T).sum(1)
    constant = gammaln((nu + 1) / 2) - gammaln((nu + 1 - d) / 2) + d / 2 * np.log(shrinkage / np.pi)
    log_kernel = np.linalg.slogdet(scale)[1] + (nu + 1) * np.log1p(shrinkage * distance)
    return np.exp(constant - log_kernel / 2)


def _compiler():
    return shlex.split(os.environ.get("CC") or "cc")


@cache
def _samplers(name, dimension, chains):
    """A copy of the library for each chain, because its random state is a global."""
    source = Path(__file__).with_name(f"{name}.c")
    flags = ["-O3", "-march=native", "-shared", "-fPIC", *[f"-DDIM={dimension}"] * bool(dimension)]
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "built.so")
        subprocess.run([*_compiler(), *flags, source, "-o", built, "-lm"], check=True)
        copies = [shutil.copy(built, Path(folder, f"{chain}.so")) for chain in range(chains)]
        return [ctypes.CDLL(str(copy)).run for copy in copies]


def _run_chains(samplers, seed, arguments):
    seeds = np.random.SeedSequence(seed).generate_state(len(samplers), np.uint64).tolist()

    def run(chain):
        given = arguments(chain, ctypes.c_uint64(seeds[chain]))
        samplers[chain](*(x.ctypes if isinstance(x, np.ndarray) else x for x in given))

    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(run, range(len(samplers))))


def _doubles(values):
    return np.ascontiguousarray(values, np.float64)


def _named(trace, *names):
    return dict(zip(names, np.moveaxis(trace, -1, 0), strict=True))

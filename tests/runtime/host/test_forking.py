import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, jax

def calls():
    import cgpy
    prior = cgpy.PitmanYor(0.5, 1.0)
    sample = cgpy.Spectrum.from_counts([5, 2, 1, 1])
    yield lambda: prior.expected_species(10)
    yield lambda: prior.simulate(10, seed=0)
    yield lambda: cgpy.fit_species(sample, method="quadrature")
    yield lambda: cgpy.fit_rare_species(sample)
    yield lambda: cgpy.fit_mixture([[0.0], [1.0], [3.0], [7.0], [9.0]])

def work(count):
    for call in list(calls())[:count]:
        try:
            call()
            print("computed", flush=True)
        except RuntimeError as error:
            print(error, flush=True)

{before}
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply_async(work, [{count}]).get(60)
"""


def lines(before, count):
    command = [sys.executable, "-c", SCRIPT.format(before=before, count=count)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="it forks")]


@pytest.mark.parametrize("before", ["next(calls())()", "jax.numpy.ones(3)"])
def test_a_fork_after_jax_has_started_is_told_the_cure(before):
    assert ['get_context("spawn")' in line for line in lines(before, 5)] == [True] * 5


def test_a_fork_before_jax_has_started_computes():
    assert lines("import cgpy.priors", 1) == ["computed"]

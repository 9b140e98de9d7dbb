"""A workaround is used only if its trial passes, and the results are the same without it."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

import cgpy
from cgpy.runtime.xla import fusion, guarded_fusion, trials, wide_vectors

ROOT = Path(cgpy.__file__).parents[1]
switched_on = pytest.mark.skipif(os.environ.get(trials.SWITCH) == "0", reason="they are off")


@pytest.fixture
def no_earlier_failure(monkeypatch):
    monkeypatch.setattr(trials, "_failures", [])
    monkeypatch.delenv(trials.SWITCH, raising=False)


@switched_on
@pytest.mark.skipif(jax.__version_info__[:2] > (0, 12), reason="not known for this JAX")
def test_the_trials_pass_on_the_versions_that_were_timed():
    assert fusion.can_fuse()
    assert guarded_fusion.can_rewrite()
    assert wide_vectors.can_widen_vectors()


def test_the_trial_of_fusion_notices_an_attribute_that_is_ignored(monkeypatch):
    monkeypatch.setattr(fusion, "_as_one_kernel", lambda function: function)
    assert not fusion._a_loop_becomes_one_kernel()


@pytest.mark.usefixtures("no_earlier_failure")
def test_each_trial_runs_once_and_only_the_first_failure_is_told():
    runs = []
    raises = trials.tried_once("the first", lambda: runs.append(1) or 1 / 0)
    fails = trials.tried_once("the second", lambda: False)
    with pytest.warns(RuntimeWarning, match="slower.*the first does not work.*ZeroDiv") as caught:
        assert [raises(), raises(), fails()] == [False] * 3
    assert (len(caught), runs) == (1, [1])


@pytest.mark.usefixtures("no_earlier_failure")
def test_a_trial_computes_for_real_under_a_caller_s_jit():
    works = trials.tried_once("addition", lambda: bool(jax.numpy.add(1, 1) == 2))
    with warnings.catch_warnings(action="error"):
        assert jax.jit(lambda x: x if works() else -x)(3) == 3


def results():
    sample = cgpy.Contaminated(cgpy.PitmanYor(0.3, 10), 0.9).simulate(400, seed=0)
    points = np.random.default_rng(0).normal(size=(30, 2))
    mixture = cgpy.fit_mixture(points, chains=1, warmup=5, draws=5, seed=0)
    moments = cgpy.fit_species(sample, method="quadrature").moments
    return [*sample.species.tolist(), *np.ravel([*moments.values()]), *mixture.outlier_probability]


WITHOUT_INTERNALS = """
import json, sys, warnings
import numpyro.infer
import jax.experimental.xla_metadata, jax.extend.core
del jax.experimental.xla_metadata.set_xla_metadata, jax.extend.core.jaxpr_as_fun
from cgpy.runtime.xla import wide_vectors
wide_vectors._OPTIONS = {"no_such_option": 1}
from tests.runtime.xla.test_trials import results
warnings.simplefilter("always", RuntimeWarning)
print(json.dumps(results()))
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
def test_a_jax_without_the_internals_gives_the_same_results_and_says_so_once():
    command = [sys.executable, "-c", WITHOUT_INTERNALS]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert run.stderr.count("is slower") == 1
    np.testing.assert_allclose(json.loads(run.stdout), results(), rtol=1e-6)

import jax
import numpy as np
import pytest

from cgpy import Contaminated, PitmanYor, fit_mixture
from cgpy.mixture.inputs.options import ModelOptions
from cgpy.mixture.inputs.points import checked_table
from cgpy.mixture.inputs.problem import prepare_problem
from cgpy.mixture.sampler.allocation import all_contaminants, log_likelihood
from cgpy.mixture.sampler.split_merge import split_or_merge
from cgpy.runtime.xla.fusion import fused
from tests.mixture import exact

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning"),
]

PRIOR = Contaminated(PitmanYor(0.3, 1.2), 0.8)
MEASURES = {"base": exact.BASE, "contaminant": exact.CONTAMINANT}


def test_the_moves_alone_sample_the_posterior():
    seeds = np.random.default_rng(0).integers(2**32, size=(32 * 10_000, 2), dtype=np.uint32)
    with jax.enable_x64(True):
        options = ModelOptions.checked(PRIOR, None, "full", **MEASURES)
        data = prepare_problem(checked_table(exact.POINTS), options).data

        def chain(data, start, seeds):
            def move(allocation, seed):
                allocation = split_or_merge(data, PRIOR, allocation, seed)
                return allocation, (allocation.labels[:6], log_likelihood(data, allocation))

            return jax.lax.scan(move, start, seeds)[1]

        labels, logs = jax.device_get(jax.jit(fused(chain))(data, all_contaminants(data, 8), seeds))
    labels = labels.reshape(32, -1, 6)[:, 500::5]
    in_order = np.sort(labels)
    found = {
        "similarity": exact.together(labels).mean(axis=1),
        "clusters": (np.diff(in_order, prepend=0) > 0).sum(axis=-1).mean(axis=1),
        "outlier_probability": (labels == 0).mean(axis=1),
        "log_likelihood": logs.reshape(32, -1)[:, 500:].mean(axis=1),
    }
    expected = exact.posterior(0.3, 1.2, 0.8)
    assert exact.disagreements(found, {name: expected[name] for name in found}) == []


def test_the_chain_with_them_keeps_the_posterior():
    options = {"chains": 1, "warmup": 70, "draws": 1000, "split_merge": True, "seed": 0}
    fit = fit_mixture([exact.POINTS] * 32, PRIOR, **MEASURES, **options)
    assert exact.disagreements(exact.estimates(fit), exact.posterior(0.3, 1.2, 0.8)) == []

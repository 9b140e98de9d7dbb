import jax
import numpy as np
import pytest

from cgpy import Contaminated, PitmanYor, fit_mixture
from cgpy.mixture.inputs.options import ModelOptions
from cgpy.mixture.inputs.points import checked_table
from cgpy.mixture.inputs.problem import prepare_problem
from cgpy.mixture.sampler import running
from cgpy.mixture.sampler.allocation import log_likelihood
from cgpy.mixture.sampler.chains import Chain
from cgpy.mixture.sampler.schedule import Schedule
from cgpy.runtime.progress import no_progress
from tests.mixture import exact

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning"),
]

PRIOR = Contaminated(PitmanYor(0.3, 1.2), 0.8)
MEASURES = {"base": exact.BASE, "contaminant": exact.CONTAMINANT}


def test_splits_and_merges_alone_sample_the_partition_of_the_rest():
    points, generator = np.insert(exact.POINTS, 2, [1e30, 0], axis=0), np.random.default_rng(0)
    with jax.enable_x64(True):
        prior = Contaminated(PitmanYor(0.3, 1.2), 0.999)
        options = ModelOptions.checked(prior, None, "full", **MEASURES)
        model = options.hyperparameter_model
        data = prepare_problem(checked_table(points), options).data
        one_sweep = Schedule(1, 0, 1, 1, len(points), True)
        chain = Chain(data, model, one_sweep, np.zeros(2, np.uint32), 0)
        running.run_chains([chain], model, no_progress)
        state = chain.state
        states = []
        for seeds in generator.bit_generator.random_raw((6400, 8)):
            state = running._split_merge_of_one_chain(data, state, seeds, model)
            states.append(np.asarray(state.allocation.labels)[:7])
        final = float(jax.jit(log_likelihood)(data, state.allocation))
    assert final == pytest.approx(exact.log_likelihood(points, states[-1], *MEASURES.values()))
    assert (np.array(states) == 0).mean(axis=0).tolist() == [0, 0, 1, 0, 0, 0, 0]

    labels = np.delete(states, 2, axis=1).reshape(32, 200, 6)
    clusters = 1 + (np.diff(np.sort(labels), axis=-1) > 0).sum(axis=-1)
    found = {"similarity": exact.together(labels).mean(axis=1), "clusters": clusters.mean(axis=1)}
    expected = exact.posterior(0.3, 1.2, 1.0)
    assert exact.disagreements(found, {name: expected[name] for name in found}) == []


def test_the_chain_with_them_keeps_the_posterior():
    options = {"chains": 1, "warmup": 70, "draws": 1000, "split_merge": True, "seed": 0}
    fit = fit_mixture([exact.POINTS] * 32, PRIOR, **MEASURES, **options)
    assert exact.disagreements(exact.estimates(fit), exact.posterior(0.3, 1.2, 0.8)) == []

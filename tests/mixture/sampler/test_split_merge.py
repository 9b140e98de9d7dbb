import jax
import numpy as np
import pytest

from cgpy import Contaminated, PitmanYor, fit_mixture
from cgpy.mixture.inputs.points import checked
from cgpy.mixture.inputs.problem import Choices, posed
from cgpy.mixture.sampler import chains
from cgpy.mixture.sampler.allocation import log_likelihood
from cgpy.mixture.sampler.hyperparameters import Model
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
        model = Model.of(Contaminated(PitmanYor(0.3, 1.2), 0.999))
        data = posed(checked(points), Choices("full", *MEASURES.values(), None, False)).data
        schedule = chains.Schedule(1, 0, 1, 1, len(points), True)
        run = chains.Run(data, model, schedule, np.zeros(2, np.uint32), 0)
        chains.advance([run], model, run.blocks(), lambda _: None)
        chain, states = run.chain, []
        for seeds in generator.bit_generator.random_raw((6400, 8)):
            chain = chains._regroup_one(data, chain, seeds, model)
            states.append(np.asarray(chain.allocation.labels)[:7])
        final = float(jax.jit(log_likelihood)(data, chain.allocation))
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

import numpy as np
import numpyro.distributions as dist
import pytest

from cgpy import Contaminated, PitmanYor, fit_mixture, load
from tests.mixture import exact

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning", "ignore:most")

POINTS = np.random.default_rng(0).normal(size=(40, 2))
# Without a warm-up the step size stays near 0.3, which is far too long for so narrow a theta.
NARROW = Contaminated(PitmanYor(theta=dist.Gamma(120.0, 120.0)))


def run(points=POINTS, prior=NARROW, **options):
    defaults = {"base": exact.BASE, "chains": 2, "warmup": 0, "draws": 120, "seed": 1}
    return fit_mixture(points, prior, **defaults | options)


def test_a_diverging_transition_is_recorded_and_rejected_but_is_not_in_the_status():
    fit = run()
    diverging = fit.sample_stats["diverging"]
    assert (diverging.dtype, diverging.shape) == (bool, (2, 120))
    assert 0 < diverging.mean() < 1
    assert not np.diff(fit.draws["theta"])[diverging[:, 1:]].any()
    assert "diverged" not in fit.status
    np.testing.assert_array_equal(fit.to_arviz().sample_stats["diverging"], diverging)


def test_a_tuned_step_size_does_not_diverge():
    assert not run(warmup=200).sample_stats["diverging"].any()


def test_a_thinned_draw_has_the_flag_of_its_own_transition():
    every = run().sample_stats["diverging"]
    np.testing.assert_array_equal(run(draws=40, thin=3).sample_stats["diverging"], every[:, 2::3])


def test_there_are_no_sample_stats_without_hmc():
    assert run(prior=Contaminated(PitmanYor(0.5, 8.0), 0.8)).sample_stats == {}


def test_divergences_survive_a_failed_set_indexing_and_saving(tmp_path):
    batch = run([POINTS, np.full((5, 2), np.nan), POINTS[:25]])
    diverging = batch.sample_stats["diverging"]
    assert (diverging.dtype, diverging.shape) == (bool, (3, 2, 120))
    assert diverging.any(axis=(1, 2)).tolist() == [True, False, True]
    np.testing.assert_array_equal(diverging[0], run().sample_stats["diverging"])
    np.testing.assert_array_equal(batch[2].sample_stats["diverging"], diverging[2])
    np.testing.assert_array_equal(batch[1:].sample_stats["diverging"], diverging[1:])
    batch.save(tmp_path / "fit.cgpy")
    loaded = load(tmp_path / "fit.cgpy").sample_stats["diverging"]
    np.testing.assert_array_equal(loaded, diverging, strict=True)

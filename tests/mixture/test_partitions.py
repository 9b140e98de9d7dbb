import numpy as np
import pytest
from scipy.stats import entropy

from cgpy.mixture.partitions import point_estimate, similarity
from tests.mixture.exact import allocations, together


def mean_variation(same, samples):
    """The variation of information from one partition's matrix to the samples, point by point."""
    others = together(samples)
    ratio = same.sum(-1) * others.sum(-1) / (same & others).sum(-1) ** 2
    return np.log(ratio).mean()


def noisy(truth, count, share, seed):
    generator = np.random.default_rng(seed)
    shape = (count, len(truth))
    noise = generator.integers(0, 5, shape)
    return np.where(generator.random(shape) < share, noise, truth).astype(np.uint8)


def test_the_twin_is_the_variation_of_information():
    a, b = np.array([1, 1, 2, 2, 2]), np.array([1, 1, 1, 2, 0])
    expected = 2 * entropy([2, 1, 1, 1]) - entropy([2, 3]) - entropy([3, 1, 1])
    assert mean_variation(together(a), b[None]) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_is_the_best_of_all_partitions_of_six(seed):
    samples = noisy([1, 1, 1, 2, 2, 0], 40, 0.3, seed)
    best = min(mean_variation(same, samples) for same in together(allocations(6)))
    assert mean_variation(together(point_estimate(samples) + 1), samples) == pytest.approx(best)


def test_the_estimate_need_not_have_been_sampled():
    truth = np.repeat([1, 2, 0], [20, 40, 3])
    samples = noisy(truth, 50, 0.2, 0)
    samples[:, -3:] = 0
    assert not (samples == truth).all(axis=1).any()
    assert point_estimate(samples).tolist() == 20 * [1] + 40 * [0] + [2, 3, 4]


def test_contaminants_are_never_together():
    assert point_estimate(np.zeros((5, 3), np.uint8)).tolist() == [0, 1, 2]
    samples = noisy([255, 255, 0, 0, 3], 30, 0.3, 0)
    np.testing.assert_allclose(similarity(samples), together(samples).mean(axis=0))

import tracemalloc
from functools import cache

import numpy as np
import pytest

import cgpy
from cgpy.mixture.partitions import moves
from cgpy.mixture.partitions.loss import SampledPartitions, distances
from cgpy.mixture.partitions.summaries import credible_ball, point_estimate, similarity, uncertainty
from tests.mixture.partitions.twins import both_losses, noisy, together, twin_distances


@cache
def every_partition(n):
    rows = [()]
    for _ in range(n):
        rows = [(*row, label) for row in rows for label in range(1, max(row, default=0) + 2)]
    return np.array(rows)


@both_losses
@pytest.mark.parametrize("seed", range(12))
def test_the_estimate_is_the_best_of_all_partitions_of_seven(seed, loss):
    generator = np.random.default_rng(seed)
    modes = generator.integers(0, 4, (generator.integers(1, 5), 7))
    samples = noisy(modes, 40, generator.uniform(0, 0.6), seed)
    best = twin_distances(every_partition(7)[:, None], samples, loss).mean(axis=1).min()
    found = twin_distances(point_estimate(samples, loss) + 1, samples, loss).mean()
    assert found == pytest.approx(best)


@both_losses
def test_the_estimate_need_not_have_been_sampled(loss):
    truth = np.repeat([1, 2, 0], [20, 40, 3])
    samples = noisy(truth, 50, 0.2, 0)
    samples[:, -3:] = 0
    assert not (samples == truth).all(axis=1).any()
    assert point_estimate(samples, loss).tolist() == 20 * [1] + 40 * [0] + [2, 3, 4]


@both_losses
def test_merges_and_splits_settle_many_independent_doubts(loss):
    """Each of 24 groups is cut in two in 35% or 65% of the samples; no sample has all right."""
    generator, size = np.random.default_rng(0), 12
    chance = np.tile([0.35, 0.65], 12)
    cut = (generator.random((400, 24)) < chance).repeat(size, axis=1)
    group, half = 2 * np.arange(24).repeat(size) + 1, np.tile(np.arange(size) % 2, 24)
    samples, truth = group + cut * half, group + (chance > 0.5).repeat(size) * half
    assert not (samples == truth).all(axis=1).any()
    assert (together(point_estimate(samples, loss) + 1) == together(truth)).all()


@both_losses
def test_no_move_of_one_point_improves_the_estimate(loss, monkeypatch):
    monkeypatch.setattr(moves, "FEWEST_WATCHED", 2)
    samples = noisy(np.random.default_rng(3).integers(0, 4, (3, 40)), 30, 0.2, 3)
    labels, cost = point_estimate(samples, loss) + 1, SampledPartitions(samples, loss).cost
    targets = [0, *np.flatnonzero(np.bincount(labels) > 1)]
    moved = (np.where(np.arange(40) == i, to, labels) for i in range(40) for to in targets)
    assert min(map(cost, moved)) >= cost(labels) - 1e-6


@pytest.mark.slow
def test_a_hundred_thousand_points_need_no_square_matrix():
    truth = np.random.default_rng(0).permutation(np.repeat([1, 2, 0], [60_000, 39_000, 1000]))
    samples = noisy(truth, 40, 0.05, 0)
    tracemalloc.start()
    estimate = point_estimate(samples)
    doubt, ball = uncertainty(samples, estimate), credible_ball(samples, estimate, 0.9, "vi")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 300e6
    np.testing.assert_array_equal(np.minimum(estimate, 2), (truth - 1) % 3)
    assert estimate.max() == 1001
    assert doubt.mean() == pytest.approx(0.04, abs=4 * np.sqrt(0.04 / samples.size))
    assert ball.radius > 0


@pytest.fixture(scope="module")
def stars(shared):
    points = cgpy.read_points(shared / "data" / "points" / "ngc2419.csv")
    fits = [cgpy.fit_mixture(points, preset="fixed", seed=seed) for seed in (0, 1)]
    return [(fit, fit.labels.reshape(-1, fit.n)) for fit in fits]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
class TestOnTheStars:
    @both_losses
    def test_the_estimate_beats_the_sampled_partitions(self, stars, loss):
        fit, samples = stars[0]
        # Draws are screened on a part of the samples, and the best are judged on them all.
        rivals = sorted(samples[::4], key=SampledPartitions(samples[::40], loss).cost)[:10]
        best = min(distances(samples, rival, loss).mean() for rival in rivals)
        assert distances(samples, fit.partition(loss) + 1, loss).mean() <= best

    def test_two_seeds_differ_only_on_borderline_points(self, stars):
        (first, samples), (second, _) = stars
        disputed = together(first.partition() + 1) != together(second.partition() + 1)
        sure = np.maximum(first.uncertainty(), second.uncertainty()) < 0.25
        assert not disputed[np.ix_(sure, sure)].any()
        assert (np.abs(similarity(samples)[disputed] - 0.5) < 0.45).all()
        assert (first.outliers() != second.outliers()).mean() < 0.05

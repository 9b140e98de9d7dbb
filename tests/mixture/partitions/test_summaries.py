"""The summaries of sampled partitions, against twins that use n x n matrices."""

import numpy as np
import pytest
from scipy.stats import entropy

from cgpy import InputError
from cgpy.mixture.partitions.loss import distances
from cgpy.mixture.partitions.summaries import (
    best_sampled,
    credible_ball,
    point_estimate,
    similarity,
    uncertainty,
)
from tests.mixture.partitions.twins import both_losses, noisy, together, twin_distances


def test_the_twins_are_the_two_losses():
    a, b = np.array([1, 1, 2, 2, 2]), np.array([[1, 1, 1, 2, 0]])
    nats = 2 * entropy([2, 1, 1, 1]) - entropy([2, 3]) - entropy([3, 1, 1])
    assert twin_distances(a, b, "vi") == pytest.approx(nats / np.log(2))
    assert twin_distances(a, b, "binder") == pytest.approx(5 / 10)


@both_losses
@pytest.mark.parametrize("chunk", [50, 2**22])
def test_distances_match_their_twin(loss, chunk, monkeypatch):
    monkeypatch.setattr("cgpy.mixture.partitions.loss.CHUNK", chunk)
    truth = np.array([255, 255, 255, 7, 7, 0, 0, 3, 7])
    samples = np.vstack([noisy(truth, 30, 0.3, 0), truth, 0 * truth]).astype(np.uint8)
    found = distances(samples, truth, loss)
    np.testing.assert_allclose(found, twin_distances(truth, samples, loss), atol=1e-12)
    assert found[-2] == 0


@both_losses
def test_the_best_sampled_partition_is_the_best_of_those_asked_for(loss):
    samples = noisy([1, 1, 1, 2, 2, 2, 0, 0], 39, 0.4, 1)
    chosen = samples[::2]
    best = min(twin_distances(one, chosen, loss).mean() for one in chosen)
    found = best_sampled(samples, loss, draws=20) + 1
    assert twin_distances(found, chosen, loss).mean() == pytest.approx(best)
    assert (together(found) == together(chosen)).all(axis=(1, 2)).any()


@both_losses
@pytest.mark.parametrize("level", [0.5, 0.9])
def test_the_ball_is_the_smallest_with_its_level_and_its_bounds_are_extreme(loss, level):
    samples = noisy(np.repeat([1, 2, 0], [6, 5, 2]), 200, 0.2, 2)
    estimate = point_estimate(samples, loss)
    ball = credible_ball(samples, estimate, level, loss)
    distance = twin_distances(estimate + 1, samples, loss)
    inside = distance <= ball.radius + 1e-9
    assert inside.mean() >= level > (distance < ball.radius - 1e-9).mean()

    blocks = (1 / together(samples).sum(-1)).sum(-1).round()
    for bound, rivals in [
        (ball.coarsest, inside & (blocks == blocks[inside].min())),
        (ball.finest, inside & (blocks == blocks[inside].max())),
        (ball.farthest, inside),
    ]:
        same = (together(bound + 1) == together(samples)).all(axis=(1, 2))
        assert (same & rivals).any()
        assert distance[same][0] == pytest.approx(distance[rivals].max())


def test_uncertainty_is_the_share_of_samples_that_place_a_point_elsewhere():
    samples = np.array(
        [
            [1, 1, 1, 1, 2, 2, 2, 0],
            [5, 5, 5, 5, 3, 3, 3, 9],  # other labels, and a cluster of one
            [1, 1, 1, 2, 2, 2, 2, 0],  # a point changes sides
            [0, 1, 1, 1, 2, 2, 2, 2],  # one leaves, and the outlier joins
            [1, 1, 1, 1, 1, 1, 1, 0],  # the smaller block is swallowed
        ]
    )
    estimate = np.array([0, 0, 0, 0, 1, 1, 1, 2])
    np.testing.assert_allclose(5 * uncertainty(samples, estimate), [1, 0, 0, 1, 1, 1, 1, 1])


def test_contaminants_are_never_together():
    assert point_estimate(np.zeros((5, 3), np.uint8)).tolist() == [0, 1, 2]
    samples = noisy([255, 255, 0, 0, 3], 30, 0.3, 0)
    np.testing.assert_allclose(similarity(samples), together(samples).mean(axis=0))


@both_losses
@pytest.mark.parametrize("labels", [[0], [1], [0, 0], [4, 4], [2, 1, 2]])
def test_one_sample_is_its_own_estimate(labels, loss):
    samples = np.array([labels], np.uint8)
    estimate = point_estimate(samples, loss)
    assert (together(estimate + 1) == together(samples[0])).all()
    assert credible_ball(samples, estimate, 0.9, loss).radius == 0
    assert not uncertainty(samples, estimate).any()


@pytest.mark.parametrize("loss", ["rand", None, ["vi"]])
def test_an_unknown_loss_is_refused(loss):
    with pytest.raises(InputError, match="loss must be"):
        point_estimate(np.ones((2, 2), int), loss)

"""Losses between partitions by their definitions, and sampled partitions to try them on."""

import numpy as np
import pytest

both_losses = pytest.mark.parametrize("loss", ["vi", "binder"])


def together(labels):
    same = (labels[..., :, None] == labels[..., None, :]) & (labels[..., None] > 0)
    return same | np.eye(labels.shape[-1], dtype=bool)


def twin_distances(labels, samples, loss):
    same, others, n = together(labels), together(samples), samples.shape[-1]
    if loss == "binder":
        return (same != others).sum(axis=(-2, -1)) / (n * (n - 1))
    return np.log2(same.sum(-1) * others.sum(-1) / (same & others).sum(-1) ** 2).mean(-1)


def noisy(truth, count, share, seed):
    """Copies of one partition, or of several in turn, with a share of the labels redrawn."""
    generator, truth = np.random.default_rng(seed), np.atleast_2d(truth)
    copies = truth[np.arange(count) % len(truth)]
    noise = generator.integers(0, 5, copies.shape)
    return np.where(generator.random(copies.shape) < share, noise, copies).astype(np.uint8)

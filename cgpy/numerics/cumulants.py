"""Quantiles from three cumulants, in NumPy: smooth in their arguments, and nothing to compile."""

from typing import Any

import numpy as np


def skewed_quantile(mean: Any, variance: Any, third: Any, score: Any) -> Any:
    """Wilson and Hilferty's cube at a normal score; `third` is cumulant 3 over cumulant 2."""
    sd = np.sqrt(np.maximum(variance, 0))
    bend = third / np.maximum(6 * sd, np.abs(third) + 1e-300)
    w = score - bend
    return mean + sd * w * (1 + bend * w * (1 + bend * w / 3))


def whole_quantile(mean: Any, variance: Any, most: Any, score: Any) -> Any:
    """That of a count up to `most`, as skewed as a binomial, Poisson or negative binomial one."""
    third = 2 * variance / np.maximum(mean, 1e-300) - 1
    return np.clip(np.floor(skewed_quantile(mean, variance, third, score) + 0.5), 0, most)

"""The posterior predictive check of the paper's model, in NumPy, for a fit of any family.

Given the discrete part's n and k, a Gibbs-type partition depends on sigma alone, since V(n, k)
cancels. Its k block sizes are independent, with

    P(r) proportional to (1 - sigma)_{r-1} x^r / r!,    r = 1, 2, ...

and conditioned to sum to n. Here the x that makes their mean n / k stands in for that condition.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, exprel, kl_div, ndtri

from cgpy.numerics.quantiles import quasi_uniforms, rounded_quantile
from cgpy.results.estimate import Estimate, from_draws
from cgpy.species.checking import ALARM, Comparison, SpectrumCheck

LARGEST_FREQUENCY = 10
# The deviance pools the frequencies into the classes 1, 2, 3 to 4, 5 to 10, and all the others.
_CLASS_STARTS = [0, 1, 2, 4, LARGEST_FREQUENCY]
_BISECTIONS = 36

PerDraw = Float[np.ndarray, " draws"]
CountsPerDraw = Float[np.ndarray, "draws frequencies"]


def compare_with_replicates(
    observed: Float[np.ndarray, " frequencies"],
    n: float,
    k: float,
    sigma: PerDraw,
    j: PerDraw,
    level: float,
) -> Comparison:
    """Compare one sample's rare counts with those of a replicate sample for each draw.

    A replicate keeps the draw's j structural singletons, and gives each of the other k - j species
    a new frequency from P(r). The p-value is the chi-square tail of the deviance, averaged over
    the draws.
    """
    blocks = (k - j)[:, None]
    mean_block_size = np.maximum(n - j, 1) / np.maximum(k - j, 1)
    chances = np.minimum(block_size_probabilities(sigma, mean_block_size), 1)
    means = blocks * chances

    structural = np.zeros_like(means)
    structural[:, 0] = j
    normal_scores = ndtri(quasi_uniforms(len(j)))[:, None]
    replicates = structural + rounded_quantile(means, means * (1 - chances), blocks, normal_scores)
    interval = from_draws(replicates, level, 0)
    expected = Estimate((structural + means).mean(0), interval.lower, interval.upper)

    deviance = 2 * kl_div(_pooled(observed - structural, blocks), _pooled(means, blocks)).sum(1)
    p_values = chdtrc(len(_CLASS_STARTS) - 1, np.maximum(deviance, 0))
    return Comparison(expected, p_values.mean())


def block_size_probabilities(sigma: PerDraw, mean_size: PerDraw) -> CountsPerDraw:
    """P(1), ..., P(10), at the x that gives the blocks that mean size.

    With y = -log(1 - x) and exprel(v) = (e^v - 1) / v,

        mean size = exprel(y) / exprel(sigma y)
        P(1) = exprel(-y) / exprel(-sigma y)
        P(r + 1) = P(r) (r - sigma) x / (r + 1)
    """
    # The mean size rises with y, so bisect on log y, between -42 and 22.
    log_y = np.full(len(sigma), -10.0)
    step = 32.0
    for _ in range(_BISECTIONS):
        step /= 2
        y = np.exp(log_y)
        too_small = _log_exprel(y) - _log_exprel(sigma * y) < np.log(mean_size)
        log_y += np.where(too_small, step, -step)

    x = -np.expm1(-y)
    r = np.arange(1, LARGEST_FREQUENCY)
    first = np.exp(_log_exprel(-y) - _log_exprel(-sigma * y))
    ratios = (r - sigma[:, None]) * x[:, None] / (r + 1)
    return np.cumprod(np.column_stack([first, ratios]), axis=1)


def describe_failure(check: SpectrumCheck, names: Sequence[str] | None) -> str:
    """The verdict of the sample that the model misses most, or "" if it misses none.

    In a large batch some samples fail by chance, so one must pass Bonferroni's stricter bound.
    """
    count = np.size(check.p_value)
    if not count or not np.any(check.p_value < ALARM / count):
        return ""
    if isinstance(check.verdict, str):
        return check.verdict
    worst = int(np.nanargmin(check.p_value))
    label = names[worst] if names else worst
    return (
        f"the check fails for {np.sum(check.p_value < ALARM)} of {count} samples; "
        f"for sample {label!r}, {check.verdict[worst]}"
    )


def _log_exprel(v: PerDraw) -> PerDraw:
    """log((e^v - 1) / v), without overflow at a large v."""
    return np.maximum(v, 0) + np.log(exprel(-np.abs(v)))


def _pooled(
    counts: CountsPerDraw, blocks: Float[np.ndarray, "draws 1"]
) -> Float[np.ndarray, "draws classes"]:
    """The blocks in each class of the deviance; the last class has all those not in `counts`."""
    larger = np.maximum(blocks - counts.sum(1, keepdims=True), 1e-9)
    return np.add.reduceat(np.hstack([counts, larger]), _CLASS_STARTS, axis=1)

"""The posterior predictive check of the rare frequencies, in NumPy, for a fit of any family.

Given the discrete part's n and k, a Gibbs-type partition depends on sigma alone: its k block sizes
are independent, with P(r) proportional to (1 - sigma)_{r-1} x^r / r!, conditioned on their sum n.
The x that makes their mean n / k stands in for that condition.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import chdtrc, exprel, kl_div, ndtri

from cgpy.inference.status import OK
from cgpy.numerics.quantiles import quasi_uniforms, whole_quantile
from cgpy.results.estimate import Estimate, from_draws
from cgpy.species.rare.model import RARE, Counts
from cgpy.spectrum import Spectrum

ALARM = 0.05
# Where each class of the deviance begins: frequencies 1, 2, 3 to 4, 5 to 10, and all the others.
_CLASSES = [0, 1, 2, 4, RARE]
_BISECTIONS = 36

Draws = Float[np.ndarray, " draws"]


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumCheck:
    """The species seen 1 to 10 times, against those of samples that the fit would give.

    `p_value` is the posterior predictive chance of a deviance as large as the sample's, and
    `verdict` is "ok" or says how the model misses. Both have the batch's shape.
    """

    frequency: np.ndarray
    observed: Float[np.ndarray, "*batch 10"]
    expected: Estimate
    p_value: Any
    verdict: Any

    def _complaint(self, names: Sequence[str] | None = None) -> str:
        """The worst verdict, or "". In a batch it must pass Bonferroni's stricter bound."""
        if not np.any(self.p_value < ALARM / np.size(self.p_value)):
            return ""
        if not np.ndim(self.verdict):
            return self.verdict
        worst = int(np.nanargmin(self.p_value))
        return (
            f"the check fails for {np.sum(self.p_value < ALARM)} of {len(self.verdict)} samples; "
            f"for sample {names[worst] if names else worst!r}, {self.verdict[worst]}"
        )

    def __repr__(self) -> str:
        if np.ndim(self.verdict):
            missed = np.sum(self.p_value < ALARM)
            return f"SpectrumCheck(the model misses {missed} of {len(self.verdict)} samples)"
        return f"SpectrumCheck(p_value={self.p_value:.2g}, verdict={self.verdict!r})"


def check_each(
    sample: Spectrum, fitted: Bool[Any, "*batch"], replicate: Callable[..., Any], advice: str
) -> SpectrumCheck:
    """From `replicate(index, observed)`, which gives one sample's expected counts and p-value."""
    observed = Counts.of(sample).species
    expected, p_value = np.full((3, *observed.shape), np.nan), np.full(fitted.shape, np.nan)
    verdict = np.full(fitted.shape, "the sample has no fit", dtype=object)
    for index in np.ndindex(fitted.shape):
        if fitted[index]:
            own, p_value[index] = replicate(index, observed[index])
            expected[:, *index] = own
            missed = p_value[index] < ALARM
            verdict[index] = f"{_worst(observed[index], own)}: {advice}" if missed else OK
    frequency = np.arange(1, RARE + 1)
    return SpectrumCheck(frequency, observed, Estimate(*expected), p_value[()], verdict[()])


def _worst(observed: Float[np.ndarray, " rare"], expected: Estimate) -> str:
    i = np.argmax(np.abs(observed - expected.mean) / (expected.upper - expected.lower + 1))
    return (
        f"the model misses the rare frequencies (it expects {expected.mean[i]:,.0f} species "
        f"with frequency {i + 1}, and there are {observed[i]:,.0f})"
    )


def _log_exprel(v: Draws) -> Draws:
    return np.maximum(v, 0) + np.log(exprel(-np.abs(v)))


def block_shares(sigma: Draws, mean_size: Draws) -> Float[np.ndarray, "draws 10"]:
    """P(1), ..., P(10). With y = -log(1 - x), the mean size is exprel(y) / exprel(sigma y)."""
    log_y, step = np.full(len(sigma), -10.0), 32.0
    for _ in range(_BISECTIONS):
        y, step = np.exp(log_y), step / 2
        short = _log_exprel(y) - _log_exprel(sigma * y) < np.log(mean_size)
        log_y += np.where(short, step, -step)
    r, x = np.arange(1, RARE), -np.expm1(-y)
    first = np.exp(_log_exprel(-y) - _log_exprel(-sigma * y))
    return np.cumprod(np.column_stack([first, (r - sigma[:, None]) * x[:, None] / (r + 1)]), 1)


def gibbs_replicates(
    n: Any, k: Any, observed: Float[np.ndarray, " rare"], sigma: Draws, j: Draws, level: float
) -> tuple[Estimate, float]:
    """Each draw keeps its j structural singletons, and gives the other species new frequencies."""
    blocks, structural = (k - j)[:, None], j[:, None] * np.eye(1, RARE)
    shares = np.minimum(block_shares(sigma, np.maximum(n - j, 1) / np.maximum(k - j, 1)), 1)
    means, score = blocks * shares, ndtri(quasi_uniforms(len(j)))[:, None]
    outcomes = structural + whole_quantile(means, means * (1 - shares), blocks, score)

    def classes(counts: np.ndarray) -> np.ndarray:
        rest = np.maximum(blocks - counts.sum(1, keepdims=True), 1e-9)
        return np.add.reduceat(np.hstack([counts, rest]), _CLASSES, axis=1)

    deviance = 2 * kl_div(classes(observed - structural), classes(means)).sum(1)
    _, lower, upper = from_draws(outcomes, level, 0)
    p_value = chdtrc(len(_CLASSES) - 1, np.maximum(deviance, 0)).mean()
    return Estimate((structural + means).mean(0), lower, upper), p_value

"""The result of a posterior predictive check of the rare frequencies, for either kind of fit.

Each model says what counts it expects of one sample, and how surprising the observed ones are. This
module puts a failure into words.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpy.inference.status import OK, Status
from cgpy.results.estimate import Estimate
from cgpy.spectrum import Spectrum

ALARM = 0.05
"""A p-value below this fails the check."""

_NO_FIT = "the sample has no fit"


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumCheck:
    """The species seen 1 to 10 times, against those of the samples that a fit would generate.

    It is what `SpeciesFit.check` and `RareSpeciesFit.check` return. Predictions of new species rest
    on these counts, so a model that misses them may predict badly.

    Attributes:
        frequency: The frequencies that were checked, 1 to 10.
        observed: The species seen that many times, with the batch's shape followed by (10,).
        expected: The posterior predictive mean and interval of each count, shaped like `observed`.
        p_value: For each sample, the posterior predictive chance of a deviance as large as its
            own; NaN if the sample has no fit.
        verdict: For each sample, "ok", or if its p-value is under 0.05 a sentence on how the model
            misses.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> check = cgpy.fit_rare_species(sample).check()
        >>> print(check.observed[:4], check.verdict)
        [30. 12.  7.  4.] ok
    """

    frequency: Int[np.ndarray, " frequencies"]
    observed: Float[np.ndarray, "*batch frequencies"]
    expected: Estimate
    p_value: Float[np.ndarray, "*batch"]
    verdict: Status

    def __repr__(self) -> str:
        if not np.ndim(self.verdict):
            return f"SpectrumCheck(p_value={self.p_value:.2g}, verdict={self.verdict!r})"
        failures = sum(verdict not in (OK, _NO_FIT) for verdict in self.verdict)
        return f"SpectrumCheck(the model misses {failures} of {len(self.verdict)} samples)"


def rare_counts(samples: Spectrum, largest_frequency: int) -> Float[Any, "... frequencies"]:
    """The numbers of species seen 1, ..., `largest_frequency` times, along the last axis."""
    frequencies = np.arange(1, largest_frequency + 1).reshape(-1, *[1] * len(samples.batch_shape))
    return samples.count(frequencies).T.astype(float)


def with_verdicts(
    observed: Float[np.ndarray, "*batch frequencies"],
    expected: Estimate,
    p_values: Float[np.ndarray, "*batch"],
    alarm: float,
    advice: str,
    fitted: Bool[np.ndarray, "... frequencies"] | bool = True,
) -> SpectrumCheck:
    """The check of each sample. The verdict of a p-value under `alarm` ends in `advice`.

    A verdict blames only a frequency that was `fitted`.
    """
    compared = np.where(fitted, observed, np.nan)
    verdicts = np.where(np.isnan(p_values), _NO_FIT, OK).astype(object)
    for index in map(tuple, np.argwhere(p_values < alarm)):
        own = Estimate(*(figures[index] for figures in expected))
        verdicts[index] = f"{_worst_miss(compared[index], own)}: {advice}"
    return SpectrumCheck(
        frequency=np.arange(1, observed.shape[-1] + 1),
        observed=observed,
        expected=expected,
        p_value=p_values[()],
        verdict=verdicts[()],
    )


def _worst_miss(observed: Float[np.ndarray, " frequencies"], expected: Estimate) -> str:
    """Describe the count that is furthest from its mean, in widths of its interval."""
    widths = expected.upper - expected.lower + 1
    worst = np.nanargmax(np.abs(observed - expected.mean) / widths)
    return (
        f"the model misses the rare frequencies (it expects {expected.mean[worst]:,.0f} species "
        f"with frequency {worst + 1}, and there are {observed[worst]:,.0f})"
    )

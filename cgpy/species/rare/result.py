"""The result of `fit_rare_species`, and the questions that it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Bool, Float

from cgpy.inference.status import Status
from cgpy.results.arrays import select_arrays
from cgpy.results.display import Summaries
from cgpy.results.estimate import Estimate
from cgpy.results.fit import Fit
from cgpy.runtime.checks import tail_probabilities, whole_numbers
from cgpy.runtime.selection import Positions
from cgpy.runtime.types import Numbers
from cgpy.species.checking import Comparison, SpectrumCheck, check_each, rare_counts
from cgpy.species.classical import chao1, good_turing_coverage
from cgpy.species.questions import Outcomes, SampleIndex, answer_each, sample_at, total_size
from cgpy.species.rare import checking, future
from cgpy.species.rare.future import PerPoint, Unseen
from cgpy.species.rare.model import Parameters
from cgpy.species.rare.settings import RELEASED, Settings
from cgpy.spectrum import Spectrum


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RareSpeciesFit(Fit):
    """The rare-species posterior of one sample, or of each sample of a batch, as weighted points.

    `fit_rare_species` makes it, and describes the model. Every `Estimate` has the batch's shape
    followed by that of the method's arguments, and NaN for an empty sample. In the formulas below,
    t = m / n, and the sample is expected to have c = n p w structural singletons and
    mu = n p (1 - w) ordinary ones. For species not yet seen, sigma and x may drift a little from
    their fitted values.

    The rows of `summary()` are:

    - `contaminated`: 1 if the sample is contaminated and otherwise 0, so its mean is
      `contamination_probability`.
    - `structural_singletons` and `coverage`: what the methods of those names give.
    - `sigma` and `x`: the parameters of the rare frequencies' shape.
    - `good_turing_coverage` and `chao1`: the classical estimates, for reference. They do not use
      the model, and their intervals are confidence intervals.

    Attributes:
        sample: The sample or batch that was fitted.
        points: The parameters at each point, with the batch's shape followed by (points,):
            "singletons" is p, "shape" is 1 - sigma, "x" is x, and "share" is w.
        weights: The posterior probability of each point, in the same shape.
        status: For each sample, "ok" or a sentence that says what went wrong.
        settings: A record of the model's constants when the fit was made. The answers use these,
            so a saved fit gives the same ones after a later release has tuned the model.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> fit = cgpy.fit_rare_species(sample)
        >>> print(f"{fit.predict(50).mean:.0f} new species in 50 more observations")
        9 new species in 50 more observations
        >>> print(*fit.summary().index)
        contaminated structural_singletons sigma x coverage good_turing_coverage chao1
    """

    sample: Spectrum
    points: Mapping[str, Float[np.ndarray, "*batch points"]]
    weights: Float[np.ndarray, "*batch points"]
    status: Status
    settings: Mapping[str, float] = field(default_factory=lambda: dict(RELEASED))

    @property
    def names(self) -> tuple[str, ...] | None:
        """The names of a batch's samples, if they have any."""
        return self.sample.names

    @property
    def contamination_probability(self) -> Float[np.ndarray, "*batch"]:
        """The posterior probability that w > 0: that some species can only ever be seen once."""
        is_contaminated = self.points["share"] > 0
        return np.minimum((self.weights * is_contaminated).sum(-1), 1)

    def predict(
        self, m: Numbers, frequency: Numbers | None = None, *, level: float = 0.9
    ) -> Estimate:
        """Predict the new species in m further observations.

        Given the parameters, c t + mu ((1 + x t)^sigma - 1) / (sigma x) are expected. Of those,
        mu t (1 - sigma)_{r-1} (x t)^(r-1) (1 + x t)^(sigma - r) / r! are seen r times, and c t
        more for r = 1.

        Args:
            m: The number of further observations, or an array of them.
            frequency: If given, count only the new species that are seen this many times. It
                broadcasts against m.
            level: The probability of the central interval.

        Returns:
            The posterior mean, and an interval that includes the randomness of the future sample.
        """
        sizes = whole_numbers("m", m)
        if frequency is None:
            return self._estimate(future.new_species, level, sizes)
        frequencies = whole_numbers("frequency", frequency, 1)
        return self._estimate(future.new_with_frequency, level, sizes, frequencies)

    def structural_singletons(self, *, level: float = 0.9) -> Estimate:
        """Estimate how many of the sample's singletons are contaminants: Binomial(m1, w).

        Args:
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of that number.
        """
        return self._estimate(future.structural_singletons, level)

    def coverage(self, m: Numbers = 0, *, level: float = 0.9) -> Estimate:
        """Estimate the population's share of the species seen, now or after more sampling.

        Given the parameters, its mean is 1 - (c + mu (1 + x t)^(sigma - 1)) / n.

        Args:
            m: The number of further observations, or an array of them.
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of that share.
        """
        return self._estimate(future.coverage, level, whole_numbers("m", m))

    def disclosure_risk(self, population: Numbers, *, level: float = 0.9) -> Estimate:
        """Estimate how many of the sample's uniques are also unique in a finite population.

        With m = population - n, each is with chance (c + mu (1 + x t)^(sigma - 1)) / (c + mu).

        Args:
            population: The size of the population, the sample included, or an array of sizes.
            level: The probability of the central interval.

        Returns:
            The posterior mean, and an interval that includes the randomness of the population.

        Raises:
            InputError: If the population is smaller than a sample.
        """

        def population_uniques(unseen: Unseen, size: float) -> Outcomes:
            return future.still_unique(unseen, size - unseen.n)

        sizes = total_size("population", population, self.sample)
        return self._estimate(population_uniques, level, sizes)

    def check(self, *, level: float = 0.9) -> SpectrumCheck:
        """Compare the species seen 1 to 10 times with those of samples that the fit would give.

        Args:
            level: The probability of the central interval of each expected count.

        Returns:
            The observed and expected counts, with a p-value and a verdict for each sample.
        """
        tail_probabilities(level)
        settings = self._settings

        def compare(index: SampleIndex) -> Comparison:
            sample = sample_at(self.sample, index)
            replicates = checking.replicate_counts(sample, self._parameters(index), settings)
            expected = _weighted_estimate(self.weights[index], replicates, level)
            return Comparison(expected, self._p_value(index))

        observed = rare_counts(self.sample, settings.largest_frequency)
        advice = "its predictions may be poor"
        return check_each(observed, self._fitted, compare, settings.alarm, advice)

    @cached_property
    def _settings(self) -> Settings:
        return Settings.from_record(self.settings)

    @property
    def _fitted(self) -> Bool[np.ndarray, "*batch"]:
        """Whether each sample has a posterior. One that has none has NaN weights."""
        return np.isfinite(self.weights[..., 0])

    def _parameters(self, index: SampleIndex) -> Parameters[np.ndarray]:
        return Parameters(*(self.points[name][index] for name in Parameters._fields))

    def _unseen(self, index: SampleIndex) -> Unseen:
        sample = sample_at(self.sample, index)
        return future.unseen_species(sample, self._parameters(index), self._settings)

    def _p_value(self, index: SampleIndex) -> float:
        sample = sample_at(self.sample, index)
        parameters = self._parameters(index)
        return checking.p_value(sample, parameters, self.weights[index], self._settings)

    def _estimate(
        self, quantity: Callable[..., Outcomes], level: float, *arguments: np.ndarray
    ) -> Estimate:
        """Estimate `quantity(unseen, *values)` for each sample and element of the arguments."""
        tail_probabilities(level)

        def answer(index: SampleIndex, *values: float) -> Estimate:
            outcomes = quantity(self._unseen(index), *values)
            return _weighted_estimate(self.weights[index], outcomes, level)

        return answer_each(answer, self._fitted, *arguments)

    def _estimate_parameter(
        self, parameter: Callable[[Parameters[np.ndarray]], PerPoint], level: float
    ) -> Estimate:
        """Estimate a function of the parameters, which has no randomness of its own."""

        def answer(index: SampleIndex) -> Estimate:
            values = parameter(self._parameters(index))
            return _weighted_estimate(self.weights[index], Outcomes(values, values), level)

        return answer_each(answer, self._fitted)

    def _summaries(self, level: float) -> Summaries:
        rows = {
            "contaminated": self._estimate_parameter(lambda point: 1.0 * (point.share > 0), level),
            "structural_singletons": self.structural_singletons(level=level),
            "sigma": self._estimate_parameter(lambda point: 1 - point.shape, level),
            "x": self._estimate_parameter(lambda point: point.x, level),
            "coverage": self.coverage(level=level),
            "good_turing_coverage": good_turing_coverage(self.sample, level=level),
            "chao1": chao1(self.sample, level=level),
        }
        return {name: estimate._asdict() for name, estimate in rows.items()}

    def _select(self, chosen: Positions) -> Self:
        return replace(
            self,
            sample=self.sample[chosen],
            points=select_arrays(self.points, chosen),
            weights=self.weights[chosen],
            status=np.asarray(self.status, object)[chosen],
        )

    def _heading(self) -> dict[str, object]:
        return {"sample": self.sample}


def _weighted_estimate(weights: PerPoint, outcomes: Outcomes, level: float) -> Estimate:
    """The mean and central interval over the points, which lie along the first axis."""
    means, values = outcomes
    tails = tail_probabilities(level)
    lower, upper = np.quantile(values, tails, axis=0, method="inverted_cdf", weights=weights)
    # Rounding in the weights must not take the mean past a bound that holds at every point.
    mean = np.clip(weights @ means, means.min(0), means.max(0))
    return Estimate(mean, lower, upper)

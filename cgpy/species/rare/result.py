"""The result of `fit_rare_species`, and the questions that it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import jax
import numpy as np
from jaxtyping import Float

from cgpy.inference.status import Status
from cgpy.results.arrays import select_arrays
from cgpy.results.display import Summaries
from cgpy.results.estimate import Estimate
from cgpy.results.fit import Fit
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.selection import Positions
from cgpy.runtime.types import Numbers
from cgpy.species.checking import SpectrumCheck, rare_counts, with_verdicts
from cgpy.species.classical import chao1, good_turing_coverage
from cgpy.species.questions import Question, ask, for_each_sample, total_size
from cgpy.species.rare import checking, future
from cgpy.species.rare.importance_sampling import RarePosterior
from cgpy.species.rare.model import Counts, Parameters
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
        self,
        m: Numbers,
        frequency: Numbers | None = None,
        *,
        level: float = 0.9,
        per_sample: bool = False,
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
            per_sample: Whether each sample of a batch has its own m, along the first axis.
                Otherwise every sample is asked for every one.

        Returns:
            The posterior mean, and an interval that includes the randomness of the future sample.
        """
        sizes = whole_numbers("m", m)
        if frequency is None:
            return self._ask(future.new_species, sizes, level=level, per_sample=per_sample)
        frequencies = whole_numbers("frequency", frequency, 1)
        return self._ask(
            future.new_with_frequency, sizes, frequencies, level=level, per_sample=per_sample
        )

    def structural_singletons(self, *, level: float = 0.9) -> Estimate:
        """Estimate how many of the sample's singletons are contaminants: Binomial(m1, w).

        Args:
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of that number.
        """
        return self._ask(future.structural_singletons, level=level)

    def coverage(self, m: Numbers = 0, *, level: float = 0.9, per_sample: bool = False) -> Estimate:
        """Estimate the population's share of the species seen, now or after more sampling.

        Given the parameters, its mean is 1 - (c + mu (1 + x t)^(sigma - 1)) / n.

        Args:
            m: The number of further observations, or an array of them.
            level: The probability of the central interval.
            per_sample: Whether each sample of a batch has its own m, along the first axis.
                Otherwise every sample is asked for every one.

        Returns:
            The posterior mean and interval of that share.
        """
        return self._ask(future.coverage, whole_numbers("m", m), level=level, per_sample=per_sample)

    def disclosure_risk(
        self, population: Numbers, *, level: float = 0.9, per_sample: bool = False
    ) -> Estimate:
        """Estimate how many of the sample's uniques are also unique in a finite population.

        With m = population - n, each is with chance (c + mu (1 + x t)^(sigma - 1)) / (c + mu).

        Args:
            population: The size of the population, the sample included, or an array of sizes.
            level: The probability of the central interval.
            per_sample: Whether each sample of a batch has its own size, along the first axis.
                Otherwise every sample is asked for every one.

        Returns:
            The posterior mean, and an interval that includes the randomness of the population.

        Raises:
            InputError: If the population is smaller than a sample.
        """
        sizes = total_size("population", population, self.sample, per_sample)
        return self._ask(future.population_uniques, sizes, level=level, per_sample=per_sample)

    def check(self, *, level: float = 0.9) -> SpectrumCheck:
        """Compare the species seen 1 to 10 times with those of samples that the fit would give.

        Args:
            level: The probability of the central interval of each expected count.

        Returns:
            The observed and expected counts, with a p-value and a verdict for each sample.
        """
        settings = self._settings
        return with_verdicts(
            observed=rare_counts(self.sample, settings.largest_frequency),
            expected=self._ask(checking.replicate_counts, level=level),
            p_values=for_each_sample(checking.p_value, self._posteriors).reshape(self.batch_shape),
            alarm=settings.alarm,
            advice="its predictions may be poor",
        )

    @cached_property
    def _settings(self) -> Settings:
        return Settings.from_record(self.settings)

    @cached_property
    def _posteriors(self) -> RarePosterior:
        """What the kernels take: a row for each sample, also for a sample alone."""
        species = rare_counts(self.sample, self._settings.largest_frequency)
        counts = Counts(np.asarray(self.sample.n, float), species)
        parameters = Parameters(*(self.points[name] for name in Parameters._fields))
        posterior = RarePosterior(counts, parameters, self.weights, self._settings)
        return posterior if self.batch_shape else jax.tree.map(lambda leaf: leaf[None], posterior)

    def _ask(
        self, question: Question, *arguments: np.ndarray, level: float, per_sample: bool = False
    ) -> Estimate:
        posteriors = self._posteriors
        return ask(
            question, posteriors, self.batch_shape, *arguments, level=level, per_sample=per_sample
        )

    def _summaries(self, level: float) -> Summaries:
        figures = self._ask(future.summary_rows, level=level)
        rows = {
            name: Estimate(*(column[..., i] for column in figures))
            for i, name in enumerate(future.SUMMARY_ROWS)
        }
        rows["good_turing_coverage"] = good_turing_coverage(self.sample, level=level)
        rows["chao1"] = chao1(self.sample, level=level)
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

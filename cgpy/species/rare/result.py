"""The result of `fit_rare_species`, and the questions that it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Float

from cgpy.errors import DataWarning, silenced
from cgpy.inference.status import OK, Status, describe_trouble
from cgpy.results.arrays import select_arrays
from cgpy.results.display import Summaries
from cgpy.results.estimate import Estimate
from cgpy.results.fit import Fit
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.selection import Positions
from cgpy.runtime.types import Numbers
from cgpy.species.checking import SpectrumCheck, rare_counts, with_verdicts
from cgpy.species.classical import chao1, good_turing_coverage
from cgpy.species.filtering import FILTERED, looks_filtered
from cgpy.species.questions import Question, ask, by_name, for_each_sample, total_size
from cgpy.species.rare import census, checking, future
from cgpy.species.rare.importance_sampling import RarePosterior
from cgpy.species.rare.model import Parameters, counts_of, is_fitted
from cgpy.species.rare.settings import RELEASED, Settings
from cgpy.species.samples import Sentences, per_sample
from cgpy.spectrum import Spectrum, require_spectrum

_MISFIT = (
    "the rare frequencies do not have the rare-species model's shape, so its answers may be poor: "
    'fit with errors="recurring" if the same error can be seen twice, or with min_frequency if '
    "rare species were filtered out"
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RareSpeciesFit(Fit):
    """The rare-species posterior of one sample, or of each sample of a batch, as weighted points.

    `fit_rare_species` makes it, and describes the model. Every `Estimate` has the batch's shape
    followed by that of the method's arguments, and NaN for an empty sample. In the formulas below,
    t = m / n, and the sample is expected to have c = n p w structural singletons and
    mu = n p (1 - w) ordinary ones. For species not yet seen, sigma and x may drift a little from
    their fitted values. For incidence data, m and n count sampling units. If the model does not
    fit a sample, every answer comes with a warning.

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
        errors: The kind of errors that the fit allows for.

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
    errors: str = "singletons"

    @property
    def names(self) -> tuple[str, ...] | None:
        """The names of a batch's samples, if they have any."""
        return self.sample.names

    @property
    def contamination_probability(self) -> Float[np.ndarray, "*batch"]:
        """The posterior probability that w > 0: that some species can only ever be seen once.

        It is NaN, with a warning, for counts whose singletons were filtered out.
        """
        self._warn_of_misfit()
        probability = np.minimum((self.weights * (self.points["share"] > 0)).sum(-1), 1)
        return np.where(looks_filtered(self.sample), np.nan, probability)[()]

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
        return self.spurious_species(1, level=level)

    def spurious_species(self, frequency: Numbers | None = None, *, level: float = 0.9) -> Estimate:
        """Estimate how many of the species seen are spurious.

        Args:
            frequency: If given, count only those seen this many times. It may be an array.
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of that number.
        """
        if frequency is None:
            return self._unless_filtered(self._ask(census.spurious_species, level=level))
        r = self._trusted_frequencies(frequency)
        # The frequencies' axes come first in `count`, and must follow the batch's in the answer.
        species = self.sample.count(r[..., None] if self.batch_shape else r)
        species = np.moveaxis(species, -1, 0) if self.batch_shape else species
        question = census.spurious_with_frequency
        return self._unless_filtered(self._ask(question, r, species, level=level, per_sample=True))

    def genuine_species(self, *, level: float = 0.9) -> Estimate:
        """Estimate how many genuine species the sample holds, or held before it was filtered.

        Args:
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of that number.
        """
        return self._unless_filtered(self._ask(census.genuine_species, level=level))

    def spurious_probability(self, frequency: Numbers, *, level: float = 0.9) -> Estimate:
        """Estimate the chance that a species seen r times is spurious, to choose a cut-off by.

        Args:
            frequency: r, or an array of frequencies.
            level: The probability of the central interval.

        Returns:
            That chance, and an interval for the share of such species that are spurious.
        """
        frequencies = self._trusted_frequencies(frequency)
        chances = self._ask(census.spurious_probability, frequencies, level=level)
        return self._unless_filtered(chances)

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
        sizes = whole_numbers("m", m)
        shares = self._ask(future.coverage, sizes, level=level, per_sample=per_sample)
        return self._unless_filtered(shares)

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
            InputError: If the population is smaller than a sample, or the data are incidences.
        """
        require_spectrum(self.sample)
        sizes = total_size("population", population, self.sample, per_sample)
        return self._ask(future.population_uniques, sizes, level=level, per_sample=per_sample)

    def check(self, *, level: float = 0.9) -> SpectrumCheck:
        """Compare the species seen 1 to 10 times with those of samples that the fit would give.

        Args:
            level: The probability of the central interval of each expected count.

        Returns:
            The observed and expected counts, with a p-value and a verdict for each sample.
        """
        observed = rare_counts(self.sample, self._settings.largest_frequency)
        return with_verdicts(
            observed,
            expected=self._quietly_ask(checking.replicate_counts, level=level),
            p_values=self._p_values.reshape(self.batch_shape),
            alarm=self._settings.alarm,
            advice="its predictions may be poor",
            fitted=self._is_fitted(np.arange(1, observed.shape[-1] + 1)),
        )

    @cached_property
    def _settings(self) -> Settings:
        return Settings.from_record(self.settings)

    @cached_property
    def _posteriors(self) -> Any:
        """What the kernels take: a row for each sample, also for a sample alone."""
        posterior = self._posterior()
        return (
            posterior
            if self.batch_shape
            else jax.tree.map(lambda leaf: np.asarray(leaf)[None], posterior)
        )

    def _posterior(self) -> Any:
        parameters = Parameters(*(self.points[name] for name in Parameters._fields))
        counts = counts_of(self.sample, self._settings)
        return RarePosterior(counts, parameters, self.weights, self._settings)

    def _unless_filtered(self, estimate: Estimate) -> Estimate:
        """NaN for counts without their singletons, which tell nothing of errors or coverage."""
        lacks_verdict = self._lacks_verdict()
        if not lacks_verdict.any():
            return estimate
        further_axes = tuple(range(lacks_verdict.ndim, np.ndim(estimate.mean)))
        lacks_verdict = np.expand_dims(lacks_verdict, further_axes)
        return Estimate(*(np.where(lacks_verdict, np.nan, figures)[()] for figures in estimate))

    def _lacks_verdict(self) -> np.ndarray:
        return np.asarray(looks_filtered(self.sample))

    def _is_fitted(self, r: np.ndarray) -> np.ndarray:
        units = self.sample.units
        return is_fitted(r, None if units is None else np.asarray(units)[..., None])

    def _trusted_frequencies(self, frequency: Numbers) -> np.ndarray:
        return whole_numbers("frequency", frequency, 1)

    @cached_property
    def _p_values(self) -> Float[np.ndarray, " samples"]:
        return for_each_sample(checking.p_value, self._posteriors)

    def _doubts(self, p_values: Float[np.ndarray, " samples"], samples: int) -> Sentences:
        """For each sample, "ok" or why its answers may mislead, when `samples` are checked."""
        doubts = np.full(len(p_values), OK, object)
        # Bonferroni's bound, since in a large batch some samples would fail by chance.
        doubts[p_values * samples < self._settings.alarm] = _MISFIT
        doubts[np.ravel(looks_filtered(self.sample))] = FILTERED
        return doubts

    @cached_property
    def _misfit(self) -> str:
        doubts = self._doubts(self._p_values, len(self._p_values))
        return describe_trouble(per_sample(self.sample, doubts), self.names)

    def _ask(self, question: Question, *arguments: np.ndarray, **options: Any) -> Estimate:
        estimate = self._quietly_ask(question, *arguments, **options)
        self._warn_of_misfit()
        return estimate

    def _quietly_ask(self, question: Question, *arguments: np.ndarray, **options: Any) -> Estimate:
        return ask(question, self._posteriors, self.batch_shape, *arguments, **options)

    def _summaries(self, level: float) -> Summaries:
        rows = by_name(census.SUMMARY_ROWS, self._quietly_ask(census.summary_rows, level=level))
        rows = {name: self._unless_filtered(row) for name, row in rows.items()}
        with silenced(DataWarning):
            rows["good_turing_coverage"] = good_turing_coverage(self.sample, level=level)
            rows["chao1" if self.sample.units is None else "chao2"] = chao1(
                self.sample, level=level
            )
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
        return {"sample": self.sample, "errors": self.errors}

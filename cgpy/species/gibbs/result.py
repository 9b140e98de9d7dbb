"""The result of `fit_species`, and the questions that it answers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Bool, Float

from cgpy.errors import warn
from cgpy.priors import Prior
from cgpy.priors.families.pitman_yor import PitmanYorForm
from cgpy.results.arrays import Arrays, select_arrays
from cgpy.results.estimate import Estimate, from_draws
from cgpy.results.export import Variables
from cgpy.results.posterior import DRAW_AXES, Posterior
from cgpy.runtime.checks import tail_probabilities, whole_numbers
from cgpy.runtime.selection import Positions
from cgpy.runtime.types import Numbers
from cgpy.species.checking import ALARM, Comparison, SpectrumCheck, check_each, rare_counts
from cgpy.species.gibbs.model import STRUCTURAL
from cgpy.species.gibbs.predictive import checking, future
from cgpy.species.questions import Outcomes, SampleIndex, answer_each, sample_at, total_size
from cgpy.spectrum import Spectrum

# Answers use draws thinned to these numbers, at which the Monte Carlo error is already small.
_MOST_DRAWS = 4096
_MOST_CHECKED_DRAWS = 512
# For a family without closed forms, each draw's future costs milliseconds.
_MOST_COSTLY_DRAWS = 1024


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpeciesFit(Posterior):
    """The posterior of the paper's model for one sample, or for each sample of a batch.

    `fit_species` makes it. Every `Estimate` has the batch's shape followed by that of the method's
    arguments, and NaN for a sample that has no fit.

    Attributes:
        draws: The draws of each parameter and of "structural_singletons", the number j of
            singletons that come from P0. They have the batch's shape followed by (chains, draws),
            and are the rows of `summary()`.
        status: For each sample, "ok" or a sentence that says what went wrong.
        seed: The seed of the run, or one for each sample.
        names: The names of a batch's samples, if they have any.
        sample_stats: What NUTS reported at each draw, such as `diverging`; otherwise empty.
        sample: The sample or batch that was fitted.
        prior: The prior as it was given, with its free parameters still free.
        method: "nuts", "quadrature" or "gibbs". Only quadrature fills in the fields below.
        log_marginal_likelihood: For each sample, the log probability of its partition.
        error: For each sample, the quadrature's estimate of its own error, in posterior sds.
        moments: Each quantity's posterior mean and sd, along the last axis.
        lattice: Evenly spread points of the posterior. Answers use them in place of the draws, and
            so do not depend on the seed.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> fit = cgpy.fit_species(sample, method="quadrature", seed=0)
        >>> print(*fit.draws)
        sigma theta beta structural_singletons
        >>> print(f"{fit.predict(10).mean:.0f} new species in 10 more observations")
        2 new species in 10 more observations
    """

    sample: Spectrum
    prior: Prior
    method: str
    log_marginal_likelihood: Float[np.ndarray, "*batch"] | None = None
    error: Float[np.ndarray, "*batch"] | None = None
    moments: Arrays | None = None
    lattice: Arrays | None = None

    def mean(self, name: str) -> Float[np.ndarray, "*batch"]:
        """Give the posterior mean of one quantity. After quadrature it has no Monte Carlo error.

        Args:
            name: One of the keys of `draws`, such as "sigma".

        Returns:
            A number for each sample.
        """
        if self.moments is None:
            return super().mean(name)
        self._require_quantity(name)
        mean, _ = np.moveaxis(self.moments[name], -1, 0)
        return mean

    def predict(
        self, m: Numbers, frequency: Numbers | None = None, *, level: float = 0.9
    ) -> Estimate:
        """Predict the new species in m further observations: the paper's K_m, or its N_{m,r}.

        It trusts the model, so there is a warning when `check` fails.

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
            estimate = self._estimate(future.new_species, level, sizes)
        else:
            frequencies = whole_numbers("frequency", frequency, 1)
            estimate = self._estimate(future.new_with_frequency, level, sizes, frequencies)
        if self._misfit:
            warn(self._misfit)
        return estimate

    def check(self, *, level: float = 0.9) -> SpectrumCheck:
        """Compare the species seen 1 to 10 times with those of samples that the fit would give.

        Args:
            level: The probability of the central interval of each expected count.

        Returns:
            The observed and expected counts, with a p-value and a verdict for each sample.
        """
        tail_probabilities(level)
        observed = rare_counts(self.sample, checking.LARGEST_FREQUENCY)
        n = np.asarray(self.sample.n, float)
        k = np.asarray(self.sample.k, float)

        def compare(index: SampleIndex) -> Comparison:
            points = self._thinned_points(index, _MOST_CHECKED_DRAWS)
            return checking.compare_with_replicates(
                observed[index], n[index], k[index], points["sigma"], points[STRUCTURAL], level
            )

        advice = "predict with cgpy.extrapolate, which fits them alone"
        return check_each(observed, self._fitted, compare, ALARM, advice)

    def new_species_probability(self, *, level: float = 0.9) -> Estimate:
        """Estimate the chance that the next observation is new: the unseen species' share.

        Its mean given a draw is 1 - beta + beta V(n - j + 1, k - j + 1) / V(n - j, k - j), by the
        paper's Proposition 2.

        Args:
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of that share of the population.
        """
        return self._estimate(future.unseen_mass, level)

    def coverage(self, *, level: float = 0.9) -> Estimate:
        """Estimate the population's share of the species that were seen and can be seen again.

        Args:
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of 1 - `new_species_probability`.
        """
        unseen = self.new_species_probability(level=level)
        return Estimate(1 - unseen.mean, 1 - unseen.upper, 1 - unseen.lower)

    def expected_spectrum(self, frequency: Numbers, *, level: float = 0.9) -> Estimate:
        """Predict the species seen r times in a fresh sample of the same size: the paper's M_{n,r}.

        Args:
            frequency: r, or an array of frequencies.
            level: The probability of the central interval.

        Returns:
            The posterior mean, and an interval that includes the randomness of the fresh sample.
        """
        frequencies = whole_numbers("frequency", frequency, 1)
        return self._estimate(future.fresh_spectrum, level, frequencies)

    def structural_singletons(self, *, level: float = 0.9) -> Estimate:
        """Estimate j, the number of singletons that come from the contaminant measure P0.

        Args:
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of j.
        """
        interval = from_draws(self._points[STRUCTURAL], level, DRAW_AXES)
        return Estimate(self.mean(STRUCTURAL), interval.lower, interval.upper)

    def genuine_species(self, *, level: float = 0.9) -> Estimate:
        """Estimate k - j, the sample's species without the structural singletons.

        Args:
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of k - j.
        """
        k = np.asarray(self.sample.k)
        j = self.structural_singletons(level=level)
        return Estimate(k - j.mean, k - j.upper, k - j.lower)

    def disclosure_risk(self, population: Numbers, *, level: float = 0.9) -> Estimate:
        """Estimate how many of the sample's uniques are also unique in a finite population.

        As the population grows, the number tends to j, the measure in the paper's Section 6.

        Args:
            population: The size of the population, the sample included, or an array of sizes.
            level: The probability of the central interval.

        Returns:
            The posterior mean, and an interval that includes the randomness of the population.

        Raises:
            InputError: If the population is smaller than a sample.
        """
        sizes = total_size("population", population, self.sample)
        return self._estimate(future.population_uniques, level, sizes)

    def hapax_legomena(self, length: Numbers, *, level: float = 0.9) -> Estimate:
        """Predict the species seen exactly once, old or new, when the sample has grown.

        Args:
            length: The number of observations in all, the sample included, or an array of them.
            level: The probability of the central interval.

        Returns:
            The posterior mean, and an interval that includes the randomness of the future sample.

        Raises:
            InputError: If the length is less than a sample's.
        """
        sizes = total_size("length", length, self.sample)
        return self._estimate(future.singletons_at_size, level, sizes)

    def sample_needed(self, new_species: Numbers, *, level: float = 0.9) -> Estimate:
        """Predict the further observations that it takes to find some number of new species.

        Args:
            new_species: The number of new species wanted, or an array of them.
            level: The probability of the central interval.

        Returns:
            The posterior mean and a predictive interval. A draw under which 2^53 observations
            would not do counts as infinite, and makes the mean infinite.
        """
        targets = whole_numbers("new_species", new_species, 1)
        return self._estimate(future.further_sample, level, targets)

    @property
    def _points(self) -> Arrays:
        """What the answers average over: the lattice after quadrature, and otherwise the draws."""
        return self.draws if self.lattice is None else self.lattice

    @property
    def _fitted(self) -> Bool[np.ndarray, "*batch"]:
        """Whether each sample has a posterior. One that has none has NaN draws."""
        return np.isfinite(self._points[STRUCTURAL][..., 0, 0])

    @cached_property
    def _misfit(self) -> str:
        return checking.describe_failure(self.check(), self.names)

    def _thinned_points(self, index: SampleIndex, most: int) -> Arrays:
        """At most `most` of one sample's points, with the chains joined."""
        points = {name: values[index].ravel() for name, values in self._points.items()}
        kept = future.thinning(len(points[STRUCTURAL]), most)
        return {name: values[kept] for name, values in points.items()}

    def _thinned_draws(self, index: SampleIndex, most: int) -> future.Draws[np.ndarray]:
        points = self._thinned_points(index, most)
        prior = self.prior._replace(**{name: points[name] for name in self.prior.parameters()})
        sample = sample_at(self.sample, index)
        j = points[STRUCTURAL]
        return future.Draws(prior, j, n=sample.n - j, k=sample.k - j, m1=sample.m1 - j)

    def _estimate(
        self, quantity: Callable[..., Outcomes], level: float, *arguments: np.ndarray
    ) -> Estimate:
        """Estimate `quantity(draws, *values)` for each sample and element of the arguments."""
        tail_probabilities(level)
        # A question without arguments is about the next observation, which is cheap in any family.
        is_costly = bool(arguments) and not isinstance(self.prior.family, PitmanYorForm)
        most = _MOST_COSTLY_DRAWS if is_costly else _MOST_DRAWS

        def answer(index: SampleIndex, *values: float) -> Estimate:
            outcomes = quantity(self._thinned_draws(index, most), *values)
            interval = from_draws(outcomes.values, level)
            return Estimate(outcomes.means.mean(), interval.lower, interval.upper)

        return answer_each(answer, self._fitted, *arguments)

    def _describe(self, name: str, level: float) -> dict[str, Float[np.ndarray, "*batch"]]:
        if self.moments is None:
            return super()._describe(name, level)
        mean, sd = np.moveaxis(self.moments[name], -1, 0)
        interval = from_draws(self._points[name], level, DRAW_AXES)
        return {"mean": mean, "sd": sd, "lower": interval.lower, "upper": interval.upper}

    def _select(self, chosen: Positions) -> Self:
        fit = replace(super()._select(chosen), sample=self.sample[chosen])
        if self.moments is None or self.lattice is None:
            return fit
        return replace(
            fit,
            log_marginal_likelihood=np.asarray(self.log_marginal_likelihood)[chosen],
            error=np.asarray(self.error)[chosen],
            moments=select_arrays(self.moments, chosen),
            lattice=select_arrays(self.lattice, chosen),
        )

    def _heading(self) -> dict[str, object]:
        model = {"sample": self.sample, "prior": self.prior, "method": self.method}
        return model | super()._heading()

    def _observed(self) -> Variables:
        return {
            "frequency": (("row",), self.sample.frequency),
            "species": (("row",), self.sample.species),
        }

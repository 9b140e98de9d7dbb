"""The result of `fit_species`, and the questions that it answers."""

from dataclasses import dataclass

import numpy as np

from cgpy.priors.families.pitman_yor import PitmanYorForm
from cgpy.results.estimate import Estimate
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.types import Numbers
from cgpy.species.gibbs.model import STRUCTURAL
from cgpy.species.gibbs.posterior import MOST_DRAWS, SpeciesPosterior
from cgpy.species.gibbs.predictive import future, twin
from cgpy.species.questions import ask, total_size


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpeciesFit(SpeciesPosterior):
    """The posterior of the paper's model for one sample, or for each sample of a batch.

    `fit_species` makes it. Every `Estimate` has the batch's shape followed by that of the method's
    arguments, and NaN for a sample that has no fit. The answers trust the model, so each comes with
    a warning if `check` fails, or if the singletons seem to have been filtered out.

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
        points: Evenly spread points of the posterior, with each one's probability as "weight".
            Answers use them in place of the draws, and so do not depend on the seed.
        lattice: Equally likely points, chosen from those by their weights.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> fit = cgpy.fit_species(sample, method="quadrature", seed=0)
        >>> print(*fit.draws)
        sigma theta beta structural_singletons
        >>> print(f"{fit.predict(10).mean:.0f} new species in 10 more observations")
        2 new species in 10 more observations
    """

    def predict(
        self,
        m: Numbers,
        frequency: Numbers | None = None,
        *,
        level: float = 0.9,
        per_sample: bool = False,
    ) -> Estimate:
        """Predict the new species in m further observations: the paper's K_m, or its N_{m,r}.

        Args:
            m: The number of further observations, or an array of them.
            frequency: If given, count only the new species that are seen this many times. It
                broadcasts against m.
            level: The probability of the central interval.
            per_sample: Whether each sample of a batch has its own m, along the first axis.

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

    def new_species_probability(self, *, level: float = 0.9) -> Estimate:
        """Estimate the chance that the next observation is new: the unseen species' share.

        Its mean given a draw is 1 - beta + beta V(n - j + 1, k - j + 1) / V(n - j, k - j), by the
        paper's Proposition 2.

        Args:
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of that share of the population.
        """
        return self._ask(future.unseen_mass, level=level)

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
        return self._ask(future.fresh_spectrum, frequencies, level=level)

    def structural_singletons(self, *, level: float = 0.9) -> Estimate:
        """Estimate j, the number of singletons that come from the contaminant measure P0.

        Args:
            level: The probability of the central interval.

        Returns:
            The posterior mean and interval of j; NaN if the singletons were filtered out.
        """
        interval = self._intervals([STRUCTURAL], level)[STRUCTURAL]
        self._warn_of_misfit()
        return Estimate(*map(self._unless_filtered, (self.mean(STRUCTURAL), *interval[1:])))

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

    def disclosure_risk(
        self, population: Numbers, *, level: float = 0.9, per_sample: bool = False
    ) -> Estimate:
        """Estimate how many of the sample's uniques are also unique in a finite population.

        As the population grows, the number tends to j, the measure in the paper's Section 6.

        Args:
            population: The size of the population, the sample included, or an array of sizes.
            level: The probability of the central interval.
            per_sample: Whether each sample of a batch has its own size, along the first axis.

        Returns:
            The posterior mean, and an interval that includes the randomness of the population.

        Raises:
            InputError: If the population is smaller than a sample.
        """
        sizes = total_size("population", population, self.sample, per_sample)
        return self._ask(future.population_uniques, sizes, level=level, per_sample=per_sample)

    def hapax_legomena(
        self, length: Numbers, *, level: float = 0.9, per_sample: bool = False
    ) -> Estimate:
        """Predict the species seen exactly once, old or new, when the sample has grown.

        Args:
            length: The number of observations in all, the sample included, or an array of them.
            level: The probability of the central interval.
            per_sample: Whether each sample of a batch has its own length, along the first axis.

        Returns:
            The posterior mean, and an interval that includes the randomness of the future sample.

        Raises:
            InputError: If the length is less than a sample's.
        """
        sizes = total_size("length", length, self.sample, per_sample)
        return self._ask(future.singletons_at_size, sizes, level=level, per_sample=per_sample)

    def sample_needed(
        self, new_species: Numbers, *, level: float = 0.9, per_sample: bool = False
    ) -> Estimate:
        """Predict the further observations that it takes to find some number of new species.

        Args:
            new_species: The number of new species wanted, or an array of them.
            level: The probability of the central interval.
            per_sample: Whether each sample of a batch has its own number, along the first axis.

        Returns:
            The posterior mean and a predictive interval. A draw under which 2^53 observations
            would not do counts as infinite, and makes the mean infinite.
        """
        targets = whole_numbers("new_species", new_species, 1)
        # Each point has its own m here, so a family without closed forms cannot use its twin.
        has_closed_forms = isinstance(self.prior.family, PitmanYorForm)
        self._warn_of_misfit()
        points = self._species_points(MOST_DRAWS if has_closed_forms else twin.MOST_POINTS)
        return ask(
            future.further_sample,
            points,
            self.batch_shape,
            targets,
            level=level,
            per_sample=per_sample,
        )

"""The public methods of every prior. Each checks its arguments, then calls one formula."""

from typing import TYPE_CHECKING, Any, Self

from jaxtyping import Array
from numpyro.distributions import Distribution

from cgpy.errors import InputError
from cgpy.priors import broadcasting, checks
from cgpy.priors.broadcasting import Batch
from cgpy.priors.formulas.eppf import Predictive
from cgpy.priors.formulas.limits import Limit, species_limit
from cgpy.priors.parameters import Parameter, Parameterized
from cgpy.priors.simulate.continuation import Continuation, continue_sample
from cgpy.priors.simulate.restaurant import Seating, seat
from cgpy.priors.simulate.spectra import simulate_spectra
from cgpy.runtime.seeds import Seed
from cgpy.runtime.types import Numbers
from cgpy.spectrum import Spectrum


class Prior(Parameterized):
    """The base of every prior p = beta q + (1 - beta) P0. A plain family has beta = 1.

    In the formulas, a sample has n observations of k species, with frequencies n_i. Of its m1
    singletons, an unknown number j are structural: they come from P0. (x)_r is a rising factorial.

    Parameters, samples and counts broadcast against each other. Concrete arguments compute in
    float64 and give NumPy; under `jit`, `vmap` or `grad` the caller's precision holds. A formula or
    simulation raises `InputError` if a parameter has no value or a given sample is impossible.

    Example:
        >>> import cgpy
        >>> prior = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.5, theta=1), beta=0.9)
        >>> print(prior.expected_species([1, 2]).round(4))
        [1.     1.7975]
    """

    if TYPE_CHECKING:
        # Every subclass has these two. The family is a `GibbsFamily`, which cannot be named here
        # because it is itself a subclass.

        @property
        def family(self) -> Any: ...

        @property
        def beta(self) -> Any: ...

    def with_beta(self, beta: Parameter) -> Self:
        """Copy the prior with another beta.

        Args:
            beta: The new beta. It is not checked.

        Returns:
            The copy. A plain prior has no beta to change, and is returned as it is.
        """
        return self if self._is_plain else self._replace(beta=beta)

    def log_eppf(self, sample: Spectrum) -> Batch:
        """Evaluate the exchangeable partition probability function (Theorem 1).

            EPPF = prod_i (1 - sigma)_{n_i - 1} sum_j t(j),
            t(j) = C(m1, j) beta^(n - j) (1 - beta)^j V(n - j, k - j).

        Args:
            sample: The sample, or a batch.

        Returns:
            The log probability of one partition with those block sizes; -inf if it is impossible.
        """
        return broadcasting.log_eppf(self, sample, checks.sample_sizes(self, sample))

    def log_eppf_ratio(self, sample: Spectrum, other: Spectrum) -> Batch:
        """Compare the probabilities of two partitions, as Proposition 5 does.

        Args:
            sample, other: The block sizes of the two partitions. `other` must be possible.

        Returns:
            log EPPF(sample) - log EPPF(other).
        """
        other_sizes = checks.observed_sizes(self, other)
        checks.sample_sizes(self, sample, other_sizes)
        return self.log_eppf(sample) - self.log_eppf(other)

    def measure_mean(self, base: Numbers, contaminant: Numbers | None = None) -> Batch:
        """Compute the mean of the random probability of a set A (Proposition 1).

        Args:
            base: Q0(A).
            contaminant: P0(A), which is Q0(A) by default.

        Returns:
            E p(A) = beta Q0(A) + (1 - beta) P0(A).
        """
        q0 = checks.probabilities("base", base)
        p0 = q0 if contaminant is None else checks.probabilities("contaminant", contaminant)
        self._require_values(q0, p0)
        return broadcasting.measure_mean(self, q0, p0)

    def measure_covariance(self, a: Numbers, b: Numbers, both: Numbers) -> Batch:
        """Compute the covariance of the random probabilities of sets A and B (Proposition 1).

        Args:
            a, b, both: The probabilities that Q0 gives to A, to B and to their intersection.

        Returns:
            Cov(p(A), p(B)) = beta^2 (1 - sigma) V(2, 1) (both - a b).

        Raises:
            InputError: If no two sets have those probabilities.
        """
        self._require_values(a, b, both)
        return broadcasting.measure_covariance(self, *checks.two_sets(a, b, both))

    def predictive(
        self, sample: Spectrum, structural_singletons: Numbers | None = None
    ) -> Predictive:
        """Predict the next observation, given j (Proposition 2) or not (Proposition 3).

        Given j, it is a contaminant with probability 1 - beta. Otherwise it follows the family's
        `step_weights` at (n - j, k - j). Without j, this is averaged over the posterior of j.

        Args:
            sample: The observed sample, or a batch.
            structural_singletons: j, from 0 to m1. If it is given, `seen(1)` is for a singleton
                that is not structural; a structural one is never seen again.

        Returns:
            The probabilities `.new`, `.contaminant` and `.seen(frequency)`.
        """
        if structural_singletons is None:
            return broadcasting.predictive(self, checks.observed_sizes(self, sample))
        j = checks.counts("structural_singletons", structural_singletons)
        return broadcasting.predictive_given(self, checks.observed_sizes_given(self, sample, j), j)

    def structural_singletons_log_pmf(self, sample: Spectrum, count: Numbers) -> Batch:
        """Evaluate the posterior law of the number j of structural singletons (see Lemma 1).

        Args:
            sample: The observed sample, or a batch.
            count: The value of j.

        Returns:
            log P(j = count | sample) = log(t(count) / sum_j t(j)), with t as in `log_eppf`.
        """
        j = checks.counts("count", count)
        return broadcasting.structural_log_pmf(self, checks.observed_sizes(self, sample, j), j)

    def expected_structural_singletons(self, sample: Spectrum) -> Batch:
        """Compute the expected number of the sample's singletons that come from P0.

        Args:
            sample: The observed sample, or a batch.

        Returns:
            E[j | sample] = sum_j j t(j) / sum_j t(j), with t as in `log_eppf`.
        """
        return broadcasting.structural_mean(self, checks.observed_sizes(self, sample))

    def expected_new_species(
        self, sample: Spectrum, m: Numbers, frequency: Numbers | None = None
    ) -> Batch:
        """Predict the new species in m further observations (appendix on posterior inference).

            E K_m = m (1 - beta) + E[the family's new species in L steps from (n - j, k - j)],

        where L ~ Binomial(m, beta) and j has its posterior law.

        Args:
            sample: The observed sample, or a batch.
            m: The number of further observations.
            frequency: If given, count only the new species that are seen this many times, r.

        Returns:
            E K_m, or E N_{m,r}, which has the term m (1 - beta) only for r = 1.
        """
        m = checks.counts("m", m)
        r = checks.optional_frequency(frequency)
        return broadcasting.new_species(self, checks.observed_sizes(self, sample, m, r), m, r)

    def expected_species(self, n: Numbers, frequency: Numbers | None = None) -> Batch:
        """Compute the expected number of species in a sample from the prior (Example 3).

            E K_n = n (1 - beta) + E[the family's K_L],    L ~ Binomial(n, beta).

        Args:
            n: The size of the sample.
            frequency: If given, count only the species that are seen this many times, r.

        Returns:
            E K_n, or E M_{n,r}, which has the term n (1 - beta) only for r = 1.
        """
        n = checks.counts("n", n)
        r = checks.optional_frequency(frequency)
        self._require_values(n, r)
        # Every species is new to an empty sample, which has 0 observations of 0 species.
        return broadcasting.new_species_given(self, 0.0, 0.0, n, r)

    def species_log_pmf(self, n: Numbers, k: Numbers) -> Batch:
        """Evaluate the prior law of K_n, the number of species in a sample (see Proposition 4).

        Args:
            n: The size of the sample.
            k: The number of species.

        Returns:
            log P(K_n = k) = log E[P(the family's K_L = k - (n - L))], L ~ Binomial(n, beta).
        """
        n = checks.counts("n", n)
        k = checks.counts("k", k)
        self._require_values(n, k)
        return broadcasting.species_log_pmf(self, n, k)

    def species_limit(self, frequency: Numbers | None = None) -> Limit:
        """Find how the number of species K_n grows with n (Proposition 4).

        For beta < 1, K_n / n and M_{n,1} / n tend to 1 - beta. For r >= 2 and sigma > 0,
        M_{n,r} / n^sigma tends to sigma (1 - sigma)_{r-1} / r! beta^sigma S, where S is the
        sigma-diversity. The discrete part's K_n grows as log n at sigma = 0, and has a
        finite limit for sigma < 0.

        Args:
            frequency: If given, describe M_{n,r}, the species that are seen this many times, r.

        Returns:
            The rate of growth, and the mean and variance of the limit.

        Raises:
            InputError: Under `jit`, `vmap` or `grad`, because sigma decides which formula holds.
        """
        r = checks.optional_frequency(frequency)
        self._require_values(r)
        return species_limit(self, r)

    def simulate(
        self,
        n: Numbers,
        seed: Seed | Array = None,
        replicates: int | None = None,
        *,
        fixed_contaminants: bool = False,
    ) -> Spectrum:
        """Simulate a sample from the prior. This simulation also runs under `jit` and `vmap`.

        Args:
            n: The size of the sample, or of each sample of a batch. It cannot be traced.
            seed: A whole number, one for each replicate, a JAX key, or None for a fresh seed.
            replicates: The size of a batch. Array-valued parameters also make a batch.
            fixed_contaminants: Have n (1 - beta) contaminants, rounded, not a binomial number.

        Returns:
            The simulated sample, or a batch.

        Raises:
            InputError: If n exceeds 2^28, or the inputs do not fit one axis of replicates.
        """
        self._require_values(n)
        return simulate_spectra(self, n, seed, replicates, fixed_contaminants)

    def restaurant(
        self,
        n: int,
        seed: Seed = None,
        replicates: int | None = None,
        *,
        base: Distribution | None = None,
        contaminant: Distribution | None = None,
    ) -> Seating:
        """Simulate observations in their order, by the two-room restaurant of Section 3.

        With probability 1 - beta an observation is a contaminant, alone at its table. Otherwise it
        opens a table or joins one, by the family's `step_weights`. This cannot be traced.

        Args:
            n: The number of observations.
            seed: A whole number, one for each replicate, or None for a fresh seed.
            replicates: The size of a batch. Array-valued parameters also make a batch.
            base: Q0, a continuous NumPyro distribution. Without it, no values are drawn.
            contaminant: P0, which is Q0 by default.

        Returns:
            The observations' `.labels`, their `.contaminant` mask and their `.values`.
        """
        self._require_values()
        return seat(self, n, seed, replicates, base=base, contaminant=contaminant)

    def simulate_continuation(
        self, sample: Spectrum, m: int, seed: Seed = None, replicates: int | None = None
    ) -> Continuation:
        """Simulate further observations, given a sample.

        Each replicate draws its own j from the posterior, and then follows Proposition 2. This
        cannot be traced.

        Args:
            sample: The observed sample, or a batch.
            m: The number of further observations.
            seed: A whole number, one for each replicate, or None for a fresh seed.
            replicates: The size of a batch. Array-valued parameters also make a batch.

        Returns:
            The `.combined` sample, its `.new` species and its `.structural_singletons`.
        """
        sizes = checks.observed_sizes(self, sample)
        return continue_sample(self, sample, sizes, m, seed, replicates)

    @property
    def _is_plain(self) -> bool:
        """Whether this is a family alone, rather than a `Contaminated` one."""
        return self.family is self

    def _require_values(self, *arguments: object) -> None:
        """Check that every parameter is a value, and that they broadcast against `arguments`."""
        checks.require_values(self, *arguments)


def require_prior(prior: object) -> None:
    """Refuse anything that is not a prior, such as a family's class."""
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a prior such as Contaminated(PitmanYor()); got {prior!r}")

"""The methods of every prior, plain or contaminated: checks and broadcasting around the kernels."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpyro.distributions import Distribution

from cgpy.errors import InputError, PrecisionWarning, warn
from cgpy.priors.formulas import eppf, limits, measure, transition
from cgpy.priors.formulas.singletons import Sizes
from cgpy.priors.parameters import Parameterized, is_fixed, real_numbers
from cgpy.priors.simulate import spectra
from cgpy.priors.simulate.restaurant import Continuation, Seating, continue_sample, seat
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.precision import elementwise, is_traced
from cgpy.runtime.seeds import Seed
from cgpy.spectrum import LARGEST_FLOAT32_SAMPLE, Spectrum, require_spectrum

if TYPE_CHECKING:
    from cgpy.priors.families.gibbs import GibbsFamily

Method = TypeVar("Method", bound=Callable[..., Any])
Batch = Float[Any, "*batch"]

_log_blocks = elementwise(lambda prior, *rows: eppf.log_block_factors(prior.family.sigma, *rows))
_log_weight = elementwise(eppf.log_weight)
_structural_log_pmf = elementwise(eppf.structural_log_pmf)
_structural_mean = elementwise(eppf.structural_mean)
_predictive = elementwise(eppf.predictive)
_predictive_given = elementwise(eppf.predictive_given)
_new_species = elementwise(eppf.new_species)
_new_species_given = elementwise(eppf.new_species_given)
_species_log_pmf = elementwise(transition.species_log_pmf)


class Prior(Parameterized):
    """A Gibbs-type prior, plain or contaminated.

    Parameters, samples and counts broadcast against each other. Concrete arguments compute in
    float64 and give NumPy; under `jit`, `vmap` or `grad` the caller's precision holds.
    """

    if TYPE_CHECKING:

        @property
        def family(self) -> "GibbsFamily": ...

        @property
        def beta(self) -> Any: ...

    def with_beta(self, beta: Any) -> Self:
        """The same prior with another beta, unchecked; a plain prior has none to change."""
        return self if self.family is self else self._replace(beta=beta)

    def log_eppf(self, sample: Spectrum) -> Batch:
        """The log probability of one partition whose block sizes are the sample's."""
        weight = _log_weight(self, self._sizes(sample))
        against_rows = jax.tree.map(_expand, self)
        return weight + _log_blocks(against_rows, sample.frequency, sample.species).sum(-1)

    def log_eppf_ratio(self, sample: Spectrum, other: Spectrum) -> Batch:
        """The log of how many times likelier a partition like `sample` is than one like `other`."""
        self._sizes(sample, self._observed(other))
        return self.log_eppf(sample) - self.log_eppf(other)

    def measure_mean(self, base: Any, contaminant: Any = None) -> Batch:
        """E p(A), from `base` = Q0(A) and `contaminant` = P0(A), which is the same by default."""
        base = real_numbers("base", base, 0, 1)
        other = base if contaminant is None else real_numbers("contaminant", contaminant, 0, 1)
        self._require_values(base, other)
        return measure.mean(self, base, other)

    def measure_covariance(self, a: Any, b: Any, both: Any) -> Batch:
        """Cov(p(A), p(B)), from the chances that Q0 gives to A, to B and to their intersection."""
        self._require_values(a, b, both)
        return measure.covariance(self, *measure.two_sets(a, b, both))

    def predictive(self, sample: Spectrum, structural_singletons: Any = None) -> eppf.Predictive:
        """The chances for the next observation: `.new`, `.contaminant` and `.seen(frequency)`.

        They are marginal, or given the number of structural singletons. In that case `seen(1)` is
        for a singleton that is not structural; a structural one is never seen again.
        """
        if structural_singletons is None:
            return _predictive(self, self._observed(sample))
        j = _count("structural_singletons", structural_singletons)
        sizes = self._sizes(sample, j)
        if not is_traced(j, sizes) and np.any(j > sizes.m1):
            raise InputError("structural_singletons cannot exceed the sample's singletons")
        self._require_room(sizes.k - j)
        return _predictive_given(self, sizes, j)

    def structural_singletons_log_pmf(self, sample: Spectrum, count: Any) -> Batch:
        """The log probability that `count` of the sample's singletons come from P0."""
        count = _count("count", count)
        return _structural_log_pmf(self, self._observed(sample, count), count)

    def expected_structural_singletons(self, sample: Spectrum) -> Batch:
        """The expected number of the sample's singletons that come from P0."""
        return _structural_mean(self, self._observed(sample))

    def expected_new_species(self, sample: Spectrum, m: Any, frequency: Any = None) -> Batch:
        """E K_m, the new species in m further draws; or E N_{m,r}, those seen `frequency` times."""
        m, r = _count("m", m), _frequency(frequency)
        return _new_species(self, self._observed(sample, m, r), m, r)

    def expected_species(self, n: Any, frequency: Any = None) -> Batch:
        """E K_n, the species in a sample of n; or E M_{n,r}, those seen `frequency` times."""
        n, r = _count("n", n), _frequency(frequency)
        self._require_values(n, r)
        return _new_species_given(self, 0.0, 0.0, n, r)

    def species_log_pmf(self, n: Any, k: Any) -> Batch:
        """log P(K_n = k): the chance that a sample of n holds k species."""
        n, k = _count("n", n), _count("k", k)
        self._require_values(n, k)
        return _species_log_pmf(self, n, k)

    def species_limit(self, frequency: Any = None) -> limits.Limit:
        """How K_n, or M_{n,r} for a `frequency` r, grows with n. It cannot be traced."""
        r = _frequency(frequency)
        self._require_values(r)
        if is_traced(self, r):
            raise InputError("species_limit chooses its formula by sigma, so it cannot be traced")
        return limits.species_limit(self, r)

    def simulate(
        self,
        n: Any,
        seed: Seed = None,
        replicates: int | None = None,
        *,
        fixed_contaminants: bool = False,
    ) -> Spectrum:
        """A sample of size n, or a batch: of `replicates`, or along array-valued parameters or n.

        The number of contaminants is binomial, or n (1 - beta) rounded if `fixed_contaminants`.
        Under `jit` or `vmap`, n must be concrete and `seed` may be a JAX key.
        """
        self._require_values(n)
        return spectra.simulate(self, n, seed, replicates, fixed_contaminants)

    def restaurant(
        self,
        n: int,
        seed: Seed = None,
        replicates: int | None = None,
        *,
        base: Distribution | None = None,
        contaminant: Distribution | None = None,
    ) -> Seating:
        """n observations in order, by the two-room restaurant: `.labels` and `.contaminant`.

        Given `base` (Q0) they also have `.values`. `contaminant` is P0, the same by default.
        """
        self._require_values()
        return seat(self, n, (base, contaminant), seed, replicates)

    def simulate_continuation(
        self, sample: Spectrum, m: int, seed: Seed = None, replicates: int | None = None
    ) -> Continuation:
        """m further observations, given the sample: `.combined`, `.new`, `.structural_singletons`.

        Each replicate draws its own number of structural singletons among those observed.
        """
        return continue_sample(self, sample, self._observed(sample), m, seed, replicates)

    def _require_values(self, *others: Any) -> None:
        """Check that every parameter is a value, and that they broadcast against `others`."""
        free = [name for name, value in self.parameters().items() if not is_fixed(value)]
        if free:
            raise InputError(
                f"{self!r} needs a value for {' and '.join(free)}; "
                "only a fit takes a distribution or leaves a parameter out"
            )
        shapes = [np.shape(leaf) for leaf in jax.tree.leaves((self, others))]
        try:
            np.broadcast_shapes(*shapes)
        except ValueError:
            listed = ", ".join(map(str, dict.fromkeys(filter(None, shapes))))
            raise InputError(f"the shapes {listed} do not broadcast against each other") from None

    def _sizes(self, sample: Spectrum, *others: Any) -> Sizes:
        require_spectrum(sample)
        sizes = Sizes(sample.n, sample.k, sample.m1)
        self._require_values(sizes, others)
        if is_traced(self, sizes, others) and jnp.result_type(float) != jnp.float64:
            _warn_of_float32(sample)
        return sizes

    def _observed(self, sample: Spectrum, *others: Any) -> Sizes:
        """The sizes of a sample that is conditioned on, which must be possible."""
        sizes = self._sizes(sample, *others)
        if not is_traced(self, sizes):
            self._require_room(sizes.k - sizes.m1 * (np.asarray(self.beta) < 1))
        return sizes

    def _require_room(self, species: Any) -> None:
        if not is_traced(self, species) and np.any(species > self.family._most_species):
            raise InputError(f"the sample has more species than {self!r} allows")


def require_prior(prior: object) -> None:
    """Refuse anything else, such as a family's class."""
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a prior such as Contaminated(PitmanYor()); got {prior!r}")


def _warn_of_float32(sample: Spectrum) -> None:
    if sample._beyond_float32:
        warn(
            f"float32 is too coarse for more than {LARGEST_FLOAT32_SAMPLE:,} observations: "
            "put the outermost call under `with jax.enable_x64(True)`",
            PrecisionWarning,
        )


def _expand(leaf: Any) -> Any:
    return (leaf if is_traced(leaf) else np.asarray(leaf))[..., None]


def _count(name: str, value: Any, minimum: int = 0) -> Any:
    return value if is_traced(value) else whole_numbers(name, value, minimum)


def _frequency(value: Any) -> Any:
    return None if value is None else _count("frequency", value, 1)


def on_values(method: Method) -> Method:
    """Give a family's formula in n and k the precision and broadcasting of the other methods."""
    broadcast = elementwise(method)

    @wraps(method)
    def call(self: Prior, n: Any, k: Any) -> Any:
        scalar = all(np.ndim(leaf) == 0 for leaf in jax.tree.leaves(self))
        if scalar and is_traced(self, n, k):
            return method(self, *jnp.broadcast_arrays(jnp.asarray(n, float), jnp.asarray(k, float)))
        self._require_values(n, k)
        return broadcast(self, _array(n), _array(k))

    return cast(Method, call)


def _array(value: Any) -> Any:
    return value if is_traced(value) else np.asarray(value, dtype=float)

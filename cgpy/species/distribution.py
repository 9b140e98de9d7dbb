"""A prior's law of the frequency spectrum, as a NumPyro distribution for users' own models."""

import math
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float, PRNGKeyArray

from cgpy.errors import InputError
from cgpy.numerics.special import log_gamma
from cgpy.priors import Prior
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.precision import elementwise, standard_promotion
from cgpy.runtime.types import Numbers
from cgpy.runtime.xla.tracing import is_traced
from cgpy.species.samples import as_batch, as_prior
from cgpy.spectrum import Spectrum
from cgpy.spectrum_arrays import LARGEST_FLOAT32_SAMPLE

_log_factorial = elementwise(lambda count: log_gamma(count + 1))


class SpectrumDistribution(dist.Distribution):
    """The spectrum of n observations under a prior, as the likelihood of your own NumPyro model.

    If m_r species were seen r times, the probability is the EPPF (the paper's Theorem 1) times the
    number of partitions that have that spectrum:

        P(spectrum) = EPPF * n! / prod_r (r!^m_r m_r!)

    NumPyro's values are arrays, so a spectrum is its frequencies above their numbers of species,
    of shape (2, rows). `encode` makes one. In a model that has sampled sigma, theta and beta:

        law = SpectrumDistribution(Contaminated(PitmanYor(sigma, theta), beta), sample.n)
        numpyro.sample("spectrum", law, obs=law.encode(sample))

    Args:
        prior: A prior with a value for every parameter. The values may be sampled or traced.
        n: The number of observations, or one for each sample of a batch. It cannot be traced.

    Raises:
        InputError: If n is traced or below 1, or a parameter of the prior has no value.

    Example:
        Under the Dirichlet process with theta = 1, three observations are a pair and a singleton
        half of the time.

        >>> import numpy as np
        >>> import cgpy
        >>> law = cgpy.SpectrumDistribution(cgpy.Dirichlet(1.0), n=3)
        >>> value = law.encode(cgpy.Spectrum.from_counts([2, 1]))
        >>> print(f"{np.exp(law.log_prob(value)):.3f}")
        0.500
    """

    support = dist.constraints.independent(dist.constraints.nonnegative, 2)
    pytree_data_fields = ("prior",)
    # n sets the shape of a value, so it is static; and a static field must be hashable.
    pytree_aux_fields = ("_sizes", "_sizes_shape")

    def __init__(self, prior: Prior, n: Numbers) -> None:
        if is_traced(n):
            raise InputError("n sets the shape of a spectrum, so it cannot be traced")
        self.prior = as_prior(prior)
        sizes = whole_numbers("n", n, 1)
        self.prior._require_values(sizes)
        self._sizes = tuple(sizes.ravel().tolist())
        self._sizes_shape = sizes.shape
        batch_shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves((prior, sizes))))
        # Distinct frequencies sum to at most n, so there are at most sqrt(2 n) of them.
        rows = math.isqrt(2 * int(sizes.max()))
        super().__init__(batch_shape, event_shape=(2, rows), validate_args=False)

    @property
    def n(self) -> Float[np.ndarray, "..."]:
        """The number of observations, with the shape that it was given in."""
        return np.reshape(self._sizes, self._sizes_shape)

    def encode(self, sample: Spectrum) -> Float[np.ndarray, "*batch 2 rows"]:
        """Turn a sample into a value of this distribution, to pass as `obs`.

        Args:
            sample: One sample, or a batch, with this distribution's n.

        Returns:
            For each sample, its frequencies above their numbers of species, padded with zeros.

        Raises:
            InputError: If a sample has another n.
        """
        # Indexing drops the rows that only pad, of which there may be more than a value has.
        batch = as_batch(sample)[:]
        n_broadcasts = np.shape(self.n) in ((), (1,), (len(batch),))
        if not n_broadcasts or np.any(batch.n != self.n):
            raise InputError("the distribution's n must be the sample's own: pass sample.n")
        rows = batch.frequency.shape[1]
        value = np.zeros((len(batch), *self.event_shape))
        value[..., :rows] = np.stack([batch.frequency, batch.species], axis=1)
        return value if sample.batch_shape else value[0]

    @standard_promotion
    def log_prob(
        self, value: Spectrum | Numbers, intermediates: object = None
    ) -> np.ndarray | Array:
        """Give the log probability of a spectrum.

        Args:
            value: An array from `encode` or `sample`, or a `Spectrum`.
            intermediates: Part of NumPyro's interface, and not used.

        Returns:
            A number for each spectrum, broadcast against the distribution's batch shape. It is
            -inf for an array that does not hold n observations.
        """
        sample = self._decode(self.encode(value) if isinstance(value, Spectrum) else value)
        log_eppf = self.prior.log_eppf(sample)
        log_orderings = _log_factorial(sample.n)
        log_within_blocks = sample.species * _log_factorial(sample.frequency)
        log_symmetries = (log_within_blocks + _log_factorial(sample.species)).sum(-1)

        terms = [log_eppf, log_orderings, -log_symmetries]
        xp: ModuleType = jnp if is_traced(terms) else np
        # Broadcast by hand, since users may have told JAX to refuse arrays of different ranks.
        *terms, observed_n, expected_n = xp.broadcast_arrays(*terms, sample.n, self.n)
        return xp.where(observed_n == expected_n, sum(terms), -np.inf)

    def sample(self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()) -> Array:
        """Simulate spectra from the prior.

        Args:
            key: A JAX random key.
            sample_shape: The shape of the independent replicates.

        Returns:
            Values as `encode` makes them, of shape `sample_shape + batch_shape + (2, rows)`.
        """
        shape = (*sample_shape, *self.batch_shape)
        flat_prior = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), self.prior)
        flat_n = np.broadcast_to(self.n, shape).ravel()
        batch = jax.jit(lambda prior, key: prior.simulate(flat_n, key))(flat_prior, key)
        values = jnp.stack([batch.frequency, batch.species], axis=1)
        return values.reshape(*shape, *self.event_shape)

    def _decode(self, value: Numbers) -> Spectrum:
        """The inverse of `encode`. It checks nothing, since the value may be traced."""
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value, dtype=float)
        frequency = array[..., 0, :]
        species = array[..., 1, :]
        beyond_float32 = max(self._sizes) > LARGEST_FLOAT32_SAMPLE
        return Spectrum.tree_unflatten(beyond_float32, (frequency, species, None))

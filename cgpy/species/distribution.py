"""A prior's law of the frequency spectrum, as a NumPyro distribution for users' own models."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float, PRNGKeyArray

from cgpy.errors import InputError
from cgpy.numerics.special import log_gamma
from cgpy.priors import Prior
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.precision import elementwise, is_traced
from cgpy.species.samples import as_batch, as_prior
from cgpy.spectrum import LARGEST_FLOAT32_SAMPLE, Spectrum

_log_factorial = elementwise(lambda count: log_gamma(count + 1))


class SpectrumDistribution(dist.Distribution):
    """The spectrum of n observations under `prior`, whose parameters may be sampled values.

    NumPyro's values are arrays, so a spectrum is its frequencies above their numbers of species,
    of shape (2, rows), and `encode` makes one:

        law = SpectrumDistribution(Contaminated(PitmanYor(sigma, theta), beta), sample.n)
        numpyro.sample("spectrum", law, obs=law.encode(sample))

    The probability is the EPPF times the number of partitions that have the spectrum.
    """

    support = dist.constraints.independent(dist.constraints.nonnegative, 2)
    pytree_data_fields = ("prior",)
    pytree_aux_fields = ("_sizes", "_sizes_shape")

    def __init__(self, prior: Prior, n: Any) -> None:
        if is_traced(n):
            raise InputError("n sets the shape of a spectrum, so it cannot be traced")
        self.prior, n = as_prior(prior), whole_numbers("n", n, 1)
        self.prior._require_values(n)
        self._sizes, self._sizes_shape = tuple(n.ravel().tolist()), n.shape
        batch_shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves((prior, n))))
        # Distinct frequencies sum to at most n, so there are at most sqrt(2 n) of them.
        super().__init__(batch_shape, (2, math.isqrt(2 * int(n.max()))), validate_args=False)

    @property
    def n(self) -> Float[np.ndarray, "..."]:
        return np.reshape(self._sizes, self._sizes_shape)

    def encode(self, sample: Spectrum) -> Float[np.ndarray, "*batch 2 rows"]:
        """A sample, or a batch, as a value of this distribution."""
        batch = as_batch(sample)[:]
        if np.shape(self.n) not in ((), (1,), (len(batch),)) or np.any(batch.n != self.n):
            raise InputError("the distribution's n must be the sample's own: pass sample.n")
        value = np.zeros((len(batch), *self.event_shape))
        value[..., : batch.frequency.shape[1]] = np.stack([batch.frequency, batch.species], 1)
        return value if sample.batch_shape else value[0]

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        if isinstance(value, Spectrum):
            value = self.encode(value)
        if not is_traced(value):
            value = np.asarray(value, dtype=float)
        coarse = max(self._sizes) > LARGEST_FLOAT32_SAMPLE
        sample = Spectrum.tree_unflatten(coarse, (value[..., 0, :], value[..., 1, :]))
        ways = sample.species * _log_factorial(sample.frequency) + _log_factorial(sample.species)
        terms = self.prior.log_eppf(sample), _log_factorial(sample.n), -ways.sum(-1)
        xp: Any = jnp if is_traced(terms) else np
        *terms_spread, n, own_n = xp.broadcast_arrays(*terms, sample.n, self.n)
        return xp.where(n == own_n, sum(terms_spread), -np.inf)

    def sample(self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = (*sample_shape, *self.batch_shape)
        prior = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), self.prior)
        n = np.broadcast_to(self.n, shape).ravel()
        batch = jax.jit(lambda prior, key: prior.simulate(n, key))(prior, key)
        return jnp.stack([batch.frequency, batch.species], 1).reshape(*shape, *self.event_shape)

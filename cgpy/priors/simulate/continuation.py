"""Further observations after an observed sample, by Proposition 2.

Each replicate draws the number j of structural singletons from its posterior, and sets them aside.
Of m further observations, Binomial(m, beta) continue the discrete part from (n - j, k - j), and
each of the others is a new structural singleton.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from cgpy.priors.formulas.singletons import Sizes, StructuralSingletons
from cgpy.priors.protocols import PriorLike
from cgpy.priors.simulate.discrete_part import draw_species
from cgpy.priors.simulate.replicates import plan_replicates, simulation_size, take_replicates
from cgpy.runtime.batching import thread_map
from cgpy.runtime.precision import elementwise
from cgpy.runtime.seeds import Seed, jax_key, substream
from cgpy.runtime.types import Scalar
from cgpy.spectrum import Spectrum


class Continuation(NamedTuple):
    """A sample with simulated further observations, from `Prior.simulate_continuation`.

    Attributes:
        combined: The observed and the further observations together.
        new: The species that only the further observations have.
        structural_singletons: How many singletons of `combined` come from P0, old and new.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([5, 2, 1])
        >>> simulated = cgpy.PitmanYor(sigma=0.5, theta=2).simulate_continuation(sample, 50, seed=0)
        >>> print(simulated.combined.n, simulated.combined.k == sample.k + simulated.new.k)
        58 True
    """

    combined: Spectrum
    new: Spectrum
    structural_singletons: Int[np.ndarray, "*replicates"]


class _Outcome(NamedTuple):
    """One replicate of a `Continuation`, with a count for each species in place of a spectrum."""

    combined: Int[np.ndarray, " species"]
    new: Int[np.ndarray, " new_species"]
    structural_singletons: int


def continue_sample(
    prior: PriorLike, sample: Spectrum, sizes: Sizes, m: int, seed: Seed, replicates: int | None
) -> Continuation:
    """`Prior.simulate_continuation`, for a sample that has been checked and has those sizes."""
    m = simulation_size("m", m)
    simulation_size("the number of species", np.max(sizes.k))
    batch = plan_replicates((prior, sizes), seed, replicates)
    priors = batch.broadcast(prior)
    first_words, second_words = batch.keys.T
    j = _draw_structural_singletons(priors, batch.broadcast(sizes), first_words, second_words)
    samples = list(sample) if sample.batch_shape else [sample]

    def continue_replicate(index: int) -> _Outcome:
        # There is one sample for each replicate, or one for all.
        observed = samples[index % len(samples)]
        stream = substream(batch.keys[index])
        return _continue_given(take_replicates(priors, index), observed, int(j[index]), m, stream)

    outcomes = thread_map(continue_replicate, range(len(batch.keys)))
    structural = [outcome.structural_singletons for outcome in outcomes]
    return Continuation(
        combined=_as_spectrum([outcome.combined for outcome in outcomes], batch.shape),
        new=_as_spectrum([outcome.new for outcome in outcomes], batch.shape),
        structural_singletons=np.reshape(structural, batch.shape)[()],
    )


@elementwise
def _draw_structural_singletons(
    prior: PriorLike, sizes: Sizes, first_word: Scalar, second_word: Scalar
) -> Scalar:
    """A draw of j. The key comes as its two words, because `elementwise` passes only floats."""
    key_data = jnp.stack([first_word, second_word]).astype(jnp.uint32)
    return StructuralSingletons.for_prior(prior, sizes).draw(jax_key(key_data))


def _continue_given(
    prior: PriorLike, sample: Spectrum, j: int, m: int, stream: np.random.Generator
) -> _Outcome:
    """Add m observations to one sample that has j structural singletons."""
    frequency, species = sample._rows()
    # Frequencies ascend, so the first j species are singletons.
    counts = np.repeat(frequency, species)[j:]
    seen = len(counts)
    steps = int(stream.binomial(m, float(prior.beta)))
    contaminants = m - steps

    added = np.bincount(draw_species(prior.family, counts, steps, stream), minlength=seen)
    new = np.concatenate([added[seen:], np.ones(contaminants, np.int64)])
    combined = np.concatenate([np.ones(j, np.int64), counts + added[:seen], new])
    return _Outcome(combined, new, structural_singletons=j + contaminants)


def _as_spectrum(counts_by_replicate: list[np.ndarray], shape: tuple[int, ...]) -> Spectrum:
    """A batch, or for shape () its only sample. Unlike with `from_counts`, one may be empty."""
    rows = [np.unique(counts, return_counts=True) for counts in counts_by_replicate]
    batch = Spectrum._batch(rows, None)
    return batch if shape else batch[0]

"""Which of the species that were seen are genuine, at each point of one sample's posterior.

Each of the m_b species in bin b is spurious with a chance p_b, so Binomial(m_b, p_b) of them are. A
class below `min_frequency` has no species that count, and its genuine ones are predicted instead.
Past the bins that a model describes, every species is genuine.
"""

from functools import singledispatch
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpy.numerics.quantiles import rounded_quantile
from cgpy.runtime.types import Numeric, Scalar
from cgpy.species.bins import bin_of
from cgpy.species.questions import Outcomes
from cgpy.species.rare.future import Posterior, coverage, normal_scores
from cgpy.species.rare.importance_sampling import RarePosterior
from cgpy.species.rare.model import PerPoint

SUMMARY_ROWS = ("contaminated", "structural_singletons", "sigma", "x", "coverage")

PerBin = Float[Array, "bins points"]


class Classes(NamedTuple):
    """The first bins of one sample's spectrum.

    Attributes:
        k: The species that are trusted, in all the bins.
        species: m_b; 0 for a class that is not trusted.
        spurious_chance: p_b.
        missing: The expected genuine species of a class that is not trusted; otherwise 0.
        missing_dispersion: The variance of their number over its mean.
    """

    k: Scalar
    species: Float[Array, " bins"]
    spurious_chance: PerBin
    missing: PerBin
    missing_dispersion: PerBin

    def spurious(self, scores: PerBin) -> Outcomes:
        """The spurious species of each bin, with outcomes at those normal scores."""
        return _binomial(self.species[:, None], self.spurious_chance, scores)

    def restored(self, scores: PerBin) -> Outcomes:
        """The genuine species of each class that is not trusted."""
        variance = self.missing * self.missing_dispersion
        return Outcomes(self.missing, rounded_quantile(self.missing, variance, jnp.inf, scores))

    def genuine(self, scores: PerBin) -> Outcomes:
        """The genuine species of each bin, trusted or not."""
        parts = zip(self.spurious(scores), self.restored(scores), strict=True)
        return Outcomes(*(self.species[:, None] - less + more for less, more in parts))


@singledispatch
def classes(posterior: Posterior) -> Classes:
    """The bins in which a model has spurious or missing species. Each model registers its own."""
    raise NotImplementedError


@classes.register
def _singletons(posterior: RarePosterior) -> Classes:
    w = posterior.parameters.share[None]
    counts = posterior.counts
    return Classes(counts.k, counts.species[:1], w, jnp.zeros_like(w), jnp.ones_like(w))


def bin_scores(posterior: Posterior, bins: int, skip: int = 0) -> PerBin:
    """A normal score for each bin and point, from the lattice's axes after the first `skip`."""
    settings = posterior.settings
    first = settings.outcome_axis + skip
    return jnp.asarray(np.stack([normal_scores(first + b, settings) for b in range(bins)]))


def spurious_species(posterior: Posterior) -> Outcomes:
    """The spurious species among those that are trusted."""
    seen = classes(posterior)
    by_bin = seen.spurious(bin_scores(posterior, len(seen.species)))
    return Outcomes(by_bin.means.sum(0), by_bin.values.sum(0))


def genuine_species(posterior: Posterior) -> Outcomes:
    """The trusted species that are not spurious, and the genuine ones of the other classes."""
    seen = classes(posterior)
    by_bin = seen.genuine(bin_scores(posterior, len(seen.species)))
    beyond = seen.k - seen.species.sum()
    return Outcomes(beyond + by_bin.means.sum(0), beyond + by_bin.values.sum(0))


def missing_species(posterior: Posterior, r: Numeric) -> Outcomes:
    """The genuine species of the class r that is not trusted; for r = 0, of all such classes."""
    seen = classes(posterior)
    bins = len(seen.species)
    by_bin = seen.restored(bin_scores(posterior, bins))
    is_asked = ((r == 0) | (jnp.arange(1, bins + 1) == r)).astype(seen.missing.dtype)
    return Outcomes(is_asked @ by_bin.means, is_asked @ by_bin.values)


def spurious_probability(posterior: Posterior, r: Scalar) -> Outcomes:
    """The chance that a species seen r times is spurious."""
    chance = _chance_at(classes(posterior), r)
    return Outcomes(chance, chance)


def spurious_with_frequency(posterior: Posterior, r: Scalar, species: Scalar) -> Outcomes:
    """The spurious ones among the sample's `species` that were seen r times."""
    (scores,) = bin_scores(posterior, 1)
    return _binomial(species, _chance_at(classes(posterior), r), scores)


def summary_rows(posterior: RarePosterior) -> Outcomes:
    """The quantities of SUMMARY_ROWS. A parameter has no randomness of its own."""
    _, shape, x, w = map(jnp.asarray, posterior.parameters)
    contaminated = (w > 0).astype(w.dtype)
    rows = [
        Outcomes(contaminated, contaminated),
        spurious_species(posterior),
        Outcomes(1 - shape, 1 - shape),
        Outcomes(x, x),
        coverage(posterior, 0),
    ]
    return jax.tree.map(lambda *parts: jnp.stack(parts), *rows)


def _chance_at(seen: Classes, r: Scalar) -> PerPoint:
    return seen.spurious_chance.at[bin_of(r)].get(mode="fill", fill_value=0)


def _binomial(trials: Array, chance: Array, scores: Array) -> Outcomes:
    mean = trials * chance
    return Outcomes(mean, rounded_quantile(mean, mean * (1 - chance), trials, scores))

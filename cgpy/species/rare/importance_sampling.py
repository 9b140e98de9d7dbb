"""The rare-species posterior as weighted points, by adaptive importance sampling on a lattice.

Each point u of a fixed lattice in the unit cube is mapped to

    z = center + factor @ (s logit u),    with weight  posterior(z) det(factor) / prod u (1 - u)

up to a constant. The proposal's centre and triangular factor are first adapted to the posterior.
No number is random, so the answer is a function of the counts alone.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cgpy.numerics.small_matrices import cholesky
from cgpy.runtime.types import Numeric
from cgpy.species.rare import model
from cgpy.species.rare.model import COORDINATES, Coordinates, Counts, Parameters, PerPoint
from cgpy.species.rare.settings import Settings

# The s above. A logistic law of this scale has sd 1.15, so the proposal is wider than the
# posterior, and has heavier tails.
_LOGISTIC_SCALE = 0.634
# Adaptation uses every fourth point, and ends after two passes in a row that change little.
_ADAPTATION_THINNING = 4
_STEADY_PASSES = 2
_MOST_PASSES = 60
# A pass changes little if its step is short, in the proposal's units, and no few points dominate.
_LARGEST_STEADY_SQUARED_STEP = 0.2
_LARGEST_STEADY_CONCENTRATION = 0.03


class RarePosterior(NamedTuple):
    """A sample's counts, and its points without contamination followed by as many with it.

    The weights sum to 1, and are NaN for an empty sample. In a batch, a first axis has the samples.
    """

    counts: Counts
    parameters: Parameters
    weights: Float[Any, "*samples points"]
    settings: Settings


class _Proposal(NamedTuple):
    center: Float[Array, "4"]
    factor: Float[Array, "4 4"]


class _Adaptation(NamedTuple):
    proposal: _Proposal
    passes: Int[Array, ""]
    steady_passes: Int[Array, ""]


@cache
def lattice_axis(axis: int, settings: Settings) -> Float[np.ndarray, " points"]:
    """One coordinate of a Korobov lattice of N points: ((i a^axis mod N) + 1/2) / N, for i < N."""
    count = settings.lattice_points
    stride = pow(settings.lattice_multiplier, axis, count)
    return (stride * np.arange(count) % count + 0.5) / count


def weighted_posterior(
    counts: Counts[Array], contamination_probability: Numeric, settings: Settings
) -> RarePosterior:
    """The posterior of one sample, averaged over the hypotheses "clean" and "contaminated"."""
    parameters, log_weights = lax.map(
        lambda contaminated: _posterior_given(contaminated, counts, settings),
        np.array([False, True]),
    )
    prior = jnp.array([1 - contamination_probability, contamination_probability])
    weights = jax.nn.softmax((log_weights + jnp.log(prior)[:, None]).ravel())
    weights = jnp.where(counts.n > 0, weights, jnp.nan)
    return RarePosterior(counts, jax.tree.map(jnp.ravel, parameters), weights, settings)


def _posterior_given(
    contaminated: Bool[Array, ""], counts: Counts[Array], settings: Settings
) -> tuple[Parameters[Array], PerPoint]:
    """The points under one hypothesis, with logs of weights that sum to its evidence.

    The evidence is up to a factor that both hypotheses share.
    """
    u = np.stack([lattice_axis(axis, settings) for axis in range(COORDINATES)])
    offsets = _LOGISTIC_SCALE * np.log(u / (1 - u))
    log_proposal = np.log(u * (1 - u)).sum(0)

    def place_points(proposal: _Proposal, thinning: int) -> tuple[Coordinates, PerPoint]:
        """z, and its log weight without the determinant."""
        displacements = (proposal.factor[:, :, None] * offsets[None, :, ::thinning]).sum(1)
        z = proposal.center[:, None] + displacements
        log_posterior = model.log_posterior(z, contaminated, counts, settings)
        log_weights = log_posterior - log_proposal[::thinning]
        return z, jnp.where(jnp.isfinite(log_weights), log_weights, -jnp.inf)

    def adapt(state: _Adaptation) -> _Adaptation:
        _, log_weights = place_points(state.proposal, _ADAPTATION_THINNING)
        weights = jax.nn.softmax(log_weights)
        thinned_offsets = offsets[:, ::_ADAPTATION_THINNING]
        proposal, is_steady = _match_moments(state.proposal, thinned_offsets, weights)
        steady_passes = jnp.where(is_steady, state.steady_passes + 1, 0)
        return _Adaptation(proposal, state.passes + 1, steady_passes)

    def needs_adapting(state: _Adaptation) -> Bool[Array, ""]:
        return (state.passes < _MOST_PASSES) & (state.steady_passes < _STEADY_PASSES)

    center, sd = model.first_guess(counts)
    zero = jnp.zeros((), int)
    start = _Adaptation(_Proposal(center, jnp.diag(sd)), passes=zero, steady_passes=zero)
    proposal = lax.while_loop(needs_adapting, adapt, start).proposal

    z, log_weights = place_points(proposal, thinning=1)
    log_determinant = jnp.log(jnp.diagonal(proposal.factor)).sum()
    return model.constrain(z, contaminated), log_weights + log_determinant


def _match_moments(
    proposal: _Proposal, offsets: Float[np.ndarray, "4 points"], weights: PerPoint
) -> tuple[_Proposal, Bool[Array, ""]]:
    """The proposal with the weighted points' mean and spread, and whether that changed little."""
    step = (offsets * weights[None]).sum(1)
    # The spread is taken about the old centre, so that the proposal stretches in the direction in
    # which it is moving.
    spread = (offsets[:, None] * offsets[None] * weights[None, None]).sum(2)
    # Where one point has all the weight, this keeps the proposal from shrinking to nothing.
    concentration = jnp.sum(weights**2)
    spread += 0.2 * concentration * np.eye(COORDINATES)

    center = proposal.center + (proposal.factor * step[None]).sum(1)
    factor = proposal.factor @ cholesky(spread)
    step_is_short = jnp.sum(step**2) < _LARGEST_STEADY_SQUARED_STEP
    weights_are_even = concentration < _LARGEST_STEADY_CONCENTRATION
    return _Proposal(center, factor), step_is_short & weights_are_even

"""Observations in their order: the two-room restaurant of Section 3, and the strip-and-solid urn.

Each observation is a contaminant with probability 1 - beta, and then has a table to itself. The
others follow the family. The urn of the appendix is the same with beta ~ Beta(solid, strip).
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpyro.distributions import Distribution

from cgpy.errors import InputError
from cgpy.priors.checks import real_numbers
from cgpy.priors.protocols import FamilyLike, PriorLike
from cgpy.priors.simulate.discrete_part import draw_species
from cgpy.priors.simulate.replicates import plan_replicates, simulation_size, take_replicates
from cgpy.runtime.batching import thread_map
from cgpy.runtime.seeds import Seed, jax_key, substream
from cgpy.runtime.types import KeyData, Numbers, Numeric


class Seating(NamedTuple):
    """Simulated observations in their order, from `restaurant` or `strip_and_solid_urn`.

    In a batch, each field has the replicates as its first axis.

    Attributes:
        labels: The table, or species, of each observation, numbered from 0 in order of appearance.
        contaminant: Whether each observation comes from P0.
        values: The value of each observation, shared within a table; None unless Q0 was given.

    Example:
        >>> import cgpy
        >>> prior = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.5, theta=1), beta=0.9)
        >>> simulated = prior.restaurant(20, seed=0, replicates=3)
        >>> print(simulated.contaminant.shape, simulated.labels[:, 0], simulated.values)
        (3, 20) [0 0 0] None
    """

    labels: Int[np.ndarray, "*replicates n"]
    contaminant: Bool[np.ndarray, "*replicates n"]
    values: Float[np.ndarray, "..."] | None = None


class BallWeights(NamedTuple):
    """The initial weights of the urn's two kinds of ball."""

    solid: Numeric
    strip: Numeric


class _Measures(NamedTuple):
    """Q0 and P0."""

    base: Distribution
    contaminant: Distribution


def ball_weights(solid: Numbers | None, strip: Numbers) -> BallWeights:
    """Check the urn's initial weights."""
    if solid is None:
        raise InputError("this family has no theta, so give the weight of the solid balls")
    balls = BallWeights(real_numbers("solid", solid, 0), real_numbers("strip", strip, 0))
    if np.any(balls.solid + balls.strip == 0):
        raise InputError("the urn is empty: solid and strip cannot both be 0")
    return balls


def seat(
    prior: PriorLike,
    n: int,
    seed: Seed,
    replicates: int | None,
    *,
    base: Distribution | None = None,
    contaminant: Distribution | None = None,
    balls: BallWeights | None = None,
) -> Seating:
    """`Prior.restaurant`; or, with `balls`, `GibbsFamily.strip_and_solid_urn`."""
    n = simulation_size("n", n)
    measures = _checked_measures(base, contaminant)
    batch = plan_replicates((prior, balls), seed, replicates)
    inputs = batch.broadcast((prior, balls))

    def seat_replicate(index: int) -> Seating:
        prior, balls = take_replicates(inputs, index)
        key = batch.keys[index]
        stream = substream(key)
        beta = prior.beta if balls is None else _draw_beta(balls, stream)
        seating = _draw_tables(prior.family, float(beta), n, stream)
        if measures is None:
            return seating
        return seating._replace(values=_draw_values(seating, measures, key))

    seatings = thread_map(seat_replicate, range(len(batch.keys)))
    if not batch.shape:
        return seatings[0]
    return jax.tree.map(lambda *fields: np.stack(fields), *seatings)


def _checked_measures(base: object, contaminant: object) -> _Measures | None:
    """Q0 and P0, which is Q0 by default; None if neither is given."""
    if base is None and contaminant is None:
        return None
    q0 = _continuous_distribution("base", base)
    p0 = q0 if contaminant is None else _continuous_distribution("contaminant", contaminant)
    if q0.shape() != p0.shape():
        raise InputError(
            f"base draws values of shape {q0.shape()}, but contaminant of {p0.shape()}"
        )
    return _Measures(q0, p0)


def _continuous_distribution(name: str, law: object) -> Distribution:
    if not isinstance(law, Distribution) or law.support.is_discrete:
        raise InputError(f"{name} must be a continuous NumPyro distribution; got {law!r}")
    return law


def _draw_beta(balls: BallWeights, stream: np.random.Generator) -> float:
    """The urn's limiting share of solid balls, given which its draws are independent (Polya)."""
    if balls.solid == 0:
        return 0.0
    if balls.strip == 0:
        return 1.0
    return stream.beta(float(balls.solid), float(balls.strip))


def _draw_tables(family: FamilyLike, beta: float, n: int, stream: np.random.Generator) -> Seating:
    """The labels and the contaminants of one replicate."""
    is_contaminant = stream.random(n) >= beta
    discrete_positions = np.flatnonzero(~is_contaminant)
    no_counts = np.zeros(0, np.int64)
    species = draw_species(family, no_counts, len(discrete_positions), stream)

    # The position at which each observation's table opened. A contaminant opens its own.
    opened_at = np.arange(n)
    _, first_of_species = np.unique(species, return_index=True)
    opened_at[discrete_positions] = discrete_positions[first_of_species][species]
    _, labels = np.unique(opened_at, return_inverse=True)
    return Seating(labels, is_contaminant)


def _draw_values(seating: Seating, measures: _Measures, key: KeyData) -> Float[np.ndarray, "n ..."]:
    """A value from Q0 for each table of the discrete part, and one from P0 for each contaminant."""
    n = len(seating.labels)
    base_key, contaminant_key = jax.random.split(jax_key(key))
    # NumPyro's samplers rely on rank promotion, whatever the caller's setting.
    with jax.numpy_rank_promotion("allow"):
        from_base = np.asarray(measures.base.sample(base_key, (n,)))
        from_contaminant = np.asarray(measures.contaminant.sample(contaminant_key, (n,)))
    values = from_base[seating.labels]
    values[seating.contaminant] = from_contaminant[seating.contaminant]
    return values

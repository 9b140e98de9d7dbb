"""`mixture_init`: the start of a chain for `mixture_step`, inside the caller's own program."""

from typing import cast

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray
from numpyro.distributions import Distribution

from cgpy.errors import InputError
from cgpy.inference.hyperprior import Hyperprior
from cgpy.mixture.components import custom
from cgpy.mixture.components.background import Background, Box
from cgpy.mixture.components.measure import Conjugate, Points
from cgpy.mixture.inputs import defaults
from cgpy.mixture.inputs.problem import check_contaminant, check_dimension
from cgpy.mixture.run.data import conjugate_data
from cgpy.mixture.sampler.hyperparameters import HyperparameterModel
from cgpy.mixture.sampler.loops import Loops
from cgpy.mixture.sampler.randomness import stream_of
from cgpy.mixture.sampler.step import MixtureState, initial_state
from cgpy.priors import Prior
from cgpy.priors.parameters import is_fixed
from cgpy.priors.prior import require_prior
from cgpy.runtime.checks import whole_number
from cgpy.runtime.precision import standard_promotion
from cgpy.runtime.xla.tracing import is_traced, outside_any_trace

START = 1
"""The stream of a key that makes the start. A step has stream 0, so it may be given that key."""


@standard_promotion
def mixture_init(
    key: PRNGKeyArray,
    points: ArrayLike,
    prior: Prior,
    base: Conjugate,
    contaminant: Conjugate | Background | Distribution | None = None,
    slots: int = 32,
    *,
    warmup: int = 100,
    split_merge: bool = False,
) -> MixtureState:
    """Start a chain of a contaminated mixture (Section 4 of the paper), for `mixture_step`.

    Every point starts as a contaminant, and the first step forms the clusters. The points are not
    checked: if one is not finite, or not a count for a `PoissonGamma`, the log likelihood of every
    step is NaN.

    Args:
        key: A JAX key, from which the free hyperparameters get their first values.
        points: An array of shape (n,) or (n, d), which may be traced.
        prior: The prior of the mixing measure. A parameter that is left out or is a distribution
            is learnt, as in `fit_mixture`. Its values may be traced if none is learnt.
        base: Q0, whose type sets the kernel: a `NormalInverseWishart`, a `NormalInverseGamma`, a
            `PoissonGamma` or a learnt form of the first two. Under `jit` it is static.
        contaminant: P0: such a measure, a `Background`, or the NumPyro distribution of a point.
            By default a wider `base`.
        slots: The rows of the table of clusters, of which two hold none. A step's time is in
            proportion to it, and its `overflow` tells whether they were too few.
        warmup: The steps in which HMC tunes its step size.
        split_merge: Whether the steps also try to split, merge, open and dissolve clusters.

    Returns:
        The state before the first step.

    Raises:
        InputError: If the shapes, the measures or the prior do not suit each other.

    Example:
        >>> import jax
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> simulated = jax.random.normal(jax.random.key(0), (50, 2))
        >>> base = cgpy.NormalInverseWishart([0, 0], kappa=0.1, nu=6, scale=3)
        >>> prior = cgpy.Contaminated(cgpy.PitmanYor())
        >>> keys = jax.random.split(jax.random.key(1), 8)
        >>> chains = jax.vmap(lambda key: F.mixture_init(key, simulated, prior, base))(keys)
        >>> chains.labels.shape
        (8, 50)
    """
    points = jnp.asarray(points, float)
    if points.ndim not in (1, 2) or not points.size:
        raise InputError(
            f"points must have shape (n,) or (n, d); got {points.shape}. For a batch, use jax.vmap"
        )
    points = points.reshape(len(points), -1)
    n, d = points.shape
    if not isinstance(base, Conjugate):
        raise InputError(
            "base must be a NormalInverseWishart, a NormalInverseGamma or a PoissonGamma; "
            f"got {base!r}"
        )
    check_dimension("base", base, d)
    if contaminant is None:
        contaminant = defaults.default_contaminant(base)
    check_contaminant(contaminant, d, base._is_discrete)
    slots = whole_number("slots", slots, 3)
    warmup = whole_number("warmup", warmup)

    is_valid = jnp.isfinite(points)
    if base._is_discrete:
        is_valid &= (points >= 0) & (points % 1 == 0)
    points = jnp.where(is_valid, points, jnp.nan)
    model = _hyperparameter_model(prior)
    data = conjugate_data(
        jnp.int32(n), points, base, contaminant, _log_predictive, Loops(fixed=True)
    )
    seed = stream_of(key, START)
    state = initial_state(seed, data, model, slots, warmup, bool(split_merge))
    # A weakly typed number would change its type in the first step, which `lax.scan` refuses.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.asarray(leaf).dtype), state)


def _hyperparameter_model(prior: Prior) -> HyperparameterModel:
    require_prior(prior)
    if not is_traced(prior):
        with outside_any_trace():
            return HyperparameterModel.from_prior(prior)
    if not all(value is not None and is_fixed(value) for value in prior.parameters().values()):
        raise InputError(
            "a prior that has a parameter to learn cannot be traced: "
            "close over it, instead of passing it as an argument"
        )
    return HyperparameterModel(Hyperprior(prior, {}, None, ()), None)


def _log_predictive(
    measure: Conjugate | Box | Distribution, points: Float[Array, "n d"]
) -> Float[Array, " n"]:
    """log p(y | the measure) of points that may be traced."""
    if isinstance(measure, Box):
        return cast(Array, measure.log_predictive(cast(Points, points)))
    if isinstance(measure, Distribution):
        return jax.vmap(lambda y: custom.log_kernel(Partial(lambda: measure), {}, y))(points)
    kernel = jax.tree.map(jnp.asarray, measure._kernel(1))
    log_predictive = jax.vmap(kernel.log_predictive, (None, None, 0, None))
    y = jnp.asarray(measure._points_for_kernel(cast(Points, points)))
    return log_predictive(kernel.empty, jnp.int32(0), y, False)
